"""Data goes to stdout in the chosen format; messages go to stderr."""

import csv
import json
import math
import sys
from collections.abc import Sequence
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

# Decimal places in a terminal table, by column. Other columns get as many as their smallest number needs.
_PLACES = {
    "level": 2,
    "official": 2,
    "published": 4,
    "restated": 4,
    "difference_bp": 4,
    "gap_bp": 2,
    "moved_bp": 2,
    "gap_points": 4,
}
_PERCENTAGES = ("weight", "theirs")
_SIGNIFICANT_DIGITS = {"price": 4, "fx": 5}
_USUAL_DIGITS = 6
_MOST_PLACES = 10


class Figure(str):
    """A number that is already written out, and that a table aligns as a number."""


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_table(frame: "pd.DataFrame", form: Format = Format.TABLE, *, rounded: bool = True) -> None:
    """Prints every row. CSV and JSON have full precision; a terminal table is rounded unless `rounded` is False."""
    header = [str(column) for column in frame.columns]
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    rows = [[_plain(value) for value in row] for row in values]
    if form is Format.JSON:
        records = (json.dumps(dict(zip(header, row, strict=True)), default=str) for row in rows)
        print("[" + ",\n ".join(records) + "]")
    elif form is Format.CSV:
        lines = [header, *([_as_text(value) for value in row] for row in rows)]
        csv.writer(sys.stdout, lineterminator="\n").writerows(lines)
    else:
        columns = [_column(name, [row[at] for row in rows], rounded) for at, name in enumerate(header)]
        for line in zip(*columns, strict=True):
            print("  ".join(line).rstrip())


def _column(name: str, values: Sequence[Any], rounded: bool) -> list[str]:
    """A terminal column, from its heading down, padded to one width. Numbers are aligned on the right."""
    given = [value for value in values if value is not None]
    is_numeric = bool(given) and all(isinstance(v, int | float | Figure) and not isinstance(v, bool) for v in given)
    if rounded and is_numeric and any(isinstance(value, float) for value in given):
        pattern = _number_format(name, given)
        values = [None if value is None else format(value, pattern) for value in values]
    heading, *cells = (printable(_as_text(value)) for value in (name, *values))
    width = max(map(len, (heading, *cells)))
    return [cell.rjust(width) if is_numeric else cell.ljust(width) for cell in (heading, "-" * width, *cells)]


def _number_format(name: str, numbers: Sequence[float]) -> str:
    if name in _PERCENTAGES and all(abs(number) <= 1 for number in numbers):
        return "z.4%"
    if name in _PLACES:
        return f"z,.{_PLACES[name]}f"
    digits = _SIGNIFICANT_DIGITS.get(name, _USUAL_DIGITS)
    smallest = min((abs(number) for number in numbers if number), default=1)
    places = min(max(digits - 1 - math.floor(math.log10(smallest)), 0), _MOST_PLACES)
    while places and all(round(number, places - 1) == round(number, places) for number in numbers):
        places -= 1  # the last digit is zero in every row
    return f"z,.{max(places, 2) if name == 'price' else places}f"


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
