"""The inputs and results of a review's stages. Each result is stored and handed to the next stage."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd

from index_core.common.lazy import Lazy, value_of


@dataclass(frozen=True)
class ReviewDates:
    """A review's name, as `YYYY-MM`, and its five dates."""

    review: str
    reference_date: date | None  # None when the review only reweights
    weighting_date: date
    announcement_date: date
    implementation_date: date
    effective_date: date

    @property
    def cut_off(self) -> date:
        """The last day whose data the snapshot, screens and selection may see."""
        return self.reference_date or self.weighting_date


@dataclass(frozen=True)
class Adoption:
    """What an index was taken over with from its calculation agent."""

    # Whether `sizes`, which are by `security_id`, are `index_shares` or a `weight`.
    column: str
    sizes: dict[str, float]
    # By series, at that close.
    levels: dict[str, float]


@dataclass(frozen=True)
class ReviewContext:
    """What a review inherits from the index's past."""

    dates: ReviewDates
    incumbents: frozenset[str] = frozenset()
    # How many constituents the previous review selected; None at the first review.
    previous_count: int | None = None
    # The previous review's `Screening.memory` and `Selection.memory`, merged. Plain JSON.
    memory: dict[str, Any] = field(default_factory=dict)
    # Incumbents that came in through a spin-off or distribution, and that no review has chosen.
    unreviewed: frozenset[str] = frozenset()
    # Those of them that have yet to trade or to be screened. See `calculation/portfolio/children.py`.
    watched: dict[str, dict[str, Any]] = field(default_factory=dict)
    # By code, the constituents that the indexes named in the rules will have on the effective date.
    other_members: dict[str, list[str]] = field(default_factory=dict)
    # Only for the opening review of an adopted index.
    adopted: Adoption | None = None

    @property
    def reviewed(self) -> frozenset[str]:
        """The constituents that are screened and buffered as incumbents. The others are screened as entrants."""
        return self.incumbents - self.unreviewed

    @property
    def selects(self) -> bool:
        """Whether the review screens and selects. One that would only reweight does so if it opens the index."""
        return self.dates.reference_date is not None or not self.incumbents


class Screening:
    """The result of the screens."""

    def __init__(
        self, verdicts: pd.DataFrame | Lazy[pd.DataFrame], eligible: pd.Series, memory: dict[str, Any] | None = None
    ) -> None:
        self._verdicts = verdicts
        # True or False for every candidate, by `security_id`.
        self.eligible = eligible
        self.memory = memory or {}

    @property
    def verdicts(self) -> pd.DataFrame:
        """A row for each candidate and each rule that applies to it, in the rulebook's order: `security_id`, `rule`,
        `description`, `threshold` and `value` (both in words, for people) and `passed`."""
        return value_of(self._verdicts)


@dataclass(frozen=True)
class Selection:
    """The result of the selection."""

    # By `security_id`, every security that is eligible, incumbent or added by decision: `selected`,
    # `rank` and `reserve_rank` (floats, NaN where none), `score` (what was ranked) and `reason`.
    choices: pd.DataFrame
    # What an approver should know, by security or other subject, such as an override that failed a screen.
    warnings: dict[str, str] = field(default_factory=dict)
    # Supporting tables, such as a country matrix or the sectors' quotas. Plain JSON.
    exhibits: dict[str, Any] = field(default_factory=dict)
    memory: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Weighting:
    """The result of the weighting: the pro-forma."""

    # By `security_id`: `price` (listing currency), `priced_on`, `fx` (index currency for one unit), `shares`,
    # `free_float`, `raw_weight`, `cap` (NaN where none), `weight`, `cap_factor`, `index_shares`, and `steps`
    # (sentences that lead from the raw weight to the final one).
    basket: pd.DataFrame
    warnings: dict[str, str] = field(default_factory=dict)
