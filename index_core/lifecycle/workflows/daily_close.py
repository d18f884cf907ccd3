"""The daily close.

1. Start from the last stored close, and take the days up to the next review's implementation.
2. If a review is due to take effect, require that it has been approved and implemented.
3. Calculate the days in one pass.
4. Stop short of the first day that lacks an input, is still waiting for data, or fails the gate.
5. Store the good days with their gate result in one transaction, then say why it stopped.
"""

from collections.abc import Hashable, Iterator
from datetime import date, timedelta
from functools import cache
from typing import cast

import pandas as pd

from index_core.common import clock
from index_core.data.action_kinds import SPLITS
from index_core.data.columns import stacked
from index_core.data.lookups import isin
from index_core.errors import IndexCoreError, NotYetError, WorkflowError, name_some
from index_core.lifecycle.closes.calculator import LOOK_AHEAD, Calculator, CloseBatch, stored_state
from index_core.lifecycle.closes.progress import last_calculation
from index_core.lifecycle.corrections import impact
from index_core.lifecycle.governance import review_calendar, rulebook_versions
from index_core.lifecycle.reviews.execution import execute, is_up_to_date
from index_core.lifecycle.reviews.linked_indexes import calculator_for_closes
from index_core.lifecycle.reviews.stage_tables import close_table
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.steps import GateInput
from index_core.lifecycle.storage.frames import CloseTables
from index_core.lifecycle.storage.index_market import index_market
from index_core.lifecycle.storage.protocols import Window
from index_core.lifecycle.storage.records import StoredCalculation
from index_core.messages import command
from index_core.quality.close_measures import CloseInspection, derived_moves
from index_core.quality.count_measures import EARLIEST_COUNT, counts_split_twice
from index_core.quality.results import Gate

# Bounds the memory and the work lost to a crash when an index has no reviews to break up its history.
_LONGEST_RUN = timedelta(366)
_DAY = timedelta(1)


def launch(session: IndexSession, review: str, day: date, base_value: float) -> None:
    """Calculates the first close, with the portfolio of an implemented review."""
    with session.exclusive(), session.noting_a_stop():
        basket_id = session.ledger.implemented()[review]
        calculator = calculator_for_closes(session, None, basket_id, day)
        _close(session, CloseBatch(calculator, day, basket_id, base_value=base_value), day)


def close_latest(session: IndexSession) -> None:
    """Closes every day for which constituents' prices have been loaded."""
    with session.exclusive():
        if newest := _newest_price_day(session):
            close_through(session, min(newest, clock.today()))


def has_prices_from(session: IndexSession, day: date) -> bool:
    """Whether constituents' prices have been loaded for `day` or later."""
    return (_newest_price_day(session) or last_calculation(session).last_date) >= day


def close_through(session: IndexSession, through: date) -> None:
    """Closes every calculation day up to `through`, in order, but none after the index has ceased."""
    with session.exclusive():
        if (index := session.stored()) and index.ceased_on:
            through = min(through, index.ceased_on)
        while True:
            last = last_calculation(session)
            days = Calculator.current(session).days(last.last_date + _DAY, through)
            if not days:
                return
            _close_next_run(session, last, days)


def basket_due(session: IndexSession, closed_on: date, next_day: date) -> int | None:
    """The implement stage that takes effect on `next_day`, if a review does."""
    stored = session.stored()
    assert stored and stored.launched_on
    due = review_calendar.plans_between(session, max(closed_on, stored.launched_on + _DAY), next_day - _DAY)
    if not due:
        return None
    plan = due[-1]
    basket_id = session.ledger.implemented().get(plan.review)
    if basket_id is None:
        held_up = f"{session.code} cannot go past {plan.implementation_date}: review {plan.review} is not"
        if plan.announced:
            raise NotYetError(
                f"{held_up} implemented yet. Finish it with " + command("review", session.code, plan.review) + "."
            )
        raise WorkflowError(
            f"{held_up} approved and announced. See "
            + command("status", session.code, plan.review)
            + ", then approve, postpone or skip it."
        )
    return basket_id


def _newest_price_day(session: IndexSession) -> date | None:
    state = stored_state(session, last_calculation(session))
    return session.markets.last_price_day(session.identifiers.every(state.members), state.day)


def _close_next_run(session: IndexSession, last: StoredCalculation, days: list[date]) -> None:
    first = days[0]
    if amended := session.ledger.amended_reviews():
        raise WorkflowError(
            f"{session.code}'s levels depend on review {name_some(amended)}, which has been amended since. "
            "Finish that review, then restate them with " + command("restate", session.code) + "."
        )
    basket_id = basket_due(session, last.last_date, first)
    if first > clock.today():
        raise NotYetError(f"{session.code} cannot close {first} before that day.")
    basket_id = basket_id and _brought_up_to_date(session, basket_id)
    upcoming = review_calendar.plan_after(session, first - _DAY)
    limit = min(first + _LONGEST_RUN, clock.today(), upcoming.implementation_date if upcoming else date.max)
    limit = min(limit, Calculator.current(session).last_day_like(first))  # the gate reads one market
    through = max(day for day in days if day <= limit)
    with session.noting_a_stop():
        calculator = calculator_for_closes(session, last, basket_id, through)
        _require_same_currencies(session, calculator, last)
        _close(session, CloseBatch(calculator, first, basket_id, state=stored_state(session, last)), through)


def _brought_up_to_date(session: IndexSession, basket_id: int) -> int:
    """Reruns an implement stage with anything loaded since, which is safe because no level uses it yet."""
    stage = session.ledger.lineage(basket_id)["implement"]
    if is_up_to_date(session, stage):
        return basket_id
    return execute(session, review_calendar.plan_of(session, stage.review), "implement").stage_id


