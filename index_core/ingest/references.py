"""Reads what an index is checked against: a provider's levels or constituents, or a tracking fund's holdings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.errors import InputError, name_some
from index_core.ingest.detection.vendors import SHARE_ASSET_CLASSES, date_in_titles
from index_core.ingest.parsing import codes
from index_core.ingest.parsing.cells import as_mask, as_series, as_written, squashed, words
from index_core.ingest.parsing.dates import DateReader
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.headers import TICKER_HEADERS, VENUE_HEADERS
from index_core.ingest.parsing.numbers import NumberColumn, Numbers
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.sheets import Batch, Sheet
from index_core.ingest.readers.sources import Sources
from index_core.messages import option

_TICKERS = [*map(squashed, TICKER_HEADERS.split("|")), "holdingticker", "securitysymbol", "stockticker"]
_VALUES = "marketvalue marketvalueusd marketvalueeur marketvaluegbp fundvalue marktwert"
# The headers that each field may have, in order of preference.
_HEADERS = {
    "date": "date tradedate tradingdate pricedate observationdate asof asofdate weightingdate effectivedate day datum",
    "security_id": f"securityid isin {' '.join(_TICKERS)} identifier code",
    "weight": "weight indexweight weighting closingweight percentofnetassets ofnetassets offunds offund "
    f"portfolioweight gewichtung {_VALUES}",
    "index_shares": "indexshares sharesinindex",
    "asset_class": "assetclass anlageklasse",
    "market_value": _VALUES,
    "ticker": " ".join(_TICKERS),
    "name": "name securityname company companyname holding holdings holdingname description",
    "exchange": " ".join(map(squashed, VENUE_HEADERS.split("|"))),
    "price": "price pricereturn pr",
    "gross": "gross grossreturn grosstotalreturn totalreturn gtr tr",
    "net": "net netreturn nettotalreturn ntr",
    "series": "series",
    "level": "level indexlevel indexvalue officialclose close closelast last value",
}
_SERIES = ("price", "gross", "net")
_SIZES = ("weight", "index_shares")
# The fields that only a file of holdings has.
OF_HOLDINGS = ("security_id", *_SIZES, "asset_class", "market_value", "ticker", "name", "exchange")
_TOTAL = r"((grand |sub-?)?totals?|sum|summe|gesamt|average)\b"
# Funds round weights to a hundredth of a percent.
_ROUNDING = 1.5e-4


@dataclass(frozen=True, eq=False)
class Reference:
    """Either levels or holdings to reconcile an index with. The other is None."""

    # A row per date and a column per series. If the file has one unnamed series, it is called `level`.
    levels: pd.DataFrame | None = None
    # `date, label`, and `weight`, `index_shares` or both. Each date's weights add up to 1, and `given_weight` has them
    # as written. The date is blank if the file has none, and so are `ticker`, `name` and `exchange`.
    holdings: pd.DataFrame | None = None
    # The labels of the rows that were left out for want of a size. They may be notes under the table.
    unsized: tuple[str, ...] = ()
    # What was left out of the holdings, in words.
    notes: tuple[str, ...] = ()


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
                    table = _Table(sheet, line, header, positions, options)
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
        return {field: positions[field] for field in ("date", *OF_HOLDINGS) if field in positions}
    values = [field for field in (*_SERIES, *derived) if field in positions]
    if "level" in positions and ("level" in options.columns or not values):
        values = [field for field in ("level", "series") if field in positions]
    filled = [at for at, name in enumerate(names) if name]
    if "date" in positions and not values and len(filled) == 2:
        # FRED and S&P head the levels with the index's name. In a title such as "As of:", a date is there instead.
        (other,) = set(filled) - {positions["date"]}
        if re.search("[a-z]{2}", names[other]) and not DateReader(options).read_one(header[other]):
            positions["level"] = other
            values = ["level"]
    return {field: positions[field] for field in ("date", *values)} if "date" in positions and values else {}


class _Table:
    def __init__(
        self, sheet: Sheet, header_line: int, header: list[str], positions: dict[str, int], options: LoadOptions
    ) -> None:
        self._sheet = sheet
        self._options = options
        self._header_line = header_line
        self._positions = positions
        batches = list(sheet.read(header_line))
        if not batches:
            raise InputError(f"{sheet.source} has a header and no rows.")
        width = max(len(header), *(len(batch.columns) for batch in batches))
        columns = [pa.concat_arrays([batch.column(at) for batch in batches]) for at in range(width)]
        lines = np.concatenate([batch.lines for batch in batches])
        body = Batch(columns, lines, np.concatenate([batch.widths for batch in batches]))
        key = positions["security_id" if "security_id" in positions else "date"]
        body, self._other_table_line = _without_headers(body, header, key)
        if self._other_table_line and "security_id" not in positions:
            where = f"{sheet.source}, {sheet.unit} {self._other_table_line}"
            raise InputError(f"{where} is another header. Put each table in a file of its own.")
        # Notes under a table fill one cell.
        kept = np.sum([as_mask(column.is_valid()) for column in body.columns], axis=0) > 1
        alone = body.where(~kept).column(positions.get("security_id", width))
        self._alone = as_series(alone).dropna().tolist()
        body = body.where(kept)
        _require_shape(sheet, body, max(at for at, cell in enumerate(header) if cell) + 1)
        self._body = body.where(~self._is_total(body))

    def levels(self) -> Reference:
        days = pd.DatetimeIndex(self._dates(), name="date")
        levels = pd.DataFrame({f: self._numbers(f) for f in self._positions if f not in ("date", "series")}, days)
        if "series" in self._positions:
            levels = levels.set_index(pd.Index(self._texts("series").str.lower()), append=True)
        # Nasdaq gives zero for a day that has not closed.
        levels = levels.mask(levels == 0)[days.notna()].dropna(how="all")
        if len(twice := levels.index[levels.index.duplicated()].get_level_values(0)):
            raise InputError(
                f"{self._sheet.source} has {twice[0].date()} twice. Give it one index, with one row a day."
            )
        levels = levels["level"].unstack() if "series" in self._positions else levels
        if levels.empty or (levels < 0).any(axis=None):
            raise InputError(f"{self._sheet.source} has a level that is not above zero, or none. Are they returns?")
        return Reference(levels=levels.sort_index())

    def holdings(self) -> Reference:
        titles = [
            as_written(cell) for line, row in self._sheet.head if line < self._header_line for cell in row if cell
        ]
        day = self._options.as_of or (None if "date" in self._positions else date_in_titles(titles, self._options))
        days = self._dates() if "date" in self._positions and not day else np.datetime64(day or "NaT", "s")
        sizes = {field: self._numbers(field) for field in _SIZES if field in self._positions}
        rows = pd.DataFrame({"date": days, "label": self._texts("security_id"), **sizes})
        rows = rows.assign(
            ticker=self._texts("ticker").mask(self._repeats_id()),
            name=self._texts("name"),
            exchange=codes.venues(self._texts("exchange"), self._options.codes),
        )
        notes = []
        if "asset_class" in self._positions:
            classes = self._texts("asset_class").fillna("(blank)")
            is_share = classes.map(words).isin(SHARE_ASSET_CLASSES)
            rows = rows[is_share]
            notes += [f"Left out by asset class: {name_some(classes[~is_share].unique())}."] * (not is_share.all())
        if self._other_table_line:
            notes.append(f"Left out as another table: all from {self._sheet.unit} {self._other_table_line}.")
        rows["label"] = rows["label"].mask(rows["label"].isin(["-", "--"])).fillna(rows["ticker"])
        without_size = rows.loc[~(rows[list(sizes)] >= 0).any(axis=1), "label"].dropna().tolist()
        is_held = (rows[list(sizes)] > 0).any(axis=1)
        if not is_held.any():
            raise InputError(f"{self._sheet.source} has no holding with a weight above zero.")
        values = self._market_values()[rows.index]
        if "index_shares" not in sizes:  # a small holding's weight is rounded to zero
            is_held |= (rows["weight"] == 0) & rows["label"].notna() & ~(values <= 0)
        rows = rows[is_held].fillna({"label": "(blank)"})
        notes += [f"Left out, with no weight or a negative one: {name_some(without_size)}."] * bool(without_size)
        if "weight" in sizes:
            by_day = rows.groupby("date", dropna=False)["weight"]
            weights = pd.concat(_unrounded(given, values[given.index]) for _, given in by_day)
            rows = rows.assign(weight=weights, given_weight=rows["weight"])
        return Reference(None, rows.reset_index(drop=True), (*self._alone, *without_size), tuple(notes))

    def _repeats_id(self) -> pd.Series:
        """Marks tickers that only repeat the id in another column, which is then not to be taken for a ticker."""
        is_apart = self._positions.get("ticker") != self._positions["security_id"]
        return (self._texts("ticker") == self._texts("security_id")) & is_apart

    def _is_total(self, body: Batch) -> np.ndarray:
        """Marks sums and other footers. A security called TOTAL has a name or another word beside its figures."""
        marked = np.zeros(len(body.lines), bool)
        for column in body.columns:
            for at in np.flatnonzero(as_series(column).str.match(_TOTAL, case=False, na=False)).tolist():
                marked[at] = sum(bool(re.search(r"[^\W\d]{2}", cell)) for cell in body.row(at)) == 1
        return marked

    def _market_values(self) -> pd.Series:
        """Blank if the file has none that can be read, or the user chose the weights' column."""
        cells = self._cells("market_value")
        return pd.Series(np.nan if "weight" in self._options.columns else self._read(cells).values, range(len(cells)))

    def _cells(self, field: str) -> pa.Array:
        cells = self._body.column(self._positions.get(field, len(self._body.columns)))
        return pc.utf8_normalize(cells, "NFKC")  # full-width letters and digits become plain ones

    def _texts(self, field: str) -> pd.Series:
        return as_series(self._cells(field))

    def _dates(self) -> np.ndarray:
        cells = self._cells("date")
        days, unreadable, why = DateReader(self._options, lambda: [cells]).read(cells)
        if unreadable.any():
            self._refuse("date", unreadable, why(int(unreadable.argmax())))
        return days

    def _numbers(self, field: str) -> np.ndarray:
        cells = self._cells(field)
        if field == "weight":  # Vanguard writes "<0.01%" for a weight that rounds to zero
            cells = pc.replace_substring_regex(cells, r"^< ?0[.,]0+1 ?(%?)$", r"0\1")
        numbers = self._read(cells)
        if numbers.unreadable.any():
            self._refuse(field, numbers.unreadable, numbers.why)
        if np.isinf(numbers.values).any():
            self._refuse(field, np.isinf(numbers.values), "is not a finite number.")
        return numbers.values

    def _read(self, cells: pa.Array) -> Numbers:
        return NumberColumn(lambda: [[cells]], self._options.decimal_mark, self._sheet.presumed_mark).read(cells)

    def _refuse(self, field: str, wrong: np.ndarray, why: str) -> None:
        sheet = self._sheet
        cell = self._texts(field)[int(wrong.argmax())]
        where = f"{sheet.source}, {sheet.unit} {name_some(self._body.lines[wrong], 3)}"
        raise InputError(f"{where}: the {field} {cell!r} " + why)


