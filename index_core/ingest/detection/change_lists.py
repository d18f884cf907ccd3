"""Recognises a list of membership changes: a date, a column of additions and a column of deletions."""

import re
from itertools import pairwise

from index_core.ingest.detection.plans import Plan
from index_core.ingest.detection.stacked_headers import Head
from index_core.ingest.parsing import headers
from index_core.ingest.parsing.cells import as_written, squashed
from index_core.ingest.parsing.headers import Column
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.sheets import Sheet

_SIDES = {
    "add": "add|adds|added|additions?|inclusions?|included|joiners|in",
    "delete": "remove|removed|removals?|delete|deletes|deleted|deletions?|exclusions?|excluded|dropped|leavers|out",
}
_ID = "(ticker|symbol|isin|id|code)s?"


def change_list(sheet: Sheet, rows: Head, options: LoadOptions) -> Plan | None:
    for (line, cells), (next_line, below) in pairwise(rows):
        if any(re.fullmatch(_ID, squashed(cell)) for cell in below):
            line, cells = next_line, _joined(cells, below)
        sides = [(side, {"security_id": found}) for side, said in _SIDES.items() if (found := _column(cells, said))]
        if len(sides) == len(_SIDES):
            columns = headers.match("decisions", cells, options.columns).columns
            if "effective_date" in columns and "security_id" not in columns:
                return Plan(sheet, "decisions", line, cells, columns, "decision", sides)
    return None


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """One header from two rows, such as `Added` over `Ticker` and `Security`. A merged cell fills only its first."""
    header = []
    group = ""
    for above, below in zip(upper, lower, strict=True):
        group = above or group
        header.append((above or below) if below in ("", "date", above) else f"{group} {below}".strip())
    return header


def _column(cells: list[str], said: str) -> Column | None:
    """The column of one side's securities. Beside `Added Ticker`, a plain `Added` holds names."""
    for pattern in (f"({said}){_ID}|{_ID}({said})", said):
        for at, cell in enumerate(cells):
            if re.fullmatch(pattern, squashed(cell)):
                return Column(at, as_written(cell))
    return None
