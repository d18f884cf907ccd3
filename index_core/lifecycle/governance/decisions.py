"""Determines whether a review or the daily close carries out each committee `add` and `delete`.

- A review *owns* the decisions dated on its effective date, as scheduled or as postponed.
- A review *follows* those dated between its cut-off and its weighting date. The daily close applies them to the current
  holdings, and the review reflects them in its selection.
- A decision that arrives after the selection is applied at the first close after the rebalance, so none is lost.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from index_core.calculation.corporate_events.events import SEATED
from index_core.calculation.model import LinkedDeletion
from index_core.data.datasets import DATASETS
from index_core.data.lookups import isin
from index_core.lifecycle.context import IndexContext
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.storage.records import DecisionKey, RescheduledDecision, ReviewPlan, Stage
from index_core.lifecycle.storage.stage_details import StageDetails
from index_core.rules.results import ReviewDates

CHANGES = ("add", "delete")
RULINGS = ("exclude", "allow")
# Waiving this check lets a review proceed without following a decision.
_IGNORED = "decision_ignored"
_DAY = timedelta(1)


def keys_of(decisions: pd.DataFrame) -> list[DecisionKey]:
    if not len(decisions):
        return []
    days = decisions["effective_date"].to_numpy("datetime64[D]").tolist()
    return list(map(DecisionKey, days, decisions["security_id"].tolist(), decisions["decision"].tolist()))


def known_keys(session: IndexContext, known_at: int) -> set[DecisionKey]:
    return set(keys_of(session.markets.decisions(known_at, session.code)))


@dataclass(frozen=True)
class ReviewDecisions:
    """The committee decisions that one review owns or follows."""

    session: IndexContext
    dates: ReviewDates
    # Its actual implementation and effective dates.
    goes_live: tuple[date, date]
    selection: Stage | None

    @classmethod
    def of(cls, session: IndexContext, plan: ReviewPlan) -> "ReviewDecisions":
        selection = session.ledger.stages(plan.review).get("select")
        return cls(session, plan.scheduled, (plan.implementation_date, plan.effective_date), selection)

    @cached_property
    def own_days(self) -> set[date]:
        return self.days_taken | {self.goes_live[1]}

    @property
    def first_day(self) -> date:
        """The first day whose decisions apply to the new holdings."""
        return self.goes_live[0] + _DAY

    def owns(self, key: DecisionKey) -> bool:
        return key.decision in CHANGES and key.effective_date in self.own_days

    def follows(self, key: DecisionKey) -> bool:
        return key.decision in CHANGES and self.dates.cut_off < key.effective_date <= self.dates.weighting_date

    def has_taken(self, key: DecisionKey) -> bool:
        """Whether the review's selection reflects this decision."""
        return (self.follows(key) or key.effective_date in self.days_taken) and key in self._seen

    def redirects(self, decisions: pd.DataFrame, known_at: int) -> Iterator[RescheduledDecision]:
        """When and how the daily close, and the review's own pro-forma, must apply each of these decisions."""
        keys = keys_of(decisions)
        one = self.session.markets.identifiers(known_at).on(date.min).of
        latest = {one(k.security_id): k for k in keys if k.decision in CHANGES and k.effective_date < self.first_day}
        for key, weight in zip(keys, decisions["weight"].tolist(), strict=True):
            if self.owns(key) and self.has_taken(key):
                yield RescheduledDecision(key, self.first_day, SEATED if key.decision == "add" else "delete")
            elif self.owns(key):
                dropped = key.decision == "add" and math.isnan(weight) and self.goes_on_without(key)
                yield RescheduledDecision(
                    key, None if dropped else max(key.effective_date, self.first_day), key.decision
                )
            elif self._would_undo(key) and latest[one(key.security_id)] == key:
                yield RescheduledDecision(key, key.effective_date, "delete")
                yield RescheduledDecision(key, self.first_day, "delete", priced=False)

    def also_taken(self, known_at: int) -> StageDetails:
        """Details that record a postponed date whose decisions the selection used, in case it is postponed again."""
        day = self.goes_live[1]
        keys = known_keys(self.session, known_at) if day != self.dates.effective_date else ()
        return {"also_taken": str(day)} if any(self.owns(key) and key.effective_date == day for key in keys) else {}

    def goes_on_without(self, key: DecisionKey) -> bool:
        ledger = self.session.ledger
        rows = {(_IGNORED, f"{name}@{self.dates.review}") for name in self.session.identifiers.every([key.security_id])}
        return not rows.isdisjoint(ledger.waivers() | ledger.spent_waivers())

    def _would_undo(self, key: DecisionKey) -> bool:
        return key.decision == "delete" and self.follows(key) and bool(self.selection) and not self.has_taken(key)

    @cached_property
    def days_taken(self) -> set[date]:
        also = self.selection.details.get("also_taken") if self.selection else None
        return {self.dates.effective_date, *([date.fromisoformat(also)] if also else [])}

    @cached_property
    def _seen(self) -> set[DecisionKey]:
        return known_keys(self.session, self.selection.known_at) if self.selection else set()


