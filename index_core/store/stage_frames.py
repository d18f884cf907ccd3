"""The frames that each stage stores. What is read back equals what was written, bit for bit."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.datasets import DTYPES, Kind
from index_core.lifecycle.frames import ROW_TABLES, VERDICTS, Frames, as_stored, kind_of
from index_core.store.database import Database


def write_frames(db: Database, stage_id: int, frames: Frames) -> None:
    for name, frame in frames.items():
        if name in ROW_TABLES:
            db.copy_in(f"core.{name}", frame.reset_index().assign(stage_id=stage_id))
        elif name == "verdicts":
            _write_verdicts(db, stage_id, frame)
        else:
            _write_columns(db, stage_id, frame.reset_index())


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
    """The frame that a stage keeps an array a column, or `only` some of its columns."""
    query = """SELECT * FROM core.stage_columns WHERE stage_id = :id
        AND (name = 'security_id' OR coalesce(name = ANY(:only), true)) ORDER BY position"""
    rows = db.rows(query, id=stage_id, only=only)
    return pd.DataFrame({row.name: _column(row.kind, row.numbers, row.texts) for row in rows}).set_index("security_id")


def _column(kind: Kind, numbers: list[float | None], texts: list[str | None]) -> pd.Series:
    if kind == "number":
        return pd.Series(numbers, dtype="float64")
    column = pd.Series(texts, dtype="str")
    return column == "true" if kind == "flag" else column.astype(DTYPES[kind])


def _array_literal(column: pd.Series) -> str:
    values = pa.array(column, from_pandas=True)
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.date32())
    texts = values.cast(pa.string())
    if kind_of(column) == "text":
        escaped = pc.replace_substring(pc.replace_substring(texts, "\\", "\\\\"), '"', '\\"')
        texts = pc.binary_join_element_wise('"', escaped, '"', "")
    return "{" + ",".join(texts.fill_null("NULL").to_numpy(zero_copy_only=False)) + "}"


def _write_columns(db: Database, stage_id: int, frame: pd.DataFrame) -> None:
    rows = []
    for position, (name, column) in enumerate(frame.items()):
        kind, values = kind_of(column), _array_literal(column)
        arrays = (values, None) if kind == "number" else (None, values)
        rows.append((stage_id, position, name, kind, *arrays))
    columns = ["stage_id", "position", "name", "kind", "numbers", "texts"]
    db.copy_in("core.stage_columns", pd.DataFrame(rows, columns=columns))


def _write_verdicts(db: Database, stage_id: int, verdicts: pd.DataFrame) -> None:
    arrays = {
        "security_ids": "security_id",
        "thresholds": "threshold",
        "observed": "value",
        "passed": "passed",
    }
    rows = [
        (stage_id, position, *rule, *(_array_literal(group[column]) for column in arrays.values()))
        for position, (rule, group) in enumerate(verdicts.groupby(["rule", "description"], sort=False))
    ]
    if rows:
        columns = ["stage_id", "position", "rule", "description", *arrays]
        db.copy_in("core.verdicts", pd.DataFrame(rows, columns=columns))
