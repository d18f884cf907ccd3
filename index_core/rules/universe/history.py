"""Securities' prices up to a day, adjusted only for the actions known by then."""

import math
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from index_core.calculation import revisions
from index_core.calculation.corporate_events.actions import Action, read_actions
from index_core.calculation.corporate_events.ex_price import ex_price, share_multiplier
from index_core.data.action_kinds import (
    CAPITAL_CHANGES,
    CASH_ACTIONS,
    DISTRIBUTIONS,
    PRICE_ADJUSTMENTS,
    SHARE_MULTIPLIERS,
)
from index_core.data.calendars import WEEKDAYS
from index_core.data.columns import take
from index_core.data.lookups import for_names, get_indexer, isin, rows_for
from index_core.data.market import Days, Floats, Market
from index_core.errors import InputError


class PriceHistory:
    """Closes and volumes from `first` to `day`. Matrices have a row for each of `days` and a column for each of `ids`.

    For the constituents in `members`, a last close is looked for before `first` too, as far back as the market goes.
    """

    def __init__(
        self,
        market: Market,
        ids: pd.Index,
        first: date,
        day: date,
        currency: str,
        members: Collection[str] = (),
        revision: int = revisions.CURRENT,
    ) -> None:
        self._market = market
        self._currency = currency
        self.ids = ids
        self.first = first
        self.day = day
        self.is_first_revision = revision < revisions.HISTORY_THROUGH_HALTS
        self._members = () if self.is_first_revision else members
        self._prices = market.prices.between(first, day)
        self.days = self._prices.days
        self._columns = get_indexer(ids, self._prices.security_ids)
        self.restarted: dict[str, str] = {}

    @cached_property
    def described(self) -> pd.DataFrame:
        return rows_for(self._market.securities_on(self.day), self.ids)

    @cached_property
    def close(self) -> Floats:
        return self._own(self._prices.close)

    @cached_property
    def volume(self) -> Floats:
        return self._own(self._prices.volume)

    @cached_property
    def first_priced_on(self) -> Days:
        return take(self.days, self._first_row(self._prices.close))

    @cached_property
    def priced_on(self) -> Days:
        priced_on = self._last_priced_on.copy()
        if older := self._long_halted:
            priced_on[get_indexer(older.ids, self.ids)] = older.priced_on
        return priced_on

    @property
    def last_price(self) -> Floats:
        """The last close in the listing's currency, adjusted for what has gone ex since; 0 if that leaves nothing."""
        return self._carried[0]

    def require_carried(self, names: Collection[str]) -> None:
        """Raises an error if the last price of one of these securities could not be adjusted for an action."""
        for name, error in self._carried[1].items():
            if name in names:
                raise error

    @cached_property
    def fx(self) -> Floats:
        """Index currency for one unit of each listing's on the last day; NaN where no rate is loaded."""
        return self._rates(self._today)[0]

    @cached_property
    def converted(self) -> Floats:
        """Raw closes in the index currency, each at its own day's rate."""
        if not self._other_currencies and isin(self._currencies, [self._currency]).all():
            return self.close
        rates = self._rates(self.days)
        for column, since, unit in self._other_currencies:
            earlier = self.days < since
            rates[earlier, column] = self._rate(unit, self.days[earlier])
        rates *= self.close
        return rates

    @cached_property
    def later_splits(self) -> Floats:
        """How many of the last day's shares each day's one share has become."""
        growth = np.ones(self.close.shape)
        for action, row, column in self._placed(self._actions(SHARE_MULTIPLIERS)):
            growth[:row, column] *= share_multiplier(action) if action.has_ratio else np.nan
        return growth

    @cached_property
    def traded(self) -> Floats:
        """Volumes: 0 for a session with none, and NaN for a holiday or for closes that never have one."""
        blank = np.isnan(self.volume)
        never_given = blank.all(axis=0)
        volumes = np.where(np.isnan(self.close) if self.is_first_revision else blank, 0.0, self.volume)
        volumes[:, never_given if self.is_first_revision else never_given & ~np.isnat(self.first_priced_on)] = np.nan
        np.copyto(volumes, np.nan, where=~self.is_session)
        return volumes

    @cached_property
    def is_session(self) -> np.ndarray:
        """The days on which each security could trade, since it listed. A day it did trade is one."""
        exchanges = self.described["exchange"].fillna(WEEKDAYS)
        which, names = pd.factorize(exchanges)
        held = np.zeros((len(self.days), len(names)), bool)
        for number, name in enumerate(names):
            held[:, number] = np.isin(self.days, self._market.calendars.sessions(name, self.first, self.day))
        return (held[:, which] & (self.days[:, None] >= self.on_market_since)) | (self.volume > 0)

    @cached_property
    def on_market_since(self) -> Days:
        """Each security's first close in the window, or its earlier listing. An earlier halt proves a listing."""
        if self.is_first_revision:
            return self.first_priced_on
        market = self._market
        eve = self.first - timedelta(1)
        first = np.datetime64(self.first)
        listed_on = self.described["listed_on"].to_numpy("datetime64[D]")
        halted = market.actions_of(["halt"], through=eve)["security_id"]
        listed_on = np.where(np.isnat(listed_on) & isin(self.ids, halted), first, listed_on)
        # A spun-off company may be listed some days before anyone can trade it.
        spun_off = market.actions_of(DISTRIBUTIONS, after=eve)["other_security_id"]
        awaited = isin(self.ids, spun_off) & (listed_on >= first)
        return np.where(awaited, self.first_priced_on, np.fmin(listed_on, self.first_priced_on))

    def adjusted(self) -> Floats:
        """A series in the index currency that moves only with the market, carried over days with no close.

        Ordinary dividends are left in, as on a price chart. After an action that cannot be taken out of the price,
        the series starts anew, and `restarted` says why.
        """
        series = self.converted.copy()
        actions = self._actions(CAPITAL_CHANGES)
        carried: dict[tuple[int, int], float] = {}
        for action, row, column in self._placed(actions):
            traded = np.flatnonzero(~np.isnan(self.close[:row, column]))
            if len(traded):
                last = (traded[-1], column)
                before = carried.get(last, self.close[last])
                try:
                    carried[last] = self.ex_price(action, before)
                except InputError as error:
                    self.restarted[action.security_id] = str(error)
                    series[:row, column] = np.nan
                    continue
                series[:row, column] *= carried[last] / before
        for row in range(1, len(series)):
            np.copyto(series[row], series[row - 1], where=np.isnan(series[row]))
        return series

    def ex_price(self, action: Action, price: float) -> float:
        """The price after an action. One that no input values leaves the price as it is."""
        unit = self._currency_of[action.security_id]
        rate = self._rate_on_eve(action, action.currency or unit, unit)
        after = ex_price(
            action, price, lambda amount: amount * rate, lambda: self._distributed_value(action, unit, rate)
        )
        return price if math.isnan(after) else after

    @cached_property
    def _last_priced_on(self) -> Days:
        return take(self.days[::-1], self._first_row(self._prices.close[::-1]))

    @cached_property
    def _long_halted(self) -> "PriceHistory | None":
        unpriced = np.isnat(self._last_priced_on)
        days = self._market.prices.days
        if not (unpriced.any() and len(days) and len(names := self.ids[unpriced & isin(self.ids, self._members)])):
            return None
        return PriceHistory(self._market, names, min(days[0].item(), self.first), self.day, self._currency)

    @cached_property
    def _carried(self) -> tuple[Floats, dict[str, InputError]]:
        errors: dict[str, InputError] = {}
        priced_on = self._last_priced_on
        priced = np.flatnonzero(~np.isnat(priced_on))
        price = np.full(len(self.ids), np.nan)
        price[priced] = self._prices.close[np.searchsorted(self.days, priced_on[priced]), self._columns[priced]]
        for column, since, unit in self._other_currencies:
            if priced_on[column] < since:
                now = self._currencies[column]
                price[column] = self._market.usd_rates(unit, self._today)[0] * price[column]
                price[column] /= self._market.usd_rates(now, self._today)[0]
        for action, _, column in self._since_the_last_close():
            try:
                price[column] = self.ex_price(action, price[column])
            except InputError as error:
                price[column] = 0.0
                errors.setdefault(action.security_id, error)
        if older := self._long_halted:
            price[get_indexer(older.ids, self.ids)] = older.last_price
            errors |= older._carried[1]
        return price, errors

    def _since_the_last_close(self) -> Iterator[tuple[Action, int, int]]:
        priced_on = self._last_priced_on
        return (
            self._placed(self._actions(PRICE_ADJUSTMENTS, priced_on)) if (priced_on < self._today).any() else iter(())
        )

    @property
    def _today(self) -> Days:
        return np.array([self.day], "datetime64[D]")

    def _own(self, matrix: Floats) -> Floats:
        if not matrix.shape[1]:
            return np.full((len(matrix), len(self.ids)), np.nan)
        own = matrix.take(self._columns, axis=1)
        own[:, self._columns < 0] = np.nan
        return own

    def _first_row(self, close: Floats) -> np.ndarray:
        """The row of each security's first close, or -1. Most have one in row 0, so only the rest are searched."""
        if not close.size:
            return np.full(len(self.ids), -1)
        rows = np.where(self._columns < 0, -1, 0)
        rest = np.flatnonzero(np.isnan(close[0, self._columns]) & (rows == 0))
        priced = ~np.isnan(close[:, self._columns[rest]])
        rows[rest] = np.where(priced.any(axis=0), priced.argmax(axis=0), -1)
        return rows

    def _rate(self, unit: str, days: Days) -> Floats:
        return self._market.cross_rates(unit, self._currency, days)

    def _rates(self, days: Days) -> Floats:
        which, units = pd.factorize(self._currencies)
        # The last column serves securities that nothing describes.
        return np.column_stack([*(self._rate(unit, days) for unit in units), np.full(len(days), np.nan)])[:, which]

    @cached_property
    def _other_currencies(self) -> list[tuple[int, np.datetime64, str]]:
        """`(column, since, unit)`, newest first: the listing was quoted in `unit` before `since`."""
        changes = self._market.currency_changes(self.day)[::-1]
        columns = get_indexer([name for name, _, _ in changes], self.ids).tolist()
        return [(at, since, unit) for at, (_, since, unit) in zip(columns, changes, strict=True) if at >= 0]

    @cached_property
    def _currencies(self) -> Any:
        return for_names(self._market.securities_on(self.day)["currency"], self.ids)

    @cached_property
    def _currency_of(self) -> dict[str, str]:
        return dict(zip(self.ids.tolist(), self._currencies.tolist(), strict=True))

    def _actions(self, kinds: Collection[str], after: Days | None = None) -> pd.DataFrame:
        """The known actions of these kinds in the window or, with `after`, those after each security's own day."""
        rows = self._market.actions_of(kinds, self.first - timedelta(1), self.day)
        columns = get_indexer(rows["security_id"], self.ids)
        cash = isin(rows["action"], CASH_ACTIONS)
        wanted = (columns >= 0) & ~(cash & (rows["announced_on"].to_numpy() > self._today))
        if after is not None:
            wanted &= rows["ex_date"].to_numpy() > take(after, columns)
        amount = rows["amount"].to_numpy()
        return rows[wanted].assign(amount=np.where(cash & np.isnan(amount), 0.0, amount)[wanted])

    def _placed(self, rows: pd.DataFrame) -> Iterator[tuple[Action, int, int]]:
        """Each action in order, with the first row that is ex and its security's column."""
        actions = read_actions(rows)
        if self.is_first_revision:
            actions.sort(key=lambda action: (action.ex_date, PRICE_ADJUSTMENTS.index(action.action)))
        columns = get_indexer([action.security_id for action in actions], self.ids)
        return zip(actions, map(self._row_of, actions), columns.tolist(), strict=True)

    def _row_of(self, action: Action) -> int:
        return int(np.searchsorted(self.days, np.datetime64(action.ex_date, "D")))

    def _rate_on_eve(self, action: Action, currency: str, into: str) -> float:
        return float(self._market.cross_rates(currency, into, np.array([action.ex_date - 1], "datetime64[D]"))[0])

    def _distributed_value(self, action: Action, unit: str, rate: float) -> float:
        """The value distributed per share: the action's amount, else its price, else the new security's first close."""
        spun_off = action.other_security_id
        described = self._market.securities
        ratio = action.new_shares / action.old_shares if action.has_ratio else math.nan
        its_units = described["currency"][isin(described["security_id"], [spun_off])]
        its_rate = self._rate_on_eve(action, its_units.iloc[-1], unit) if len(its_units) else 1.0
        values = [action.amount * rate, action.price * ratio * (rate if action.currency else its_rate)]
        if spun_off in self._prices.security_ids:
            closes = self._prices.close[self._row_of(action) :, self._prices.security_ids.get_loc(spun_off)]
            values += (closes[~np.isnan(closes)][:1] * ratio * its_rate).tolist()
        return next((value for value in values if not math.isnan(value)), math.nan)
