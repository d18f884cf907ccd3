"""The data that the plausibility checks read. `is_new` marks the rows that this load added or corrected."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from index_core.data.datasets import DATASETS, DTYPES
from index_core.data.lookups import get_indexer
from index_core.data.market import Prices
from index_core.ingest.parsing.rows import Rows

# Closes further apart than this are not neighbours: anything can happen in between.
NEIGHBOUR_DAYS = 10
_SHOWN_OF_A_KIND = 10
# Many prices move a hundredfold over the years, but few do so within two periods of this length.
_PERIOD_SECONDS = 90 * 86_400


class Anomaly(NamedTuple):
    """An implausible value. A blocking anomaly is almost surely a mistake and refuses the load; others only warn."""

    message: str
    is_blocking: bool = False


def anomalies_for(found: pd.DataFrame, message: Callable[[Any], str], is_blocking: bool = False) -> Iterator[Anomaly]:
    """Yields an anomaly for each of the first few rows. The last one says how many more there are."""
    rest = len(found) - _SHOWN_OF_A_KIND
    for number, row in enumerate(found.head(_SHOWN_OF_A_KIND).itertuples(), 1):
        more = f" There are {rest:,} more like it." if rest > 0 and number == _SHOWN_OF_A_KIND else ""
        yield Anomaly(message(row) + more, is_blocking)


@dataclass
class Tally:
    """A summary kept while rows are loaded, so that the checks need not read millions of them again."""

    price_span: tuple[date, date] | None = None
    # By dataset, the securities whose figures came from a source that adjusts them.
    adjusted: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    # The securities whose closes came from a table that does not say what its figures are.
    presumed: set[str] = field(default_factory=set)
    # `security_id, period, low, high` of each batch of closes.
    ranges: list[pd.DataFrame] = field(default_factory=list)
    # For each security with a close on a Sunday, one such day.
    sundays: dict[str, pd.Timestamp] = field(default_factory=dict)

    def add(self, dataset: str, rows: Rows) -> None:
        frame = rows.frame
        if rows.is_presumed:
            self.presumed.update(frame["security_id"].unique())
        if rows.is_adjusted:
            self.adjusted[dataset].update(frame["security_id"].unique())
        if dataset == "prices" and "close" in frame:
            days = [frame["date"].min().date(), frame["date"].max().date(), *(self.price_span or ())]
            self.price_span = min(days), max(days)
            on_sunday = frame.loc[_is_sunday(frame["date"].to_numpy()), ["security_id", "date"]]
            self.sundays = dict(on_sunday.drop_duplicates("security_id").to_numpy().tolist()) | self.sundays
            period = frame["date"].to_numpy("datetime64[s]").view(np.int64) // _PERIOD_SECONDS
            closes = pa.table({name: pa.array(frame[name]) for name in ("security_id", "close")} | {"period": period})
            groups = closes.group_by(["security_id", "period"], use_threads=False)
            found = groups.aggregate([("close", "min"), ("close", "max")])
            self.ranges.append(found.to_pandas().rename(columns={"close_min": "low", "close_max": "high"}))

    def add_matrix(self, prices: Prices) -> None:
        """Summarises all of a load's closes at once."""
        self.price_span = prices.days[0].item(), prices.days[-1].item()
        for row in np.flatnonzero(_is_sunday(prices.days))[::-1]:
            priced = prices.security_ids[~np.isnan(prices.close[row])]
            self.sundays |= dict.fromkeys(priced, pd.Timestamp(prices.days[row]))
        low, high = np.fmin.reduce(prices.close), np.fmax.reduce(prices.close)
        ranges = pd.DataFrame({"security_id": prices.security_ids, "period": 0, "low": low, "high": high})
        self.ranges.append(ranges.dropna())


def _is_sunday(days: np.ndarray) -> np.ndarray:
    return np.is_busday(days.astype("datetime64[D]"), weekmask="Sun")


class Evidence(Protocol):
    """The inputs as they stand once the load's rows are in."""

    def securities(self) -> pd.DataFrame: ...

    def actions(self) -> pd.DataFrame:
        """The corporate actions, with `is_new`. Ordinary dividends far from any new row or close may be left out."""

    def replaced(self, dataset: str) -> pd.DataFrame:
        """The corrected rows, with each old value as `<column>_before`."""

    def successors(self, dataset: str) -> pd.DataFrame:
        """New rows that follow an older load's, with its date and values as `<column>_before`."""

    def neighbours(self, days: pd.DataFrame) -> pd.DataFrame:
        """For each `security_id, ex_date`: the closes `earlier` and `later`, and `has_new_close`."""

    def older_ranges(self) -> pd.DataFrame:
        """`security_id, low, high` of older loads' closes among and beside the new ones."""

    def closes_of(self, security_ids: Collection[str]) -> pd.DataFrame:
        """`security_id, date, close, is_new`, among and beside the new closes."""


@dataclass(frozen=True)
class FrameEvidence:
    """The evidence for a load in memory, where nothing was stored before and so every row is new."""

    listings: pd.DataFrame
    events: pd.DataFrame
    prices: Prices

    def securities(self) -> pd.DataFrame:
        return self.listings

    def actions(self) -> pd.DataFrame:
        return self.events.assign(is_new=True)

    def replaced(self, dataset: str) -> pd.DataFrame:
        none = DATASETS[dataset].conform()
        return none.join(none.add_suffix("_before"))

    successors = replaced

    def neighbours(self, days: pd.DataFrame) -> pd.DataFrame:
        prices = self.prices
        wanted = days["ex_date"].to_numpy("datetime64[D]")
        columns = get_indexer(days["security_id"], prices.security_ids)
        after = prices.days.searchsorted(wanted)

        def nearest(rows: np.ndarray, step: int) -> np.ndarray:
            found = np.full(len(days), np.nan)
            asked = np.arange(len(days))
            while len(asked := asked[(rows[asked] >= 0) & (rows[asked] < len(prices.days))]):
                asked = asked[np.abs(prices.days[rows[asked]] - wanted[asked]) <= np.timedelta64(NEIGHBOUR_DAYS, "D")]
                found[asked] = prices.close[rows[asked], columns[asked]]
                asked = asked[np.isnan(found[asked])]
                rows = rows + step
            return found

        return days.assign(earlier=nearest(after - 1, -1), later=nearest(after, 1), has_new_close=True)

    def older_ranges(self) -> pd.DataFrame:
        return pd.DataFrame({"security_id": pd.array([], "str"), "low": np.nan, "high": np.nan})

    def closes_of(self, security_ids: Collection[str]) -> pd.DataFrame:
        ids = pd.Index(list(security_ids), dtype="str")
        close = self.prices.close[:, get_indexer(ids, self.prices.security_ids)].T
        which, row = np.nonzero(~np.isnan(close))
        days = self.prices.days[row].astype(DTYPES["date"])
        return pd.DataFrame({"security_id": ids[which], "date": days, "close": close[which, row], "is_new": True})