def _require_same_currencies(session: IndexSession, calculator: Calculator, last: StoredCalculation) -> None:
    """Raises if a constituent's currency was corrected, since the last close's price and rate are in the old one."""
    day = last.last_date
    if last.known_at == calculator.known_at:
        return
    constituents = sorted(stored_state(session, last).members)
    then, now = (session.markets.currencies(at, constituents, day) for at in (last.known_at, calculator.known_at))
    corrected = [name for name in constituents if then.get(name) != now.get(name)]
    # While the two currencies were at par there is nothing to restate, and the last close stands.
    if corrected and impact.first_affected(session):
        raise WorkflowError(
            f"{session.code} cannot close: the currency of {name_some(corrected)} on {day} has been corrected since "
            f"that day closed. Restate it first, with "
            + command("restate", session.code)
            + ". If the listing changed currency later, date its row with `as_of` instead."
        )


def _close(session: IndexSession, run: CloseBatch, through: date) -> None:
    calculator = run.calculator
    first = run.first

    def close_up_to(bad_day: date) -> None:
        if good_days := calculator.days(first, bad_day - _DAY):
            _close(session, run, good_days[-1])

    key = (first, through, calculator.known_at, session.rulebook.source)
    try:
        result = session.steps.result(key, lambda: CloseTables(run.through(through)))
        gate = session.steps.gate(session, _gate_input(session, run, key, result))
    except IndexCoreError as error:
        close_up_to(min(error.day or first, through))
        raise
    if not gate.passed:
        day = min(failing.day or first for check in gate.failures for failing in check.standing)
        close_up_to(day)
        with session.ledger.transaction():
            session.ledger.add_refusal(gate, day)
            session.record("close_refused", day=day, failed=[check.name for check in gate.failures])
        raise session.refusal(gate, f"the close of {day}")
    _store(session, run, result, gate)


def _gate_input(session: IndexSession, run: CloseBatch, key: Hashable, tables: CloseTables) -> GateInput:
    calculator = run.calculator
    first = run.first
    last = tables.state.day
    limits = session.rulebook.in_force(last).quality
    spec = calculator.spec_on(last)
    market = cache(lambda: calculator.market(first, last))
    closes = cache(lambda: CloseInspection(market(), spec.currency, tables["levels"], tables["holdings"]))

    def measures() -> pd.DataFrame:
        own = closes().measures(limits, _level_before(session, first, tables["levels"]), spec.rules.calendars)
        more = list(derived_moves(spec.rules, run.state, tables["levels"])) if spec.rules.derived else []
        if spec.rules.share_changes:
            more += _counts_split_twice(calculator, tables["divisor_changes"])
        disputes = session.markets.disagreements(first, last)
        # A second source checks only the default fixing.
        more += closes().disputed(each for each in disputes if not (spec.rules.fx_fixing and each[1] == "fx"))
        return stacked([own, *more]) if more else own

    return GateInput(
        "close",
        key,
        last,
        limits,
        measures,
        lambda: close_table(market(), tables),
        lambda: closes().awaited(session.waivers()),
    )


def _counts_split_twice(calculator: Calculator, changes: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Finds share counts that already include a split, which an index that follows share changes would repeat."""
    splits = changes[isin(changes["cause"], SPLITS)]
    for stamp, names in splits.groupby("date")["security_id"]:
        day = cast(pd.Timestamp, stamp).date()
        window = Window(calculator.known_at, day - EARLIEST_COUNT, day, frozenset())
        market = index_market(calculator.session.markets, window, calculator.spec_on(day).rules, day)
        found = counts_split_twice(market, pd.Index(names), day - LOOK_AHEAD, day - _DAY)
        yield found.assign(when=stamp) if len(found) else found


def _level_before(session: IndexSession, day: date, levels: pd.DataFrame) -> float | None:
    earlier = session.ledger.closed("levels", day - LOOK_AHEAD, day - _DAY)
    same_series = earlier["level"].to_numpy()[isin(earlier["series"], levels["series"].values[:1])]
    return float(same_series[-1]) if len(same_series) else None


def _store(session: IndexSession, run: CloseBatch, tables: CloseTables, gate: Gate) -> None:
    calculator = run.calculator
    state = tables.state
    with session.ledger.transaction():
        session.ledger.add_calculation(
            tables,
            state,
            gate,
            index_code=session.code,
            first_date=run.first,
            last_date=state.day,
            known_at=calculator.known_at,
            rulebook_id=rulebook_versions.id_of(session, calculator.rulebook),
            screens_rulebook_id=rulebook_versions.id_of(session, calculator.screens or calculator.rulebook),
            basket_id=run.basket_id,
            base_value=run.base_value,
            review_days=list(calculator.review_days),
            redirects=calculator.redirects,
            linked_levels=tuple(row for row in calculator.linked_levels if row.day <= state.day),
            linked_deletions=tuple(row for row in calculator.linked_deletions if row.day <= state.day),
            back_test=session.back_test,
            created_by=session.actor,
            restatement_id=session.restatement_id,
        )
        if run.base_value and not session.restatement_id:
            session.record("launch", day=state.day, base_value=run.base_value)
        if not session.back_test:
            session.ledger.mark_live()
            if readers := session.ledger.dependants():  # the audit entry wakes their waiting tasks
                session.record("close", day=state.day, read_by=readers)
    if not session.back_test:
        session.progress(f"{session.code}: calculated the close of {state.day}.")
        session.report_warnings(gate)
