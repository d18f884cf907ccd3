"""What the checks look at. Rows have `is_new` where this load added or corrected them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from index_core.data.datasets import DATASETS
from index_core.data.lookups import among
from index_core.ingest.rows import Rows

# Closes further apart than this are not neighbours: anything can happen in between.
NEIGHBOUR_DAYS = 10
_TOLD_OF_A_KIND = 10


class Doubt(NamedTuple):
    """A grave one is almost surely a mistake, and refuses the load."""

    message: str
    is_grave: bool = False


def told(found: pd.DataFrame, message: Callable[[Any], str], is_grave: bool = False) -> Iterator[Doubt]:
    """A doubt for each of the first few rows, the last of which counts the rest."""
    rest = len(found) - _TOLD_OF_A_KIND
    for number, row in enumerate(found.head(_TOLD_OF_A_KIND).itertuples(), 1):
        more = f" There are {rest:,} more like it." if rest > 0 and number == _TOLD_OF_A_KIND else ""
        yield Doubt(message(row) + more, is_grave)


@dataclass
class Tally:
    """What is noted as the rows go by, so that millions need not be read again."""

    price_span: tuple[date, date] | None = None
    # By dataset, the securities whose figures came from a source that adjusts them.
    adjusted: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    # `security_id, low, high` of each batch of closes.
    ranges: list[pd.DataFrame] = field(default_factory=list)

    def add(self, dataset: str, rows: Rows) -> None:
        frame = rows.frame
        if rows.is_adjusted:
            self.adjusted[dataset].update(frame["security_id"].unique())
        if dataset == "prices" and "close" in frame:
            days = [frame["date"].min().date(), frame["date"].max().date(), *(self.price_span or ())]
            self.price_span = min(days), max(days)
            closes = pa.table({name: pa.array(frame[name]) for name in ("security_id", "close")})
            found = closes.group_by("security_id", use_threads=False).aggregate([("close", "min"), ("close", "max")])
            self.ranges.append(found.to_pandas().rename(columns={"close_min": "low", "close_max": "high"}))


class Evidence(Protocol):
    """The inputs as they stand once the load's rows are in."""

    def securities(self) -> pd.DataFrame: ...

    def actions(self) -> pd.DataFrame:
        """With `is_new`. Ordinary dividends far from any new row or close may be left out."""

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


class FrameEvidence:
    """Of a load into nothing, in which every row is new."""

    def __init__(self, frames: Mapping[str, pd.DataFrame]) -> None:
        self._frames = {name: frames.get(name, dataset.conform()) for name, dataset in DATASETS.items()}

    def securities(self) -> pd.DataFrame:
        return self._frames["securities"]

    def actions(self) -> pd.DataFrame:
        return self._frames["corporate_actions"].assign(is_new=True)

    def replaced(self, dataset: str) -> pd.DataFrame:
        none = DATASETS[dataset].conform()
        return none.join(none.add_suffix("_before"))

    successors = replaced

    def neighbours(self, days: pd.DataFrame) -> pd.DataFrame:
        prices, ids = self._frames["prices"], pd.Index(days["security_id"].unique())
        prices = prices[among(prices["security_id"], ids)]
        which, priced = pd.factorize(prices["security_id"])
        places = _places(ids.get_indexer(priced)[which], prices["date"])
        order = np.argsort(places, kind="stable")
        places = np.r_[-np.inf, places[order], np.inf]
        close = np.r_[np.nan, prices["close"].to_numpy()[order], np.nan]
        wanted = _places(ids.get_indexer(days["security_id"]), days["ex_date"])
        after = places.searchsorted(wanted)
        earlier, later = (
            np.where(np.abs(places[at] - wanted) <= NEIGHBOUR_DAYS, close[at], np.nan) for at in (after - 1, after)
        )
        return days.assign(earlier=earlier, later=later, has_new_close=True)

    def older_ranges(self) -> pd.DataFrame:
        return pd.DataFrame()

    def closes_of(self, security_ids: Collection[str]) -> pd.DataFrame:
        prices = self._frames["prices"]
        return prices[among(prices["security_id"], pd.Index(list(security_ids), dtype="str"))].assign(is_new=True)


def _places(security: np.ndarray, days: pd.Series) -> np.ndarray:
    """One number that orders by security and then by day, with securities further apart than any two days."""
    return security * 1_000_000 + days.to_numpy("datetime64[D]").astype(np.int64)
