"""The inputs held in memory, with point-in-time look-ups. Reviews and the calculation both read this."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from index_core.data.action_kinds import SPLITS
from index_core.data.calendars import Calendars, Listing
from index_core.data.columns import take
from index_core.data.datasets import DATASETS, MINOR_UNITS, RATE_SETS
from index_core.data.identifiers import Identifiers, Renaming
from index_core.data.lookups import get_indexer, isin
from index_core.data.market_cache import MarketCache, known_from
from index_core.data.prices import Days, Floats, Prices
from index_core.data.versions import Versions

# A rate bridges weekends and holidays, but one older than this is missing, not carried.
FX_CARRY_DAYS = 7
_DATED = ("securities", "shares", "fx", "attributes", "country_attributes", "withholding_tax")
_CUT = (*_DATED, "corporate_actions")

Kept = TypeVar("Kept")


@dataclass(frozen=True, eq=False)
class Market:
    """All the input data of an index, in memory, with point-in-time look-ups.

    Build one with `read_market` or `market_from_frames`, which check the data. Each dataset is an attribute of the same
    name: a frame sorted by date, except `prices`, which holds matrices and may cover only part of the history.
    """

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
    # Exchange calendars as a stored result used them. Any others come from the installed library.
    listings: Mapping[str, Listing | None] = field(default_factory=dict)
    baskets: pd.DataFrame = field(default_factory=DATASETS["baskets"].conform)
    fx_forwards: pd.DataFrame = field(default_factory=DATASETS["fx_forwards"].conform)
    interest_rates: pd.DataFrame = field(default_factory=DATASETS["interest_rates"].conform)
    # The identifiers whose data has been moved to another. See `renamed_market.py`.
    renaming: Renaming = field(default_factory=Renaming)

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
        """Builds a market from clean datasets, without checking their values.

        Args:
            prices: The `prices` dataset.
            **frames: The other datasets, by name, in any row order. One that is left out is empty.

        Returns:
            The market.
        """
        clean = {
            name: dataset.in_order(frames.pop(name, None)) for name, dataset in DATASETS.items() if name != "prices"
        }
        if frames:
            raise TypeError(f"not datasets: {sorted(frames)}")
        if not isinstance(prices, Prices):
            ids = pd.Index(clean["securities"]["security_id"].unique(), name="security_id").sort_values()
            prices = Prices.from_frame(DATASETS["prices"].conform(prices), ids)
        return cls(prices, listings={}, renaming=Renaming(), **clean)

    def until(self, day: date) -> "Market":
        """The market as it was known at a close.

        Args:
            day: The last day whose data is visible.

        Returns:
            A view without later data. It keeps the actions announced by then, and all decisions, holidays, supplied
                baskets, forward rates and interest rates.
        """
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
        """The market with a shorter price history.

        Args:
            first: The first day of prices to keep.
            last: The last day of prices to keep.

        Returns:
            A view whose other datasets are unchanged.
        """
        return self._with(prices=self.prices.between(first, last))

    def with_decisions(self, decisions: pd.DataFrame) -> "Market":
        """The market with other decisions.

        Args:
            decisions: A clean `decisions` dataset, sorted by date.

        Returns:
            A view whose other datasets are unchanged.
        """
        if decisions is self.decisions:
            return self
        return self._with(decisions=self.renaming.of_decisions(decisions), _decisions_by_index={})

    def rate_sets(self, dataset: str) -> frozenset[str]:
        """The names under which rates are loaded.

        Args:
            dataset: `fx` or `withholding_tax`.

        Returns:
            Its values of `fixing` or `table`. The default set has no name.
        """
        found = self._whole._cache.rate_sets
        if dataset not in found:
            found[dataset] = frozenset(getattr(self._whole, dataset)[RATE_SETS[dataset]].dropna().unique()) - {""}
        return found[dataset]

    def with_rates(self, dataset: str, name: str | None) -> "Market":
        """The market with only one set of rates, which becomes its default set.

        Args:
            dataset: `fx` or `withholding_tax`.
            name: The `fixing` or `table`, or None for the rows that have none.

        Returns:
            A view whose other datasets are unchanged.
        """
        if not (name or self.rate_sets(dataset)):
            return self

        def chosen(whole: Market) -> dict[str, Any]:
            rows = getattr(whole, dataset)
            rows = rows[rows[RATE_SETS[dataset]].fillna("") == (name or "")]
            return {dataset: DATASETS[dataset].conform(rows.drop(columns=RATE_SETS[dataset]).reset_index(drop=True))}

        return self.variant((dataset, name), chosen, self.prices)

    def variant(self, key: Hashable, datasets: Callable[["Market"], dict[str, Any]], prices: Prices) -> "Market":
        """The market with some datasets replaced. They are cached for all the views of one market.

        Args:
            key: Identifies the replacement.
            datasets: Makes the new datasets, by name, from the whole market.
            prices: The prices of the result.

        Returns:
            A view with this one's horizon and decisions.
        """
        whole = self._whole
        kept = whole._cache.variants
        if key not in kept:
            kept[key] = replace(whole, **datasets(whole))
        view: Market = kept[key]._with(prices=prices).until(self._horizon)
        return view if self.decisions is whole.decisions else view.with_decisions(self.decisions)

    def without_events(self) -> "Market":
        """The market as if no corporate action or decision had been loaded."""
        return self._whole._uneventful._with(prices=self.prices).until(self._horizon)

    def remembered(self, key: Hashable, build: Callable[[], Kept]) -> Kept:
        """Caches a value for all the views of one market.

        Args:
            key: Identifies the value. It must include whatever makes the value differ between views.
            build: Makes the value if it is not cached.

        Returns:
            The value.
        """
        kept = self._whole._cache.values
        if key not in kept:
            kept[key] = build()
        found: Kept = kept[key]
        return found

    @property
    def horizon(self) -> date:
        """The last day that this view knows of."""
        return self._horizon

    def securities_on(self, day: date) -> pd.DataFrame:
        """Each security's description on a day.

        Args:
            day: Rows dated later are ignored.

        Returns:
            The latest row of `securities`, by `security_id`.
        """
        return self._latest("securities", day)

    def attribute_on(self, name: str, day: date) -> pd.Series:
        """Each security's value of an attribute on a day.

        Args:
            name: The attribute.
            day: Rows dated later are ignored.

        Returns:
            The latest value as text, by `security_id`. Flags read `true` or `false`.
        """
        return self._latest("attributes", day, name)["value"].dropna()

    def attribute_rows(self, name: str) -> pd.DataFrame:
        """The history of an attribute.

        Args:
            name: The attribute.

        Returns:
            `as_of`, `security_id` and `value`, oldest first.
        """
        versions = self._versions_of("attributes", name)
        return versions.rows.iloc[: versions.count_by(self._horizon)]

    def country_attribute_on(self, name: str, day: date) -> pd.Series:
        """Each country's value of an attribute on a day.

        Args:
            name: The attribute, in `country_attributes`.
            day: Rows dated later are ignored.

        Returns:
            The latest value as text, by `country`.
        """
        return self._latest("country_attributes", day, name)["value"].dropna()

    def shares_on(self, day: date) -> pd.DataFrame:
        """Each security's latest share count, adjusted for the splits since it was counted.

        Args:
            day: Counts and splits dated later are ignored.

        Returns:
            `as_of`, `shares` and `free_float`, by `security_id`.
        """
        counts = self._latest("shares", day)
        growth = self.split_growth(counts.index, counts["as_of"].to_numpy(), day)
        return counts.assign(shares=counts["shares"].to_numpy() * growth) if (growth != 1).any() else counts

    def split_growth(self, ids: pd.Index, since: Days | np.datetime64, day: date) -> Floats:
        """How many shares one share has become through splits and stock dividends.

        Args:
            ids: The securities.
            since: Only later ex-dates count. One date, or one for each security.
            day: The last ex-date that counts.

        Returns:
            A multiplier for each security.
        """
        growth = np.ones(len(ids))
        if len(splits := self.actions_of(SPLITS, through=day)):
            owners = get_indexer(splits["security_id"], ids)
            later = splits["ex_date"].to_numpy() > take(np.broadcast_to(since, len(ids)), owners)
            np.multiply.at(growth, owners[later], np.nan_to_num(multipliers_of(splits)[later], nan=1.0))
        return growth

    def actions_of(self, kinds: Collection[str], after: date = date.min, through: date = date.max) -> pd.DataFrame:
        """The known corporate actions of some kinds in a period.

        Args:
            kinds: Values of `action`, such as `split`.
            after: Only later ex-dates count.
            through: The last ex-date that counts.

        Returns:
            Rows of `corporate_actions`, in order of ex-date.
        """
        rows, none, ex_date, known_on = self._whole._cache.actions_of(tuple(kinds))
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
        """The listings that have changed currency.

        Args:
            day: Later changes are ignored.

        Returns:
            The `security_id`, date and former currency of each change, oldest first.
        """
        last = np.datetime64(min(day, self._horizon))
        return [change for change in self._whole._cache.currency_changes if change[1] <= last]

    def usd_rates(self, currency: str, days: Days) -> Floats:
        """A currency's rates against the US dollar.

        Args:
            currency: An ISO code, or a minor unit such as `GBp`.
            days: The days, as `datetime64[D]`.

        Returns:
            Dollars for one unit on each day; NaN where no recent rate is loaded.
        """
        major, per_major = MINOR_UNITS.get(currency, (currency, 1))
        if major == "USD":
            return np.ones(len(days))
        if major not in self._whole._cache.fx_by_currency:
            return np.full(len(days), np.nan)
        fixed_on, rates = self._whole._cache.fx_by_currency[major]
        latest = np.searchsorted(fixed_on, np.minimum(days, np.datetime64(self._horizon)), side="right") - 1
        recent = (latest >= 0) & (days - fixed_on[latest] <= np.timedelta64(FX_CARRY_DAYS, "D"))
        return np.where(recent, rates[latest] / per_major, np.nan)

    def fixing_days(self, currency: str) -> Days:
        """The days for which a currency's rate is loaded.

        Args:
            currency: An ISO code, not a minor unit.

        Returns:
            The days in order, as `datetime64[D]`.
        """
        days = self._whole._cache.fx_by_currency.get(currency, (np.array([], "datetime64[D]"),))[0]
        return days[: days.searchsorted(np.datetime64(self._horizon), "right")]

    def cross_rates(self, currency: str, into: str, days: Days) -> Floats:
        """The rates between two currencies. A currency and its own minor unit need no loaded rate.

        Args:
            currency: The currency or minor unit to convert from.
            into: The currency or minor unit to convert into.
            days: The days, as `datetime64[D]`.

        Returns:
            Units of `into` for one of `currency` on each day; NaN where no recent rate is loaded.
        """
        (major, per_major), (other, per_other) = (MINOR_UNITS.get(unit, (unit, 1)) for unit in (currency, into))
        if major == other:
            return np.full(len(days), per_other / per_major)
        return self.usd_rates(currency, days) / self.usd_rates(into, days)

    @cached_property
    def calendars(self) -> Calendars:
        """The exchanges' sessions, as the `holidays` dataset amends them."""
        return self._whole.calendars if self._view_of else Calendars(self.holidays, self.listings)

    @cached_property
    def identifiers(self) -> Identifiers:
        """The identifiers that each security has had or will have, by its `id_change` actions."""
        return self._whole.identifiers if self._view_of else Identifiers(self.corporate_actions)

    def baskets_for(self, index_code: str) -> pd.DataFrame:
        """One index's supplied holdings.

        Args:
            index_code: The index's code.

        Returns:
            Its rows of `baskets`, in order of date.
        """
        return self.baskets[self.baskets["index"] == index_code] if len(self.baskets) else self.baskets

    def decisions_for(self, index_code: str) -> pd.DataFrame:
        """One index's decisions.

        Args:
            index_code: The index's code.

        Returns:
            Its rows of `decisions`, in order of date.
        """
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
        rows = getattr(self._whole, name)
        day = np.datetime64(self._horizon, "s")
        if name == "corporate_actions":
            return rows[known_from(rows) <= day]
        return rows.iloc[: rows[DATASETS[name].date_column].to_numpy().searchsorted(day, "right")]

    def _versions_of(self, dataset: str, attribute: str | None) -> Versions:
        listed = self._whole._cache.versions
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
    def _cache(self) -> MarketCache:
        return MarketCache(self.securities, self.fx, self.corporate_actions)

    @cached_property
    def _uneventful(self) -> "Market":
        return replace(self, corporate_actions=self.corporate_actions.iloc[:0], decisions=self.decisions.iloc[:0])


def multipliers_of(splits: pd.DataFrame) -> Floats:
    """How many shares each one becomes, for each split or stock dividend."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio: Floats = splits["new_shares"].to_numpy() / splits["old_shares"].to_numpy()
    return ratio + isin(splits["action"], ["stock_dividend"])
