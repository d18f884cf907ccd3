"""One order for every ranking: the value, then the larger capitalisation, then the identifier."""

import numpy as np
import pandas as pd

from index_core.rules.decimals import comparable


def ranked(values: pd.Series, facts: pd.DataFrame) -> pd.Index:
    """The securities of `values`, highest first."""
    values = values.sort_index()
    size = facts["market_cap"].reindex(values.index).fillna(0.0).to_numpy()
    return values.index[np.lexsort((-comparable(size), -comparable(values.to_numpy(float))))]


def ranks(order: pd.Index) -> pd.Series:
    return pd.Series(np.arange(1.0, len(order) + 1), order)
