"""The market as arrays for one calculation: securities and currencies by number, and days by slot.

A day is a count from 1970-01-01. A slot is a calculation day's position, and slot 0 is the starting close. Whatever is
dated between two calculation days belongs to the later one's slot.
"""

from collections.abc import Callable, Hashable
from datetime import date, timedelta
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from index_core.calculation.kernel import Closes, Ints, round_each, scale_of
from index_core.calculation.model import IndexSpec
from index_core.data.datasets import MINOR_UNITS
from index_core.data.lookups import as_arrow, get_indexer
from index_core.data.market import FX_CARRY_DAYS, Days, Floats, Kept, Market
from index_core.errors import MissingDataError, name_some

_EPOCH = date(1970, 1, 1)
_SECONDS_A_DAY = np.int64(86_400)
UNKNOWN = -1


def day_number(day: date) -> int:
    return day.toordinal() - _EPOCH.toordinal()


def to_date(day: int) -> date:
    return _EPOCH + timedelta(int(day))


def day_numbers(dates: Any) -> Ints:
    """Dates as counts from 1970-01-01. A missing date comes before every other."""
    return np.asarray(dates).astype("datetime64[D]").view(np.int64)


def to_stamps(days: Ints) -> Days:
    return (days * _SECONDS_A_DAY).view("datetime64[s]")


def calculation_days(spec: IndexSpec, first: date, last: date) -> Days:
    """The days from `first` to `last`, both included, on which the index has a close."""
    return np.unique(np.concatenate([spec.calendars.sessions(name, first, last) for name in spec.rules.calendars]))


class DatedValues:
    """Dated values by integer key. Each holds until the key's next."""

    def __init__(self, keys: Ints, days: Ints, values: np.ndarray, missing: float) -> None:
        stamps = (keys << 32) + days
        order = np.argsort(stamps, kind="stable")
        self._stamps = stamps[order]
        self._keys = np.concatenate([[UNKNOWN], keys[order]])
        self._values = np.concatenate([[missing], values[order]])
        self._days = np.unique(days)
        self._last_asked = (-1, self._values)

    def on(self, keys: Any, days: Any) -> Any:
        rows = self._stamps.searchsorted((np.int64(1 << 32) * keys) + days, side="right")
        return self._values[rows * (self._keys[rows] == keys)]

    def all_on(self, day: int, count: int) -> np.ndarray:
        """The values of the first `count` keys, and then that of `UNKNOWN`. Cached until some value may differ."""
        period = int(self._days.searchsorted(day, side="right"))
        asked, values = self._last_asked
        if period != asked:
            values = self.on(np.append(np.arange(count), UNKNOWN), day)
            self._last_asked = period, values
        return values


