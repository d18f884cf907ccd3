"""Inputs in memory."""

from collections.abc import Collection
from datetime import date

import numpy as np
import pandas as pd

from index_core.data.calendars import Calendars
from index_core.data.datasets import DATASETS, FOR_CLOSES, SAMPLE_BENCHMARK
from index_core.data.identifiers import Identifiers
from index_core.data.lookups import get_indexer
from index_core.data.market import Market
from index_core.lifecycle.storage.frames import Frames
from index_core.lifecycle.storage.protocols import Window


class MemoryMarkets:
    """A `MarketSource` in memory. Each load replaces the whole market."""

    def __init__(self, market: Market) -> None:
        self._loads = [market]

    def load(self, market: Market) -> None:
        self._loads.append(market)

    def latest_load(self) -> int:
        return len(self._loads)

    def read(self, window: Window) -> Market:
        return self._loads[window.known_at - 1].between(window.first, window.last)

    def expect(self, window: Window) -> None:
        """Does nothing: all the data is already in memory."""

    def decisions(self, known_at: int, index_code: str) -> pd.DataFrame:
        return self._loads[known_at - 1].decisions_for(index_code)

    def currencies(self, known_at: int, security_ids: Collection[str], day: date) -> dict[str, str]:
        return dict(self._loads[known_at - 1].securities_on(day)["currency"].reindex(list(security_ids)).dropna())

    def calendars(self, known_at: int) -> Calendars:
        return self._loads[known_at - 1].calendars

    def identifiers(self, known_at: int) -> Identifiers:
        return self._loads[known_at - 1].identifiers

    def rate_sets(self, known_at: int, dataset: str) -> frozenset[str]:
        return self._loads[known_at - 1].rate_sets(dataset)

    def is_made_up(self) -> bool:
        return bool((self._loads[-1].securities["name"] == SAMPLE_BENCHMARK).any())

    def price_span(self) -> tuple[date, date] | None:
        days = self._loads[-1].prices.days
        return (days[0].item(), days[-1].item()) if len(days) else None

    def last_price_day(self, security_ids: Collection[str], after: date) -> date | None:
        prices = self._loads[-1].prices
        columns = get_indexer(list(security_ids), prices.security_ids)
        for row in range(len(prices.days) - 1, int(prices.days.searchsorted(np.datetime64(after), "right")) - 1, -1):
            if not np.isnan(prices.close[row, columns[columns >= 0]]).all():
                day: date = prices.days[row].item()
                return day
        return None

    def disagreements(self, first: date, last: date) -> tuple[()]:
        return ()

    def changed_datasets(self, since: int, first: date, last: date) -> set[str]:
        if since == self.latest_load():
            return set()
        then, now = (_in_force(market, first, last) for market in (self._loads[since - 1], self._loads[-1]))
        return {name for name in now if not now[name].equals(then[name])}


def _in_force(market: Market, first: date, last: date) -> Frames:
    prices = market.prices.between(first, last)
    frames = {"prices": pd.DataFrame(prices.close, prices.days, prices.security_ids).dropna(axis=1, how="all")}
    for name in DATASETS.keys() - {"prices", "decisions", *FOR_CLOSES}:
        rows = getattr(market, name)
        day = DATASETS[name].date_column
        since = pd.Timestamp(date(1800, 1, 1) if day == "as_of" else first)
        frames[name] = rows[rows[day].between(since, pd.Timestamp(last))].reset_index(drop=True)
    return frames
