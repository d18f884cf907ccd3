"""Dated rows, each of which is valid from its `as_of` until the next row for the same security or country."""

from datetime import date

import numpy as np
import pandas as pd

from index_core.data.columns import arrays_of, frame_of, take


class Versions:
    def __init__(self, rows: pd.DataFrame, subject: str) -> None:
        """`rows` are in order of date."""
        self.rows = rows
        self._subject = subject
        self._columns = arrays_of(rows)
        self._which, self._subjects = pd.factorize(rows[subject], sort=True)

    def count_by(self, day: date) -> int:
        """How many rows are dated up to `day`."""
        return int(self._columns["as_of"].searchsorted(np.datetime64(day, "s"), "right"))

    def latest_of_first(self, count: int) -> pd.DataFrame:
        """Each subject's last row among the first `count`, indexed and sorted by subject."""
        last = np.full(len(self._subjects), -1)
        np.maximum.at(last, self._which[:count], np.arange(count))
        columns = {label: take(values, last[last >= 0]) for label, values in self._columns.items()}
        return frame_of(columns, pd.Index(columns.pop(self._subject), name=self._subject))
