"""The records that a ledger stores for an index."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal, NamedTuple, TypedDict

from index_core.calculation.model import LinkedDeletion, LinkedLevel
from index_core.lifecycle.storage.stage_details import StageDetails
from index_core.lifecycle.storage.stored_context import context_from_json
from index_core.messages import Message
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
    # The last day ever closed. A restatement in progress does not move it back.
    closed_through: date | None = None
    # It runs beside its calculation agent, and is not yet sent to clients.
    parallel: bool = False
    # Its last close, if it has ended or is to end.
    ceased_on: date | None = None
    # The corrections that were left unpublished. See `corrections/impact.py`.
    declined: dict[str, str] = field(default_factory=dict, hash=False)


class Standing(TypedDict, total=False):
    """The fields of a `StoredIndex` that an operator's action sets."""

    parallel: bool
    ceased_on: date | None
    declined: dict[str, str]


@dataclass(frozen=True)
class ReviewPlan:
    """A review's scheduled dates, and whether it has been postponed, skipped or announced."""

    scheduled: ReviewDates
    postponed: tuple[date, date] | None = None
    skipped: bool = False
    announced: bool = False
    # The dates and the rulebook that the review keeps from before a rulebook edit.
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
    """One stored version of one stage of a review."""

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
        """For a snapshot stage: the review's dates, and what it inherited from the previous review."""
        return context_from_json(self.details["context"])

    @property
    def goes_live(self) -> tuple[date, date]:
        """For an announce or implement stage: the implementation date and the effective date."""
        return date.fromisoformat(self.details["implementation_date"]), date.fromisoformat(
            self.details["effective_date"]
        )


class NewStage(TypedDict):
    """The fields of a `Stage` that the caller supplies."""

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
    """When and how the daily close applies a decision that belongs to a review. Never, if `applies_on` is None."""

    key: DecisionKey
    applies_on: date | None
    applies_as: str
    priced: bool = True


class DecisionStatus(NamedTuple):
    status: Literal["applied", "pending", "void"]
    detail: str

    @property
    def message(self) -> Message:
        return Message(f"{self.status}: ", self.detail)

    def __str__(self) -> str:
        return str(self.message)


@dataclass(frozen=True)
class StoredCalculation:
    """Consecutive closes that were calculated together."""

    calculation_id: int
    first_date: date
    last_date: date
    known_at: int
    rulebook_id: int
    basket_id: int | None
    # Under revision 1, the days whose additions and deletions were left to a review.
    review_days: list[date]
    base_value: float | None
    back_test: bool
    # The rulebook of the review in force, if its screens are not those of `rulebook_id`.
    screens_rulebook_id: int | None = None
    redirects: tuple[RescheduledDecision, ...] = ()
    linked_levels: tuple[LinkedLevel, ...] = ()
    linked_deletions: tuple[LinkedDeletion, ...] = ()


class NewCalculation(TypedDict):
    """The fields of a `StoredCalculation` that the caller supplies, with its author and any restatement."""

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
