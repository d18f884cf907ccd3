"""The result tables of stages and closes, with the row order and column types that every ledger returns."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from index_core.calculation.model import Calculation
from index_core.common.lazy import Lazy, value_of
from index_core.data.columns import TEXT
from index_core.data.datasets import DTYPES, Kind
from index_core.data.lookups import in_order

Frames = Mapping[str, pd.DataFrame]
FramesOrLazy = Mapping[str, pd.DataFrame | Lazy[pd.DataFrame]]

# Frames with fixed columns, kept as rows of the table of the same name.
ROW_TABLES: dict[str, dict[str, Kind]] = {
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
VERDICTS: dict[str, Kind] = {
    "security_id": "text",
    "rule": "text",
    "description": "text",
    "threshold": "text",
    "value": "text",
    "passed": "flag",
}
# Each stage's frames. Those not declared above are stored as one array per column, at most one per stage.
FRAMES_OF = {
    "snapshot": ("facts",),
    "screen": ("verdicts", "candidates"),
    "select": ("choices",),
    "weight": ("weights", "changes"),
    "announce": (),
    "implement": ("basket",),
}
CLOSE_TABLES: dict[str, dict[str, Kind]] = {
    "levels": {
        "date": "date",
        "series": "text",
        "level": "number",
        "divisor": "number",
        "market_value": "number",
        "dividend_points": "number",
    },
    "holdings": {
        "date": "date",
        "security_id": "text",
        "index_shares": "number",
        "open_price": "number",
        "open_fx": "number",
        "price": "number",
        "fx": "number",
        "weight": "number",
        "dividend": "number",
        "priced_on": "date",
        "halted": "flag",
        "overridden": "flag",
    },
    "divisor_changes": {
        "date": "date",
        "series": "text",
        "cause": "text",
        "security_id": "text",
        "detail": "text",
        "market_value_before": "number",
        "market_value_after": "number",
        "divisor_before": "number",
        "divisor_after": "number",
    },
}
_KINDS: dict[str, Kind] = {"b": "flag", "f": "number", "i": "number", "u": "number", "M": "date"}
_TYPES: dict[str, np.dtype | pd.api.extensions.ExtensionDtype] = {
    "text": TEXT,
    "number": np.dtype(float),
    "date": np.dtype(DTYPES["date"]),
    "bool": np.dtype(bool),
    "boolean": pd.BooleanDtype(),
}


class LazyFrames(Mapping[str, pd.DataFrame]):
    """Frames by name, any of which may be built only when it is read."""

    def __init__(self, frames: FramesOrLazy) -> None:
        self._frames = frames

    def __getitem__(self, name: str) -> pd.DataFrame:
        return value_of(self._frames[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._frames)

    def __len__(self) -> int:
        return len(self._frames)


class CloseTables(LazyFrames):
    """A calculation's `CLOSE_TABLES`, each built on first use, since the holdings table is large."""

    def __init__(self, calculation: Calculation) -> None:
        def table(name: str) -> Lazy[pd.DataFrame]:
            return Lazy(lambda: closes_as_stored(name, getattr(calculation, name)))

        super().__init__({name: table(name) for name in CLOSE_TABLES})
        self.state = calculation.state


def closes_as_stored(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """A table of closes with its stored types. The calculation has already sorted its rows."""
    return _typed(frame, CLOSE_TABLES[name], "boolean").reset_index(drop=True)


def as_stored(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    if name == "verdicts":
        groups = verdict_groups(frame)
        ordered = frame.take(groups.argsort(kind="stable")) if (np.diff(groups) < 0).any() else frame
        return _typed(ordered, VERDICTS).reset_index(drop=True)
    typed = _typed(frame, ROW_TABLES.get(name))
    if (typed.index.name, typed.index.dtype) != ("security_id", TEXT):
        typed = typed.set_axis(typed.index.astype("str").rename("security_id"))
    return in_order(typed)


def verdict_groups(verdicts: pd.DataFrame) -> np.ndarray:
    """Numbers each row's rule, in order of appearance."""
    rule, description = (verdicts[column].array.factorize()[0] for column in ("rule", "description"))
    return np.asarray(pd.factorize(rule * len(verdicts) + description)[0])


def kind_of(column: Any) -> Kind:
    return _KINDS.get(column.dtype.kind, "text")


def _typed(frame: pd.DataFrame, kinds: Mapping[str, Kind] | None, flag: str = "bool") -> pd.DataFrame:
    """Converts only the columns of the wrong type, since `astype` on the frame would copy every one."""
    labels = frame.columns.tolist()
    frame = frame[list(kinds)] if kinds and labels != list(kinds) else frame
    changes = {}
    for column, found in zip(kinds or labels, frame.dtypes.values, strict=True):
        kind = kinds[column] if kinds else _KINDS.get(found.kind, "text")
        if found is not (wanted := _TYPES[flag if kind == "flag" else kind]) and found != wanted:
            changes[column] = frame[column].astype(wanted)
    return frame.assign(**changes) if changes else frame
