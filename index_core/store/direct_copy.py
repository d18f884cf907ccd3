"""Copies long batches straight into an input table, as fast as the server can take them."""

import io
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from psycopg2.errors import UniqueViolation

from index_core.data.datasets import Dataset
from index_core.store.database import Database

# Postgres' binary COPY format: a header, then each row's count of fields and each field's length and bytes.
_HEADER, _TRAILER, _NULL = b"PGCOPY\n\xff\r\n\0" + bytes(8), b"\xff\xff", b"\xff\xff\xff\xff"
_EPOCH = np.datetime64("2000-01-01")


class DirectCopy:
    """The server takes one batch while the caller reads the next. Use the connection only after `finish`."""

    def __init__(self, db: Database, dataset: Dataset, load_id: int) -> None:
        self._db, self._dataset, self._load_id = db, dataset, load_id
        self._running: Future[bool] | None = None

    def encode(self, rows: pd.DataFrame) -> bytes:
        """In the key's order, in which its index grows fastest."""
        places = [pd.factorize(rows[name], sort=True)[0] for name in reversed(self._dataset.key)]
        fields = [_field(rows[name], self._dataset.columns[name]) for name in rows]
        count = (len(fields) + 1).to_bytes(2)
        load_id = (4).to_bytes(4) + self._load_id.to_bytes(4)
        joined = _join(count, *fields, load_id).take(np.lexsort(places))
        _, ends, data = joined.buffers()
        return b"".join([_HEADER, data[: np.frombuffer(ends, np.int64)[len(joined)]], _TRAILER])

    def start(self, columns: pd.Index, encoded: bytes) -> None:
        worker = ThreadPoolExecutor(1)
        self._running = worker.submit(self._copy, ", ".join(f'"{name}"' for name in columns), encoded)
        worker.shutdown(wait=False)

    def finish(self) -> bool:
        """False if the last batch met a stored key, in which case none of it is in."""
        running, self._running = self._running, None
        try:
            return running.result() if running else True
        except KeyboardInterrupt:
            if running:  # the rollback must not overtake it
                running.exception()
            raise

    def _copy(self, names: str, encoded: bytes) -> bool:
        statement = f"COPY input.{self._dataset.name} ({names}, load_id) FROM STDIN (FORMAT binary)"
        try:
            with self._db.transaction(), self._db.cursor() as cursor:
                cursor.copy_expert(statement, io.BytesIO(encoded), size=len(encoded))
        except UniqueViolation:
            return False
        return True


def _field(values: pd.Series, kind: str) -> pa.Array:
    if kind == "text":
        text = pa.array(values, pa.large_string())
        data = (text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text).cast(pa.large_binary())
        return _join(_as_bytes(np.asarray(pc.binary_length(data).fill_null(0)).astype(">i4")), data).fill_null(_NULL)
    days = kind == "date"
    packed = np.empty(len(values), [("length", ">i4"), ("value", ">i4" if days else ">f8")])
    packed["length"] = packed["value"].itemsize
    packed["value"] = (values.to_numpy("datetime64[D]") - _EPOCH).astype(np.int64) if days else values.to_numpy()
    blank = values.isna().to_numpy()
    return pc.if_else(blank, _constant(_NULL), _as_bytes(packed)) if blank.any() else _as_bytes(packed)


def _as_bytes(records: np.ndarray) -> pa.Array:
    ends = np.arange(len(records) + 1, dtype=np.int64) * records.itemsize
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(records.view(np.uint8))]
    return pa.Array.from_buffers(pa.large_binary(), len(records), buffers)


def _constant(data: bytes) -> pa.Scalar:
    return pa.scalar(data, pa.large_binary())


def _join(*parts: pa.Array | bytes) -> pa.Array:
    return pc.binary_join_element_wise(*(_constant(p) if isinstance(p, bytes) else p for p in (*parts, b"")))
