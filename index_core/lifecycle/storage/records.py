"""What a ledger keeps about an index."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Literal, NamedTuple

from index_core.calculation.model import Borrowed
from index_core.common.later import deferring
from index_core.rules.results import ReviewDates

STAGES = ("snapshot", "screen", "select", "weight", "announce", "implement")


@dataclass(frozen=True)
class StoredIndex:
    index_code: str
    name: str
    currency: str
    rulebook_id: int
    # Set once: by the first close or announcement that is no back-test, or when a person is first asked to approve.
    live_since: datetime | None
    launched_on: date | None
    base_value: float | None
    # The last day ever closed. A restatement under way does not set it back.
    closed_through: date | None = None


@dataclass(frozen=True)
class ReviewPlan:
    """A review's scheduled dates, and what operators have done to them."""

    scheduled: ReviewDates
    postponed: tuple[date, date] | None = None
    skipped: bool = False
    announced: bool = False
    # What it keeps from before an edit of the rulebook.
    keeps_dates: bool = False
    rulebook_id: int | None = None

    @property
    def review(self) -> str:
        return self.scheduled.review

    @property
    def implementation_date(self) -> date:
        return self.postponed[0] if self.postponed else self.scheduled.implementation_date

    @property
    def effective_date(self) -> date:
        return self.postponed[1] if self.postponed else self.scheduled.effective_date


@deferring("digest")
@dataclass(frozen=True)
class Stage:
    stage_id: int
    index_code: str
    review: str
    stage: str
    version: int
    passed: bool
    digest: str
    parent_id: int | None
    known_at: int
    rulebook_id: int
    details: dict[str, Any]
    created_at: datetime
    created_by: str
    superseded_at: datetime | None


@dataclass(frozen=True)
class Approval:
    approved: bool
    automatic: bool
    decided_by: str
    decided_at: datetime
    comment: str | None


class DecisionKey(NamedTuple):
    effective_date: date
    security_id: str
    decision: str


class Redirect(NamedTuple):
    """How the closes take a decision that a review has a claim on."""

    key: DecisionKey
    applies_on: date | None
    applies_as: str
    priced: bool = True


class DecisionFate(NamedTuple):
    status: Literal["applied", "pending", "void"]
    detail: str

    def __str__(self) -> str:
        return f"{self.status}: {self.detail}"


@dataclass(frozen=True)
class StoredCalculation:
    """Consecutive closes that were calculated together."""

    calculation_id: int
    first_date: date
    last_date: date
    known_at: int
    rulebook_id: int
    basket_id: int | None
    # Under the first revision, the days whose adds and deletes were left to a review.
    review_days: list[date]
    base_value: float | None
    back_test: bool
    # The rulebook of the review in force, if its screens are not those of `rulebook_id`.
    screens_rulebook_id: int | None = None
    redirects: tuple[Redirect, ...] = ()
    borrowed: tuple[Borrowed, ...] = ()
