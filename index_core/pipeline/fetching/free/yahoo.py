"""Closes, dividends and splits from Yahoo, as they were traded, or the share counts that other sources lack."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Literal, TypeVar

import pandas as pd
from pydantic import Field

from index_core.common import clock
from index_core.data.action_kinds import SPLITS
from index_core.data.datasets import MINOR_UNITS
from index_core.errors import InputError, MissingDataError
from index_core.pipeline.fetching.base import Arrival, Fetch
from index_core.pipeline.fetching.free.by_security import has_ended, is_us, one_per_company
from index_core.pipeline.fetching.free.prices import NO_PRICES, History, PriceService
from index_core.pipeline.fetching.free.sec import STALE_AFTER
from index_core.pipeline.fetching.free.service import Tables
from index_core.pipeline.fetching.free.splits import as_traded, require_whole_adjustment
from index_core.pipeline.fetching.free.yahoo_client import PAGE, YahooClient
from index_core.remote.access import Access, RemoteError
from index_core.store.market import coverage, securities
from index_core.store.market.coverage import Coverage

_COLUMNS = {"Close": "close", "Volume": "volume", "Dividends": "dividend", "Stock Splits": "split"}
# The closing auction's price comes some time after the bell.
_SETTLING = timedelta(minutes=30)
# A count dated this near a split may be from either side of it.
_NEAR_A_SPLIT = timedelta(45)

Result = TypeVar("Result")


class Yahoo(PriceService):
    dataset: Literal["prices", "shares"] = "prices"
    # Also fetch this many of today's largest US common stocks, and every US listing that has prices already.
    largest: int = Field(0, ge=0)

    def arrivals(self, fetch: Fetch) -> Iterator[Arrival]:
        assert self._client  # without yfinance, fail once and not for each symbol
        stored = coverage.of_securities(fetch.db)
        wanted = self.named(fetch, stored)
        if self.dataset == "shares":
            return self.each(fetch, self._uncounted(fetch, wanted, stored), lambda each: self._counts(fetch, each))
        if self.largest:
            # A constituent that drops out of the largest still needs its prices.
            wanted += self.priced(stored)
            try:
                wanted += self._largest(fetch, stored)
            except (InputError, RemoteError) as failure:
                fetch.problems.append("The largest companies could not be listed. " + failure.message)
        return self.prices(fetch, sorted(set(wanted), key=lambda each: each.security_id))

    def history(self, fetch: Fetch, security: Coverage, first: date) -> History:
        reply = self._ask(fetch, lambda: self._client.history(self.symbol(security), first))
        if reply is None or reply[0].empty:
            raise MissingDataError(NO_PRICES)
        frame, details = reply
        days = frame.rename(columns=_COLUMNS)[list(_COLUMNS.values())].astype(float)
        days = days.set_axis(pd.DatetimeIndex(frame.index).date).fillna({"dividend": 0, "split": 0})
        days["split"] = days["split"].replace(0, 1)
        if not self.load_options.accept_suspect_prices:
            require_whole_adjustment(days)
        days = as_traded(days)
        days[["close", "dividend"]] = (days[["close", "dividend"]] * _scale(details["currency"], security)).round(8)
        listed = details.get("firstTradeDate")
        return History(days, listed.date() if isinstance(listed, pd.Timestamp) else None, _closed_through(details))

    @cached_property
    def _client(self) -> YahooClient:
        return YahooClient(lambda url: Access.to(self.located(url), self).url if self.address else url)

    def _ask(self, fetch: Fetch, work: Callable[[], Result]) -> Result:
        return self.ask(fetch, Access.to(self.address or "", self), work)

    def _largest(self, fetch: Fetch, stored: Sequence[Coverage]) -> list[Coverage]:
        common = {self.symbol(each): each for each in stored if each.security_type == "common" and is_us(each)}
        found: dict[str, Coverage] = {}
        # The ranking also holds receipts and preferred shares.
        for offset in range(0, 4 * self.largest + PAGE, PAGE):
            page = self._ask(fetch, lambda: self._client.largest(offset)) or []  # noqa: B023  # called at once
            found |= {symbol: common[symbol] for symbol in page if symbol in common}
            if len(found) >= self.largest:
                return list(found.values())[: self.largest]
            if not page:
                break
        raise InputError(
            f"Only {len(found)} of Yahoo's ranking are among the loaded common stocks. Fetch the symbol directory "
            "first, or lower `largest`."
        )

    def _uncounted(self, fetch: Fetch, wanted: Sequence[Coverage], stored: Sequence[Coverage]) -> list[Coverage]:
        """Those whose company has no recent count from another source."""
        counted = {
            each.issuer_id
            for each in stored
            if each.last_counted
            and each.last_counted > clock.today() - STALE_AFTER
            and f"{self.service}:" not in (each.count_origin or "")
        }
        lacking = [each for each in wanted if each.last_priced and not has_ended(each)]
        chosen = one_per_company(lacking, lambda each: each.issuer_id)
        return self.needing_counts(fetch, [each for each in chosen if each.issuer_id not in counted])

    def _counts(self, fetch: Fetch, security: Coverage) -> Tables:
        first = security.first_priced or fetch.first
        series = self._ask(fetch, lambda: self._client.counts(self.symbol(security), first))
        if series is None or series.empty:
            raise MissingDataError("Yahoo has no share count for it. Load one, or no index can weight it by size.")
        rows = pd.DataFrame({"as_of": pd.DatetimeIndex(series.index).date, "shares": series.to_numpy(float)})
        rows = rows[(rows["shares"] > 0) & rows["as_of"].between(first, fetch.last)]
        for action in securities.actions(fetch.db, security.security_id):
            if action.action in SPLITS:
                rows = rows[~rows["as_of"].between(action.ex_date - _NEAR_A_SPLIT, action.ex_date + _NEAR_A_SPLIT)]
        # The series wavers from day to day, so take each month's first.
        rows = rows[~rows["as_of"].astype(str).str[:7].duplicated()]
        return {"shares": rows[rows["as_of"] > (security.last_counted or date.min)]}


def _scale(quoted_in: str, security: Coverage) -> float:
    """What turns Yahoo's unit, such as pence, into the listing's."""
    (theirs, their_units), (ours, our_units) = (
        MINOR_UNITS.get(unit, (unit, 1)) for unit in (quoted_in, security.currency)
    )
    if theirs != ours:
        raise MissingDataError(
            f"Yahoo quotes it in {quoted_in}, but it is listed in {security.currency}. Give its symbol under `spelled`."
        )
    return our_units / their_units


def _closed_through(details: Any) -> date:
    end = details["currentTradingPeriod"]["regular"]["end"]
    now = pd.Timestamp(clock.now()).tz_convert(details["exchangeTimezoneName"])
    is_over = end.date() > now.date() or (end.date() == now.date() and now >= end + _SETTLING)
    return now.date() - timedelta(0 if is_over else 1)
