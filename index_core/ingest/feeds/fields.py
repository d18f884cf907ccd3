"""Converts a batch of text cells into typed fields."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.datasets import DATASETS, Kind
from index_core.ingest.cleaning import attributes, ratios
from index_core.ingest.cleaning.attribute_book import AttributeBook
from index_core.ingest.cleaning.currency_pairs import pair
from index_core.ingest.detection.body import body_batches
from index_core.ingest.detection.plans import Plan
from index_core.ingest.feeds.frames import read_codes
from index_core.ingest.parsing import codes
from index_core.ingest.parsing.cells import as_mask, as_series, blank_where
from index_core.ingest.parsing.dates import DateReader
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.headers import Column
from index_core.ingest.parsing.numbers import NumberColumn, scaled
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.parsing.rows import Cells, Rows
from index_core.ingest.readers.sheets import Batch
from index_core.messages import option

_HELPERS: dict[str, Kind] = dict.fromkeys(("close", "market_cap", "rate", "units_per_usd", "factor"), "number")
_FRACTIONS = ("free_float", "untaxed_share", "weight")
_MONEY = ("close", "amount", "price", "final_amount")
# Placeholders in text fields. "NA" and "None" are not among them: they may be Namibia, or a ticker.
_NO_TEXT = ("-", "--", "n/a", "N/A", "#N/A")


def field_kinds(dataset: str) -> dict[str, Kind]:
    return _HELPERS | DATASETS[dataset].columns


class FieldReader:
    """Reads the fields that a plan names. Date order and decimal marks are inferred from the whole table."""

    def __init__(
        self,
        plan: Plan,
        options: LoadOptions,
        zones: Sequence[str],
        book: AttributeBook | None = None,
        keys_only: bool = False,
    ) -> None:
        self._plan = plan
        self._options = options
        self._keys_only = keys_only
        self._book = book or AttributeBook()
        self.kinds = field_kinds(plan.dataset)
        self._dates = DateReader(options, self._all_dates, zones, plan.vendor.date_order)
        self._numbers: dict[str, NumberColumn] = {}

    def rows(self, batch: Batch, findings: Findings) -> Rows:
        return self.typed(*self.cells(batch), findings)

    def typed(self, cells: dict[str, Cells], lines: np.ndarray, findings: Findings) -> Rows:
        """Reads one batch's cells. The frame gains a `sign` column if amounts carry a currency symbol or code."""
        sheet = self._plan.sheet
        rows = Rows(sheet.source, sheet.unit, pd.DataFrame(index=pd.RangeIndex(len(lines))), lines, findings, cells)
        for name, column in cells.items():
            kind = self.kinds.get(name, "text")
            if kind == "date":
                rows.frame[name], unreadable, why = self._dates.read(column.text)
                rows.refuse(unreadable, name, why)
                self._check_times_near_midnight(rows, name, column.text)
            elif kind == "number":
                self._read_numbers(rows, name, column.text)
            elif kind == "flag":
                rows.frame[name] = attributes.read_flags(rows, name, as_series(column.text))
            else:
                rows.frame[name] = self._read_text(rows, name, column.text)
        if "attribute" in cells and self._keys_only:
            attributes.respell(rows, self._book, keep_stored=True)
        elif "attribute" in cells:
            numbers = self._number_column("value")
            attributes.standardise(rows, cells["value"].text, numbers, self._book, self._dates, self._options.scales)
        if "ratio" in cells:
            ratios.read_ratio(rows, self._options.decimal_mark, sheet.presumed_mark)
        if "action" in cells:
            ratios.settle_reverse_splits(rows, as_series(cells["action"].text))
        return rows

    def cells(self, batch: Batch) -> tuple[dict[str, Cells], np.ndarray]:
        """The cells of each field, as a long table would have them, and the line of each row."""
        plan = self._plan
        cells = {name: Cells(batch.column(column.at), column.header) for name, column in plan.columns.items()}
        lines = batch.lines
        if plan.spread and plan.label:
            names = [n for n in plan.spread_columns if n == "ratio" or n in self.kinds]
            stacked = {
                name: pa.concat_arrays([batch.column(c[name].at if name in c else 10**9) for _, c in plan.spread])
                for name in names
            }
            # Unpivot into the order that a long file would have. A blank cell makes no row.
            given = as_mask(stacked[names[0]].is_valid()).reshape(len(plan.spread), -1)
            row, group = np.nonzero(given.T)
            labels = pa.array([label for label, _ in plan.spread], pa.string()).take(group)
            cells = {name: Cells(each.text.take(row), each.header) for name, each in cells.items()}
            cells |= {name: Cells(text.take(group * len(lines) + row), labels) for name, text in stacked.items()}
            cells[plan.label] = Cells(labels, labels)
            lines = lines[row]
        if plan.label == "decision":
            cells, lines = _one_security_a_row(cells, lines)
        for name, value in plan.constants.items():
            cells[name] = Cells(pa.repeat(value, len(lines)), f"{name}, given for the whole file")
        return cells, lines

    @cached_property
    def _columns(self) -> dict[str, Column]:
        return self._plan.spread_columns | self._plan.columns

    def _fields_of(self, kind: Kind) -> list[str]:
        return [name for name in self._columns if self.kinds.get(name) == kind]

    def _all_cells(self, names: Sequence[str], kind: Kind | None = "number") -> Iterator[pa.Array]:
        """Yields these fields' cells over the whole table. For `value`, only attributes of the given kind count."""
        for batch in body_batches(self._plan, Findings()) if names else ():
            cells, _ = self.cells(batch)
            for name in names:
                if name == "value":
                    yield attributes.numeric_cells(cells["attribute"].text, cells[name].text, self._book, kind)
                else:
                    yield cells[name].text

    def _all_dates(self) -> Iterator[pa.Array]:
        has_values = self._plan.has("value") and self._plan.has("attribute")
        return self._all_cells(self._fields_of("date") + ["value"] * has_values, "date")

    def _check_times_near_midnight(self, rows: Rows, name: str, cells: pa.Array) -> None:
        if not self._dates.near_midnight:
            return
        near_midnight = as_mask(pc.is_in(cells, pa.array(self._dates.near_midnight, pa.string())))
        remedy = (
            "Say which zone it is written in with "
            + option("stamped-in")
            + ", such as UTC, and the market's with "
            + option("timezone")
            + "."
        )
        if self._plan.dataset == "prices":
            on_sunday = near_midnight & (rows.frame[name].dt.day_of_week == 6)
            rows.refuse(
                on_sunday, name, "is near midnight on a Sunday, so it seems to belong to another day. " + remedy
            )
        rows.warn(
            near_midnight, "a time near midnight has no zone, so it may belong to the day before or after. " + remedy
        )

    def _number_column(self, name: str) -> NumberColumn:
        def evidence() -> Iterator[Iterator[pa.Array]]:
            yield self._all_cells([name])
            yield self._all_cells([other for other in self._fields_of("number") if other != name])
            if name == "value":
                yield self._all_cells([name], None)

        if name not in self._numbers:
            self._numbers[name] = NumberColumn(evidence, self._options.decimal_mark, self._plan.sheet.presumed_mark)
        return self._numbers[name]

    def _read_numbers(self, rows: Rows, name: str, cells: pa.Array) -> None:
        column = self._columns.get(name) or Column(0, name)
        is_fraction = name in _FRACTIONS or (name, self._plan.dataset) == ("rate", "withholding_tax")
        scale = self._options.scales.get(name)
        power = 0 if scale else column.power
        if power < 0 and not (is_fraction and self._exceeds_one(name)):
            power = 0
            if not is_fraction:
                rows.refuse(as_mask(cells.is_valid()), name, "is a percentage, going by its header. Give the amount.")
        numbers = self._number_column(name).read(cells, power)
        rows.frame[name] = scaled(numbers.values, scale) if scale else numbers.values
        rows.refuse(numbers.unreadable, name, numbers.why)
        signs = None if numbers.signs is None else as_series(numbers.signs)
        if signs is not None:
            out_of_place = (signs == "%") & (not is_fraction) | signs.notna() & (signs != "%") & is_fraction
            out_of_place |= signs.notna() & (name in ("shares", "volume", "new_shares", "old_shares"))
            rows.refuse(out_of_place, name, "has a sign or unit that does not belong here. Give the plain number.")
        if name in _MONEY and (column.currency or signs is not None):
            stated = pd.Series(column.currency, rows.frame.index, dtype="str") if signs is None else signs
            rows.frame["sign"] = stated.fillna(rows.frame["sign"]) if "sign" in rows.frame else stated

    def _exceeds_one(self, name: str) -> bool:
        """Whether any value is above 1. If none is, a column headed % holds fractions, as in a spreadsheet."""
        read: Callable[[pa.Array], np.ndarray] = lambda cells: self._number_column(name).read(cells).values  # noqa: E731
        return any((read(cells) > 1).any() for cells in self._all_cells([name]))

    def _read_text(self, rows: Rows, name: str, cells: pa.Array) -> pd.Series:
        if name not in ("security_id", "name", "reason", "ticker"):
            cells = blank_where(cells, pc.is_in(cells, pa.array(_NO_TEXT)))
        text = as_series(cells)
        own = {**self._plan.vendor.codes, **self._options.codes}
        if name == "venue":
            return codes.venues(text, own)
        if name not in codes.CODED:
            return text
        if self._plan.dataset == "fx":
            is_pair = text.isin([each for each in text.dropna().unique() if pair(each)])
            return read_codes(rows, name, text.mask(is_pair), own).mask(is_pair, text)
        return read_codes(rows, name, text, own)


def _one_security_a_row(cells: dict[str, Cells], lines: np.ndarray) -> tuple[dict[str, Cells], np.ndarray]:
    """Divides a list of changes' cells that hold several securities, such as `ACME,BOLT` or `['ACME', 'BOLT']`."""
    labels = as_series(cells["security_id"].text).str.split(r"[,;\n]").explode().astype("str").str.strip("[]'\" \r")
    labels = labels[~labels.isin(["", "nan", "\u2013", "\u2014", *_NO_TEXT])]
    rows = labels.index.to_numpy(np.int64)
    cells = {name: each.take(rows) for name, each in cells.items()}
    cells["security_id"] = Cells(pa.array(labels.tolist(), pa.string()), cells["security_id"].header)
    return cells, lines[rows]
