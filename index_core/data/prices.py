"""Closes and volumes as matrices."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_core.data.lookups import get_indexer
from index_core.errors import MissingDataError

Floats = NDArray[np.float64]
Days = NDArray[np.datetime64]


@dataclass(frozen=True, eq=False)
class Prices:
    """Raw closes and volumes, a row a day and a column a security, NaN where there is none."""

    days: Days
    security_ids: pd.Index
    close: Floats
    volume: Floats

    @classmethod
    def from_frame(cls, prices: pd.DataFrame, security_ids: pd.Index) -> "Prices":
        rows, stamps = pd.factorize(prices["date"].to_numpy(), sort=True)
        days, day_of_stamp = np.unique(stamps.astype("datetime64[D]"), return_inverse=True)
        rows = day_of_stamp[rows]
        columns = get_indexer(prices["security_id"], security_ids)
        if (columns < 0).any():
            unknown = prices["security_id"].iloc[int(columns.argmin())]
            raise MissingDataError(f"{unknown} has prices but is not in `securities`. Describe it there.")
        close, volume = np.full((2, len(days), len(security_ids)), np.nan)
        cells = rows * len(security_ids) + columns
        close.reshape(-1)[cells] = prices["close"].to_numpy()
        volume.reshape(-1)[cells] = prices["volume"].to_numpy()
        return cls(days, security_ids, close, volume)

    def between(self, first: date, last: date) -> "Prices":
        """A view of the days from `first` to `last`, both included."""
        rows = slice(
            np.searchsorted(self.days, np.datetime64(first)),
            np.searchsorted(self.days, np.datetime64(last), side="right"),
        )
        return Prices(self.days[rows], self.security_ids, self.close[rows], self.volume[rows])
