"""The grid of text that every reader produces, a batch of rows at a time, and the limits on a file's size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from index_core.errors import InputError
from index_core.ingest.parsing.cells import tidy
from index_core.ingest.parsing.options import LoadOptions

MAX_BYTES = 20 * 2**30  # of a file, and of what an archive unpacks to
MAX_WORKBOOK_BYTES = 2**30  # unpacked; a workbook is read whole
MAX_WORKBOOK_CELLS = 30_000_000
MAX_COLUMNS = 50_000
MAX_LINE_BYTES = 4 * 2**20
# Market data compresses about five to one. An archive over both of these limits is refused as a zip bomb.
MAX_PACKING = 200
HARMLESS_BYTES = 64 * 2**20
# The header is looked for in this many rows.
HEAD_ROWS = 100


@dataclass(frozen=True)
class Batch:
    """Some rows of a sheet, as tidied columns with nulls for blanks. `widths` is each row's number of cells."""

    columns: list[pa.Array]
    lines: NDArray[np.int64]
    widths: NDArray[np.int64]

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> "Batch":
        widths = np.array([len(row) for row in rows], np.int64)
        width = int(widths.max(initial=0))
        columns = [[row[at] if at < len(row) else "" for row in rows] for at in range(width)]
        return cls([tidy(pa.array(column, pa.string())) for column in columns], np.array(lines, np.int64), widths)

    def column(self, at: int) -> pa.Array:
        return self.columns[at] if at < len(self.columns) else pa.nulls(len(self.lines), pa.string())

    def where(self, kept: NDArray[np.bool_]) -> "Batch":
        if kept.all():
            return self
        return Batch([column.filter(pa.array(kept)) for column in self.columns], self.lines[kept], self.widths[kept])

    def row(self, at: int) -> list[str]:
        return [column[at].as_py() or "" for column in self.columns]


@dataclass
class Sheet:
    """One table's grid. `read(n)` yields the rows after line `n`, and may be called again."""

    source: str
    # The sheet's and file's names, most informative first. They may reveal the dataset or the security.
    names: tuple[str, ...]
    # The file format in words, for the load's report.
    form: str
    read: Callable[[int], Iterator[Batch]]
    unit: str = "line"
    # The decimal mark that the file format implies.
    presumed_mark: str | None = "."
    # The last line, if it has no line end and so may have been cut short.
    unended_line: int | None = None
    # One sheet of several may be a cover page.
    is_optional: bool = False
    # The load's options with those of a saved profile, if one matches the file.
    options: LoadOptions | None = None
    # The approximate number of lines, for the progress bar.
    length: int = 0

    @cached_property
    def head(self) -> list[tuple[int, list[str]]]:
        """The first rows, each with its line."""
        rows: list[tuple[int, list[str]]] = []
        for batch in self.read(0):
            count = min(HEAD_ROWS - len(rows), len(batch.lines))
            columns = [column[:count].fill_null("").to_pylist() for column in batch.columns]
            rows += zip(batch.lines[:count].tolist(), map(list, zip(*columns, strict=True)), strict=False)
            if len(rows) >= HEAD_ROWS:
                break
        return rows


def require_width(source: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{source} has {columns:,} columns, over the limit of {MAX_COLUMNS:,}. Split it by columns.")
