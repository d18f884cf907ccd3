"""What the daily gate measures, and whether a day's data has all arrived."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_core.calculation.model import State
from index_core.calculation.settings import CalculationRules
from index_core.data.datasets import MINOR_UNITS
from index_core.data.market import Market
from index_core.quality.price_measures import held_moves, measure, remarks, sessions_missed
from index_core.rules.operations import QualityLimits

# With fewer names than this, a missing price says more about the name than about the file.
_FEWEST_TO_JUDGE = 3


class Awaited(NamedTuple):
    """A price or rate that is still to come, and the check whose waiver lets the close go without it."""

    day: date
    row: str
    check: str


class CloseInspection:
    """The market must reach some days past the last close: later data shows that a gap is not mere lateness."""

    def __init__(self, market: Market, currency: str, levels: pd.DataFrame, holdings: pd.DataFrame) -> None:
        self._market = market
        self._currency = currency
        self._levels = levels
        self._described = market.securities_on(holdings["date"].max().date())
        held = holdings.join(self._described[["exchange", "currency"]], on="security_id").reset_index(drop=True)
        missed = sessions_missed(held["exchange"], held["priced_on"], held["date"], market.calendars)
        open_today = sessions_missed(
            held["exchange"], (held["date"] - pd.Timedelta(days=1)).where(missed > 0), held["date"], market.calendars
        )
        excused = held["halted"].astype(bool) | held["overridden"].astype(bool)
        self._held = held.assign(
            missed=missed,
            excused=excused,
            traded=held["priced_on"] == held["date"],
            absent=(open_today > 0) & ~excused,
        )

    def first_incomplete_day(self, waivers: set[tuple[str, str]]) -> tuple[date, list[str]] | None:
        """The first day for which a price or rate is still to come, with the rows that it lacks."""
        awaited = self.awaited(waivers)
        return (awaited[0].day, [each.row for each in awaited if each.day == awaited[0].day]) if awaited else None

    def awaited(self, waivers: Collection[tuple[str, str]]) -> list[Awaited]:
        """Earliest first."""
        late = []
        for exchange, rows in self._held[self._held["absent"]].groupby("exchange"):
            priced = self._priced_counts(str(exchange))
            newest = priced.index[priced > 0].max()
            waiting = rows[~(rows["date"] < newest)]
            late += [("missing_price", *row) for row in zip(waiting["security_id"], waiting["date"], strict=True)]
        newest_rate = self._market.fx.groupby("currency")["date"].max()
        late += [("missing_fx", c, day) for c, day in self._unfixed() if not day < newest_rate.get(c, day)]
        named = (Awaited(day.date(), f"{name}@{day.date()}", check) for check, name, day in late)
        return sorted(each for each in named if (each.check, each.row) not in waivers)

    def measures(
        self, limits: QualityLimits, previous_level: float | None, calendars: Collection[str] = ()
    ) -> pd.DataFrame:
        held = self._held
        absent = held[held["absent"]]
        halted = held[held["excused"] & (held["missed"] > 0)]
        by_day = held.assign(value=held["index_shares"] * held["price"] * held["fx"]).groupby("date")
        days = by_day[["absent", "traded", "value"]].sum()
        expected = days["absent"] + days["traded"]
        levels = self._levels[self._levels["series"] == self._levels["series"].iloc[0]].set_index("date")
        before = levels["level"].shift(1, fill_value=previous_level or np.nan)
        rates = held[held["open_fx"] > 0].drop_duplicates(["date", "currency"])
        unfixed, last = self._unfixed(), days.index.max()
        ended = self._market.calendars.unknown([*calendars, *held["exchange"].dropna().unique()], last.date())
        return pd.concat(
            [
                held_moves(self._market, held, limits),
                measure(absent["security_id"], absent["date"], stale_sessions=absent["missed"]),
                measure(halted["security_id"], halted["date"], halted_sessions=halted["missed"]),
                measure(rates["currency"], rates["date"], fx_move=rates["fx"] / rates["open_fx"] - 1),
                measure([c for c, _ in unfixed], pd.to_datetime([d for _, d in unfixed]), missing_fx="no rate"),
                self._silent_exchanges(absent),
                *self._official_gaps(limits.official, last),
                remarks("calendar_end", last, ended),
                measure(
                    ["index"] * len(days),
                    days.index,
                    unpriced_share=(days["absent"] / expected).where(expected >= _FEWEST_TO_JUDGE),
                    level_move=(levels["level"] / before - 1).reindex(days.index),
                    value_gap=(days["value"] / levels["market_value"] - 1).reindex(days.index),
                ),
            ]
        )

    def _official_gaps(self, official: Mapping[str, str], last: pd.Timestamp) -> Iterator[pd.DataFrame]:
        prices, unknown = self._market.prices, {}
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
        listed = self._described.index[self._described["exchange"] == exchange]
        counts = (~np.isnan(prices.close[:, prices.security_ids.get_indexer(listed)])).sum(axis=1)
        return pd.Series(counts, pd.DatetimeIndex(prices.days.astype("datetime64[s]")))

    def _silent_exchanges(self, absent: pd.DataFrame) -> pd.DataFrame:
        silent = []
        for exchange, rows in absent.groupby("exchange"):
            priced = self._priced_counts(str(exchange))
            if priced.max() >= _FEWEST_TO_JUDGE:
                silent += [(exchange, day) for day in rows["date"].unique() if not priced.get(day, 0)]
        return measure([e for e, _ in silent], pd.to_datetime([d for _, d in silent]), silent_exchange="no prices")

    def _unfixed(self) -> list[tuple[str, pd.Timestamp]]:
        """Currencies that lack a rate on a day when a member traded in them."""
        traded = self._held.loc[self._held["traded"], ["currency", "date"]].drop_duplicates()
        traded["currency"] = traded["currency"].map(lambda unit: MINOR_UNITS.get(unit, (unit,))[0])
        foreign = traded[traded["currency"] != self._currency]
        needed = pd.concat([foreign, foreign.assign(currency=self._currency)]).drop_duplicates()
        found = needed[needed["currency"] != "USD"].merge(self._market.fx, "left", on=["currency", "date"])
        lacking = found[found["usd_per_unit"].isna()]
        return list(zip(lacking["currency"], lacking["date"], strict=True))


def derived_moves(rules: CalculationRules, before: State | None, levels: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Each derived series' daily moves, over its gearing. They show a wrong rate that the basket never sees."""
    for name in rules.derived:
        own, last = levels[levels["series"] == name], before.derived.get(name) if before else None
        moves = own["level"] / own["level"].shift(1, fill_value=(last and last.level) or np.nan) - 1
        yield measure(own["series"], own["date"], level_move=moves / rules.gearing_of(name))
