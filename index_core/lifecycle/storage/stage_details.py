"""What each stage of a review stores beside its tables. The keys are stored as JSON, and are part of its digest."""

from typing import Any, TypedDict

from index_core.calculation.portfolio.children import SpunOffSecurity


class SnapshotDetails(TypedDict, total=False):
    # See `stored_context.py`.
    context: dict[str, Any]


class ScreenDetails(TypedDict, total=False):
    # What the rules carry over to the next review, such as how often a screen has been failed.
    memory: dict[str, Any]


class SelectDetails(ScreenDetails, total=False):
    # By security, where the rules had to make an exception.
    warnings: dict[str, str]
    # Tables and charts that explain the selection.
    exhibits: dict[str, Any]
    # The postponed effective date whose committee decisions the selection used.
    also_taken: str


class WeightDetails(TypedDict, total=False):
    warnings: dict[str, str]
    # One-way. None at an index's first review.
    turnover: float | None
    # Spun-off companies that stay with their parents, and have no weight of their own.
    children: dict[str, SpunOffSecurity]


class _Dates(TypedDict, total=False):
    # As postponed, if the review has been.
    implementation_date: str
    effective_date: str


class AnnounceDetails(_Dates, total=False):
    approved_by: list[str]
    # Why it replaces an earlier announcement.
    amendment: str | None
    back_test: bool
    # The weighted securities that are known to leave by the effective date, each with the reason.
    gone: dict[str, str]
    # The others that are known to join by then, each with its weight and position.
    joining: dict[str, dict[str, float | None]]


class ImplementDetails(_Dates, total=False):
    # The limits that had been breached, and so were applied again.
    capped_again: list[str]


class StageDetails(SnapshotDetails, SelectDetails, WeightDetails, AnnounceDetails, ImplementDetails, total=False):
    """The details of any stage."""
