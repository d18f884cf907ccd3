"""Share counts from companies' filings with the SEC."""

import json
import math
import time
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import field_validator

from index_core.common import clock
from index_core.data.action_kinds import SPLITS
from index_core.errors import InputError, MissingDataError, name_some
from index_core.pipeline.fetching.base import Arrival, Fetch
from index_core.pipeline.fetching.free.by_security import BySecurity, has_ended, one_per_company
from index_core.pipeline.fetching.free.service import Tables
from index_core.store.market import coverage, securities
from index_core.store.market.coverage import Coverage

# A company that reports once a year has a count within this time.
STALE_AFTER = timedelta(460)
# The SEC allows ten requests a second.
PAUSE_SECONDS = 0.12
_COVER_PAGE = ("dei", "EntityCommonStockSharesOutstanding")
_BALANCE_SHEET = ("us-gaap", "CommonStockSharesOutstanding")
_IS_FOREIGN = {"10-K": False, "10-Q": False, "20-F": True, "40-F": True}

# Each split's ex-date, and the shares after it for one before.
Splits = Sequence[tuple[date, float]]


class Sec(BySecurity):
    # The user's own name and mail address, which the SEC asks of everyone.
    contact: str
    # Whether another source supplies the counts that the SEC lacks, so that they need no attention here.
    allow_gaps: bool = False

    @field_validator("contact")
    @classmethod
    def _has_an_address(cls, contact: str) -> str:
        if not contact.isascii() or ("@" not in contact and "${" not in contact):
            raise ValueError("write your own name and mail address, without accents. The SEC refuses anyone else")
        return contact

    def arrivals(self, fetch: Fetch) -> Iterator[Arrival]:
        wanted = [each for each in self.named(fetch, coverage.of_securities(fetch.db)) if not has_ended(each)]
        unpriced = [each.security_id for each in wanted if not each.first_priced]
        if len(unpriced) == len(wanted):
            raise InputError("A count is carried through splits, which come with prices. Fetch or load prices first.")
        if unpriced:
            fetch.problems.append(f"{name_some(unpriced)}: counts need prices and splits. Fetch or load those first.")
        ciks = self.get(fetch, "https://www.sec.gov/files/company_tickers_exchange.json", _ciks, self._headers)
        priced = [each for each in wanted if each.first_priced]
        chosen = one_per_company(priced, lambda each: ciks.get(self.symbol(each), each.security_id))
        gaps: list[str] = []

        def tables_of(security: Coverage) -> Tables:
            tables = self._tables(fetch, security, ciks.get(self.symbol(security)))
            if "shares" not in tables:
                gaps.append(security.security_id)
            return tables

        yield from self.each(fetch, self.needing_counts(fetch, chosen), tables_of)
        if gaps:
            lacking = f"{name_some(gaps)}: the SEC has no recent count of the listed shares."
            if self.allow_gaps:
                fetch.say(f"{fetch.name}: {lacking}")
            else:
                fetch.problems.append(f"{lacking} Get them from another source, and set `allow_gaps: true`.")

    @property
    def _headers(self) -> dict[str, str]:
        return {"User-Agent": self.contact}

    def _tables(self, fetch: Fetch, security: Coverage, cik: int | None) -> Tables:
        if cik is None:
            return {}
        time.sleep(PAUSE_SECONDS)
        url = f"https://data.sec.gov/api/xbrl/companyfacts/CIK{cik:010}.json"
        try:
            facts = self.get(fetch, url, lambda reply: json.loads(reply.read_bytes())["facts"], self._headers)
        except MissingDataError:
            return {}
        first = security.first_priced or fetch.first
        tables = {}
        if form := _latest_report(facts):
            flag = {"as_of": first, "attribute": "foreign_filer", "value": str(_IS_FOREIGN[form]).lower()}
            tables["attributes"] = pd.DataFrame([flag])
        splits = [
            (row.ex_date, row.new_shares / row.old_shares + (row.action == "stock_dividend"))
            for row in securities.actions(fetch.db, security.security_id)
            if row.action in SPLITS
        ]
        # Form 20-F counts ordinary shares, and what is listed may be a receipt for several.
        if form != "20-F" and security.security_type != "adr" and (counts := share_counts(facts, splits, first)):
            known = [(day, shares) for day, shares in counts.items() if day <= fetch.last]
            tables["shares"] = pd.DataFrame(known, columns=["as_of", "shares"])
        return tables


def share_counts(facts: Any, splits: Splits, first: date) -> dict[date, int]:
    """Counts by the day of filing, or none if the latest is stale. Splits must be known from `first`."""
    for concept in (_COVER_PAGE, _BALANCE_SHEET):
        rows = facts.get(concept[0], {}).get(concept[1], {}).get("units", {}).get("shares", [])
        reported: dict[tuple[date, date], set[float]] = {}
        for row in rows:
            days = (date.fromisoformat(row["filed"]), date.fromisoformat(row["end"]))
            reported.setdefault(days, set()).add(row["val"])
        counts: dict[date, int] = {}
        latest = date.min
        latest_values: set[float] = set()
        for (filed, end), values in sorted(reported.items()):
            # A later balance sheet restates old counts for splits. A cover page is repeated, or else corrected.
            is_news = end > latest or (end == latest and concept == _COVER_PAGE and values != latest_values)
            if not is_news or end > filed:
                continue
            latest = end
            latest_values = values
            between = [ratio for ex_date, ratio in splits if end < ex_date <= filed]
            # Several values are those of share classes. A balance sheet may already show a split that followed it.
            is_unclear = len(values) > 1 or (between and concept == _BALANCE_SHEET)
            counts.pop(filed, None)  # that was a figure of an earlier period, given for comparison
            if end >= first and min(values) > 0 and not is_unclear:
                counts[filed] = round(min(values) * math.prod(between))
        if counts and min(max(counts), latest) > clock.today() - STALE_AFTER:
            return counts
    return {}


def _ciks(reply: Path) -> dict[str, int]:
    listed = json.loads(reply.read_bytes())
    ticker, cik = (listed["fields"].index(name) for name in ("ticker", "cik"))
    if not listed["data"]:
        raise ValueError("it lists no company")
    return {row[ticker]: int(row[cik]) for row in listed["data"]}


def _latest_report(facts: Any) -> str | None:
    """The form of the latest annual or quarterly report."""
    filings = (
        (row["filed"], row["form"])
        for concepts in facts.values()
        for concept in concepts.values()
        for rows in concept["units"].values()
        for row in rows
        if row["form"] in _IS_FOREIGN
    )
    return max(filings, default=(None, None))[1]
