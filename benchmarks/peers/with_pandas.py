"""A capped top 500 as an analyst would script it: pivot, then `nlargest`, a cap and one matrix product a quarter."""

from typing import cast

import pandas as pd

COUNT, CAP = 500, 0.02


def levels(prices: pd.DataFrame, shares: pd.Series, reviews: list[tuple[pd.Timestamp, pd.Timestamp]]) -> pd.Series:
    """`reviews` has each cut-off and implementation close."""
    close = prices.pivot(index="date", columns="security_id", values="close")
    level, parts = 1000.0, []
    for (cut_off, start), (_, end) in zip(reviews, [*reviews[1:], (None, None)], strict=True):
        at_cut_off = cast(pd.Series, close.loc[cut_off])
        size = (at_cut_off * shares).nlargest(COUNT)
        weight = size / size.sum()
        while weight.max() > CAP * (1 + 1e-12):
            full = weight >= CAP
            weight = weight.mask(full, CAP).where(full, weight * (1 - CAP * full.sum()) / weight[~full].sum())
        value = close.loc[start:end, weight.index] @ (weight / at_cut_off[weight.index])
        parts.append(level * value / value.iloc[0])
        level = parts[-1].iloc[-1]
    whole = pd.concat(parts)
    return whole[~whole.index.duplicated()]
