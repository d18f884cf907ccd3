"""Assigns security ids to a list that has only tickers or ISINs, such as a screener's or a fund's."""

import re
from collections import defaultdict
from typing import NamedTuple

import pandas as pd

from index_core.common import clock
from index_core.data.exchanges import COUNTRIES_OF_SUFFIX, COUNTRY_OF
from index_core.errors import name_some
from index_core.ingest.cleaning.directory import SecurityMaster
from index_core.ingest.parsing.rows import Rows
from index_core.messages import option


class _Listing(NamedTuple):
    """One row of a list. `security_id` is still the file's ticker or ISIN, and any field may be blank."""

    security_id: str
    exchange: str
    name: str
    as_of: pd.Timestamp


class ListIds:
    """Assigns the ids. The same ticker or ISIN on a second exchange is another security, such as `MRX.XETR`."""

    def __init__(self, directory: SecurityMaster) -> None:
        self._directory = directory
        self._ids: dict[tuple[str, str], str] = {}

    def assign(self, rows: Rows) -> None:
        frame = rows.frame
        facts = pd.DataFrame({name: rows.column(name) for name in _Listing._fields})
        exchanges = facts["exchange"] = facts["exchange"].astype("str").fillna("")
        facts = facts.dropna(subset="security_id").drop_duplicates(["security_id", "exchange"])
        by_label = defaultdict(list)
        for row in map(_Listing._make, facts.itertuples(index=False)):
            by_label[row.security_id].append(row)
        apart = []
        for label, listings in by_label.items():
            # A stored id goes first to the listing on the exchange where that security is already known.
            for row in sorted(listings, key=lambda row: not self._known_on(row.security_id, row.exchange)):
                if (label, row.exchange) not in self._ids:
                    others = [other for other in listings if (label, other.exchange) in self._ids]
                    self._ids[label, row.exchange] = found = self._choose(row, others)
                    apart += [found] if found not in self._directory.ids and found != label else []
        if apart:
            rows.findings.warn(
                rows.source,
                f"a ticker or ISIN of another exchange or time is another security: {name_some(apart)}.",
            )
        ids = [self._ids.get(key, key[0]) for key in zip(frame["security_id"], exchanges, strict=True)]
        rows.frame = frame.assign(security_id=pd.array(ids, dtype="str"))

    def _known_on(self, label: str, exchange: str) -> set[str]:
        near = self._directory.candidates(label, is_ticker=True, exchange=exchange)
        return {security for security in near if exchange in self._directory.exchanges[security]}

    def _choose(self, row: _Listing, others: list[_Listing]) -> str:
        directory = self._directory
        label = row.security_id
        name = str(row.name).casefold()
        for other in others:  # dated rows of one company are its history, not two listings
            same_company = COUNTRY_OF.get(other.exchange) == COUNTRY_OF.get(row.exchange) or other.name == row.name
            if same_company and other.as_of != row.as_of and (pd.notna(other.as_of) or pd.notna(row.as_of)):
                return self._ids[label, other.exchange]
        taken = {self._ids[label, other.exchange] for other in others}
        near = directory.candidates(label, is_ticker=True, exchange=row.exchange) - taken
        if not near and pd.notna(row.as_of):  # a move abroad
            near = {
                each for each in directory.candidates(label, is_ticker=True) - taken if name in directory.names[each]
            }
        day = pd.Timestamp(clock.today()) if pd.isna(row.as_of) else row.as_of
        namesakes = {each for each in near if name in directory.names[each]}
        near = namesakes or {each for each in near if directory.goes_by(each, label, day)}
        near = near & {label} or near
        if len(near) == 1:
            return near.pop()
        is_free = not others and not directory.candidates(label, is_ticker=True)
        return str(label) if is_free else f"{label}.{row.exchange}"


def keep_new_only(rows: Rows, directory: SecurityMaster) -> None:
    """Keeps only the new US listings of a list that names no exchanges and gives foreign tickers a Bloomberg suffix."""
    parts = rows.frame["security_id"].str.extract(r"^(.+?)(?: ([A-Z]{2}))?$", flags=re.DOTALL)
    at_home = parts[1].isna() | parts[1].isin([code for code, at in COUNTRIES_OF_SUFFIX.items() if at == ("US",)])
    known = [label for label in parts[0].dropna().unique() if directory.candidates(label, is_ticker=True)]
    rows.frame = rows.frame.assign(security_id=parts[0], ticker=parts[0])
    rows.pass_over(~at_home, "listed abroad, and the file does not say where or in what currency, so passed over.")
    rows.pass_over(rows.frame["security_id"].isin(known), "known already, so passed over.")
    if "exchange" not in rows.frame:
        rows.refuse(
            rows.frame["security_id"].notna(),
            "security_id",
            "is new, and its exchange is not given. Add " + option("exchange") + ".",
        )
