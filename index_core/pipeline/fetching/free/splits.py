"""Undoes a service's adjustment for splits, and tells a split from a spin-off that is dressed as one."""

from fractions import Fraction

import numpy as np
import pandas as pd

from index_core.errors import MissingDataError

# The smaller side of a true split's ratio is at most this, as in 3 for 2, 11 for 10 or 1 for 50.
_LARGEST_TERM = 10
# An ordinary day's move can look like a smaller ratio.
_CLEAR_RATIO = np.log(1.19)


def split_terms(ratio: float) -> tuple[int, int] | None:
    """New and old shares, or None for an odd ratio such as 1.046."""
    larger = max(ratio, 1 / ratio)
    terms = Fraction(larger).limit_denominator(_LARGEST_TERM)
    if abs(float(terms) / larger - 1) > 5e-5:
        return None
    return (terms.numerator, terms.denominator) if ratio > 1 else (terms.denominator, terms.numerator)


def as_traded(adjusted: pd.DataFrame) -> pd.DataFrame:
    """Takes `close`, `volume`, `dividend` and `split` by day, up to today. `split` is 1 on a day with none."""
    later = adjusted["split"][::-1].cumprod()[::-1].shift(-1, fill_value=1.0)
    return adjusted.assign(
        close=_shortest(adjusted["close"] * later, later),
        dividend=_shortest(adjusted["dividend"] * later, later),
        volume=(adjusted["volume"] / later).round(),
    )


def require_whole_adjustment(adjusted: pd.DataFrame) -> None:
    """Adjusted closes show no step of a split's size, unless the split was applied to only part of the past."""
    closes = adjusted.loc[adjusted["close"] > 0, "close"]
    moves = pd.Series(np.log(closes / closes.shift())).abs()
    for ex_date, ratio in adjusted["split"][adjusted["split"] != 1].items():
        size = abs(np.log(ratio))
        steps = moves[(moves.index <= ex_date) & ((moves - size).abs() < min(size / 4, 0.2))]
        if size > _CLEAR_RATIO and len(steps):
            raise MissingDataError(
                f"The split of {ex_date} seems applied to only part of the past, as the adjusted close steps by its "
                f"ratio on {steps.index[-1]}. Nothing was loaded. Try again in some days, or load its prices from "
                "elsewhere. If that move is real, fetch it once with `options: {accept_suspect_prices: true}`."
            )


def _shortest(values: pd.Series, factor: pd.Series) -> pd.Series:
    """The fewest decimals that agree with a figure which was cut to six decimals and to a 32-bit float."""
    noise = values * 1.2e-7 + factor * 5.1e-7
    rounded = values.round(6)
    for decimals in range(5, -1, -1):
        rounded = rounded.mask((values.round(decimals) - values).abs() <= noise, values.round(decimals))
    return rounded
