"""Securities' prices up to a day, adjusted only for the actions known by then."""

import math
from collections.abc import Iterator
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from index_core.data.calendars import WEEKDAYS
from index_core.data.lookups import among
from index_core.data.market import Days, Floats, Market
from index_core.errors import InputError

_SPLITS = ("split", "stock_dividend", "treasury_stock_dividend")
# In the order in which one ex-date applies them: all terms refer to the shares of the evening before.
_CUTS_THE_PRICE = ("cash_dividend", "special_dividend", "spin_off", "distribution", "rights", *_SPLITS)


class PriceHistory:
    """Matrices have a row for each of `days` and a column for each of `ids`."""

    def __init__(self, market: Market, ids: pd.Index, first: date, day: date, currency: str) -> None:
        self._market, self._currency = market, currency
        self.ids, self.first, self.day = ids, first, day
        self._prices = market.prices.between(first, day)
        self.days = self._prices.days
        self.described = market.securities_on(day).reindex(ids)
        self.close = self._own(self._prices.close)

    @cached_property
    def volume(self) -> Floats:
        return self._own(self._prices.volume)

    @cached_property
    def first_priced_on(self) -> Days:
        return self._first_day(~np.isnan(self.close), self.days)

    @cached_property
    def priced_on(self) -> Days:
        return self._first_day(~np.isnan(self.close[::-1]), self.days[::-1])

    @cached_property
    def last_price(self) -> Floats:
        """In the listing's currency, less whatever has gone ex since it was struck."""
        priced = np.flatnonzero(~np.isnat(self.priced_on))
        price = np.full(len(self.ids), np.nan)
        price[priced] = self.close[np.searchsorted(self.days, self.priced_on[priced]), priced]
        for column, since, unit in self._other_currencies:
            if self.priced_on[column] < since:
                now = self.described["currency"].iloc[column]
                price[column] = self._market.usd_rates(unit, self._today)[0] * price[column]
                price[column] /= self._market.usd_rates(now, self._today)[0]
        actions = self._actions
        for action in actions[actions["day"].to_numpy() > self.priced_on[actions["column"]]].itertuples():
            price[action.column] = self._ex_price(action, price[action.column])
        return price

    @cached_property
    def fx(self) -> Floats:
        """Index currency for one unit of each listing's on the last day; NaN where no rate is loaded."""
        return self._rates(self._today)[0]

    @cached_property
    def converted(self) -> Floats:
        """Raw closes in the index currency, each at its own day's rate."""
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
        for action in self._actions[self._actions["action"].isin(_SPLITS)].itertuples():
            growth[: action.row, action.column] *= _multiplier(action)
        return growth

    @cached_property
    def is_session(self) -> np.ndarray:
        """The days on which each security could trade, since its first close. A day it did trade is one."""
        exchanges = self.described["exchange"].fillna(WEEKDAYS)
        which, names = pd.factorize(exchanges)
        held = np.zeros((len(self.days), len(names)), bool)
        for number, name in enumerate(names):
            held[:, number] = np.isin(self.days, self._market.calendars.sessions(name, self.first, self.day))
        return (held[:, which] & (self.days[:, None] >= self.first_priced_on)) | (self.volume > 0)

    def adjusted(self) -> Floats:
        """A series in the index currency that moves only with the market, carried over days with no close.

        Ordinary dividends are left in, as on a price chart.
        """
        series = self.converted.copy()
        actions = self._actions[self._actions["action"] != "cash_dividend"]
        carried: dict[tuple[int, int], float] = {}
        for action in actions.itertuples():
            traded = np.flatnonzero(~np.isnan(self.close[: action.row, action.column]))
            if len(traded):
                last = (traded[-1], action.column)
                before = carried.get(last, self.close[last])
                carried[last] = self._ex_price(action, before)
                series[: action.row, action.column] *= carried[last] / before
        for row in range(1, len(series)):
            np.copyto(series[row], series[row - 1], where=np.isnan(series[row]))
        return series

    @property
    def _today(self) -> Days:
        return np.array([self.day], "datetime64[D]")

    def _own(self, matrix: Floats) -> Floats:
        columns = self._prices.security_ids.get_indexer(self.ids)
        if not matrix.shape[1]:
            return np.full((len(matrix), len(columns)), np.nan)
        own = matrix.take(columns, axis=1)
        own[:, columns < 0] = np.nan
        return own

    def _first_day(self, marked: np.ndarray, days: Days) -> Days:
        never = np.full(len(self.ids), "NaT", "datetime64[D]")
        return np.where(marked.any(axis=0), days[marked.argmax(axis=0)], never) if len(days) else never

    def _rate(self, unit: str, days: Days) -> Floats:
        return self._market.cross_rates(unit, self._currency, days)

    def _rates(self, days: Days) -> Floats:
        which, units = pd.factorize(self.described["currency"])
        # The last column serves securities that nothing describes.
        return np.column_stack([*(self._rate(unit, days) for unit in units), np.full(len(days), np.nan)])[:, which]

    @cached_property
    def _other_currencies(self) -> list[tuple[int, np.datetime64, str]]:
        """`(column, since, unit)`, newest first: the listing was quoted in `unit` before `since`."""
        rows = self._market.securities
        rows = rows[rows["as_of"] <= pd.Timestamp(self.day)]
        rows = rows.assign(before=rows.groupby("security_id")["currency"].shift())
        changes = rows[rows["before"].notna() & (rows["before"] != rows["currency"])]
        changes = changes[among(changes["security_id"], self.ids)].iloc[::-1]
        columns = self.ids.get_indexer(changes["security_id"])
        return list(zip(columns, changes["as_of"].to_numpy("datetime64[D]"), changes["before"], strict=True))

    @cached_property
    def _actions(self) -> pd.DataFrame:
        rows, last = self._market.corporate_actions, pd.Timestamp(self.day)
        rows = rows[rows["ex_date"].between(pd.Timestamp(self.first), last) & rows["action"].isin(_CUTS_THE_PRICE)]
        rows = rows[~((rows["announced_on"] > last) & rows["action"].isin(_CUTS_THE_PRICE[:2]))]
        days = rows["ex_date"].to_numpy("datetime64[D]")
        rows = rows.assign(
            day=days,
            row=np.searchsorted(self.days, days),
            column=self.ids.get_indexer(rows["security_id"]),
            order=pd.Index(_CUTS_THE_PRICE).get_indexer(rows["action"]),
        )
        return rows[rows["column"] >= 0].sort_values(["day", "order"], kind="stable")

    def _ex_price(self, action: Any, price: float) -> float:
        if action.action in _SPLITS:
            return price / _multiplier(action)
        paid = next((value for value in self._values(action, price) if not math.isnan(value)), 0.0)
        if paid >= price:
            raise InputError(
                f"The {action.action} of {action.security_id} on {action.ex_date.date()} is worth {paid:g} a share, "
                f"which is not below the price of {price:g}. Correct its amount or currency in `corporate_actions`."
            )
        return price - paid

    def _values(self, action: Any, price: float) -> Iterator[float]:
        """What the action takes out of one share, by the most direct evidence first."""
        eve = np.array([action.ex_date], "datetime64[D]") - 1
        unit = self.described["currency"].iloc[action.column]
        declared = action.currency if isinstance(action.currency, str) else None
        rate = self._market.cross_rates(declared or unit, unit, eve)[0]
        ratio = action.new_shares / action.old_shares
        if action.action == "rights":
            cost = (action.price + np.nan_to_num(action.amount)) * rate
            yield np.maximum(price - cost, 0.0) * ratio / (1 + ratio)
            return
        yield action.amount * rate
        child, described = action.other_security_id, self._market.securities
        child_units = described.loc[described["security_id"] == child, "currency"]
        child_rate = self._market.cross_rates(child_units.iloc[-1], unit, eve)[0] if len(child_units) else 1.0
        yield action.price * ratio * (rate if declared else child_rate)
        if child in self._prices.security_ids:
            closes = self._prices.close[action.row :, self._prices.security_ids.get_loc(child)]
            yield next(iter(closes[~np.isnan(closes)]), np.nan) * ratio * child_rate


def _multiplier(action: Any) -> float:
    return float(action.new_shares / action.old_shares + (action.action != "split"))
