"""Frames put together from arrays.

A review handles some hundreds of columns, and pandas takes longer over each than the arithmetic does. So the rules work
on arrays (NumPy's, or pandas' own for text) and build each frame once.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.internals import create_dataframe_from_blocks

# Arrays of one length, by label.
Columns = dict[str, Any]

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
_BLANKS = {"f": np.nan, "M": np.datetime64("NaT")}
_TRUTHS = pa.array(["false", "true"], pa.large_string())


def as_arrow(texts: Any) -> pa.Array:
    """Text as an Arrow array, which is how pandas holds it, so that no Python object is made for each string."""
    if isinstance(texts, pa.Array):
        return texts
    texts = getattr(texts, "array", texts)
    if isinstance(texts, pd.arrays.ArrowStringArray):
        array = texts.__arrow_array__()
    else:
        array = pa.array(texts, pa.large_string(), from_pandas=True)
    if isinstance(array, pa.ChunkedArray):
        return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    return array


def text(values: Any) -> Any:
    """A column of text, from a list or an array."""
    return pd.arrays.ArrowStringArray(as_arrow(values), dtype=TEXT)  # type: ignore[call-arg]


def names_index(names: Any) -> pd.Index:
    return pd.Index(text(names), name="security_id", copy=False)


def joined(texts: Any, separator: str, blank: str) -> pa.Buffer:
    """The bytes of `separator.join(texts)`."""
    array = as_arrow(texts)
    array = array.fill_null(pa.scalar(blank, array.type)) if array.null_count else array
    whole = pa.LargeListArray.from_arrays(np.array([0, len(array)]), array)
    return pc.binary_join(whole, pa.scalar(separator, array.type))[0].as_buffer()


def flag_text(truth: np.ndarray, blank: np.ndarray | None = None) -> Any:
    """`true` or `false`, as facts hold a flag."""
    return text(_TRUTHS.take(pa.array(truth.view(np.int8), mask=blank)))


def take(values: Any, at: np.ndarray) -> Any:
    """The values at those places, and a blank for each -1."""
    absent = at < 0
    if not isinstance(values, np.ndarray):
        if values.dtype != TEXT:
            return values.take(at, allow_fill=True)
        return text(as_arrow(values).take(pa.array(at, mask=absent if absent.any() else None)))
    if not absent.any():
        return values[at]
    if values.dtype.kind not in _BLANKS:
        return pd.api.extensions.take(values, at, allow_fill=True)
    return np.append(values, np.array(_BLANKS[values.dtype.kind], values.dtype))[at]


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """As `pd.concat` with a new index. A frame that lacks a column has blanks there."""
    parts = [arrays_of(frame) for frame in frames]
    sizes = [len(frame) for frame in frames]
    labels = dict.fromkeys(label for part in parts for label in part)
    return frame_of({label: end_to_end([part.get(label) for part in parts], sizes) for label in labels})


def end_to_end(pieces: Sequence[Any], sizes: Sequence[int]) -> Any:
    """Concatenates arrays. A piece that is None gives its size in blanks, and mixed types become objects."""
    given = [piece for piece in pieces if piece is not None]
    kinds = {piece.dtype for piece in given if len(piece)} or {given[0].dtype}
    kind = kinds.pop() if len(kinds) == 1 else np.dtype(object)
    if kind == TEXT:
        blank = pa.nulls(max(sizes), pa.large_string())
        own = (blank[:size] if p is None or not size else as_arrow(p) for p, size in zip(pieces, sizes, strict=True))
        return text(pa.concat_arrays(list(own)))
    kind = kind if isinstance(kind, np.dtype) and kind.kind in _BLANKS else np.dtype(object)
    whole = np.full(sum(sizes), _BLANKS.get(kind.kind, np.nan), kind)
    for piece, end, size in zip(pieces, accumulate(sizes), sizes, strict=True):
        if piece is not None and size:
            whole[end - size : end] = piece
    return whole


def arrays_of(frame: pd.DataFrame) -> Columns:
    return {str(label): column.values for label, column in frame.items()}


def frame_of(columns: Mapping[str, Any], index: pd.Index | None = None) -> pd.DataFrame:
    """As `pd.DataFrame(columns, index)`, from arrays that have their types already. They are copied."""
    index = pd.RangeIndex(len(next(iter(columns.values())))) if index is None else index
    blocks = []
    for place, values in enumerate(columns.values()):
        if len(values) != len(index):
            raise ValueError(f"column {place} has {len(values)} values for {len(index)} rows")
        blocks.append((values[None].copy() if isinstance(values, np.ndarray) else values.copy(), np.array([place])))
    return create_dataframe_from_blocks(blocks, index.view(), _labels(tuple(columns)).view())


@lru_cache(maxsize=256)
def _labels(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names, dtype=TEXT)
