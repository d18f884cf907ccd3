"""Calls yfinance, which is imported only here and only when used."""

import logging
from collections.abc import Callable
from datetime import date
from typing import Any, TypeVar

import pandas as pd

from index_core.common.home import home
from index_core.errors import InputError
from index_core.remote import access as limits
from index_core.remote.access import RateLimitError

PAGE = 250
Result = TypeVar("Result")


class YahooClient:
    """Each call returns None if Yahoo has nothing for the symbol. `located` gives the address to use for Yahoo's."""

    def __init__(self, located: Callable[[str], str]) -> None:
        try:
            import yfinance
            from curl_cffi.requests import Session
        except ImportError:
            raise InputError("Yahoo is read through yfinance, which is missing. Install index-core[free].") from None

        # yfinance's hosts are fixed, and only its session can change them.
        class Located(Session[Any]):
            def request(self, method: Any, url: str, *more: Any, **options: Any) -> Any:
                options["timeout"] = limits.TIMEOUT_SECONDS
                reply = super().request(method, located(url), *more, **options)
                # yfinance would take a server's failure for a symbol with no data.
                if reply.status_code >= 500 and "/finance/" in url:
                    raise OSError(f"Yahoo answered {reply.status_code}")
                return reply

        logging.getLogger("yfinance").setLevel(logging.CRITICAL)
        yfinance.config.debug.hide_exceptions = False
        yfinance.set_tz_cache_location(str(home() / "cache" / "yfinance"))
        self._yfinance = yfinance
        self._session = Located(impersonate="chrome")

    def history(self, symbol: str, first: date) -> tuple[pd.DataFrame, Any] | None:
        """The days from `first` to today, and the listing's details. An earlier end would hide later splits."""

        def work() -> tuple[pd.DataFrame, Any]:
            ticker = self._yfinance.Ticker(symbol, session=self._session)
            days = ticker.history(start=str(first), auto_adjust=False, actions=True, keepna=True)
            return days, ticker.get_history_metadata()

        return self._call(work)

    def counts(self, symbol: str, first: date) -> pd.Series | None:
        return self._call(lambda: self._yfinance.Ticker(symbol, session=self._session).get_shares_full(str(first)))

    def largest(self, offset: int) -> list[str] | None:
        """A page of US listings, by falling market capitalisation."""
        query = self._yfinance.EquityQuery("is-in", ["exchange", "NYQ", "NMS", "NGM", "NCM", "ASE", "BTS"])
        order = {"sortField": "intradaymarketcap", "sortAsc": False, "offset": offset, "size": PAGE}
        page = self._call(lambda: self._yfinance.screen(query, session=self._session, **order))
        return page and [quote["symbol"] for quote in page["quotes"]]

    def _call(self, work: Callable[[], Result]) -> Result | None:
        errors = self._yfinance.exceptions
        # It remembers replies for the life of the process, bad ones too.
        self._yfinance.data.YfData.cache_get.cache_clear()
        try:
            return work()
        except errors.YFRateLimitError:
            raise RateLimitError("Yahoo answered 429", None) from None
        except errors.YFTickerMissingError:
            return None
        except ValueError:
            raise OSError("Yahoo's reply is cut short, or is a refusal") from None
