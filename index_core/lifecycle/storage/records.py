"""What a ledger keeps about an index."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal, NamedTuple, TypedDict

from index_core.calculation.model import LinkedDeletion, LinkedLevel
from index_core.lifecycle.storage.stage_details import StageDetails
from index_core.lifecycle.storage.stored_context import context_from_json
from index_core.rules.results import ReviewContext, ReviewDates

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
    details: StageDetails
    created_at: datetime
    created_by: str
    superseded_at: datetime | None

    @property
    def context(self) -> ReviewContext:
        """Of a snapshot: the review's dates, and what it inherited."""
        return context_from_json(self.details["context"])

    @property
    def goes_live(self) -> tuple[date, date]:
        """Of an announcement or an implementation: the implementation close and the effective date."""
        return date.fromisoformat(self.details["implementation_date"]), date.fromisoformat(
            self.details["effective_date"]
        )


class NewStage(TypedDict):
    """The columns of a `Stage` that its writer gives."""

    index_code: str
    review: str
    stage: str
    passed: bool
    digest: str
    parent_id: int | None
    known_at: int
    rulebook_id: int
    created_by: str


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


class RescheduledDecision(NamedTuple):
    """How the closes take a decision that a review has a claim on."""

    key: DecisionKey
    applies_on: date | None
    applies_as: str
    priced: bool = True


class DecisionStatus(NamedTuple):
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
    redirects: tuple[RescheduledDecision, ...] = ()
    linked_levels: tuple[LinkedLevel, ...] = ()
    linked_deletions: tuple[LinkedDeletion, ...] = ()


class NewCalculation(TypedDict):
    """The columns of a `StoredCalculation` that its writer gives, and who wrote it for what."""

    index_code: str
    first_date: date
    last_date: date
    known_at: int
    rulebook_id: int
    screens_rulebook_id: int
    basket_id: int | None
    base_value: float | None
    review_days: list[date]
    redirects: tuple[RescheduledDecision, ...]
    linked_levels: tuple[LinkedLevel, ...]
    linked_deletions: tuple[LinkedDeletion, ...]
    back_test: bool
    created_by: str
    restatement_id: int | None
