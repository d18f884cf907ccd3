"""What a review takes from the index's past: its current constituents, its counters and its current weights."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from index_core.calculation.kernel import total_value
from index_core.calculation.portfolio import children
from index_core.data.identifiers import Renaming
from index_core.errors import NotYetError
from index_core.lifecycle.closes.calculator import Calculator, state_on
from index_core.lifecycle.governance import review_calendar, rulebook_versions
from index_core.lifecycle.governance.decisions import opening_members
from index_core.lifecycle.reviews import parent_members
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import ReviewPlan, Stage
from index_core.rules.model.methods.country_momentum import COUNTRIES
from index_core.rules.results import ReviewContext, ReviewDates


def launch_before(session: IndexSession, plan: ReviewPlan) -> date | None:
    """The launch date, if the index was launched before this review is implemented."""
    stored = session.stored()
    launched_on = stored.launched_on if stored else None
    return launched_on if launched_on and launched_on < plan.implementation_date else None


def previous_review(session: IndexSession, plan: ReviewPlan) -> dict[str, Stage]:
    """The stages of the previous review; empty at the index's first review."""
    implemented = session.ledger.implemented()
    before = review_calendar.plan_before(session, plan)
    if before and before.review in implemented:
        return session.ledger.lineage(implemented[before.review])
    launched_on = launch_before(session, plan)
    if launched_on is None:
        return {}
    earlier = [review for review in implemented if review < plan.review]
    last_close = session.ledger.last_calculation()
    outstanding = before and last_close and before.implementation_date >= last_close.last_date
    amended = [review for review in session.ledger.amended_reviews() if review not in implemented]
    waiting_for = [review for review in amended if review < plan.review]
    if before and outstanding:
        waiting_for.append(before.review)
    if waiting_for:
        raise NotYetError(f"{session.code} {plan.review} builds on review {waiting_for[0]}: implement that first.")
    return session.ledger.lineage(implemented[earlier[-1]]) if earlier else {}


def inherit(session: IndexSession, plan: ReviewPlan, known_at: int) -> ReviewContext:
    own = _own_past(session, plan, known_at)
    rulebook = rulebook_versions.stage_rulebook(session, plan, "snapshot")
    return replace(own, other_members=parent_members.members_for(session, rulebook, plan.scheduled))


def _own_past(session: IndexSession, plan: ReviewPlan, known_at: int) -> ReviewContext:
    """The index's past, under the identifiers of the review's cut-off."""
    renaming = session.markets.identifiers(known_at).on(plan.scheduled.cut_off)
    past = _as_stored(session, plan, known_at, renaming)
    if not renaming:
        return past
    adopted = past.adopted
    return replace(
        past,
        incumbents=frozenset(renaming.of_all(past.incumbents)),
        unreviewed=frozenset(renaming.of_all(past.unreviewed)),
        # A country's code may also be a security's identifier.
        memory={key: kept if key == COUNTRIES else _renamed(kept, renaming) for key, kept in past.memory.items()},
        watched={
            renaming.of(name): each | {"parent": renaming.of(each["parent"])} for name, each in past.watched.items()
        },
        adopted=adopted and replace(adopted, sizes=_renamed(adopted.sizes, renaming)),
    )


def _renamed(kept: Any, renaming: Renaming) -> Any:
    """Plain JSON, with the identifiers among its keys and values renamed."""
    if isinstance(kept, dict):
        return {renaming.of(key): _renamed(value, renaming) for key, value in kept.items()}
    if isinstance(kept, list):
        return [_renamed(value, renaming) for value in kept]
    return renaming.of(kept) if isinstance(kept, str) else kept


def _as_stored(session: IndexSession, plan: ReviewPlan, known_at: int, renaming: Renaming) -> ReviewContext:
    dates = plan.scheduled
    snapshot = session.ledger.stages(plan.review).get("snapshot")
    if adopted := session.options.adoption or (snapshot.context.adopted if snapshot else None):
        return ReviewContext(dates, frozenset(adopted.sizes), adopted=adopted)
    previous = previous_review(session, plan)
    if not previous:
        decisions = renaming.of_decisions(session.markets.decisions(known_at, session.code))
        return ReviewContext(dates, opening_members(decisions, dates))
    count = int(session.frame(previous["select"], "choices")["selected"].sum())
    memory = previous["screen"].details["memory"] | previous["select"].details["memory"]
    if _is_held_on(session, plan, previous, dates.cut_off):
        state = state_on(session, dates.cut_off)
        watched = children.describe(pd.DataFrame(state.lines).set_index("security_id")) if state.unreviewed else {}
        passing = _qualifying_spin_offs(session, dates, watched)
        return ReviewContext(dates, state.members, count, memory, state.unreviewed - passing, watched)
    constituents = frozenset(session.frame(previous["implement"], "basket").index)
    chosen = frozenset(session.frame(previous["weight"], "weights").index)
    return ReviewContext(dates, constituents, count, memory, constituents - chosen)


def _qualifying_spin_offs(
    session: IndexSession, dates: ReviewDates, watched: dict[str, children.SpunOffSecurity]
) -> set[str]:
    """The spun-off companies still being tested that qualify so far. The selection treats them as constituents."""
    traded = [name for name, spun_off in watched.items() if spun_off["fate"] == "test" and not spun_off["unquoted"]]
    closed = session.ledger.calculation_reaching(dates.cut_off) if traded and dates.reference_date else None
    if closed is None:
        return set()
    qualifies = Calculator.as_it_was(session, closed).spec.qualifies
    return {name for name in traded if qualifies(name, dates.cut_off)}


def members_at_cut_off(session: IndexSession, plan: ReviewPlan) -> frozenset[str] | None:
    """The constituents that `inherit` would find now; None until the previous review is implemented."""
    try:
        return _own_past(session, plan, session.markets.latest_load()).incumbents
    except NotYetError:
        return None


def standing_weights(session: IndexSession, plan: ReviewPlan) -> pd.Series | None:
    """The index's weights at the review's weighting date; None at its first review."""
    previous = previous_review(session, plan)
    if not previous:
        return None
    day = plan.scheduled.weighting_date
    if _is_held_on(session, plan, previous, day):
        state = state_on(session, day)  # far less to read than the holdings
        shares, price, fx = (np.array(state.lines[name], float) for name in ("index_shares", "price", "fx"))
        ids = pd.Index(state.lines["security_id"], dtype="str", name="security_id")
        return pd.Series(shares * price * fx / total_value(shares, price, fx), ids)
    return session.frame(previous["implement"], "basket")["weight"]


def _is_held_on(session: IndexSession, plan: ReviewPlan, previous: dict[str, Stage], day: date) -> bool:
    """Whether the previous review was in effect at the close of `day`."""
    launched_on = launch_before(session, plan)
    implemented_on = previous["implement"].goes_live[0]
    return launched_on is not None and launched_on <= day and (implemented_on < day or implemented_on <= launched_on)