def _without_headers(body: Batch, header: list[str], key: int) -> tuple[Batch, int | None]:
    """Drops repeats of the header, and all that follows another header, such as that of a fund's bonds.

    Also returns the line of that other header.
    """
    names = [squashed(cell) for cell in header if cell]
    kept = np.ones(len(body.lines), bool)
    others = []
    key_name = as_written(header[key]).lower()
    for column in body.columns:
        for at in np.flatnonzero(as_series(column).str.lower() == key_name).tolist():
            found = [squashed(cell) for cell in body.row(at) if cell]
            if found == names:
                kept[at] = False
            elif len(set(found) & set(names)) > 1:
                kept[at:] = False
                others.append(int(body.lines[at]))
    return body.where(kept), min(others, default=None)


def _require_shape(sheet: Sheet, body: Batch, width: int) -> None:
    """A separator inside a value would move the figures into other columns."""
    for column in body.columns[width:] if sheet.unit == "line" else ():
        if len(spilled := body.lines[as_mask(column.is_valid())]):
            raise InputError(
                f"{sheet.source}, line {spilled[0]} has more cells than the header. Put quote marks around any value "
                "that holds the separator."
            )


def _unrounded(weights: pd.Series, values: pd.Series) -> pd.Series:
    """One day's weights, adding up to 1. They come from the market values if those agree with the rounded weights.

    They would not agree if each value were in its own currency.
    """
    weights = weights / weights.sum()
    if (values > 0).all() and weights.notna().all():
        largest = weights.idxmax()
        if ((values * weights[largest] / values[largest] - weights).abs() < _ROUNDING).all():
            return values / values.sum()
    return weights
