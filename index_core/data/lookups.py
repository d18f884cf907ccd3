"""Fast look-ups by identifier over a whole universe. They use Arrow, as pandas makes an object of each string."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.columns import as_arrow, frame_of, take

Rows = TypeVar("Rows", bound=Any)
_NOWHERE = pa.scalar(-1, pa.int32())
_FEW = 4


def isin(names: Any, known: Iterable[str]) -> np.ndarray:
    """As `names.isin(known)`."""
    listed: Any = known if hasattr(known, "dtype") else list(known)
    if not (len(names) and len(listed)):
        return np.zeros(len(names), bool)
    return pc.is_in(as_arrow(names), as_arrow(listed)).to_numpy(zero_copy_only=False)


def get_indexer(names: Any, known: Any) -> np.ndarray:
    """As `known.get_indexer(names)`."""
    if not (len(names) and len(known)):
        return np.full(len(names), -1)
    wanted = as_arrow(names)
    listed = as_arrow(known)
    if _is_same(wanted, listed):
        return np.arange(len(wanted))
    if len(wanted) * _FEW > len(listed):
        return _index_in(wanted, listed)
    # A look-up takes a third of the time of a hash insert, so the short list is hashed and the long one looked up.
    owners = _index_in(listed, wanted)
    found = np.full(len(wanted), -1)
    at = np.flatnonzero(owners >= 0)[::-1]
    found[owners[at]] = at
    return found[_index_in(wanted, wanted)]


def for_names(values: pd.Series, names: pd.Index | pd.Series) -> Any:
    """As `values.reindex(names)`, without the index."""
    return take(values.values, get_indexer(names, values.index))


def rows_for(frame: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """As `frame.reindex(names)`, for columns that can hold a blank."""
    if _is_same(as_arrow(names), as_arrow(frame.index)):
        return frame.set_axis(names)
    at = get_indexer(names, frame.index)
    return frame_of({str(label): take(column.values, at) for label, column in frame.items()}, names)


def where(rows: Rows, wanted: np.ndarray) -> Rows:
    """As `rows[wanted]`, but with no copy if all are wanted, so that later look-ups can take their shortcut."""
    return rows if wanted.all() else rows[wanted]


def in_order(rows: Rows) -> Rows:
    """Sorted by identifier."""
    names = as_arrow(rows if isinstance(rows, pd.Index) else rows.index)
    if len(names) < 2 or not pc.greater(names[:-1], names[1:]).true_count:
        return rows
    return rows.take(name_order(names))


def name_order(names: Any) -> np.ndarray:
    return np.asarray(pc.sort_indices(as_arrow(names)), np.int64)


def _index_in(wanted: pa.Array, listed: pa.Array) -> np.ndarray:
    return np.asarray(pc.coalesce(pc.index_in(wanted, listed), _NOWHERE), np.int64)


def _is_same(one: pa.Array, other: pa.Array) -> bool:
    if (len(one), one.offset, one.null_count) != (len(other), other.offset, other.null_count) or one.null_count:
        return False
    return all(own.equals(theirs) for own, theirs in zip(one.buffers()[1:], other.buffers()[1:], strict=True))
