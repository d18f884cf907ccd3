"""One order for every ranking: the value, then the larger capitalisation, then the identifier."""

import numpy as np
import pandas as pd

from index_core.data.lookups import for_names, in_order
from index_core.rules.decimals import comparable


def ranked(values: pd.Series, facts: pd.DataFrame) -> pd.Index:
    """The securities of `values`, highest first."""
    values = in_order(values)
    size = for_names(facts["market_cap"], values.index)
    size = np.where(np.isnan(size), 0.0, size)
    return values.index.take(np.lexsort((-comparable(size), -comparable(values.to_numpy(float)))))


def ranks(order: pd.Index) -> pd.Series:
    """The rank of each security in that order, from 1."""
    return pd.Series(np.arange(1.0, len(order) + 1), order)


def places_within(
    values: pd.Series, groups: pd.Series | None, facts: pd.DataFrame, coverage: float | None = None
) -> pd.DataFrame:
    """Each security's `rank` in its group, and how many of the group are `taken` to come nearest to `coverage`."""
    order = ranked(values.dropna() if groups is None else values[values.notna() & groups.notna()], facts)
    sizes = for_names(values, order)
    rank, taken = np.full((2, len(order)), np.nan)
    labels = np.zeros(len(order), int) if groups is None else pd.factorize(for_names(groups, order))[0]
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        rank[rows] = np.arange(1, len(rows) + 1)
        if coverage:
            gaps = np.abs(sizes[rows].cumsum() / (sizes[rows].sum() or 1.0) - coverage)
            taken[rows] = gaps.round(12).argmin() + 1
    return pd.DataFrame({"rank": rank, "taken": taken}, order)
