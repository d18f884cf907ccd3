"""Changes in a company's own share count that reach the index between reviews."""

import math

import numpy as np

from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.inputs import day_numbers, to_date
from index_core.calculation.kernel import Ints, round_half_up, scale_of
from index_core.data.lookups import get_indexer
from index_core.data.market import Floats
from index_core.errors import MissingDataError


def company_count(morning: PreOpen, security_id: str, day: int) -> tuple[float, float]:
    """Shares outstanding and the float factor, which is 1 where none is loaded."""
    counts = morning.inputs.market.shares_on(to_date(day))
    if security_id not in counts.index:
        raise MissingDataError(
            f"The change to the index on {to_date(morning.day)} needs the share count of {security_id}, "
            f"and none is known by {to_date(day)}. Load one into `shares`."
        )
    shares, free_float = counts.loc[[security_id], ["shares", "free_float"]].to_numpy()[0]
    return float(shares), 1.0 if math.isnan(free_float) else _round_float(morning, free_float)


def issue_shares(morning: PreOpen, line: int, shares: float, floating: float, day: int) -> None:
    """Gives a constituent new shares, of which `floating` are free float. Its cap factor stays the same."""
    basket = morning.basket
    basket.index_shares[line] += floating * np.nan_to_num(basket.cap_factor[line], nan=1.0)
    total = basket.shares[line] + shares
    free_float = (basket.shares[line] * basket.free_float[line] + floating) / total
    if not math.isnan(free_float):
        basket.free_float[line] = _round_float(morning, free_float)
        basket.index_shares[line] *= basket.free_float[line] / free_float
    basket.shares[line] = total
    basket.counted_on[line] = day


def apply_large_changes(morning: PreOpen) -> None:
    """On a month's first calculation day, applies the share counts that have moved past the threshold."""
    cut_off = morning.events.count_cut_offs.get(morning.slot)
    if cut_off is None:
        return
    basket = morning.basket
    for line, shares, free_float in large_changes(morning, cut_off):
        name = basket.name(line)
        before = basket.shares[line]
        basket.index_shares[line] *= shares / before
        basket.shares[line] = shares
        if not math.isnan(free_float):
            basket.index_shares[line] *= free_float / basket.free_float[line]
            basket.free_float[line] = free_float
        morning.record("share_change", name, f"Shares outstanding go from {before:,.0f} to {shares:,.0f}.")


def large_changes(morning: PreOpen, cut_off: int) -> list[tuple[int, float, float]]:
    """The constituents whose share count at `cut_off` has moved past the threshold.

    Each comes as its line, its new count and its new float factor, which is NaN if that stays.
    """
    basket = morning.basket
    rule = morning.rules.share_changes
    if rule is None:
        return []
    shares, floats, counted_on = _counts(morning, cut_off)
    # Rounded, so that floating-point error cannot push a change of exactly the threshold past it.
    large = np.round(np.abs(shares / basket.shares - 1), 12) > rule.threshold
    follows_float = (floats > 0) & (basket.free_float > 0)
    return [
        (line, shares[line], _round_float(morning, floats[line]) if follows_float[line] else math.nan)
        for line in np.flatnonzero(large & (counted_on >= basket.counted_on)).tolist()
        if basket.member(basket.name(line)) is not None
    ]


def _counts(morning: PreOpen, cut_off: int) -> tuple[Floats, Floats, Ints]:
    """Each holding's share count, float factor and count date as known at the cut-off, adjusted for later splits."""
    inputs = morning.inputs
    basket = morning.basket
    counts = inputs.market.shares_on(to_date(cut_off))
    splits = inputs.market.share_multipliers
    since = slice(*day_numbers(splits["ex_date"]).searchsorted([cut_off, morning.previous_day], side="right"))
    growth = np.ones(len(inputs.ids) + 1)
    multipliers = np.nan_to_num(splits["multiplier"].to_numpy()[since], nan=1.0, posinf=np.inf)
    np.multiply.at(growth, inputs.numbers(splits["security_id"].iloc[since]), multipliers)
    rows = get_indexer(inputs.texts.take(basket.security), counts.index)
    shares, floats = (np.append(counts[name].to_numpy(), np.nan)[rows] for name in ("shares", "free_float"))
    return shares * growth[basket.security], floats, np.append(day_numbers(counts["as_of"]), 0)[rows]


def _round_float(morning: PreOpen, free_float: float) -> float:
    return round_half_up(float(free_float), scale_of(morning.rules.rounding.free_float))
