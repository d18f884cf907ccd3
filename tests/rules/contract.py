"""One event, dropped into a market that otherwise stands still, on a chosen day around a review.

The made-up sample market runs as usual up to a launch some days before the cut-off. From there every price and rate is
frozen, so the level can move only by what the event is worth.
"""

from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache, cached_property

import numpy as np
import pandas as pd

from index_core.data.calendars import sessions
from index_core.data.datasets import DATASETS
from index_core.data.market import Market, Prices
from index_core.lifecycle.closes.calculator import Calculator
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.memory_ledger import MemoryLedger
from index_core.lifecycle.storage.memory_markets import MemoryMarkets
from index_core.lifecycle.workflows import back_test
from index_core.rules.results import ReviewDates
from index_core.rules.schedule import reviews_between
from index_core.sample.market import sample_market

END = date(2025, 7, 31)
NEW = "~NEW"  # a company that the event brings; it sorts last


@cache
def sample():
    return Market.from_frames(**sample_market(END, years=3.3).frames)


def reviews_of(book):
    """The latest review that selects, and the latest that only reweights."""
    if book.schedule is None:
        return [ReviewDates("none", *[date(2025, 3, 14)] * 4, date(2025, 3, 17))]
    found = reviews_between(book, END - timedelta(366), END - timedelta(25))
    return list({dates.reference_date is None: dates for dates in found}.values())


def days_around(book, dates):
    """The days on which both the index and New York trade, from before the cut-off to after the effective date."""
    first, last = dates.cut_off - timedelta(5), dates.effective_date + timedelta(3)
    own = np.concatenate([sessions(name, first, last) for name in book.calculation.calendars])
    return np.intersect1d(own, sessions("XNYS", first, last)).tolist()


def with_rows(market, **rows):
    frames = {}
    for name, added in rows.items():
        both = pd.concat([getattr(market, name), DATASETS[name].conform(pd.DataFrame(added))])
        frames[name] = both.sort_values(DATASETS[name].date_column, kind="stable", ignore_index=True)
    return replace(market, **frames)


def frozen(day):
    market, stamp = sample(), pd.Timestamp(day)
    known, prices = market.until(day), market.prices
    close, volume = prices.close.copy(), prices.volume.copy()
    later = prices.days > np.datetime64(day)
    close[later] = pd.DataFrame(close[~later][-5:]).ffill().iloc[-1].to_numpy()
    volume[later] = pd.DataFrame(volume[~later][-60:]).median().to_numpy()
    rates = market.fx["currency"].map(known.fx.groupby("currency")["usd_per_unit"].last())
    actions = known.corporate_actions
    return replace(
        known,
        prices=Prices(prices.days, prices.security_ids, close, volume),
        fx=market.fx.assign(usd_per_unit=market.fx["usd_per_unit"].where(market.fx["date"] <= stamp, rates)),
        corporate_actions=actions[~(actions[["ex_date", "announced_on", "final_on"]] > stamp).any(axis=1)],
        withholding_tax=known.withholding_tax.assign(rate=0.0),
    )


@dataclass
class Outcome:
    levels: pd.DataFrame  # by date, a column a series
    holdings: pd.DataFrame
    weighted: pd.Series | None = None
    implemented: pd.Series | None = None
    announced: frozenset = frozenset()

    def on(self, day):
        return self.holdings[self.holdings["date"] == pd.Timestamp(day)].set_index("security_id")

    @property
    def last(self):
        return self.on(self.levels.index[-1])["weight"]


class _UndoError(Exception):
    pass


class StillIndex:
    """An index launched into the frozen market. Each `run` goes on from that launch."""

    def __init__(self, book, dates):
        self.book, self.dates, self.ledger = book, dates, MemoryLedger()
        self._outcomes = {}
        self.launch = Calculator.current(self._session(sample())).days(
            dates.cut_off - timedelta(20), dates.cut_off - timedelta(8)
        )[-1]
        self.market = self._with_members(frozen(self.launch))
        back_test.run(self._session(self.market), self.launch, self.launch, 1000)

    @cached_property
    def roles(self):
        """The two heaviest members that stay, an entrant and a leaver. Decisions supply any that are lacking."""
        quiet = self._undisturbed()
        before, after = quiet.on(self.launch)["weight"].sort_values(ascending=False), quiet.last
        staying = before.index.intersection(after.index, sort=False)
        entrants, leavers = after.index.difference(before.index), before.index.difference(after.index)
        roles = {"member": staying[0], "buyer": staying[1]}
        roles["entrant"] = entrants[0] if len(entrants) else self._decide("add", self._outsider(before.index))
        roles["leaver"] = leavers[0] if len(leavers) else self._decide("delete", staying[-1])
        return roles

    @property
    def quiet(self):
        """The outcome with no event."""
        assert self.roles
        return self._undisturbed()

    def _undisturbed(self):
        if self.market not in self._outcomes:
            self._outcomes[self.market] = self.run(self.market)
        return self._outcomes[self.market]

    def run(self, market):
        session = self._session(self.market)
        session.markets.load(market)
        with suppress(_UndoError), ExitStack() as undone:
            for ledger in (self.ledger, *map(self.ledger.of, self.book.depends_on)):
                undone.enter_context(ledger.transaction())
            back_test.run(session, last=self._last_day(session))
            outcome = self._read(session)
            raise _UndoError
        return outcome

    def _last_day(self, session):
        return Calculator.current(session).days(self.launch, self.dates.effective_date + timedelta(16))[-1]

    def _read(self, session):
        closed = {name: self.ledger.closed(name, self.launch, END) for name in ("levels", "holdings")}
        closed = {name: frame.assign(date=pd.to_datetime(frame["date"])) for name, frame in closed.items()}
        outcome = Outcome(closed["levels"].pivot(index="date", columns="series", values="level"), closed["holdings"])
        if stages := self.ledger.stages(self.dates.review):
            outcome.weighted = session.frame(stages["weight"], "weights")["weight"]
            outcome.implemented = session.frame(stages["implement"], "basket")["weight"]
            outcome.announced = frozenset(outcome.weighted.index) - set(stages["announce"].details.get("gone", ()))
        return outcome

    def _session(self, market):
        return IndexSession(self.ledger, MemoryMarkets(market), self.book, "contract", run_gate=None)

    def _trading(self, market):
        described = market.securities_on(self.launch)
        names = market.prices.security_ids[~np.isnan(market.prices.close[-1])].intersection(described.index)
        names = names.intersection(market.shares_on(self.launch).index)
        return described.loc[names].query("security_type == 'common' and listed_on < '2020-01-01'")

    def _with_members(self, market):
        if self.book.selection.method != "decisions" or len(market.decisions_for(self.book.code)):
            return market
        names = self._trading(market).query("currency == 'USD'").index[:30]
        return with_rows(market, decisions=self._decisions("add", names, date(2024, 1, 2)))

    def _outsider(self, members):
        trading = self._trading(self.market)
        alike = trading[trading["country"].isin(trading["country"].reindex(members))]
        return alike.index.difference(members)[0]

    def _decide(self, decision, name):
        self.market = with_rows(self.market, decisions=self._decisions(decision, [name], self.dates.effective_date))
        return name

    def _decisions(self, decision, names, day):
        row = {"effective_date": str(day), "index": self.book.code, "decision": decision, "reason": "For the test"}
        return [row | {"security_id": name} for name in names]


