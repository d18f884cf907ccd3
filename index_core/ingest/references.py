"""Reads what an index is checked against: a provider's levels or constituents, or a tracking fund's holdings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa

from index_core.errors import InputError, name_some
from index_core.ingest.parsing.cells import squashed
from index_core.ingest.parsing.dates import DateReader
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.numbers import NumberColumn
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.sheets import Sheet
from index_core.ingest.readers.sources import Sources
from index_core.messages import option

# The headers that each field may have, in order of preference.
_HEADERS = {
    "date": "date tradedate tradingdate pricedate observationdate asof asofdate weightingdate effectivedate day",
    "security_id": "securityid isin ticker symbol holdingticker securitysymbol identifier code",
    "weight": "weight indexweight weighting closingweight percentofnetassets ofnetassets marketvalue fundvalue",
    "index_shares": "indexshares sharesinindex",
    "asset_class": "assetclass",
    "price": "price pricereturn pr",
    "gross": "gross grossreturn grosstotalreturn totalreturn gtr tr",
    "net": "net netreturn nettotalreturn ntr",
    "series": "series",
    "level": "level indexlevel indexvalue officialclose close closelast last value",
}
_SERIES = ("price", "gross", "net")
_SIZES = ("weight", "index_shares")


@dataclass(frozen=True, eq=False)
class Reference:
    """Either levels or holdings to reconcile an index with. The other is None."""

    # A row per date and a column per series. If the file has one unnamed series, it is called `level`.
    levels: pd.DataFrame | None = None
    # `date, label`, and `weight`, `index_shares` or both. Each date's weights add up to 1, and `given_weight` has them
    # as written. The date is blank if the file has none.
    holdings: pd.DataFrame | None = None
    # The labels of the rows that were left out for want of a size. They may be notes under the table.
    unsized: tuple[str, ...] = ()


def read_reference(path: Path, options: LoadOptions, derived: Sequence[str] = ()) -> Reference:
    """Reads the first table in the file that holds levels or holdings. `derived` names further series to look for."""
    if unknown := sorted(options.columns.keys() - _HEADERS.keys() - set(derived)):
        raise InputError(
            "In " + option("column") + f", {unknown[0]!r} is no field. Choose from: {', '.join(_HEADERS)}."
        )
    findings = Findings()
    with TemporaryDirectory(prefix="index-core-") as scratch:
        sheets = Sources(options, findings, Path(scratch)).sheets([path])
        findings.raise_if_refused()
        for sheet in sheets:
            for line, header in sheet.head:
                if positions := _find_columns(header, options, derived):
                    table = _Table(sheet, line, positions, options)
                    return table.holdings() if "security_id" in positions else table.levels()
    for_levels = option("column", "date=Day") + " and " + option("column", "level=Last")
    for_holdings = option("column", "security_id=Code") + " and " + option("column", "weight=Share")
    raise InputError(
        f"{path} has neither a date beside levels nor a security beside weights. Name its columns, as in "
        + for_levels
        + ", or "
        + for_holdings
        + "."
    )


def _find_columns(header: list[str], options: LoadOptions, derived: Sequence[str]) -> dict[str, int]:
    """Returns the column of each field if this row is the header, and nothing otherwise."""
    names = [squashed(cell) for cell in header]
    positions = {}
    for field, known in ({name: squashed(name) for name in derived} | _HEADERS).items():
        wanted = [squashed(options.columns[field])] if field in options.columns else known.split()
        if found := [names.index(name) for name in wanted if name in names]:
            positions[field] = found[0]
        elif field in options.columns:
            return {}
    if "security_id" in positions and positions.keys() & _SIZES:
        return {
            field: positions[field] for field in ("date", "security_id", *_SIZES, "asset_class") if field in positions
        }
    values = [field for field in (*_SERIES, *derived) if field in positions]
    if "level" in positions and ("level" in options.columns or not values):
        values = [field for field in ("level", "series") if field in positions]
    filled = [at for at, name in enumerate(names) if name]
    if "date" in positions and not values and len(filled) == 2 and re.search("[a-z]{2}", names[filled[1]]):
        positions["level"] = filled[1]  # FRED uses the series' code as the header
        values = ["level"]
    return {field: positions[field] for field in ("date", *values)} if "date" in positions and values else {}


class _Table:
    def __init__(self, sheet: Sheet, header_line: int, positions: dict[str, int], options: LoadOptions) -> None:
        self._sheet = sheet
        self._options = options
        self._header_line = header_line
        batches = list(sheet.read(header_line))
        if not batches:
            raise InputError(f"{sheet.source} has a header and no rows.")
        cells = {field: pa.concat_arrays([batch.column(at) for batch in batches]) for field, at in positions.items()}
        # Notes under a table fill one cell.
        kept = np.concatenate([np.sum([np.asarray(c.is_valid()) for c in b.columns], axis=0) > 1 for b in batches])
        self._cells = {field: column.filter(pa.array(kept)) for field, column in cells.items()}
        self._alone = (
            cells["security_id"].filter(pa.array(~kept)).drop_null().to_pylist() if "security_id" in cells else []
        )
        self._lines = np.concatenate([batch.lines for batch in batches])[kept]

    def levels(self) -> Reference:
        days = pd.DatetimeIndex(self._dates(), name="date")
        levels = pd.DataFrame({f: self._numbers(f) for f in self._cells if f not in ("date", "series")}, days)
        if "series" in self._cells:
            levels = levels["level"].groupby([days, self._texts("series").str.lower().to_numpy()]).first().unstack()
        levels = levels[levels.index.notna()].dropna(how="all").sort_index()
        if len(twice := levels.index[levels.index.duplicated()]):
            raise InputError(
                f"{self._sheet.source} has {twice[0].date()} twice. Give it one index, with one row a day."
            )
        if (levels <= 0).any(axis=None):
            raise InputError(f"{self._sheet.source} has a level that is not above zero. Are they returns?")
        return Reference(levels=levels)

    def holdings(self) -> Reference:
        day = self._options.as_of or (None if "date" in self._cells else self._date_in_title())
        days = self._dates() if "date" in self._cells and not day else np.datetime64(day or "NaT", "s")
        sizes = {field: self._numbers(field) for field in _SIZES if field in self._cells}
        rows = pd.DataFrame({"date": days, "label": self._texts("security_id"), **sizes})
        if "asset_class" in self._cells:
            rows = rows[self._texts("asset_class").str.lower().isin(["equity", "equities", "stock", "common stock"])]
        unsized = (*self._alone, *rows.loc[~(rows[list(sizes)] >= 0).any(axis=1), "label"].dropna())
        rows = rows[(rows[list(sizes)] > 0).any(axis=1)].fillna({"label": "(blank)"}).reset_index(drop=True)
        if rows.empty:
            raise InputError(f"{self._sheet.source} has no holding with a weight above zero.")
        if "weight" not in sizes:
            return Reference(holdings=rows, unsized=unsized)
        total = rows.groupby("date", dropna=False)["weight"].transform("sum")
        return Reference(
            holdings=rows.assign(weight=rows["weight"] / total, given_weight=rows["weight"]), unsized=unsized
        )

    def _date_in_title(self) -> date | None:
        reader = DateReader(self._options)
        for line, row in self._sheet.head:
            if line < self._header_line and (said := re.search(r"(?i)as (?:of|at):?\s*(.+)", " ".join(row).strip())):
                return reader.read_one(said[1])
        return None

    def _texts(self, field: str) -> pd.Series:
        return pd.Series(self._cells[field].to_pylist(), dtype="str").str.rstrip("\0")

    def _dates(self) -> np.ndarray:
        cells = self._cells["date"]
        days, unreadable, why = DateReader(self._options, lambda: [cells]).read(cells)
        if unreadable.any():
            self._refuse("date", unreadable, why(int(unreadable.argmax())))
        return days

    def _numbers(self, field: str) -> np.ndarray:
        cells = self._cells[field]
        mark = {"point": ".", "comma": ","}.get(self._options.decimal or "")
        numbers = NumberColumn(lambda: [[cells]], mark, self._sheet.presumed_mark).read(cells)
        if numbers.unreadable.any():
            self._refuse(field, numbers.unreadable, numbers.why)
        return numbers.values

    def _refuse(self, field: str, wrong: np.ndarray, why: str) -> None:
        sheet = self._sheet
        cell = self._cells[field][int(wrong.argmax())].as_py()
        where = f"{sheet.source}, {sheet.unit} {name_some(self._lines[wrong], 3)}"
        raise InputError(f"{where}: the {field} {cell!r} " + why)
