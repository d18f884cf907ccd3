"""The inputs held in memory, with point-in-time look-ups. Reviews and the calculation both read this."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from cachetools import LRUCache
from numpy.typing import NDArray

from index_core.data.action_kinds import SPLITS
from index_core.data.calendars import Calendars, Listing
from index_core.data.columns import take
from index_core.data.datasets import DATASETS, MINOR_UNITS
from index_core.data.lookups import get_indexer, isin
from index_core.data.versions import Versions
from index_core.errors import MissingDataError

Floats = NDArray[np.float64]
Days = NDArray[np.datetime64]

# A rate bridges weekends and holidays, but one older than this is missing, not carried.
FX_CARRY_DAYS = 7
_DATED = ("securities", "shares", "fx", "attributes", "country_attributes", "withholding_tax")
_CUT = (*_DATED, "corporate_actions")
_LOOK_UPS_KEPT = 48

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
        rows, columns = day_of_stamp[rows], get_indexer(prices["security_id"], security_ids)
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
    _decisions_by_index: dict[str, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    def __repr__(self) -> str:
        days = self.prices.days
        priced = f"priced from {days[0]} to {days[-1]}" if len(days) else "with no prices"
        return f"<Market of {len(self.prices.security_ids):,} securities, {priced}>"

    @classmethod
    def from_frames(cls, prices: pd.DataFrame | Prices | None = None, **frames: pd.DataFrame) -> "Market":
        """Builds a market from datasets by name. Absent datasets are empty; row order does not matter."""
        clean = {
            name: dataset.in_order(frames.pop(name, None)) for name, dataset in DATASETS.items() if name != "prices"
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
        view = self._with(prices=self.prices.between(date.min, day), _horizon=day)
        for name in _CUT:
            vars(view).pop(name, None)
        return view

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """A view cuts a dataset only if it is read."""
            if name not in _CUT or not vars(self).get("_view_of"):
                raise AttributeError(name)
            return self.remembered((name, "until", self._horizon), lambda: self._known(name))

    def between(self, first: date, last: date) -> "Market":
        """With the prices of those days alone."""
        return self._with(prices=self.prices.between(first, last))

    def with_decisions(self, decisions: pd.DataFrame) -> "Market":
        return self if decisions is self.decisions else self._with(decisions=decisions, _decisions_by_index={})

    def without_events(self) -> "Market":
        """As if no corporate action or decision had been loaded."""
        return self._whole._uneventful._with(prices=self.prices).until(self._horizon)

    def remembered(self, key: Hashable, build: Callable[[], Kept]) -> Kept:
        """Keeps a look-up for all the views of one market. The key must say all that sets it apart between views."""
        kept = self._whole._kept
        if key not in kept:
            kept[key] = build()
        found: Kept = kept[key]
        return found

    @property
    def horizon(self) -> date:
        """The last day that this view knows of."""
        return self._horizon

    def securities_on(self, day: date) -> pd.DataFrame:
        """Each security's description on `day`, by `security_id`."""
        return self._latest("securities", day)

    def attribute_on(self, name: str, day: date) -> pd.Series:
        """An attribute's text on `day`, by `security_id`. Flags read `true` or `false`."""
        return self._latest("attributes", day, name)["value"].dropna()

    def attribute_rows(self, name: str) -> pd.DataFrame:
        """All that is known of an attribute, oldest first."""
        versions = self._versions_of("attributes", name)
        return versions.rows.iloc[: versions.count_by(self._horizon)]

    def country_attribute_on(self, name: str, day: date) -> pd.Series:
        return self._latest("country_attributes", day, name)["value"].dropna()

    def shares_on(self, day: date) -> pd.DataFrame:
        """`as_of`, `shares` and `free_float` by `security_id`, counts carried through later splits."""
        counts = self._latest("shares", day)
        growth = self.split_growth(counts.index, counts["as_of"].to_numpy(), day)
        return counts.assign(shares=counts["shares"].to_numpy() * growth) if (growth != 1).any() else counts

    def split_growth(self, ids: pd.Index, since: Days | np.datetime64, day: date) -> Floats:
        """How many shares one of each has become by `day`, through the splits after its own date."""
        growth = np.ones(len(ids))
        if len(splits := self.actions_of(SPLITS, through=day)):
            owners = get_indexer(splits["security_id"], ids)
            later = splits["ex_date"].to_numpy() > take(np.broadcast_to(since, len(ids)), owners)
            np.multiply.at(growth, owners[later], np.nan_to_num(multipliers_of(splits)[later], nan=1.0))
        return growth

    def actions_of(self, kinds: Collection[str], after: date = date.min, through: date = date.max) -> pd.DataFrame:
        """The known actions of these kinds that go ex after one day and by another."""
        listed = self._whole._actions_by_kinds
        if (key := tuple(kinds)) not in listed:
            rows = self._whole.corporate_actions
            rows = rows[isin(rows["action"], key)]
            listed[key] = rows, rows.iloc[:0], rows["ex_date"].to_numpy("datetime64[D]"), _known_on(rows)
        rows, none, ex_date, known_on = listed[key]
        first, end = ex_date.searchsorted(np.array([after, through], "datetime64[D]"), "right")
        known = first + np.flatnonzero(known_on[first:end] <= np.datetime64(self._horizon))
        if not len(known):
            return none
        return rows.iloc[first : known[-1] + 1] if known[-1] + 1 - first == len(known) else rows.take(known)

    @property
    def share_multipliers(self) -> pd.DataFrame:
        """`ex_date`, `security_id` and `multiplier` of each split and stock dividend."""
        rows = self.actions_of(SPLITS)
        return rows[["ex_date", "security_id"]].assign(multiplier=multipliers_of(rows))

    def currency_changes(self, day: date) -> list[tuple[str, np.datetime64, str]]:
        """Each listing that has changed currency by `day`, when it did and the one before. Oldest first."""
        last = np.datetime64(min(day, self._horizon))
        return [change for change in self._whole._currency_changes if change[1] <= last]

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

    def fixing_days(self, currency: str) -> Days:
        """The days for which a major currency's own rate is loaded."""
        days = self._whole._fx_by_currency.get(currency, (np.array([], "datetime64[D]"),))[0]
        return days[: days.searchsorted(np.datetime64(self._horizon), "right")]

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
        return self.baskets[self.baskets["index"] == index_code] if len(self.baskets) else self.baskets

    def decisions_for(self, index_code: str) -> pd.DataFrame:
        if index_code not in self._decisions_by_index:
            own = isin(self.decisions["index"], [index_code])
            rows = self.decisions if own.all() else self.decisions[own].reset_index(drop=True)
            self._decisions_by_index[index_code] = rows
        return self._decisions_by_index[index_code]

    def _with(self, **parts: object) -> "Market":
        view = object.__new__(type(self))
        vars(view).update(vars(self), **parts, _view_of=self._whole)
        return view

    @property
    def _whole(self) -> "Market":
        return self._view_of or self

    def _known(self, name: str) -> pd.DataFrame:
        rows, day = getattr(self._whole, name), np.datetime64(self._horizon, "s")
        if name == "corporate_actions":
            return rows[_known_on(rows) <= day]
        return rows.iloc[: rows[DATASETS[name].date_column].to_numpy().searchsorted(day, "right")]

    def _versions_of(self, dataset: str, attribute: str | None) -> Versions:
        listed = self._whole._versions
        if (dataset, attribute) not in listed:
            rows = getattr(self._whole, dataset)
            rows = rows[isin(rows["attribute"], [attribute])].drop(columns="attribute") if attribute else rows
            listed[dataset, attribute] = Versions(rows, "country" if dataset == "country_attributes" else "security_id")
        return listed[dataset, attribute]

    def _latest(self, dataset: str, day: date, attribute: str | None = None) -> pd.DataFrame:
        versions = self._versions_of(dataset, attribute)
        count = versions.count_by(min(day, self._horizon))
        return self.remembered((dataset, attribute, count), lambda: versions.latest_of_first(count)).copy(deep=False)

    @cached_property
    def _kept(self) -> LRUCache[Hashable, Any]:
        return LRUCache(_LOOK_UPS_KEPT)

    @cached_property
    def _uneventful(self) -> "Market":
        return replace(self, corporate_actions=self.corporate_actions.iloc[:0], decisions=self.decisions.iloc[:0])

    @cached_property
    def _versions(self) -> dict[tuple[str, str | None], Versions]:
        return {}

    @cached_property
    def _actions_by_kinds(self) -> dict[tuple[str, ...], tuple[pd.DataFrame, pd.DataFrame, Days, Days]]:
        return {}

    @cached_property
    def _currency_changes(self) -> list[tuple[str, np.datetime64, str]]:
        rows = self.securities
        rows = rows.assign(before=rows.groupby("security_id")["currency"].shift())
        rows = rows[rows["before"].notna() & (rows["before"] != rows["currency"])]
        return list(zip(rows["security_id"], rows["as_of"].to_numpy("datetime64[D]"), rows["before"], strict=True))

    @cached_property
    def _fx_by_currency(self) -> dict[str, tuple[Days, Floats]]:
        return {
            str(currency): (rows["date"].to_numpy("datetime64[D]"), rows["usd_per_unit"].to_numpy())
            for currency, rows in self.fx.groupby("currency")
        }


def multipliers_of(splits: pd.DataFrame) -> Floats:
    """How many shares each one becomes, for each split or stock dividend."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio: Floats = splits["new_shares"].to_numpy() / splits["old_shares"].to_numpy()
    return ratio + isin(splits["action"], ["stock_dividend"])


def _known_on(actions: pd.DataFrame) -> Days:
    return np.asarray(np.fmin(actions["ex_date"].to_numpy(), actions["announced_on"].to_numpy()), "datetime64[D]")
