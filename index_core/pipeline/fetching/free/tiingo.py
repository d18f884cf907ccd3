"""Closes, dividends and splits from Tiingo, which gives them as traded."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path
from urllib.parse import quote

import pandas as pd
from pydantic import Field

from index_core.errors import MissingDataError
from index_core.pipeline.fetching.base import Arrival, Fetch
from index_core.pipeline.fetching.free.prices import History, PriceService
from index_core.remote.access import RateLimitError
from index_core.store.market import coverage
from index_core.store.market.coverage import Coverage

_COLUMNS = {"close": "close", "volume": "volume", "divCash": "dividend", "splitFactor": "split"}


class Tiingo(PriceService):
    key: str = Field(min_length=1, repr=False)

    def arrivals(self, fetch: Fetch) -> Iterator[Arrival]:
        return self.prices(fetch, self.named(fetch, coverage.of_securities(fetch.db)))

    def history(self, fetch: Fetch, security: Coverage, first: date) -> History:
        if security.currency != "USD":
            raise MissingDataError(f"It is listed in {security.currency}, and only US dollars are read from Tiingo.")
        url = f"https://api.tiingo.com/tiingo/daily/{quote(self.symbol(security))}/prices?startDate={first}&format=csv"
        return History(self.get(fetch, url, _read, {"Authorization": f"Token {self.key}"}))


def _read(reply: Path) -> pd.DataFrame:
    text = reply.read_text().strip()
    if "allocation" in text:  # a spent allowance may come as a sentence with status 200
        raise RateLimitError("Tiingo's allowance is spent", None)
    if text in ("", "[]"):
        return pd.DataFrame(columns=list(_COLUMNS.values()), dtype=float)
    rows = pd.read_csv(reply, usecols=["date", *_COLUMNS]).rename(columns=_COLUMNS)
    if not (rows["split"] > 0).all():
        raise ValueError("a row has no split factor")
    return rows.set_index(pd.to_datetime(rows.pop("date")).dt.date).astype(float).sort_index()
