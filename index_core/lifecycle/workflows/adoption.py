"""Takes an index over from its calculation agent at one close.

The agent's portfolio goes through the stages of an opening review whose dates are all that day, so it is checked,
stored and verified like any other. Each series' divisor is then set to give the agent's level.
"""

from contextlib import nullcontext
from dataclasses import asdict
from datetime import date, timedelta
from typing import Any, cast

import pandas as pd

from index_core.calculation.settings import CalculationRules
from index_core.errors import InputError, WorkflowError, name_some
from index_core.lifecycle.closes.calculator import LOOK_BACK, Calculator
from index_core.lifecycle.context import quietly
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.governance.two_person import Proposal
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import ReviewPlan
from index_core.lifecycle.workflows import back_test
from index_core.lifecycle.workflows.interventions import require_reason
from index_core.messages import command, option
from index_core.rules.results import Adoption, ReviewDates
from index_core.rules.schedule import opening_review


def adopt(
    session: IndexSession, day: date, levels: pd.DataFrame, sizes: pd.Series, reason: str, *, parallel: bool = False
) -> None:
    """`levels` has a row for each date and a column for each series. `sizes` is by `security_id`, and is named
    `index_shares` or `weight`."""
    reason = require_reason(reason)
    rules = session.rulebook.in_force(day).calculation
    adopted = Adoption(
        str(sizes.name), cast(dict[str, float], sizes.to_dict()), _levels_on(session, rules, levels, day)
    )
    with session.changing():
        stored = session.stored()
        assert stored
        _require_not_live(session)
        _require_a_quiet_close(session, day)
        summary = f"Adopt it at the close of {day}, with {len(sizes)} constituents, at " + ", ".join(
            f"{level:,.10g} ({name})" for name, level in adopted.levels.items()
        )
        history = {name: {f"{d:%Y-%m-%d}": v for d, v in column.dropna().items()} for name, column in levels.items()}
        terms = {"day": str(day), "history": history, "parallel": parallel} | asdict(adopted)
        session.authorise(Proposal("adopt", terms, f"{summary}.", reason))
        with back_test.set_aside(session) if stored.launched_on else nullcontext():
            # The rules need to select only to make a reserve list, which may take months of data.
            opening = opening_review(session.rulebook, day, session.calendars).review
            dates = ReviewDates(opening, day if rules.minimum_count else None, day, day, day, day)
            session.ledger.save_plan(ReviewPlan(dates, keeps_dates=True))
            adopting = session.derived(adoption=adopted, progress=quietly)
            back_test.launch(adopting, dates, day, next(iter(adopted.levels.values())))
            _require_all_held(session, day, adopted)
            session.ledger.add_agent_levels(levels[[name for name in levels if name in rules.published]])
            session.ledger.set_standing(parallel=parallel)
            session.record("adopt", reason=reason, day=day, levels=adopted.levels, parallel=parallel)
    for name, series in rules.derived.items():
        if name in adopted.levels and series.kind in ("hedged", "blend"):
            session.progress(
                f"Warning: {name} is reset at this close, so it may drift from the agent's until both reset."
            )


def adopt_as_proposed(session: IndexSession, terms: dict[str, Any], reason: str) -> None:
    levels = pd.DataFrame(terms["history"]).rename(index=pd.Timestamp).sort_index()
    sizes = pd.Series(terms["sizes"], name=terms["column"])
    adopt(session, date.fromisoformat(terms["day"]), levels, sizes, reason, parallel=terms["parallel"])


def _levels_on(session: IndexSession, rules: CalculationRules, levels: pd.DataFrame, day: date) -> dict[str, float]:
    running = [name for name, series in rules.published.items() if (series.base_date or day) <= day]
    if needing_history := [name for name in running if getattr(rules.published[name], "closes_needed", 0)]:
        raise InputError(
            f"{needing_history[0]} sets its exposure from earlier closes, so it cannot be continued from one level. "
            f"Give it a `base_value` and a `base_date` after {day}."
        )
    given = levels.reindex(index=[pd.Timestamp(day)], columns=running).iloc[0]
    if len(lacking := given.index[~(given > 0)]):
        raise InputError(
            f"The agent's file has no level of {name_some(lacking)} for {day}. {session.code} needs "
            "one for each of its "
            "series: add it, check " + option("on") + ", or give that series a later `base_date`."
        )
    return {name: float(given[name]) for name in running}


def _require_not_live(session: IndexSession) -> None:
    """An adoption can be repeated, to correct it, until clients have had a close that we calculated."""
    index = session.stored()
    assert index
    if not index.live_since or index.parallel:
        return
    launch = session.ledger.calculation_reaching(date.min)
    opening = session.ledger.lineage(launch.basket_id) if launch and launch.basket_id else None
    if not (opening and opening["snapshot"].context.adopted and index.closed_through == index.launched_on):
        raise WorkflowError(
            f"{session.code} is live, so it cannot be adopted. Correct its levels with " + command("restate") + "."
        )


def _require_a_quiet_close(session: IndexSession, day: date) -> None:
    """At a rebalance, a file does not show whether it holds the old portfolio or the new."""
    days = Calculator.current(session).days(day - LOOK_BACK, day)
    if days[-1] != day:
        raise InputError(f"{session.code} is not calculated on {day}. Use " + option("on", days[-1]) + ".")
    schedule = session.rulebook.in_force(day).schedule
    first = days[-(schedule.phase_sessions if schedule else 1) :][0]
    for plan in review_calendar.plans_between(session, first, day) if schedule else ():
        if plan.implementation_date < plan.effective_date:  # unlike an earlier adoption
            raise InputError(
                f"Review {plan.review} is being implemented at the close of {day}. Adopt {session.code} on or before "
                f"{plan.implementation_date - timedelta(1)}, or once the rebalance is complete."
            )


def _require_all_held(session: IndexSession, day: date, adopted: Adoption) -> None:
    if lost := sorted(adopted.sizes.keys() - set(session.ledger.holdings_on(day).index)):
        raise InputError(
            f"The agent holds {name_some(lost)}, which by the loaded data cannot be held on {day}. Check its corporate "
            "actions and decisions."
        )
