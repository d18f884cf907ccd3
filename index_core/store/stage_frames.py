"""The frames that each stage stores. What is read back equals what was written, bit for bit."""

from collections.abc import Mapping

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.datasets import DTYPES, Kind
from index_core.store.database import Database

Frames = dict[str, pd.DataFrame]

# Frames with fixed columns, kept as rows of the table of the same name.
_ROW_TABLES: dict[str, dict[str, Kind]] = {
    "choices": {
        "selected": "flag",
        "rank": "number",
        "reserve_rank": "number",
        "score": "number",
        "reason": "text",
    },
    "weights": {
        "price": "number",
        "priced_on": "date",
        "fx": "number",
        "shares": "number",
        "free_float": "number",
        "raw_weight": "number",
        "cap": "number",
        "weight": "number",
        "cap_factor": "number",
        "index_shares": "number",
        "steps": "text",
    },
    "changes": {"change": "text", "old_weight": "number", "new_weight": "number", "reason": "text"},
}
_VERDICTS: dict[str, Kind] = {
    "security_id": "text",
    "rule": "text",
    "description": "text",
    "threshold": "text",
    "value": "text",
    "passed": "flag",
}
# Any other frame is kept an array a column, at most one a stage.
FRAMES_OF = {
    "snapshot": ("facts",),
    "screen": ("verdicts", "candidates"),
    "select": ("choices",),
    "weight": ("weights", "changes"),
    "announce": (),
    "implement": ("basket",),
}


def as_stored(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The frame in the order and types in which it is read back."""
    if name == "verdicts":
        order = frame.groupby(["rule", "description"], sort=False).ngroup().to_numpy().argsort(kind="stable")
        return _typed(frame.iloc[order], _VERDICTS).reset_index(drop=True)
    kinds = _ROW_TABLES.get(name) or {column: _kind_of(frame[column]) for column in frame.columns}
    typed = _typed(frame, kinds)
    return typed.set_axis(typed.index.astype("str").rename("security_id")).sort_index()


def write_frames(db: Database, stage_id: int, frames: Frames) -> None:
    for name, frame in frames.items():
        if name in _ROW_TABLES:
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
        return as_stored(name, db.read_frame(query, _VERDICTS, id=stage_id))
    if name in _ROW_TABLES:
        kinds: dict[str, Kind] = {"security_id": "text", **_ROW_TABLES[name]}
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


def _kind_of(column: pd.Series) -> Kind:
    kinds: dict[str, Kind] = {"b": "flag", "f": "number", "i": "number", "u": "number", "M": "date"}
    return kinds.get(column.dtype.kind, "text")


def _typed(frame: pd.DataFrame, kinds: Mapping[str, Kind]) -> pd.DataFrame:
    return frame[list(kinds)].astype({c: "bool" if kind == "flag" else DTYPES[kind] for c, kind in kinds.items()})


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
    if _kind_of(column) == "text":
        escaped = pc.replace_substring(pc.replace_substring(texts, "\\", "\\\\"), '"', '\\"')
        texts = pc.binary_join_element_wise('"', escaped, '"', "")
    return "{" + ",".join(texts.fill_null("NULL").to_numpy(zero_copy_only=False)) + "}"


def _write_columns(db: Database, stage_id: int, frame: pd.DataFrame) -> None:
    rows = []
    for position, (name, column) in enumerate(frame.items()):
        kind, values = _kind_of(column), _array_literal(column)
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
