"""Data goes to stdout in the chosen format; messages go to stderr."""

import csv
import json
import math
import sys
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from index_core.common.text import printable

if TYPE_CHECKING:
    import pandas as pd


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print the rows.", case_sensitive=False)]


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_table(frame: "pd.DataFrame", form: Format = Format.TABLE) -> None:
    """Prints every row, with numbers at full precision."""
    header = [str(column) for column in frame.columns]
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    rows = [[_plain(value) for value in row] for row in values]
    if form is Format.JSON:
        records = (json.dumps(dict(zip(header, row, strict=True)), default=str) for row in rows)
        print("[" + ",\n ".join(records) + "]")
        return
    lines = [header, *([_as_text(value) for value in row] for row in rows)]
    if form is Format.CSV:
        csv.writer(sys.stdout, lineterminator="\n").writerows(lines)
        return
    lines = [[printable(cell) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        is_a_day = value.tzinfo is None and value.time() == datetime.min.time()
        return value.date().isoformat() if is_a_day else value.isoformat(timespec="seconds")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    return json.dumps(value, default=str) if isinstance(value, bool | dict | list) else str(value)