class Inputs:
    """One index's view of the market, from the close of `start` through `days`."""

    def __init__(self, spec: IndexSpec, market: Market, start: date, days: Days) -> None:
        self.spec = spec
        self.rules = spec.rules
        self.market = market
        # Stored holdings may have a security under another identifier than the market has.
        self.renaming = market.renaming
        self.days = np.concatenate([[day_number(start)], day_numbers(days)])

        self._numbering = numbering = self.remembered("numbering", lambda: _Numbering(market))
        self.ids = numbering.ids
        self.texts = numbering.texts
        self.price_column = numbering.price_column
        self.currencies, self.currency, self.currency_changes = self.remembered(
            ("currencies", spec.currency), self._number_currencies
        )

        price_days = day_numbers(market.prices.days)
        self.closes = Closes(
            price_days,
            market.prices.close,
            price_days.searchsorted(self.days, side="right"),
            # The last column serves `UNKNOWN`.
            np.column_stack([*map(self._rates, self.currencies.tolist()), np.full(len(self.days), np.nan)]),
            scale_of(self.rules.rounding.price),
            self.rules.dividend_fx == "ex_date",
        )

    def remembered(self, key: Hashable, build: Callable[[], Kept]) -> Kept:
        """Caches a value for later calculations. It may depend on dated tables, but not on prices or days."""
        return self.market.remembered((key, self.market.horizon), build)

    def slots(self, days: Any) -> Any:
        return self.days.searchsorted(days)

    def numbers(self, security_ids: Any) -> Ints:
        """Each security's number, or `UNKNOWN`."""
        if isinstance(security_ids, pd.Index | pd.Series):
            if len(security_ids) == len(self.ids) and as_arrow(security_ids).equals(self._numbering.arrow_ids):
                return np.arange(len(self.ids))
            security_ids = as_arrow(security_ids).to_numpy(zero_copy_only=False).tolist()
        return np.fromiter(map(self._numbering.by_id.get, security_ids, repeat(UNKNOWN)), np.int64, len(security_ids))

    def number(self, security_id: str) -> int:
        return self._numbering.by_id.get(security_id, UNKNOWN)

    def listing_currencies(self, security_ids: Any, numbers: Ints, day: int) -> Ints:
        currency = self.currency.all_on(day, len(self.ids))[numbers]
        if (currency == UNKNOWN).any():
            names = name_some(np.asarray(security_ids, dtype=object)[currency == UNKNOWN])
            raise MissingDataError(
                f"`securities` does not describe {names} on {to_date(day)}. Load a row known by that day."
            )
        return currency

    def listing_currency(self, security_id: str, day: int) -> int:
        return int(self.listing_currencies([security_id], np.array([self.number(security_id)]), day)[0])

    def rate(self, currency: int, slot: int, security_id: str) -> float:
        """Index currency for one unit at a slot's close."""
        rate = float(self.closes.fx[slot, currency])
        if np.isnan(rate):
            day = self.days[slot : slot + 1].astype("datetime64[D]")
            pair = (self.currencies[currency], self.spec.currency)
            missing = [_major(name)[0] for name in pair if np.isnan(self.market.usd_rates(name, day)[0])]
            raise MissingDataError(
                f"{security_id} needs a rate for {' and '.join(missing)} on {day[0]}, and there is none "
                f"from that day or the {FX_CARRY_DAYS} before. Load it into {self.rules.rates_in('fx')}."
            )
        return rate

    def is_from(self, codes: tuple[str, ...], numbers: Ints, days: Ints) -> np.ndarray:
        """Whether each security is incorporated in one of these countries."""
        countries, country, _ = self._taxes
        return np.isin(country.on(numbers, days), np.flatnonzero(countries.isin(codes)))

    def tax_rates(self, numbers: Any, days: Any) -> Any:
        """Withholding rates by country of incorporation; NaN where there is none."""
        _, country, rate = self._taxes
        return rate.on(country.on(numbers, days), days)

    def tax_rate(self, security_id: str, day: int) -> float:
        rate = float(self.tax_rates(self.number(security_id), day))
        if np.isnan(rate):
            countries, country, _ = self._taxes
            known = country.on(self.number(security_id), day)
            raise MissingDataError(
                f"{security_id} pays out on {to_date(day)}, and there is no withholding rate for "
                f"{'its country' if known == UNKNOWN else countries[known]} on that day. "
                f"Load one into {self.rules.rates_in('withholding_tax')}, even if it is 0."
            )
        return rate

    def _number_currencies(self) -> tuple[pd.Index, DatedValues, list[tuple[str, int]]]:
        """The currencies, each listing's currency by date, and the days on which listings change theirs."""
        listed_in = self.market.securities["currency"]
        paid_in = self.market.corporate_actions["currency"]
        named = {self.spec.currency, *listed_in.unique(), *paid_in.unique()}
        currencies = pd.Index(sorted(name for name in named if isinstance(name, str)))
        numbers, as_of = self._numbering.described
        currency = DatedValues(numbers, as_of, get_indexer(listed_in, currencies), UNKNOWN)
        before = currency.on(numbers, as_of - 1)
        changed = (before != UNKNOWN) & (before != currency.on(numbers, as_of))
        return currencies, currency, list(zip(self.ids[numbers[changed]], as_of[changed].tolist(), strict=True))

    @cached_property
    def _taxes(self) -> tuple[pd.Index, DatedValues, DatedValues]:
        return self.remembered("taxes", self._read_taxes)

    def _read_taxes(self) -> tuple[pd.Index, DatedValues, DatedValues]:
        country, countries = pd.factorize(self.market.securities["country"])
        table = self.market.withholding_tax
        table = table[table["country"].isin(countries)]
        keys = countries.get_indexer(pd.Index(table["country"])).astype(np.int64)
        rates = DatedValues(keys, day_numbers(table["as_of"]), table["rate"].to_numpy(), np.nan)
        return countries, DatedValues(*self._numbering.described, country, UNKNOWN), rates

    @cached_property
    def _own_usd_rates(self) -> Floats:
        return self.market.usd_rates(self.spec.currency, self.days.astype("datetime64[D]"))

    def _rates(self, currency: str) -> Floats:
        major, per_major = _major(currency)
        index_major, index_per_major = _major(self.spec.currency)
        if major == index_major:
            return np.full(len(self.days), index_per_major / per_major)
        days = self.days.astype("datetime64[D]")
        rates = self.market.usd_rates(major, days) / self._own_usd_rates
        round_each(rates, scale_of(self.rules.rounding.fx))
        return rates / per_major


class _Numbering:
    """Numbers the securities in order of identifier, so that holdings are summed in the same order in any market."""

    def __init__(self, market: Market) -> None:
        numbers, ids = pd.factorize(market.securities["security_id"], sort=True)
        self.ids = np.asarray(ids, dtype=object)
        self.texts = ids.array
        self.arrow_ids = as_arrow(ids)
        # The number and day of each row of `securities`.
        self.described = numbers.astype(np.int64), day_numbers(market.securities["as_of"])
        self.price_column = get_indexer(ids, market.prices.security_ids)

    @cached_property
    def by_id(self) -> dict[str, int]:
        return dict(zip(self.ids.tolist(), range(len(self.ids)), strict=True))


def _major(currency: str) -> tuple[str, int]:
    return MINOR_UNITS.get(currency, (currency, 1))
