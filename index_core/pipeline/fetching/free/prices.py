"""Turns a service's daily history into closes and corporate actions, and says what it lacks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from index_core.common import clock
from index_core.data import calendars
from index_core.data.action_kinds import CAPITAL_CHANGES
from index_core.errors import InputError, MissingDataError, name_some
from index_core.messages import command, option
from index_core.pipeline.fetching.base import Arrival, Fetch
from index_core.pipeline.fetching.free.by_security import BySecurity, is_us
from index_core.pipeline.fetching.free.service import Tables
from index_core.pipeline.fetching.free.splits import split_terms
from index_core.store.market import coverage, securities
from index_core.store.market.coverage import Coverage

NO_PRICES = (
    "The service has no prices for it. If it no longer trades, load its delisting, merger or id_change. If the "
    "service calls it something else, give that symbol under `spelled`."
)
# An action on the first day wanted needs the close before it.
_LEAD = timedelta(10)
# Closes that typically differ from the stored ones by more than this are not corrections.
_ANOTHER_SERIES = 0.02


@dataclass
class History:
    # As traded, by day: `close`, `volume`, `dividend`, and `split`, which is 1 on a day with none.
    days: pd.DataFrame
    first_traded: date | None = None
    # A later row is a live price.
    closed_through: date = date.max


class PriceService(BySecurity):
    # The first day for a security with no stored prices. Default: the first day of the fetch.
    since: date | None = None

    def history(self, fetch: Fetch, security: Coverage, first: date) -> History:
        raise NotImplementedError

    def prices(self, fetch: Fetch, wanted: Sequence[Coverage]) -> Iterator[Arrival]:
        if not wanted:
            raise InputError("It has no securities to fetch. Load some, and name them under `symbols`.")
        behind = [each for each in wanted if fetch.is_asked or self.check_only or self._is_behind(fetch, each)]
        gaps: dict[tuple[date, ...], list[str]] = defaultdict(list)
        yield from self.each(fetch, behind, lambda security: self._tables(fetch, security, gaps))
        for days, names in gaps.items():
            lacking = f"{name_some(names)}: the reply has no close for {name_some(days, 3)}."
            if days[0] > fetch.late_through:
                fetch.awaited.append(lacking)
            else:
                again = command("fetch", fetch.name, option("from", days[0]))
                fetch.problems.append(lacking + " Unless trading was halted, ask again with " + again + ".")

    def _is_behind(self, fetch: Fetch, security: Coverage) -> bool:
        last = security.last_priced
        return last is None or bool(_sessions(security, last + timedelta(1), _last_day(fetch, security)))

    def _first_day(self, fetch: Fetch, security: Coverage) -> date:
        if security.last_priced is None:
            return self.since or fetch.first
        if fetch.is_asked:
            return fetch.first
        resumed = security.last_priced - timedelta(self.days_back)
        return max(resumed, security.first_priced or resumed)

    def _tables(self, fetch: Fetch, security: Coverage, gaps: dict[tuple[date, ...], list[str]]) -> Tables:
        # The service moves a renamed security's past to the new ticker, but it is stored under the old one.
        first = max(self._first_day(fetch, security), security.renamed or date.min)
        if first > _last_day(fetch, security):
            return {}
        history = self.history(fetch, security, first - _LEAD)
        last = min(_last_day(fetch, security), history.closed_through)
        days = history.days.assign(previous=history.days["close"].ffill().shift())
        priced = days.dropna(subset="close")
        if priced.empty:
            raise MissingDataError(NO_PRICES)
        listed = security.first_priced or history.first_traded or priced.index[0]
        days = days[(days.index >= first) & (days.index <= last)]
        closes = days.dropna(subset="close")
        if not (fetch.is_asked or self.check_only) and security.last_priced:
            _require_same_series(fetch, security, closes["close"], first)
        if missing := sorted(set(_sessions(security, max(first, listed), last)) - set(closes.index)):
            gaps[tuple(missing)].append(security.security_id)
        return {
            "prices": closes[["close", "volume"]].rename_axis("date").reset_index(),
            "corporate_actions": pd.DataFrame(_actions(fetch, security, days)),
        }


def _last_day(fetch: Fetch, security: Coverage) -> date:
    # From half past four, New York's session is over and its closes are final.
    closed = (clock.now().astimezone(ZoneInfo("America/New_York")) - timedelta(hours=16.5)).date()
    ended = security.ended - timedelta(1) if security.ended else date.max
    return min(fetch.last, ended, closed if is_us(security) else date.max)


def _sessions(security: Coverage, first: date, last: date) -> list[date]:
    calendar = security.exchange if calendars.has_calendar(security.exchange) else "weekdays"
    return list(calendars.sessions(calendar, first, last).astype("datetime64[D]").tolist()) if first <= last else []


def _require_same_series(fetch: Fetch, security: Coverage, closes: pd.Series, first: date) -> None:
    stored = pd.Series(coverage.closes_since(fetch.db, security.security_id, first), dtype=float)
    ratios = (closes / stored).dropna()
    if len(ratios) and abs(ratios.median() - 1) > _ANOTHER_SERIES:
        raise MissingDataError(
            f"Its closes are {ratios.median():.3g} times the stored ones, as for a split that the service has not "
            "listed yet, or a ticker that another company has taken. Nothing was loaded. If the new closes are right, "
            "fetch them with " + option("from", security.first_priced) + "."
        )


def _actions(fetch: Fetch, security: Coverage, days: pd.DataFrame) -> Iterator[dict[str, Any]]:
    events = days[(days["dividend"] > 0) | (days["split"] != 1)]
    if events.empty:
        return
    # A stored action that says more than the service can, such as a special dividend, must not count twice.
    stored = {(row.ex_date, row.action) for row in securities.actions(fetch.db, security.security_id, events.index[0])}
    for day, event in zip(events.index, events.to_dict("records"), strict=True):
        ratio = event["split"]
        terms = split_terms(ratio)
        if event["dividend"] > 0 and (day, "special_dividend") not in stored:
            # The service gives it for a share after that day's split, and we for a share of the evening before.
            amount = round(event["dividend"] * (ratio if terms or ratio < 1 else 1), 6)
            yield {"ex_date": day, "action": "cash_dividend", "amount": amount}
        if ratio == 1 or any((day, kind) in stored for kind in CAPITAL_CHANGES if kind != "special_dividend"):
            continue
        if terms or ratio < 1:
            new, old = terms or (ratio, 1)
            yield {"ex_date": day, "action": "split", "new_shares": new, "old_shares": old}
        elif event["previous"] > 0:
            amount = round(event["previous"] * (1 - 1 / ratio), 4)
            yield {"ex_date": day, "action": "spin_off", "amount": amount}
            (fetch.problems.append if security.last_priced else fetch.say)(
                f"{security.security_id}: the split of {ratio:g} for 1 on {day} is taken for a spin-off worth "
                f"{amount:g} a share. If it is something else, retract it and load the true action."
            )
