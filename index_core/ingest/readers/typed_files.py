"""Reads workbooks and Parquet, whose cells have types of their own."""

import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_core.errors import InputError, name_some
from index_core.ingest.parsing.cells import TYPED, tidy
from index_core.ingest.readers.sheets import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, Batch, Sheet, require_width
from index_core.messages import option

_CELLS_A_BATCH = 1_000_000


def workbook_sheets(path: Path, source: str, name: str, wanted: str | None) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    _require_modest(path, source)
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        titles = [t for t in book.sheet_names if t.casefold() == wanted.casefold()] if wanted else visible
        grids = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except CalamineError as error:
        raise InputError(f"{source} cannot be read as a workbook ({error}). Save it again, with no password.") from None
    if wanted and not titles:
        choices = name_some(book.sheet_names, 20)
        raise InputError(f"{source} has no sheet {wanted!r}. Give " + option("sheet") + f" one of: {choices}.")
    grids = {title: grid for title, grid in grids.items() if grid}
    if not grids:
        raise InputError(f"{source} is empty. Save it again, with a header and rows.")
    several = len(grids) > 1
    return [
        Sheet(
            f"{source}, sheet {title}" if several else source,
            (title,) if several else (name, title),
            "a workbook",
            partial(_grid_batches, grid),
            "row",
            presumed_mark=None,
            is_optional=several,
            length=len(grid),
        )
        for title, grid in grids.items()
    ]


def parquet_sheet(path: Path, source: str, name: str) -> Sheet:
    import pyarrow.parquet as parquet

    def read(after: int) -> Iterator[Batch]:
        try:
            with parquet.ParquetFile(path) as file:
                names = [re.sub(r"^__index_level_\d+__$", "", name) for name in file.schema_arrow.names]
                require_width(source, len(names))
                sheet.length = file.metadata.num_rows + 1
                if not after:
                    yield Batch.of_rows([names], [1])
                line = 2
                for part in file.iter_batches(max(_CELLS_A_BATCH // max(len(names), 1), 1)):
                    columns = [_column_as_text(column) for column in part.columns]
                    yield Batch(columns, np.arange(len(part)) + line, np.full(len(part), len(names)))
                    line += len(part)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{source} cannot be read as Parquet ({error}). Write it again.") from None

    sheet = Sheet(source, (name,), "Parquet", read, "row")
    return sheet


def _require_modest(path: Path, source: str) -> None:
    """Refuses an oversized workbook. The library keeps every cell of a sheet's range in memory, even empty ones."""
    size = path.stat().st_size
    cells = 0
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            for member in filter(lambda name: name.startswith("xl/worksheets/"), archive.namelist()):
                with archive.open(member) as sheet:
                    corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
                if corner:
                    columns = sum(26**place * (letter - 64) for place, letter in enumerate(reversed(corner[1])))
                    cells += columns * int(corner[2])
    if size > MAX_WORKBOOK_BYTES or cells > MAX_WORKBOOK_CELLS:
        raise InputError(
            f"{source} is over a workbook's limits of {MAX_WORKBOOK_BYTES >> 20:,} MB unpacked and "
            f"{MAX_WORKBOOK_CELLS:,} cells. Delete stray cells far from the table, or save it as CSV."
        )


def _grid_batches(grid: list[list[Any]], after: int) -> Iterator[Batch]:
    step = max(_CELLS_A_BATCH // max(len(grid[0]), 1), 1)
    for start in range(after, len(grid), step):
        rows = [[_cell_as_text(cell) for cell in row] for row in grid[start : start + step]]
        yield Batch.of_rows(rows, range(start + 1, start + len(rows) + 1))


def _cell_as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18:
        cell = int(cell)
    return (cell.isoformat() if isinstance(cell, date | datetime) else str(cell)) + TYPED


def _column_as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_nested(kind):
        return pa.nulls(len(column), pa.string())
    if pa.types.is_floating(kind):
        column = pc.if_else(pc.is_nan(column), None, column)
    text = column.cast(pa.string())
    is_typed = pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_temporal(kind)
    return pc.binary_join_element_wise(text, TYPED, "") if is_typed else tidy(text)
