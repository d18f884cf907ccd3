"""Tells a mended copy of a refused file from another file of the same name, such as the next day's.

The refused file cannot be loaded, so the two are compared as text. In doubt, the answer is no.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from index_core.errors import InputError
from index_core.ingest.parsing.cells import as_written, is_placeholder, squashed
from index_core.ingest.parsing.findings import Findings, quote
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.sources import Sources

# Comparing more would hold up every list of what needs attention.
_MOST_ROWS = 200_000
_DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})|((?:19|20)\d\d)([01]\d)([0-3]\d)")
_NUMBER = re.compile(r"\W*\d[\d.,' ]*\W*")
# A number in one of these first columns may be a security's id.
_KEY_COLUMNS = 2


def is_mended_copy(refused: Path, reason: str, later: Path) -> bool:
    """Whether `later` has every row of the file that was refused for `reason`, perhaps with other figures.

    It may lack a row that the reason blames, but only if it brings no rows of its own.
    """
    before = _rows(refused)
    if not before:  # only a date in the name can say that the two are one file
        return bool(_DATE.search(refused.name))
    after = _rows(later)
    rows_with = defaultdict(set)
    for number, (_, cells) in enumerate(after):
        for cell in cells:
            rows_with[_plain(cell)].add(number)
    blamed_lines = set(map(int, re.findall(r"\b(?:line|row) (\d+)", reason)))
    matched = set[int]()
    has_removed = False
    for line, cells in before:
        sound = [cell for cell in cells if f"value {quote(cell)}" not in reason]
        is_blamed = len(sound) < len(cells)
        if not is_blamed:
            sound = [cell for at, cell in enumerate(cells) if at < _KEY_COLUMNS or not _is_figure(cell)]
        found = sorted((rows_with[_plain(cell)] for cell in sound), key=len)
        if counterparts := set.intersection(*found) if found else set():
            matched |= counterparts
        elif is_blamed or line in blamed_lines:
            has_removed = True
        else:
            return False
    return bool(matched) and (not has_removed or len(matched) == len(after))


def _is_figure(cell: str) -> bool:
    return is_placeholder(cell) or bool(_NUMBER.fullmatch(cell) and not _DATE.fullmatch(cell))


def _plain(cell: str) -> str:
    """The cell in a form that survives being saved again by a spreadsheet, with its own style of dates and numbers."""
    if day := _DATE.match(cell):
        return str(sorted(int(part) for part in day.groups() if part))
    return re.sub(r"\D", "", cell).strip("0") if _NUMBER.fullmatch(cell) else squashed(cell)


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """The line and filled cells of each row under a header. A file that is unreadable or too long has none."""
    rows = []
    try:
        for row in _read(path):
            rows.append(row)
            if len(rows) > _MOST_ROWS:
                return []
    except InputError:
        return []
    return rows


def _read(path: Path) -> Iterator[tuple[int, list[str]]]:
    with TemporaryDirectory(prefix="index-core-") as scratch:
        for sheet in Sources(LoadOptions(), Findings(), Path(scratch)).sheets([path]):
            header = next((line for line, cells in sheet.head if sum(map(bool, cells)) > 1), 0)
            for batch in sheet.read(header):
                columns = [column.to_pylist() for column in batch.columns]
                for line, *cells in zip(batch.lines.tolist(), *columns, strict=True):
                    if len(filled := [as_written(cell) for cell in cells if cell]) > 1:
                        yield line, filled
