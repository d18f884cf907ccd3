"""The European Central Bank's reference rates."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from index_core.errors import name_some
from index_core.pipeline.fetching.base import Arrival, Fetch
from index_core.pipeline.fetching.free.service import Service
from index_core.store.market import coverage


class Ecb(Service):
    # Default: all that it publishes.
    currencies: tuple[str, ...] = ()
    # The first day for a currency with no stored rates. Default: the first day of the fetch.
    since: date | None = None

    def arrivals(self, fetch: Fetch) -> Iterator[Arrival]:
        rates = self.get(fetch, "https://www.ecb.europa.eu/stats/eurofxref/eurofxref-hist.zip", _read)
        published = set(rates["date"])
        if self.currencies:
            current = rates.loc[rates["date"] == max(published), "currency"]
            if unknown := sorted(set(self.currencies) - {"USD", *current}):
                fetch.problems.append(f"The ECB has no current rate for {name_some(unknown)}. Use another source.")
            rates = rates[rates["currency"].isin(self.currencies)]
        stored = coverage.last_rate_days(fetch.db)
        firsts = {name: fetch.first if fetch.is_asked else min(fetch.first, last) for name, last in stored.items()}
        first = [firsts.get(currency, self.since or fetch.first) for currency in rates["currency"]]
        rates = rates[(rates["date"] >= first) & (rates["date"] <= fetch.last)]
        due = [day for day in pd.bdate_range(fetch.first, fetch.due).date if not _is_target_holiday(day)]
        fetch.lacks("rates", [day for day in due if day not in published])
        if len(rates):
            yield self.arrival(fetch, {"fx": rates}, "eurofxref-hist", rates["date"].max())


def _read(reply: Path) -> pd.DataFrame:
    per_euro = pd.read_csv(reply, compression="zip", index_col="Date").assign(EUR=1.0).astype(float)
    if per_euro.empty:
        raise ValueError("it has no rates")
    in_dollars = per_euro.rdiv(per_euro["USD"], axis="index").drop(columns="USD")
    rates = in_dollars.reset_index(names="date").melt("date", var_name="currency", value_name="usd_per_unit").dropna()
    return rates.assign(date=pd.to_datetime(rates["date"]).dt.date)


def _is_target_holiday(day: date) -> bool:
    easter = (pd.Timestamp(day.year, 1, 1) + pd.offsets.Easter()).date()
    is_fixed = (day.month, day.day) in ((1, 1), (5, 1), (12, 25), (12, 26))
    return is_fixed or day in (easter - timedelta(2), easter + timedelta(1))
