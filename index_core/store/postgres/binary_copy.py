"""Postgres' binary COPY format, which spares both ends the writing and reading of numbers as text.

A column's type must be the table's: floats are `double precision`, whole numbers `integer`, and timestamps `date`.
NaN is NULL.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pgpq import ArrowToPostgresBinaryEncoder

from index_core.data.columns import as_arrow

_TYPES = {"f": pa.float64(), "i": pa.int32(), "b": pa.bool_()}
# Sizes in bytes. A row starts with its count of fields, and a field with its length.
_HEADER = 19
_TRAILER = 2
_BEFORE_FIRST_FIELD = 2 + 4


def encode(columns: Sequence[Any], order: np.ndarray | None = None) -> bytes:
    """Encodes a table. A column is an array, a list of `array_of` values and Nones, or one integer for all rows."""
    size = next(len(column) for column in columns if not isinstance(column, int))
    table = _table([_as_arrow(np.full(size, each) if isinstance(each, int) else each) for each in columns])
    return _rows(table if order is None else table.take(order))


def array_of(values: Any) -> bytes:
    """Encodes an array of floats, flags or text as a single Postgres array value."""
    table = _table([pa.LargeListArray.from_arrays([0, len(values)], _as_arrow(values))])
    return _rows(table)[_HEADER + _BEFORE_FIRST_FIELD : -_TRAILER]


def _rows(table: pa.RecordBatch) -> bytes:
    encoder = ArrowToPostgresBinaryEncoder(table.schema)
    return b"".join([encoder.write_header(), encoder.write_batch(table), encoder.finish()])


def _as_arrow(values: Any) -> pa.Array:
    if isinstance(values, list):
        return pa.array(values, pa.large_binary())
    if values.dtype.kind == "M":
        return pa.array(values.astype("datetime64[D]"), pa.date32(), from_pandas=True)
    if values.dtype.kind in _TYPES:
        return pa.array(values, from_pandas=True).cast(_TYPES[values.dtype.kind])
    return as_arrow(values).cast(pa.large_string())


def _table(columns: list[pa.Array]) -> pa.RecordBatch:
    return pa.record_batch(columns, [str(number) for number in range(len(columns))])