@dataclass(frozen=True)
class Event:
    """Amounts and prices are fractions of the last close. `falls_to` is the close from the ex-date on."""

    action: str
    falls_to: float = np.nan
    ratio: tuple = (None, None)
    amount: float | None = None
    price: float | None = None
    other: str | None = None
    # The new company's price, and its first close in days from the ex-date.
    newcomer: tuple | None = None

    @property
    def ends(self):
        return self.action in ("merger", "delisting", "bankruptcy")

    def applied(self, index, name, day):
        market, prices = index.market, index.market.prices
        column, row = prices.security_ids.get_loc(name), int(prices.days.searchsorted(np.datetime64(day)))
        close, volume, last = prices.close.copy(), prices.volume.copy(), prices.close[-1, column]
        close[row:, column] = last * self.falls_to
        volume[row:, column] /= self.falls_to
        other, (new, old) = index.roles.get(self.other, self.other), self.ratio
        if self.other == "buyer":
            new = _in_dollars(market, name, day) / _in_dollars(market, other, day)
        terms = {"ex_date": str(day), "security_id": name, "action": self.action, "other_security_id": other}
        terms |= {"new_shares": new, "old_shares": old}
        terms |= {key: None if (part := getattr(self, key)) is None else part * last for key in ("amount", "price")}
        market = with_rows(market, corporate_actions=[terms])
        if not self.newcomer:
            return replace(market, prices=Prices(prices.days, prices.security_ids, close, volume))

        worth, delay = self.newcomer
        trades = prices.days >= np.datetime64(day + timedelta(delay))
        close = np.column_stack([close, np.where(trades, last * worth, np.nan)])
        volume = np.column_stack([volume, np.where(trades, prices.volume[-1, column] / worth, np.nan)])
        market = replace(market, prices=Prices(prices.days, prices.security_ids.append(pd.Index([NEW])), close, volume))
        twins = {
            dataset: getattr(market, dataset)
            .query("security_id == @name", local_dict={"name": name})
            .assign(security_id=NEW)
            for dataset in ("securities", "shares", "attributes")
        }
        twins["securities"] = twins["securities"].assign(issuer_id=NEW, listed_on=prices.days[trades][0])
        return with_rows(market, **twins)


def _in_dollars(market, name, day):
    rate = market.usd_rates(market.securities_on(day).at[name, "currency"], np.array([day], "datetime64[D]"))[0]
    return market.prices.close[-1, market.prices.security_ids.get_loc(name)] * rate


EVENTS = {
    "cash_dividend": Event("cash_dividend", 0.97, amount=0.03),
    "special_dividend": Event("special_dividend", 0.9, amount=0.1),
    "split": Event("split", 0.5, (2, 1)),
    "reverse_split": Event("split", 5, (1, 5)),
    "stock_dividend": Event("stock_dividend", 0.8, (1, 4)),
    "treasury_stock_dividend": Event("treasury_stock_dividend", 0.96, (1, 24)),
    "rights": Event("rights", 0.9, (1, 4), price=0.5),
    "spin_off": Event("spin_off", 0.75, (1, 1), price=0.25, other=NEW, newcomer=(0.25, 0)),
    "unpriced_spin_off": Event("spin_off", 0.75, (1, 2), other=NEW, newcomer=(0.5, 0)),
    "late_child": Event("spin_off", 0.75, (1, 1), other=NEW, newcomer=(0.25, 9)),
    "distribution": Event("distribution", 0.9, (1, 1), price=0.1, other=NEW, newcomer=(0.1, 0)),
    "cash_merger": Event("merger", price=1),
    "merger_into_member": Event("merger", ratio=(None, 1), other="buyer"),
    "merger_into_outsider": Event("merger", ratio=(1, 2), other=NEW, newcomer=(2, -7)),
    "delisting": Event("delisting"),
    "bankruptcy": Event("bankruptcy"),
    "halt": Event("halt"),
}
