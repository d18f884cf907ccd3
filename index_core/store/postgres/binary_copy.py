"""Postgres' binary COPY format, which spares both ends the writing and reading of numbers as text.

It is a header, then each row's count of fields, and each field's length and bytes. A column's type must be the table's:
floats are `double precision`, whole numbers `integer`, and timestamps `date`. NaN is NULL.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.columns import as_arrow

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_NULL = b"\xff\xff\xff\xff"
_EPOCH = np.datetime64("2000-01-01")
_LAYOUTS = {"f": ">f8", "M": ">i4", "i": ">i4", "b": "?"}
_FLOAT8 = 701
_BOOLEAN = 16
_TEXT = 25


def encode(columns: Sequence[Any], order: np.ndarray | None = None) -> bytes:
    """Encodes a table. A column is an array, a list of `array_of` values and Nones, or one integer for all rows."""
    rows = _join(len(columns).to_bytes(2), *map(_fields, columns))
    return b"".join([_HEADER, _data(rows if order is None else rows.take(order)), _TRAILER])


def array_of(values: Any) -> bytes:
    """Encodes an array of floats, flags or text as a single Postgres array value."""
    element = {"f": _FLOAT8, "b": _BOOLEAN}.get(values.dtype.kind, _TEXT)
    header = np.array([1, pd.isna(values).any(), element, len(values), 1], ">i4")
    return b"".join([header.tobytes(), _data(_fields(values))])


def _fields(values: Any) -> pa.Array | bytes:
    if isinstance(values, int):
        return (4).to_bytes(4) + values.to_bytes(4)
    if isinstance(values, list) or values.dtype.kind not in _LAYOUTS:
        data = (pa.array(values) if isinstance(values, list) else as_arrow(values)).cast(pa.large_binary())
        return _join(_each(np.asarray(pc.binary_length(data).fill_null(0)).astype(">i4")), data).fill_null(_NULL)
    kind = values.dtype.kind
    blank = pd.isna(values)
    packed = np.empty(len(values), [("length", ">i4"), ("value", _LAYOUTS[kind])])
    packed["length"] = packed["value"].itemsize
    if kind == "M":
        values = (values.astype("datetime64[D]") - _EPOCH).astype(np.int64)
    packed["value"] = values if isinstance(values, np.ndarray) else values.to_numpy(bool, na_value=False)
    return pc.if_else(blank, _constant(_NULL), _each(packed)) if blank.any() else _each(packed)


def _each(records: np.ndarray) -> pa.Array:
    ends = np.arange(len(records) + 1, dtype=np.int64) * records.itemsize
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(records.view(np.uint8))]
    return pa.Array.from_buffers(pa.large_binary(), len(records), buffers)


def _data(fields: pa.Array) -> Any:
    _, ends, data = fields.buffers()
    return data[: np.frombuffer(ends, np.int64)[len(fields)]] if len(fields) else b""


def _constant(data: bytes) -> pa.Scalar:
    return pa.scalar(data, pa.large_binary())


def _join(*parts: pa.Array | bytes) -> pa.Array:
    return pc.binary_join_element_wise(*(_constant(p) if isinstance(p, bytes) else p for p in (*parts, b"")))
