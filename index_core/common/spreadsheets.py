"""CSV whose text a spreadsheet will not run as a formula."""

import csv
import io
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

# A spreadsheet runs a cell that starts with one of these.
_FORMULA_MARKS = ("=", "+", "-", "@")


def spreadsheet_csv(frame: pd.DataFrame) -> bytes:
    """Numbers at full precision. Text that would run as a formula gets a leading apostrophe."""
    return columns_csv(frame.items())


def columns_csv(columns: Iterable[tuple[Hashable, Any]]) -> bytes:
    """As `spreadsheet_csv`, of named columns. A single value stands for a column of it."""
    cells = [(name, _cells(values) if is_list_like(values) else _cell(values)) for name, values in columns]
    rows = max((len(values) for _, values in cells if isinstance(values, list)), default=0)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(name for name, _ in cells)
    writer.writerows(
        zip(*(values if isinstance(values, list) else [values] * rows for _, values in cells), strict=True)
    )
    return text.getvalue().encode()


def _cells(column: Any) -> list[object]:
    if isinstance(kind := getattr(column, "dtype", None), np.dtype) and kind.kind in "fM":
        plain = np.asarray(column, "datetime64[D]" if kind.kind == "M" else None)
        return [value if value == value else None for value in plain.tolist()]
    if isinstance(kind, pd.StringDtype):
        texts = np.asarray(column, object).tolist()
        return [_as_text(value) if isinstance(value, str) else None for value in texts]
    return list(map(_cell, column if isinstance(column, list | tuple) else column.tolist()))


def _cell(value: Any) -> object:
    if isinstance(value, str):
        return _as_text(value)
    if value is None or value is pd.NA or value != value:
        return None
    return value.date() if isinstance(value, pd.Timestamp) else value


def _as_text(value: str) -> str:
    return f"'{value}" if value.lstrip().startswith(_FORMULA_MARKS) else value
