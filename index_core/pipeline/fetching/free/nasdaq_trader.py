"""Today's US listings, from Nasdaq's symbol directory."""

import csv
import re
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import ClassVar

import pandas as pd

from index_core.common import clock
from index_core.errors import name_some
from index_core.pipeline.fetching.base import Arrival, Fetch
from index_core.pipeline.fetching.free.by_security import is_us
from index_core.pipeline.fetching.free.service import Service
from index_core.store.market import coverage

_EXCHANGES = {"Q": "XNAS", "N": "XNYS", "A": "XASE", "P": "ARCX", "Z": "BATS", "V": "IEXG"}
# Only its name tells a security's kind. The first pattern that fits decides, and None leaves it out.
_KINDS = (
    (r"\bwarrants?\b|\brights?\b(?! to)|%|\bnotes?\b|debenture|\bETNs?\b|when.issued", None),
    (r"american deposit[ao]ry|\bAD[RS]s?\b|registry shares", "adr"),
    (r"\bpreferred (stock|shares?|securities|units?|series)|preference|deposit[ao]ry sh|\bfund\b", None),
    (r"\bL\.?P\b|limited partner|common units", "limited_partnership"),
    (r"\bunits?\b", None),
    (r"", "common"),
)
_CLASS = re.compile(r" - .*| \(?(New |(Class|Series) [A-Z]\b|Common (Stock|Shares|Units)|Ordinary Shares).*")
# Over a long weekend the files are not made anew.
_OLDEST = timedelta(5)


class NasdaqTrader(Service):
    turn: ClassVar[int] = 0

    def arrivals(self, fetch: Fetch) -> Iterator[Arrival]:
        rows = []
        for name in ("nasdaqlisted.txt", "otherlisted.txt"):
            made, listings = self.get(fetch, f"https://www.nasdaqtrader.com/dynamic/SymDir/{name}", _read)
            if made < clock.today() - _OLDEST:
                fetch.problems.append(f"{name} was made on {made}, so it lacks later listings. Try again later.")
            rows += listings
        stored = coverage.of_securities(fetch.db)
        symbols = {row["symbol"] for row in rows}
        trading = [each for each in stored if is_us(each) and each.last_priced and not each.ended]
        if gone := [
            each.security_id
            for each in trading
            if each.security_type != "index" and re.sub("[-/]", ".", each.ticker) not in symbols
        ]:
            fetch.problems.append(
                f"{name_some(gone)}: no longer in the directory. Load the delisting, merger or change of ticker."
            )
        # The directory has no dates, so a new description of a stored security would rewrite its past.
        known = {re.sub("[-/]", ".", name) for each in stored for name in (each.security_id, each.ticker)}
        new = [described for row in rows if row["symbol"] not in known and (described := _described(row))]
        if new:
            yield self.arrival(fetch, {"securities": pd.DataFrame(new)}, str(made), made)


def _read(reply: Path) -> tuple[date, list[dict[str, str]]]:
    *lines, closing = reply.read_text(errors="replace").strip().splitlines()
    if not (made := re.match(r"File Creation Time: (\d{8})", closing)) or len(lines) < 2:
        raise ValueError("it lacks its listings or its closing line")
    rows = [
        {
            "symbol": row.get("Symbol") or row["ACT Symbol"],
            "name": " ".join(row["Security Name"].split()),
            "exchange": row.get("Exchange", "Q"),
            "etf": row["ETF"],
        }
        for row in csv.DictReader(lines, delimiter="|", quoting=csv.QUOTE_NONE)
        if row["Test Issue"] == "N"
    ]
    return datetime.strptime(made[1], "%m%d%Y").date(), rows


def _described(row: dict[str, str]) -> dict[str, str] | None:
    kind = next(kind for pattern, kind in _KINDS if re.search(pattern, row["name"], re.IGNORECASE))
    # A dollar sign marks a preferred share, and these endings a warrant, unit or right.
    if not kind or row["etf"] == "Y" or re.search(r"\$|\.[WUR]$", row["symbol"]) or row["exchange"] not in _EXCHANGES:
        return None
    return {
        "security_id": row["symbol"],
        "ticker": row["symbol"],
        "name": row["name"].removesuffix(" Common Stock").removesuffix(" -"),
        "issuer_id": _CLASS.sub("", row["name"]),
        "exchange": _EXCHANGES[row["exchange"]],
        "currency": "USD",
        "security_type": kind,
        "country": "US",
    }
