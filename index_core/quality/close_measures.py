"""The measures that the daily close's gate checks, and whether all of a day's data has arrived."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_core.calculation.model import State
from index_core.calculation.settings import CalculationRules
from index_core.data.columns import frame_of, stacked, take, text
from index_core.data.datasets import MINOR_UNITS
from index_core.data.lookups import get_indexer, isin
from index_core.data.market import Market
from index_core.quality.price_measures import held_moves, measure, remarks, sessions_missed
from index_core.quality.results import Disagreement
from index_core.rules.model.operations import QualityLimits

# With fewer securities than this, a missing price points to the security, not to an incomplete file.
_FEWEST_SECURITIES = 3


class Awaited(NamedTuple):
    """A price or rate that has not arrived, and the check to waive in order to close without it."""

    day: date
    row: str
    check: str


class CloseInspection:
    """Measures a batch of closes.

    `market` must extend a few days past the last close, since later data distinguishes a gap from a late file.
    """

    def __init__(self, market: Market, currency: str, levels: pd.DataFrame, holdings: pd.DataFrame) -> None:
        self._market = market
        self._currency = currency
        self._levels = levels
        self._holdings = holdings
        self._date = holdings["date"].to_numpy()
        priced_on = holdings["priced_on"].to_numpy()
        self._day_of_row, self._days = pd.factorize(self._date, sort=True)
        self._described = market.securities_on(self._days[-1].astype("datetime64[D]").item())
        # The stubs omit extension arrays, which `factorize` accepts.
        self._name_of_row, names = pd.factorize(holdings["security_id"].values)  # type: ignore[arg-type]
        at = get_indexer(names, self._described.index)
        self._exchanges = take(self._described["exchange"].values, at)
        which, self._units = pd.factorize(take(self._described["currency"].values, at), use_na_sentinel=False)
        self._unit_of_row = which[self._name_of_row]
        self._traded = priced_on == self._date
        self._absent, self._halted = self._unpriced(np.flatnonzero(priced_on < self._date))

    def first_incomplete_day(self, waivers: set[tuple[str, str]]) -> tuple[date, list[str]] | None:
        """The first day for which a price or rate is still to come, with the rows that it lacks."""
        awaited = self.awaited(waivers)
        return (awaited[0].day, [each.row for each in awaited if each.day == awaited[0].day]) if awaited else None

    def awaited(self, waivers: Collection[tuple[str, str]]) -> list[Awaited]:
        """The prices and rates that have not arrived and are not waived, earliest first."""
        late = []
        for exchange, rows in self._absent_by_exchange():
            priced = self._priced_counts(exchange)
            newest = priced.index[priced > 0].max()
            waiting = rows[~(rows["date"] < newest)]
            late += [("missing_price", *row) for row in zip(waiting["security_id"], waiting["date"], strict=True)]
        for unit, day in self._unfixed:
            if not (self._market.fixing_days(unit)[-1:] > day).any():
                late.append(("missing_fx", unit, pd.Timestamp(day)))
        named = (Awaited(day.date(), f"{name}@{day.date()}", check) for check, name, day in late)
        return sorted(each for each in named if (each.check, each.row) not in waivers)

    def measures(
        self, limits: QualityLimits, previous_level: float | None, calendars: Collection[str] = ()
    ) -> pd.DataFrame:
        held = self._holdings
        last = pd.Timestamp(self._days[-1])
        venues = self._exchanges.unique().dropna().tolist()
        open_fx = held["open_fx"].to_numpy()
        fx = held["fx"].to_numpy()
        rated = self._first_of_each_day_and_unit(open_fx > 0)
        units = take(text(self._units), self._unit_of_row[rated])
        parts = [held_moves(self._market, held, limits)]
        for column, rows in (("stale_sessions", self._absent), ("halted_sessions", self._halted)):
            if rows is not None:
                parts.append(measure(rows["security_id"], rows["date"], **{column: rows["missed"]}))
        parts.append(measure(units, self._date[rated], fx_move=fx[rated] / open_fx[rated] - 1))
        if self._unfixed:
            lacking, days = zip(*self._unfixed, strict=True)
            parts.append(measure(lacking, np.array(days), missing_fx="no rate"))
        parts += [*self._silent_exchanges(), *self._official_gaps(limits.official, last)]
        if ended := self._market.calendars.unknown([*calendars, *venues], last.date()):
            parts.append(remarks("calendar_end", last, ended))
        return stacked([*parts, self._whole_days(previous_level)])

    def disputed(self, disagreements: Iterable[Disagreement]) -> Iterator[pd.DataFrame]:
        """Those that are about a price or a rate which these closes use."""
        held = self._holdings
        for day, dataset, subject, finding in disagreements:
            if dataset == "prices":
                uses = isin(held["security_id"], [subject]) & self._traded & ~held["overridden"].to_numpy(bool)
            else:
                uses = (self._majors[self._unit_of_row] == subject) != (self._currency == subject)
            if (uses & (self._date == np.datetime64(day))).any():
                yield measure(subject, day, second_source=finding)

    def _whole_days(self, previous_level: float | None) -> pd.DataFrame:
        held = self._holdings
        levels = self._levels
        count = len(self._days)
        own = isin(levels["series"], levels["series"].values[:1])
        level, market_value = (levels[name].to_numpy()[own] for name in ("level", "market_value"))
        at = pd.Index(levels["date"].to_numpy()[own]).get_indexer(self._days)
        worth = held["index_shares"].to_numpy() * held["price"].to_numpy() * held["fx"].to_numpy()
        value = np.bincount(self._day_of_row, np.where(np.isnan(worth), 0.0, worth), count)
        absent_on = () if self._absent is None else self._days.searchsorted(self._absent["date"].to_numpy())
        absent = np.bincount(np.asarray(absent_on, int), minlength=count)
        expected = absent + np.bincount(self._day_of_row[self._traded], minlength=count)
        with np.errstate(divide="ignore", invalid="ignore"):
            return measure(
                ["index"] * count,
                self._days,
                unpriced_share=np.where(expected >= _FEWEST_SECURITIES, absent / expected, np.nan),
                level_move=take(level / np.append(previous_level or np.nan, level[:-1]) - 1, at),
                value_gap=value / take(market_value, at) - 1,
            )

    def _unpriced(self, carried: np.ndarray) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
        """Splits the rows with a carried price into those missing on a trading day, and those halted or overridden."""
        if not len(carried):
            return None, None
        held = self._holdings
        calendars = self._market.calendars
        days = self._date[carried]
        exchanges = pd.Series(take(self._exchanges, self._name_of_row[carried]))
        missed = sessions_missed(exchanges, held["priced_on"].take(carried), days, calendars)
        eve = pd.Series(np.where(missed > 0, days - np.timedelta64(1, "D"), np.datetime64("NaT")))
        is_open = sessions_missed(exchanges, eve, days, calendars) > 0
        excused = (held["halted"].to_numpy(bool) | held["overridden"].to_numpy(bool))[carried]
        names = take(held["security_id"].values, carried)
        rows = frame_of({"security_id": names, "date": days, "exchange": exchanges.values, "missed": missed})
        absent, halted = (rows[each] if each.any() else None for each in (is_open & ~excused, excused & (missed > 0)))
        return absent, halted

    def _absent_by_exchange(self) -> Iterable[tuple[str, pd.DataFrame]]:
        if self._absent is None:
            return ()
        return ((str(exchange), rows) for exchange, rows in self._absent.groupby("exchange"))

    def _first_of_each_day_and_unit(self, wanted: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(wanted)
        first = np.full(len(self._days) * len(self._units), len(wanted))
        np.minimum.at(first, self._day_of_row[rows] * len(self._units) + self._unit_of_row[rows], rows)
        return np.sort(first[first < len(wanted)])

    def _official_gaps(self, official: Mapping[str, str], last: pd.Timestamp) -> Iterator[pd.DataFrame]:
        prices = self._market.prices
        unknown = {}
        for series, name in official.items():
            own = self._levels[self._levels["series"] == series]
            if own.empty or name not in prices.security_ids:
                unknown[series] = f"the index has no series {series}" if own.empty else f"{name} is not loaded"
                continue
            theirs = pd.Series(prices.close[:, prices.security_ids.get_loc(name)], prices.days.astype("datetime64[s]"))
            gap = own["level"] / theirs.reindex(own["date"]).to_numpy() - 1
            yield measure(own["series"], own["date"], official_gap_bp=gap * 1e4)
        if unknown:
            yield remarks("official_missing", last, unknown)

    def _priced_counts(self, exchange: str) -> pd.Series:
        """How many of the exchange's securities have a price, by day."""
        prices = self._market.prices
        listed = self._described.index[isin(self._described["exchange"], [exchange])]
        counts = (~np.isnan(prices.close[:, get_indexer(listed, prices.security_ids)])).sum(axis=1)
        return pd.Series(counts, pd.DatetimeIndex(prices.days.astype("datetime64[s]")))

    def _silent_exchanges(self) -> Iterator[pd.DataFrame]:
        for exchange, rows in self._absent_by_exchange():
            priced = self._priced_counts(exchange)
            if priced.max() >= _FEWEST_SECURITIES:
                days = pd.to_datetime([day for day in rows["date"].unique() if not priced.get(day, 0)])
                yield measure([exchange] * len(days), days.as_unit("s"), silent_exchange="no prices")

    @cached_property
    def _majors(self) -> np.ndarray:
        return np.array([MINOR_UNITS.get(unit, (unit,))[0] for unit in self._units], object)

    @cached_property
    def _unfixed(self) -> list[tuple[str, np.datetime64]]:
        """The currencies and days on which a constituent traded but no exchange rate is loaded."""
        majors = self._majors
        if (majors == self._currency).all():
            return []
        rows = self._first_of_each_day_and_unit(self._traded & (majors != self._currency)[self._unit_of_row])
        units = np.append(majors[self._unit_of_row[rows]], [self._currency] * len(rows)).astype(str)
        days = np.tile(self._date[rows], 2)
        lacking = units != "USD"
        for unit in set(units[lacking].tolist()):
            lacking[units == unit] = ~np.isin(days[units == unit], self._market.fixing_days(unit))
        return list(dict.fromkeys(zip(units[lacking].tolist(), days[lacking], strict=True)))


def derived_moves(rules: CalculationRules, before: State | None, levels: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Each derived series' daily returns, divided by its leverage. They expose a wrong rate that only it uses."""
    for name in rules.derived:
        own = levels[levels["series"] == name]
        last = before.derived.get(name) if before else None
        moves = own["level"] / own["level"].shift(1, fill_value=(last and last.level) or np.nan) - 1
        yield measure(own["series"], own["date"], level_move=moves / rules.gearing_of(name))
