"""Who carries out each `add` and `delete`: a review, or the close.

A review owns those dated on its effective date, as scheduled or as postponed. It also follows those between its
cut-off and its weighting, which the closes apply to the basket in force. Whatever a review was selected without falls
to the first close on its basket, so that no decision is lost between the two.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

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
# The waiver of this check lets a review go on without a decision.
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
    """One review's claim on the decisions."""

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
        """What is dated from here on meets the new basket."""
        return self.goes_live[0] + _DAY

    def owns(self, key: DecisionKey) -> bool:
        return key.decision in CHANGES and key.effective_date in self.own_days

    def follows(self, key: DecisionKey) -> bool:
        return key.decision in CHANGES and self.dates.cut_off < key.effective_date <= self.dates.weighting_date

    def has_taken(self, key: DecisionKey) -> bool:
        return (self.follows(key) or key.effective_date in self.days_taken) and key in self._seen

    def redirects(self, decisions: pd.DataFrame) -> Iterator[RescheduledDecision]:
        """For the closes, and for the review's own pending basket."""
        keys = keys_of(decisions)
        last_word = {k.security_id: k for k in keys if k.decision in CHANGES and k.effective_date < self.first_day}
        for key, weight in zip(keys, decisions["weight"].tolist(), strict=True):
            if self.owns(key) and self.has_taken(key):
                yield RescheduledDecision(key, self.first_day, SEATED if key.decision == "add" else "delete")
            elif self.owns(key):
                dropped = key.decision == "add" and math.isnan(weight) and self.goes_on_without(key)
                yield RescheduledDecision(
                    key, None if dropped else max(key.effective_date, self.first_day), key.decision
                )
            elif self._would_undo(key) and last_word[key.security_id] == key:
                yield RescheduledDecision(key, key.effective_date, "delete")
                yield RescheduledDecision(key, self.first_day, "delete", priced=False)

    def also_taken(self, known_at: int) -> StageDetails:
        """For the details of a selection, as a later postponement must not change what it took."""
        day = self.goes_live[1]
        keys = known_keys(self.session, known_at) if day != self.dates.effective_date else ()
        return {"also_taken": str(day)} if any(self.owns(key) and key.effective_date == day for key in keys) else {}

    def goes_on_without(self, key: DecisionKey) -> bool:
        ledger = self.session.ledger
        return (_IGNORED, f"{key.security_id}@{self.dates.review}") in ledger.waivers() | ledger.spent_waivers()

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
    """The decisions as a review's rules read them: each name's last word, dated on the scheduled effective date.

    The incumbents are from before those that the review follows, and the basket is carried on from after them.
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
    """The incumbents of a review that follows no other."""
    earlier = (key for key in keys_of(decisions) if key.decision in CHANGES and key.effective_date <= dates.cut_off)
    last_word = {key.security_id: key.decision for key in earlier if key.effective_date < dates.effective_date}
    return frozenset(name for name, decision in last_word.items() if decision == "add")


def missed_by(claim: ReviewDecisions, snapshot: Stage, members: pd.Index, known_at: int) -> dict[str, str]:
    """By name, the decisions that came or went too late for a review, and that its basket does not agree with."""
    session, dates = claim.session, claim.dates
    assert claim.selection

    def last_words(at: int, kinds: tuple[str, str], own_days: Collection[date]) -> dict[str, str]:
        keys = keys_of(for_review(session.markets.decisions(at, session.code), dates, own_days))
        first = dates.effective_date if kinds == CHANGES else date.min
        return {
            key.security_id: key.decision
            for key in keys
            if key.decision in kinds and first <= key.effective_date <= dates.effective_date
        }

    missed = {}
    for kinds, stage in ((CHANGES, claim.selection), (RULINGS, snapshot)):
        then, now = last_words(stage.known_at, kinds, claim.days_taken), last_words(known_at, kinds, claim.own_days)
        for name in sorted(then | now):
            word = now.get(name)
            agrees = word is not None and (name in members) == (word in ("add", "allow"))
            if word != then.get(name) and not agrees:
                missed[name] = word or f"{then[name]} withdrawn"
    return missed


def redirects_between(session: IndexContext, known_at: int, first: date, last: date) -> tuple[RescheduledDecision, ...]:
    """Those that bear on the closes from `first` to `last`."""
    decisions = session.markets.decisions(known_at, session.code)
    if not isin(decisions["decision"], CHANGES).any():
        return ()
    # An effective date follows its implementation by weeks at most, and a postponed review owns an earlier date.
    nearby = review_calendar.plans_between(session, first - timedelta(62), last + review_calendar.LONGEST_GAP)
    claims = [ReviewDecisions.of(session, plan) for plan in nearby if plan.scheduled.cut_off <= last]
    found = [redirect for claim in claims for redirect in claim.redirects(decisions)]
    days = {r.key for r in found for day in (r.key.effective_date, r.applies_on) if day and first <= day <= last}
    return tuple(redirect for redirect in found if redirect.key in days)


def redirected(decisions: pd.DataFrame, redirects: Iterable[RescheduledDecision]) -> pd.DataFrame:
    """One index's decisions as the calculation must read them."""
    if not (redirects := list(redirects)):
        return decisions
    row_of = {key: row for row, key in enumerate(keys_of(decisions))}
    applied = [redirect for redirect in redirects if redirect.applies_on and redirect.key in row_of]
    moved = decisions.iloc[[row_of[redirect.key] for redirect in applied]]
    moved = moved.assign(
        effective_date=pd.to_datetime([redirect.applies_on for redirect in applied]),
        decision=[redirect.applies_as for redirect in applied],
        price=moved["price"].where([redirect.priced for redirect in applied]),
    )
    claimed = {redirect.key for redirect in redirects}
    rest = decisions.iloc[[row for key, row in row_of.items() if key not in claimed]]
    return pd.concat([rest, moved.astype(decisions.dtypes)]).sort_values(
        ["effective_date", "security_id", "decision"], ignore_index=True
    )


def with_exits(decisions: pd.DataFrame, code: str, deletions: Sequence[LinkedDeletion]) -> pd.DataFrame:
    """The index's decisions, with a `delete` for each exit that it follows. Its own word on a name that day stands."""
    rows = [(row.day, code, row.security_id, "delete", f"it has left {row.index_code}", row.price) for row in deletions]
    if not rows:
        return decisions
    exits = DATASETS["decisions"].conform(pd.DataFrame(rows, columns=list(DATASETS["decisions"].columns)[:6]))
    keys, own = ["effective_date", "security_id"], decisions[decisions["decision"].isin(["add", "delete"])]
    exits = exits[~pd.MultiIndex.from_frame(exits[keys]).isin(pd.MultiIndex.from_frame(own[keys]))]
    return pd.concat([decisions, exits]).sort_values([*keys, "decision"], kind="stable", ignore_index=True)
