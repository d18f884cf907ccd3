"""Membership tests over a whole universe."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


def as_arrow(texts: object) -> pa.ChunkedArray:
    """As pandas keeps text, so that no object is made for each name."""
    array = pa.array(getattr(texts, "array", texts), pa.large_string())
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


def among(names: pd.Index | pd.Series, known: Iterable[str]) -> np.ndarray:
    """As `isin`, which goes through `known` a name at a time: a tenth of a large back-test."""
    listed = known if isinstance(known, pd.Index | pd.Series) else list(known)
    return np.asarray(pc.is_in(as_arrow(names), as_arrow(listed).combine_chunks()))


def places(names: pd.Index | pd.Series, known: pd.Index) -> np.ndarray:
    """As `known.get_indexer(names)`."""
    return np.asarray(pc.index_in(as_arrow(names), as_arrow(known).combine_chunks()).fill_null(-1), np.int64)