def for_review(decisions: pd.DataFrame, dates: ReviewDates, own_days: Collection[date]) -> pd.DataFrame:
    """The decisions as a review's rules read them: each security's latest, dated on the scheduled effective date.

    This includes the decisions that the review follows. They come after the cut-off, at which the current constituents
    are read, and before the pro-forma starts, so nothing else would bring them into the review.
    """
    if decisions.empty:
        return decisions
    day = decisions["effective_date"].to_numpy("datetime64[D]")
    followed = (day > np.datetime64(dates.cut_off)) & (day <= np.datetime64(dates.weighting_date))
    own = isin(decisions["decision"], CHANGES) & (followed | np.isin(day, np.array(list(own_days), day.dtype)))
    if not own.any():
        return decisions
    latest = decisions[own].drop_duplicates("security_id", keep="last")
    latest = latest.assign(effective_date=pd.Timestamp(dates.effective_date)).astype(decisions.dtypes)
    return pd.concat([decisions[~own], latest]).sort_values("effective_date", kind="stable", ignore_index=True)


def opening_members(decisions: pd.DataFrame, dates: ReviewDates) -> frozenset[str]:
    """The constituents that an index's first review starts from."""
    earlier = (key for key in keys_of(decisions) if key.decision in CHANGES and key.effective_date <= dates.cut_off)
    latest = {key.security_id: key.decision for key in earlier if key.effective_date < dates.effective_date}
    return frozenset(name for name, decision in latest.items() if decision == "add")


def missed_by(rebalance: ReviewDecisions, snapshot: Stage, constituents: pd.Index, known_at: int) -> dict[str, str]:
    """By security, the decisions that were loaded or withdrawn too late for a review, and that conflict with it."""
    session = rebalance.session
    dates = rebalance.dates
    assert rebalance.selection
    renaming = session.markets.identifiers(known_at).on(dates.cut_off, constituents)

    def last_words(at: int, kinds: tuple[str, str], own_days: Collection[date]) -> dict[str, str]:
        decisions = renaming.of_decisions(session.markets.decisions(at, session.code))
        keys = keys_of(for_review(decisions, dates, own_days))
        first = dates.effective_date if kinds == CHANGES else date.min
        return {
            key.security_id: key.decision
            for key in keys
            if key.decision in kinds and first <= key.effective_date <= dates.effective_date
        }

    missed = {}
    for kinds, stage in ((CHANGES, rebalance.selection), (RULINGS, snapshot)):
        then = last_words(stage.known_at, kinds, rebalance.days_taken)
        now = last_words(known_at, kinds, rebalance.own_days)
        for name in sorted(then | now):
            decision = now.get(name)
            agrees = decision is not None and (name in constituents) == (decision in ("add", "allow"))
            if decision != then.get(name) and not agrees:
                missed[name] = decision or f"{then[name]} withdrawn"
    return missed


def redirects_between(session: IndexContext, known_at: int, first: date, last: date) -> tuple[RescheduledDecision, ...]:
    """The rescheduled decisions that affect the closes from `first` to `last`."""
    decisions = session.markets.decisions(known_at, session.code)
    if not isin(decisions["decision"], CHANGES).any():
        return ()
    # An effective date follows its implementation by weeks at most, and a postponed review owns an earlier date.
    nearby = review_calendar.plans_between(session, first - timedelta(62), last + review_calendar.LONGEST_GAP)
    reviews = [ReviewDecisions.of(session, plan) for plan in nearby if plan.scheduled.cut_off <= last]
    found = [redirect for rebalance in reviews for redirect in rebalance.redirects(decisions, known_at)]
    days = {r.key for r in found for day in (r.key.effective_date, r.applies_on) if day and first <= day <= last}
    return tuple(redirect for redirect in found if redirect.key in days)


def redirected(decisions: pd.DataFrame, redirects: Iterable[RescheduledDecision]) -> pd.DataFrame:
    """One index's decisions, with the rescheduled ones moved to the dates on which the calculation applies them."""
    if not (redirects := list(redirects)):
        return decisions
    row_of = {key: row for row, key in enumerate(keys_of(decisions))}
    applied = [redirect for redirect in redirects if redirect.applies_on and redirect.key in row_of]
    moved = decisions.iloc[[row_of[redirect.key] for redirect in applied]]
    moved = moved.assign(
        effective_date=pd.to_datetime([cast(date, redirect.applies_on) for redirect in applied]),
        decision=[redirect.applies_as for redirect in applied],
        price=moved["price"].where(np.array([redirect.priced for redirect in applied], bool)),
    )
    rescheduled_keys = {redirect.key for redirect in redirects}
    rest = decisions.iloc[[row for key, row in row_of.items() if key not in rescheduled_keys]]
    return pd.concat([rest, moved.astype(decisions.dtypes)]).sort_values(
        ["effective_date", "security_id", "decision"], ignore_index=True
    )


def with_exits(decisions: pd.DataFrame, code: str, deletions: Sequence[LinkedDeletion]) -> pd.DataFrame:
    """The index's decisions, plus a `delete` for each deletion from its parent index.

    The index's own `add` or `delete` for the same security and day takes precedence.
    """
    rows = [(row.day, code, row.security_id, "delete", f"it has left {row.index_code}", row.price) for row in deletions]
    if not rows:
        return decisions
    exits = DATASETS["decisions"].conform(pd.DataFrame(rows, columns=list(DATASETS["decisions"].columns)[:6]))
    keys = ["effective_date", "security_id"]
    own = decisions[decisions["decision"].isin(["add", "delete"])]
    exits = exits[~pd.MultiIndex.from_frame(exits[keys]).isin(pd.MultiIndex.from_frame(own[keys]))]
    return pd.concat([decisions, exits]).sort_values([*keys, "decision"], kind="stable", ignore_index=True)
