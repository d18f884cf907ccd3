"""The inputs held in memory, with point-in-time look-ups. Reviews and the calculation both read this."""

from collections.abc import Callable, Hashable, Mapping
from copy import copy
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_core.data.calendars import Calendars, Listing
from index_core.data.datasets import DATASETS, MINOR_UNITS
from index_core.data.lookups import among, places
from index_core.errors import MissingDataError

Floats = NDArray[np.float64]
Days = NDArray[np.datetime64]

# A rate bridges weekends and holidays, but one older than this is missing, not carried.
FX_CARRY_DAYS = 7
_DATED = ("securities", "shares", "fx", "attributes", "country_attributes", "withholding_tax")
_LOOK_UPS_KEPT = 48
_NEVER = np.datetime64("NaT", "s")

Kept = TypeVar("Kept")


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
        rows, columns = day_of_stamp[rows], places(prices["security_id"], security_ids)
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

    # A view shares the look-ups of the market that it was cut from, and knows nothing after its horizon.
    _view_of: "Market | None" = field(default=None, init=False, repr=False)
    _horizon: date = field(default=date.max, init=False, repr=False)

    def __repr__(self) -> str:
        days = self.prices.days
        priced = f"priced from {days[0]} to {days[-1]}" if len(days) else "with no prices"
        return f"<Market of {len(self.prices.security_ids):,} securities, {priced}>"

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
        if day >= self._horizon:
            return self
        whole, cut_off = self._whole, np.datetime64(day, "s")

        def known() -> dict[str, pd.DataFrame]:
            actions = whole.corporate_actions
            seen = (actions["ex_date"].to_numpy() <= cut_off) | (actions["announced_on"].to_numpy() <= cut_off)
            dated = {name: _through(getattr(whole, name), DATASETS[name].date_column, day) for name in _DATED}
            return dated | {"corporate_actions": actions[seen]}

        parts = self.remembered(("until", day), known)
        return self._with(prices=self.prices.between(date.min, day), _horizon=day, **parts)

    def between(self, first: date, last: date) -> "Market":
        """With the prices of those days alone."""
        return self._with(prices=self.prices.between(first, last))

    def with_decisions(self, decisions: pd.DataFrame) -> "Market":
        return self._with(decisions=decisions)

    def remembered(self, key: Hashable, build: Callable[[], Kept]) -> Kept:
        """Keeps a look-up for all the views of one market. The key must say all that sets it apart between views."""
        kept = self._whole._kept
        found: Kept = kept.pop(key) if key in kept else build()
        kept[key] = found
        if len(kept) > _LOOK_UPS_KEPT:
            del kept[next(iter(kept))]
        return found

    def securities_on(self, day: date) -> pd.DataFrame:
        """Each security's description on `day`, by `security_id`."""
        return self._latest("securities", self._whole.securities, "security_id", day)

    def attribute_on(self, name: str, day: date) -> pd.Series:
        """An attribute's text on `day`, by `security_id`. Flags read `true` or `false`."""
        rows = self._whole._attributes_by_name.get(name, self.attributes.iloc[:0])
        return self._latest(("attribute", name), rows, "security_id", day)["value"].dropna()

    def country_attribute_on(self, name: str, day: date) -> pd.Series:
        rows = self._whole.country_attributes
        return self._latest(("country", name), rows[rows["attribute"] == name], "country", day)["value"].dropna()

    def shares_on(self, day: date) -> pd.DataFrame:
        """`as_of`, `shares` and `free_float` by `security_id`, counts carried through later splits."""
        counts = self._latest("shares", self._whole.shares, "security_id", day)
        splits = _through(self.share_multipliers, "ex_date", day)
        owners = places(splits["security_id"], counts.index)
        later = (owners >= 0) & (splits["ex_date"].to_numpy() > np.append(counts["as_of"], _NEVER)[owners])
        if not later.any():
            return counts
        growth = np.ones(len(counts))
        np.multiply.at(growth, owners[later], np.nan_to_num(splits["multiplier"].to_numpy()[later], nan=1.0))
        return counts.assign(shares=counts["shares"] * growth)

    @property
    def share_multipliers(self) -> pd.DataFrame:
        """`ex_date`, `security_id` and `multiplier` of each split and stock dividend."""

        def build() -> pd.DataFrame:
            actions = self.corporate_actions
            rows = actions[among(actions["action"], ["split", "stock_dividend"])]
            multiplier = rows["new_shares"] / rows["old_shares"] + (rows["action"] == "stock_dividend")
            return rows[["ex_date", "security_id"]].assign(multiplier=multiplier)

        return self.remembered(("multipliers", self._horizon), build)

    def usd_rates(self, currency: str, days: Days) -> Floats:
        """US dollars for one unit (or minor unit) on each day; NaN where no recent rate is loaded."""
        major, per_major = MINOR_UNITS.get(currency, (currency, 1))
        if major == "USD":
            return np.ones(len(days))
        if major not in self._whole._fx_by_currency:
            return np.full(len(days), np.nan)
        fixed_on, rates = self._whole._fx_by_currency[major]
        latest = np.searchsorted(fixed_on, np.minimum(days, np.datetime64(self._horizon)), side="right") - 1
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
        return self._whole.calendars if self._view_of else Calendars(self.holidays, self.listings)

    def baskets_for(self, index_code: str) -> pd.DataFrame:
        return self.baskets[self.baskets["index"] == index_code]

    def decisions_for(self, index_code: str) -> pd.DataFrame:
        return self.decisions[self.decisions["index"] == index_code] if len(self.decisions) else self.decisions

    def _with(self, **parts: object) -> "Market":
        view = copy(self)
        vars(view).update(parts, _view_of=self._whole)
        return view

    @property
    def _whole(self) -> "Market":
        return self._view_of or self

    def _latest(self, name: Hashable, rows: pd.DataFrame, key: str, day: date) -> pd.DataFrame:
        known = _through(rows, "as_of", min(day, self._horizon))
        latest = self.remembered(
            (name, len(known)), lambda: known.drop_duplicates(key, keep="last").set_index(key).sort_index()
        )
        return latest.copy(deep=False)

    @cached_property
    def _kept(self) -> dict[Hashable, Any]:
        return {}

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
