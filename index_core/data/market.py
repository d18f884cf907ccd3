"""The inputs held in memory, with point-in-time look-ups. Reviews and the calculation both read this."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_core.data.calendars import Calendars, Listing
from index_core.data.datasets import DATASETS, MINOR_UNITS
from index_core.errors import MissingDataError

Floats = NDArray[np.float64]
Days = NDArray[np.datetime64]

# A rate bridges weekends and holidays, but one older than this is missing, not carried.
FX_CARRY_DAYS = 7


@dataclass(frozen=True, eq=False)
class Prices:
    """Raw closes and volumes, a row a day and a column a security, NaN where there is none."""

    days: Days
    security_ids: pd.Index
    close: Floats
    volume: Floats

    @classmethod
    def from_frame(cls, prices: pd.DataFrame, security_ids: pd.Index) -> "Prices":
        days, rows = np.unique(prices["date"].to_numpy("datetime64[D]"), return_inverse=True)
        columns = security_ids.get_indexer(prices["security_id"])
        if (columns < 0).any():
            unknown = prices["security_id"].iloc[int(columns.argmin())]
            raise MissingDataError(f"{unknown} has prices but is not in `securities`. Describe it there.")
        close, volume = np.full((2, len(days), len(security_ids)), np.nan)
        close[rows, columns] = prices["close"].to_numpy()
        volume[rows, columns] = prices["volume"].to_numpy()
        return cls(days, security_ids, close, volume)

    def between(self, first: date, last: date) -> "Prices":
        """A view of the days from `first` to `last`, both included."""
        rows = slice(
            np.searchsorted(self.days, np.datetime64(first)),
            np.searchsorted(self.days, np.datetime64(last), side="right"),
        )
        return Prices(self.days[rows], self.security_ids, self.close[rows], self.volume[rows])


@dataclass(frozen=True, eq=False)
class Market:
    """Each frame is its clean dataset, sorted by date. Prices may cover only a window of history."""

    prices: Prices
    securities: pd.DataFrame
    shares: pd.DataFrame
    fx: pd.DataFrame
    corporate_actions: pd.DataFrame
    attributes: pd.DataFrame
    country_attributes: pd.DataFrame
    withholding_tax: pd.DataFrame
    decisions: pd.DataFrame
    holidays: pd.DataFrame = field(default_factory=DATASETS["holidays"].conform)
    # As a stored result used them. Those that it lacks come from the installed library.
    listings: Mapping[str, Listing | None] = field(default_factory=dict)
    baskets: pd.DataFrame = field(default_factory=DATASETS["baskets"].conform)
    fx_forwards: pd.DataFrame = field(default_factory=DATASETS["fx_forwards"].conform)
    interest_rates: pd.DataFrame = field(default_factory=DATASETS["interest_rates"].conform)

    @classmethod
    def from_frames(cls, prices: pd.DataFrame | Prices | None = None, **frames: pd.DataFrame) -> "Market":
        """Builds a market from datasets by name. Absent datasets are empty; row order does not matter."""
        clean = {
            name: dataset.conform(frames.pop(name, None)).sort_values(
                list(dict.fromkeys([dataset.date_column, *dataset.key])), ignore_index=True
            )
            for name, dataset in DATASETS.items()
            if name != "prices"
        }
        if frames:
            raise TypeError(f"not datasets: {sorted(frames)}")
        if not isinstance(prices, Prices):
            ids = pd.Index(clean["securities"]["security_id"].unique(), name="security_id").sort_values()
            prices = Prices.from_frame(DATASETS["prices"].conform(prices), ids)
        return cls(prices, **clean)

    def until(self, day: date) -> "Market":
        """What was known at the close of `day`: announced actions stay, and so do decisions and holidays."""
        cut_off = pd.Timestamp(day)
        actions = self.corporate_actions
        dated = ("securities", "shares", "fx", "attributes", "country_attributes", "withholding_tax")
        return replace(
            self,
            prices=self.prices.between(date.min, day),
            corporate_actions=actions[(actions["ex_date"] <= cut_off) | (actions["announced_on"] <= cut_off)],
            **{name: _through(getattr(self, name), DATASETS[name].date_column, day) for name in dated},
        )

    def between(self, first: date, last: date) -> "Market":
        """With the prices of those days alone."""
        return self._with(prices=self.prices.between(first, last))

    def with_decisions(self, decisions: pd.DataFrame) -> "Market":
        return self._with(decisions=decisions)

    def _with(self, **parts: object) -> "Market":
        """A copy that keeps the look-ups built so far, none of which reads prices or decisions."""
        other = copy(self)
        vars(other).update(parts)
        return other

    def securities_on(self, day: date) -> pd.DataFrame:
        """Each security's description on `day`, by `security_id`."""
        return _latest(self.securities, "security_id", day)

    def attribute_on(self, name: str, day: date) -> pd.Series:
        """An attribute's text on `day`, by `security_id`. Flags read `true` or `false`."""
        rows = self._attributes_by_name.get(name, self.attributes.iloc[:0])
        return _latest(rows, "security_id", day)["value"].dropna()

    def country_attribute_on(self, name: str, day: date) -> pd.Series:
        rows = self.country_attributes
        return _latest(rows[rows["attribute"] == name], "country", day)["value"].dropna()

    def shares_on(self, day: date) -> pd.DataFrame:
        """`as_of`, `shares` and `free_float` by `security_id`, counts carried through later splits."""
        counts = _latest(self.shares, "security_id", day)
        splits = _through(self.share_multipliers, "ex_date", day)
        counted_on = counts["as_of"].reindex(splits["security_id"]).to_numpy()
        later = splits[splits["ex_date"].to_numpy() > counted_on]
        growth = later.groupby("security_id")["multiplier"].prod().reindex(counts.index, fill_value=1.0)
        return counts.assign(shares=counts["shares"] * growth)

    @cached_property
    def share_multipliers(self) -> pd.DataFrame:
        """`ex_date`, `security_id` and `multiplier` of each split and stock dividend."""
        actions = self.corporate_actions
        rows = actions[actions["action"].isin(["split", "stock_dividend"])]
        multiplier = rows["new_shares"] / rows["old_shares"] + (rows["action"] == "stock_dividend")
        return rows[["ex_date", "security_id"]].assign(multiplier=multiplier)

    def usd_rates(self, currency: str, days: Days) -> Floats:
        """US dollars for one unit (or minor unit) on each day; NaN where no recent rate is loaded."""
        major, per_major = MINOR_UNITS.get(currency, (currency, 1))
        if major == "USD":
            return np.ones(len(days))
        if major not in self._fx_by_currency:
            return np.full(len(days), np.nan)
        fixed_on, rates = self._fx_by_currency[major]
        latest = np.searchsorted(fixed_on, days, side="right") - 1
        recent = (latest >= 0) & (days - fixed_on[latest] <= np.timedelta64(FX_CARRY_DAYS, "D"))
        return np.where(recent, rates[latest] / per_major, np.nan)

    def cross_rates(self, currency: str, into: str, days: Days) -> Floats:
        """Units of `into` for one of `currency`. A currency and its own minor unit need no loaded rate."""
        (major, per_major), (other, per_other) = (MINOR_UNITS.get(unit, (unit, 1)) for unit in (currency, into))
        if major == other:
            return np.full(len(days), per_other / per_major)
        return self.usd_rates(currency, days) / self.usd_rates(into, days)

    @cached_property
    def calendars(self) -> Calendars:
        return Calendars(self.holidays, self.listings)

    def baskets_for(self, index_code: str) -> pd.DataFrame:
        return self.baskets[self.baskets["index"] == index_code]

    def decisions_for(self, index_code: str) -> pd.DataFrame:
        return self.decisions[self.decisions["index"] == index_code]

    @cached_property
    def _attributes_by_name(self) -> dict[str, pd.DataFrame]:
        return {str(name): rows for name, rows in self.attributes.groupby("attribute")}

    @cached_property
    def _fx_by_currency(self) -> dict[str, tuple[Days, Floats]]:
        return {
            str(currency): (rows["date"].to_numpy("datetime64[D]"), rows["usd_per_unit"].to_numpy())
            for currency, rows in self.fx.groupby("currency")
        }


def _through(frame: pd.DataFrame, column: str, day: date) -> pd.DataFrame:
    return frame.iloc[: np.searchsorted(frame[column].to_numpy(), np.datetime64(day, "s"), side="right")]


def _latest(frame: pd.DataFrame, key: str, day: date) -> pd.DataFrame:
    return _through(frame, "as_of", day).drop_duplicates(key, keep="last").set_index(key).sort_index()
