"""Packs the measures of many gates into compact frames, since Great Expectations scans every row for each check."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from index_core.data.columns import arrays_of, end_to_end, stacked

Expectation = dict[str, Any]
# By check name: its expectation, and the row of the combined measures that each value comes from.
Checks = dict[str, tuple[Expectation, np.ndarray]]

SUM = "expect_column_sum_to_be_between"
_PASS_ON_BLANKS = ("expect_column_values_to_be_between", "expect_column_values_to_be_null")
# A column with more values than this is not put in a frame with short ones.
_LONG = 50_000


class Measures:
    """The measures of several gates, with their rows numbered consecutively."""

    def __init__(self, parts: Sequence[pd.DataFrame]) -> None:
        self._parts = parts
        self._columns = [arrays_of(part) for part in parts]
        self._sizes = [len(part) for part in parts]
        self._starts = np.cumsum([0, *self._sizes])
        self.counts = [
            {label: len(values) - int(np.count_nonzero(pd.isna(values))) for label, values in own.items()}
            for own in self._columns
        ]

    def label(self, row: int) -> tuple[int, Any, Any]:
        """The position of the frame that has this row, and the row's `name` and `when`."""
        at = int(self._starts.searchsorted(row, "right")) - 1
        name, when = (self._parts[at][column].iloc[row - self._starts[at]] for column in ("name", "when"))
        return at, name, when

    def batches(self, expectations: Sequence[Expectation]) -> Iterator[tuple[pd.DataFrame, Checks]]:
        """The frames to validate, each with its checks.

        A check that passes on blanks is given only its column's values, and is left out if there are none.
        """
        packed: dict[bool, tuple[dict[str, pd.Series], Checks]] = {False: ({}, {}), True: ({}, {})}
        others: Checks = {}
        for expectation in expectations:
            name = expectation["meta"]["check"]
            if expectation["type"] not in (SUM, *_PASS_ON_BLANKS) or "row_condition" in expectation["kwargs"]:
                others[name] = expectation, np.arange(self._starts[-1])
            elif any(count.get(expectation["kwargs"]["column"]) for count in self.counts) or expectation["type"] == SUM:
                rows, values = self._values(expectation)
                columns, checks = packed[len(rows) > _LONG]
                columns[row_by_row(expectation)["kwargs"]["column"]] = values
                checks[name] = (expectation, rows)
        yield from ((pd.DataFrame(columns), checks) for columns, checks in packed.values() if checks)
        if others:
            yield stacked(self._parts), others

    def _values(self, expectation: Expectation) -> tuple[np.ndarray, pd.Series]:
        pieces: list[Any] = [own.get(expectation["kwargs"]["column"]) for own in self._columns]
        if expectation["type"] == SUM:
            filled = np.flatnonzero(self._sizes)
            return self._starts[filled], pd.Series([np.nansum(pieces[at]) for at in filled], dtype=float)
        values = end_to_end(pieces, self._sizes)
        rows = np.flatnonzero(~pd.isna(values))
        return rows, pd.Series(values[rows])


def row_by_row(expectation: Expectation) -> Expectation:
    """Rewrites a check of a column's sum as a check of a column that has each gate's sum."""
    if expectation["type"] != SUM:
        return expectation
    kwargs = expectation["kwargs"] | {"column": f"{expectation['kwargs']['column']} sum"}
    return expectation | {"type": "expect_column_values_to_be_between", "kwargs": kwargs}
