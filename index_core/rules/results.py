"""What a review's stages take and give. The pipeline stores each result and hands it to the next stage."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd

from index_core.common.lazy import Lazy, value_of


@dataclass(frozen=True)
class ReviewDates:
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
class ReviewContext:
    """What a review inherits from the index's past."""

    dates: ReviewDates
    incumbents: frozenset[str] = frozenset()
    # How many names the previous review chose; None on a cold start.
    previous_count: int | None = None
    # The previous review's `Screening.memory` and `Selection.memory`, merged. Plain JSON.
    memory: dict[str, Any] = field(default_factory=dict)
    # Incumbents that came in through a spin-off or distribution, and that no review has chosen.
    unreviewed: frozenset[str] = frozenset()
    # Those of them that have yet to trade or to be judged, each as `calculation.children.describe` gives it.
    watched: dict[str, dict[str, Any]] = field(default_factory=dict)
    # By code, the members that the indexes named in the rules will have on the effective day.
    other_members: dict[str, list[str]] = field(default_factory=dict)

    @property
    def reviewed(self) -> frozenset[str]:
        """The incumbents with an incumbent's rights. The others are screened as entrants."""
        return self.incumbents - self.unreviewed

    @property
    def selects(self) -> bool:
        """A review that would only reweight still selects if it opens the index."""
        return self.dates.reference_date is not None or not self.incumbents


class Screening:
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
    # By `security_id`, every name that is eligible, incumbent or added by decision: `selected`,
    # `rank` and `reserve_rank` (floats, NaN where none), `score` (what was ranked) and `reason`.
    choices: pd.DataFrame
    # What an approver should know, by security or other subject, such as an override that failed a screen.
    warnings: dict[str, str] = field(default_factory=dict)
    # Workings worth showing, such as a country matrix or sector seats. Plain JSON.
    exhibits: dict[str, Any] = field(default_factory=dict)
    memory: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Weighting:
    # By `security_id`: `price` (listing currency), `priced_on`, `fx` (index currency for one unit), `shares`,
    # `free_float`, `raw_weight`, `cap` (NaN where none), `weight`, `cap_factor`, `index_shares`, and `steps`
    # (sentences that lead from the raw weight to the final one).
    basket: pd.DataFrame
    warnings: dict[str, str] = field(default_factory=dict)
