"""The frames that stages and closes give, in the one order and types in which every ledger gives them back."""

from collections.abc import Iterator, Mapping

import pandas as pd

from index_core.calculation.model import Calculation
from index_core.data.datasets import DTYPES, Kind

Frames = dict[str, pd.DataFrame]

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
# Any other frame is kept an array a column, at most one a stage.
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


class CloseTables(Mapping[str, pd.DataFrame]):
    """A calculation's `CLOSE_TABLES`, each built on first use: the holdings outweigh all the rest."""

    def __init__(self, calculation: Calculation) -> None:
        self.state, self._calculation = calculation.state, calculation
        self._built: Frames = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._built:
            self._built[name] = closes_as_stored(name, getattr(self._calculation, name))
        return self._built[name]

    def __iter__(self) -> Iterator[str]:
        return iter(CLOSE_TABLES)

    def __len__(self) -> int:
        return len(CLOSE_TABLES)


def closes_as_stored(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The calculation gives its rows by date, and then by series or security."""
    return _typed(frame, CLOSE_TABLES[name], "boolean").reset_index(drop=True)


def as_stored(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    if name == "verdicts":
        order = frame.groupby(["rule", "description"], sort=False).ngroup().to_numpy().argsort(kind="stable")
        return _typed(frame.iloc[order], VERDICTS).reset_index(drop=True)
    kinds = ROW_TABLES.get(name) or {column: _KINDS.get(found.kind, "text") for column, found in frame.dtypes.items()}
    typed = _typed(frame, kinds)
    return typed.set_axis(typed.index.astype("str").rename("security_id")).sort_index()


def kind_of(column: pd.Series) -> Kind:
    return _KINDS.get(column.dtype.kind, "text")


def _typed(frame: pd.DataFrame, kinds: Mapping[str, Kind], flag: str = "bool") -> pd.DataFrame:
    """Most columns have their type already, and `astype` would rebuild every one."""
    typed = frame[list(kinds)] if frame.columns.tolist() != list(kinds) else frame.copy(deep=False)
    for (column, kind), found in zip(kinds.items(), typed.dtypes.tolist(), strict=True):
        if str(found) != (wanted := flag if kind == "flag" else DTYPES[kind]):
            typed[column] = typed[column].astype(wanted)
    return typed
