"""Securities' prices up to a day, adjusted only for the actions known by then."""

import math
from collections.abc import Collection, Iterator
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from index_core.calculation import revisions
from index_core.calculation.actions import CASH_ACTIONS, Action, read_actions
from index_core.calculation.ex_price import CHILD_ACTIONS, SPLITS, ex_price, share_multiplier
from index_core.data.calendars import WEEKDAYS
from index_core.data.lookups import among, places
from index_core.data.market import Days, Floats, Market
from index_core.errors import InputError

# In the order in which the first revision applied them on one ex-date. Since then the calculation's order holds.
_CUTS_THE_PRICE = (*CASH_ACTIONS, *CHILD_ACTIONS, "rights", *SPLITS)


class PriceHistory:
    """Matrices have a row for each of `days` and a column for each of `ids`.

    The last close of one of the `members` is looked for before `first` too, as far back as the market goes.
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
        self._market, self._currency = market, currency
        self.ids, self.first, self.day = ids, first, day
        self.is_first_revision = revision < revisions.EVENTS_MEET_REVIEWS
        self._members = () if self.is_first_revision else members
        self._prices = market.prices.between(first, day)
        self.days = self._prices.days
        self.described = market.securities_on(day).reindex(ids)
        self.close = self._own(self._prices.close)
        self.restarted: dict[str, str] = {}

    @cached_property
    def volume(self) -> Floats:
        return self._own(self._prices.volume)

    @cached_property
    def first_priced_on(self) -> Days:
        return self._first_day(~np.isnan(self.close), self.days)

    @cached_property
    def priced_on(self) -> Days:
        priced_on = self._last_priced_on.copy()
        if older := self._long_halted:
            priced_on[self.ids.get_indexer(older.ids)] = older.priced_on
        return priced_on

    @property
    def last_price(self) -> Floats:
        """In the listing's currency, less whatever has gone ex since it was struck; 0 if that leaves nothing."""
        return self._carried[0]

    def require_carried(self, names: Collection[str]) -> None:
        """Stops if an action could not be taken out of the last price of one of these."""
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
        for action, row, column in self._placed(self._actions[self._actions["action"].isin(SPLITS)]):
            growth[:row, column] *= share_multiplier(action) if action.has_ratio else np.nan
        return growth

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
        """The first close in reach, or an earlier listing. A halt from before that reach proves one."""
        if self.is_first_revision:
            return self.first_priced_on
        actions, first = self._market.corporate_actions, np.datetime64(self.first)
        listed_on = self.described["listed_on"].to_numpy("datetime64[D]")
        halted = actions.loc[(actions["action"] == "halt") & (actions["ex_date"] < first), "security_id"]
        listed_on = np.where(np.isnat(listed_on) & among(self.ids, halted), first, listed_on)
        # A company that is handed out may be listed some days before anyone can trade it.
        children = actions.loc[actions["action"].isin(CHILD_ACTIONS) & (actions["ex_date"] >= first)]
        awaited = among(self.ids, children["other_security_id"].dropna()) & (listed_on >= first)
        return np.where(awaited, self.first_priced_on, np.fmin(listed_on, self.first_priced_on))

    def adjusted(self) -> Floats:
        """A series in the index currency that moves only with the market, carried over days with no close.

        Ordinary dividends are left in, as on a price chart. After an action that cannot be taken out of the price,
        the series starts anew, and `restarted` says why.
        """
        series = self.converted.copy()
        actions = self._actions[self._actions["action"] != "cash_dividend"]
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
        """An action that nothing values leaves the price as it is."""
        unit = self.described.at[action.security_id, "currency"]
        rate = self._rate_on_eve(action, action.currency or unit, unit)
        after = ex_price(action, price, lambda amount: amount * rate, lambda: self._child_value(action, unit, rate))
        return price if math.isnan(after) else after

    @cached_property
    def _last_priced_on(self) -> Days:
        return self._first_day(~np.isnan(self.close[::-1]), self.days[::-1])

    @cached_property
    def _long_halted(self) -> "PriceHistory | None":
        unpriced = self.ids[np.isnat(self._last_priced_on)]
        names, days = unpriced[unpriced.isin(list(self._members))], self._market.prices.days
        if names.empty or not len(days):
            return None
        return PriceHistory(self._market, names, min(days[0].item(), self.first), self.day, self._currency)

    @cached_property
    def _carried(self) -> tuple[Floats, dict[str, InputError]]:
        errors: dict[str, InputError] = {}
        priced_on = self._last_priced_on
        priced = np.flatnonzero(~np.isnat(priced_on))
        price = np.full(len(self.ids), np.nan)
        price[priced] = self.close[np.searchsorted(self.days, priced_on[priced]), priced]
        for column, since, unit in self._other_currencies:
            if priced_on[column] < since:
                now = self.described["currency"].iloc[column]
                price[column] = self._market.usd_rates(unit, self._today)[0] * price[column]
                price[column] /= self._market.usd_rates(now, self._today)[0]
        for action, _, column in self._since_the_last_close():
            try:
                price[column] = self.ex_price(action, price[column])
            except InputError as error:
                price[column] = 0.0
                errors.setdefault(action.security_id, error)
        if older := self._long_halted:
            price[self.ids.get_indexer(older.ids)] = older.last_price
            errors |= older._carried[1]
        return price, errors

    def _since_the_last_close(self) -> Iterator[tuple[Action, int, int]]:
        priced_on = self._last_priced_on
        if not (priced_on < self._today[0]).any():
            return iter(())
        actions = self._actions
        return self._placed(actions[actions["ex_date"].to_numpy("datetime64[D]") > priced_on[actions["column"]]])

    @property
    def _today(self) -> Days:
        return np.array([self.day], "datetime64[D]")

    def _own(self, matrix: Floats) -> Floats:
        columns = places(self.ids, self._prices.security_ids)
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
        if len(rows) == len(self._market.securities_on(date.max)):  # each is described only once
            return []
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
        cash = rows["action"].isin(CASH_ACTIONS)
        rows = rows.assign(
            amount=rows["amount"].mask(cash & rows["amount"].isna(), 0.0),
            column=self.ids.get_indexer(rows["security_id"]),
        )
        return rows[(rows["column"] >= 0) & ~(cash & (rows["announced_on"] > last))]

    def _placed(self, rows: pd.DataFrame) -> Iterator[tuple[Action, int, int]]:
        """Each action in order, with the first row that is ex and its security's column."""
        actions = read_actions(rows)
        if self.is_first_revision:
            actions.sort(key=lambda action: (action.ex_date, _CUTS_THE_PRICE.index(action.action)))
        columns = self.ids.get_indexer(pd.Index([action.security_id for action in actions], dtype="str"))
        return zip(actions, map(self._row_of, actions), columns.tolist(), strict=True)

    def _row_of(self, action: Action) -> int:
        return int(np.searchsorted(self.days, np.datetime64(action.ex_date, "D")))

    def _rate_on_eve(self, action: Action, currency: str, into: str) -> float:
        return float(self._market.cross_rates(currency, into, np.array([action.ex_date - 1], "datetime64[D]"))[0])

    def _child_value(self, action: Action, unit: str, rate: float) -> float:
        """What is handed out for one share, by the most direct evidence that there is."""
        child, described = action.other_security_id, self._market.securities
        ratio = action.new_shares / action.old_shares if action.has_ratio else math.nan
        child_units = described.loc[described["security_id"] == child, "currency"]
        child_rate = self._rate_on_eve(action, child_units.iloc[-1], unit) if len(child_units) else 1.0
        values = [action.amount * rate, action.price * ratio * (rate if action.currency else child_rate)]
        if child in self._prices.security_ids:
            closes = self._prices.close[self._row_of(action) :, self._prices.security_ids.get_loc(child)]
            values += (closes[~np.isnan(closes)][:1] * ratio * child_rate).tolist()
        return next((value for value in values if not math.isnan(value)), math.nan)
