"""The frames that each stage stores. What is read back equals what was written, bit for bit."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from index_core.data.columns import Columns, arrays_of, flag_text, take, text
from index_core.data.datasets import DTYPES, Kind
from index_core.lifecycle.storage.frames import ROW_TABLES, VERDICTS, Frames, as_stored, kind_of, verdict_groups
from index_core.store.postgres.binary_copy import array_of
from index_core.store.postgres.database import Database


def write_frames(db: Database, stage_id: int, frames: Frames) -> None:
    for name, frame in frames.items():
        if name in ROW_TABLES:
            db.append(f"core.{name}", {"stage_id": stage_id, **_with_security_ids(frame)})
        elif name == "verdicts":
            _write_verdicts(db, stage_id, frame)
        else:
            _write_columns(db, stage_id, _with_security_ids(frame))


def read_frame(db: Database, stage_id: int, name: str) -> pd.DataFrame:
    if name == "verdicts":
        query = """SELECT v.security_id, rule, description, v.threshold, v.value, v.passed
            FROM core.verdicts, unnest(security_ids, thresholds, observed, passed)
                WITH ORDINALITY AS v (security_id, threshold, value, passed, place)
            WHERE stage_id = :id ORDER BY position, place"""
        return as_stored(name, db.read_frame(query, VERDICTS, id=stage_id))
    if name in ROW_TABLES:
        kinds: dict[str, Kind] = {"security_id": "text", **ROW_TABLES[name]}
        query = f"SELECT {', '.join(kinds)} FROM core.{name} WHERE stage_id = :id"
        frame = db.read_frame(query, kinds, id=stage_id)
        return as_stored(name, frame.set_index("security_id"))
    return as_stored(name, read_columns(db, stage_id))


def read_columns(db: Database, stage_id: int, only: list[str] | None = None) -> pd.DataFrame:
    """Reads a frame that is stored as one array per column, or `only` some of its columns."""
    query = """SELECT * FROM core.stage_columns WHERE stage_id = :id
        AND (name = 'security_id' OR coalesce(name = ANY(:only), true)) ORDER BY position"""
    rows = db.read_rows(query, id=stage_id, only=only)
    return pd.DataFrame({row.name: _column(row.kind, row.numbers, row.texts) for row in rows}).set_index("security_id")


def _column(kind: Kind, numbers: list[float | None], texts: list[str | None]) -> pd.Series:
    if kind == "number":
        return pd.Series(numbers, dtype="float64")
    column = pd.Series(texts, dtype="str")
    return column == "true" if kind == "flag" else column.astype(pd.api.types.pandas_dtype(DTYPES[kind]))


def _with_security_ids(frame: pd.DataFrame) -> Columns:
    return {"security_id": frame.index.values, **arrays_of(frame)}


def _as_text(values: Any, kind: Kind) -> Any:
    if kind == "flag":
        return flag_text(values)
    return text(pa.array(values).cast(pa.date32()).cast(pa.large_string())) if kind == "date" else values


def _write_columns(db: Database, stage_id: int, columns: Columns) -> None:
    kinds = [(kind_of(values), values) for values in columns.values()]
    rows = {
        "stage_id": stage_id,
        "position": np.arange(len(columns)),
        "name": text(list(columns)),
        "kind": text([kind for kind, _ in kinds]),
        "numbers": [array_of(values) if kind == "number" else None for kind, values in kinds],
        "texts": [None if kind == "number" else array_of(_as_text(values, kind)) for kind, values in kinds],
    }
    db.append("core.stage_columns", rows)


def _write_verdicts(db: Database, stage_id: int, verdicts: pd.DataFrame) -> None:
    columns = arrays_of(verdicts)
    rule_of_row = verdict_groups(verdicts)
    rules = [np.flatnonzero(rule_of_row == rule) for rule in range(rule_of_row.max(initial=-1) + 1)]
    if not rules:
        return
    arrays = {"security_ids": "security_id", "thresholds": "threshold", "observed": "value", "passed": "passed"}
    rows = {
        "stage_id": stage_id,
        "position": np.arange(len(rules)),
        **{name: columns[name][[own[0] for own in rules]] for name in ("rule", "description")},
        **{name: [array_of(take(columns[column], own)) for own in rules] for name, column in arrays.items()},
    }
    db.append("core.verdicts", rows)
