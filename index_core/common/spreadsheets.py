"""CSV in which users' text stays text."""

import csv
import io

import pandas as pd

# A spreadsheet runs a cell that starts with one of these.
_FORMULA_MARKS = ("=", "+", "-", "@")


def spreadsheet_csv(frame: pd.DataFrame) -> bytes:
    """Numbers at full precision. Text that would run as a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        if isinstance(value, pd.Timestamp):
            return value.date()
        return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA_MARKS) else value

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(frame.columns)
    writer.writerows(map(cell, row) for row in frame.astype(object).where(frame.notna(), None).to_numpy())
    return text.getvalue().encode()
