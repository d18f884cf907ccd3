"""Weights while they are being capped, and the one function that redistributes weight under caps."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from index_core.data.market import Floats
from index_core.errors import InfeasibleError
from index_core.rules import decimals

NOISE = 1e-13
SHARE_OF_EXCESS = "Takes its share of the weight cut from others"


@dataclass
class Capped:
    """The weights so far, and the steps that explain them. Arrays are in order of raw weight, largest first."""

    names: pd.Index
    raw: Floats
    # Each constituent's lowest cap, of those that have no trigger.
    cap: Floats
    weight: Floats
    steps: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))
    warnings: dict[str, str] = field(default_factory=dict)
    # The same for groups, by the field that forms them.
    group_caps: dict[str, Floats] = field(default_factory=dict)
    explains: bool = True

    def move_to(self, weight: Floats, if_cut: str, if_raised: str = SHARE_OF_EXCESS) -> None:
        """Sets new weights, and explains each change. `if_cut` may contain `{cap}`."""
        if self.explains:
            moved = np.flatnonzero(~decimals.equal(weight, self.weight))
            columns = (
                moved,
                self.weight[moved],
                weight[moved],
                self.cap[moved],
                decimals.equal(weight, self.cap)[moved],
            )
            for place, old, new, cap, is_full in zip(*(column.tolist() for column in columns), strict=True):
                why = if_cut.replace("{cap}", f"{cap:.2%}") if new < old else if_raised
                if new >= old and is_full:
                    why += f", up to its cap of {cap:.2%}"
                self.steps[place].append(f"{why}: {old:.4%} to {new:.4%}.")
        self.weight = weight


@dataclass(frozen=True)
class Units:
    """What a limit counts as one: each security, or the securities that share a field's value."""

    per: str | None
    labels: np.ndarray
    names: pd.Index

    @property
    def kind(self) -> str:
        return {None: "name", "issuer_id": "issuer"}.get(self.per) or str(self.per)

    def sum(self, values: Floats) -> Floats:
        return np.bincount(self.labels, values).astype(float)

    def spread(self, totals: Floats, lines: Floats) -> Floats:
        """The securities' weights once each unit has its total. Within a unit they keep their proportions."""
        return totals if self.per is None else lines * (totals / self.sum(lines))[self.labels]

    def standing_caps(self, capped: Capped) -> Floats:
        return np.minimum(self.sum(capped.cap), capped.group_caps.get(self.per or "", 1.0))


def exceeds(value: Floats | float, limit: Floats | float) -> bool:
    """Whether a value is over its limit by more than the noise that repeated capping leaves."""
    return bool(np.any(np.asarray(value) - limit > 2 * NOISE))


def fill(raw: Floats, cap: Floats, total: float, groups: Sequence[tuple[np.ndarray, float | Floats]] = ()) -> Floats:
    """Shares out `total` in proportion to `raw`, with no weight over its cap and no group over its limit.

    All weights grow together, and each stops when it or one of its groups is full. That is where repeated
    redistribution of the excess would end, and takes at most one pass per constituent.
    """
    weight = np.zeros(len(raw))
    growing = np.ones(len(raw), bool)
    while growing.any():
        wanted = (total - math.fsum(weight)) / math.fsum(raw[growing])
        room = np.where(growing, cap / raw, np.inf)
        for labels, limit in groups:
            with np.errstate(divide="ignore", invalid="ignore"):
                of_group = (limit - np.bincount(labels, weight)) / np.bincount(labels, raw * growing)
            room = np.where(growing, np.fmin(room, of_group[labels]), np.inf)
        if wanted < room.min():
            return np.where(growing, raw * wanted, weight)
        full = room <= (wanted if not groups else room.min())
        weight[full] = np.where(decimals.equal(room, cap / raw), cap, raw * room)[full]
        growing &= ~full
    if (capacity := math.fsum(weight)) < total - NOISE:
        raise InfeasibleError(
            f"under their caps, {len(raw)} constituents can hold {capacity:.2%} of the {total:.2%} needed"
        )
    return weight
