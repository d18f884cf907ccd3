"""Finds a security from what a file calls it: its id, ISIN or ticker."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from index_core.data.action_kinds import TERMINAL_ACTIONS
from index_core.data.datasets import DATASETS
from index_core.data.exchanges import COUNTRIES_OF_SUFFIX, COUNTRY_OF
from index_core.ingest.cleaning.attribute_book import AttributeBook
from index_core.ingest.parsing.cells import squashed
from index_core.ingest.parsing.rows import Rows
from index_core.messages import option

_SUFFIXED = re.compile(r"(.+?)[. ]([A-Z]{1,3})(?: EQUITY)?")
# Vendors write class B as BRK.B, BRK/B, BRK-B or BRK B.
_CLASS = re.compile(r"[./ -](?=[ABC]$)")
_AMERICAS = {"US", "CA", "MX", "BR", "CL", "CO", "PE", "AR"}
_EAST = {"JP", "HK", "CN", "KR", "TW", "SG", "MY", "TH", "ID", "PH", "IN", "AU", "NZ"}
# A security may still be quoted for a few days after its merger or delisting.
_LAST_QUOTES = np.timedelta64(10, "D")
UNKNOWN = (
    "is not the id, ticker or ISIN of a known security. "
    "Describe it in a securities file, and load that first or in the same command."
)


class SecurityMaster:
    """The known securities, including those of the load in progress, and the known attributes.

    `actions` fetches the stored corporate actions other than ordinary dividends. Few loads need them.
    `constituents` fetches the securities that some index holds or is about to.
    """

    def __init__(
        self,
        securities: pd.DataFrame,
        attributes: AttributeBook | None = None,
        actions: Callable[[], pd.DataFrame] = DATASETS["corporate_actions"].conform,
        constituents: Callable[[], set[str]] = set,
    ) -> None:
        self._securities = securities.sort_values("as_of")
        self._fetch_actions = actions
        self._fetch_constituents = constituents
        self.attributes = attributes or AttributeBook()
        self.ids = set(securities["security_id"].tolist())
        self.all_exchanges = set(securities["exchange"].unique())

    def candidates(self, label: str, *, is_ticker: bool = False, exchange: str | None = None) -> set[str]:
        """Returns the securities that a label may mean. With `is_ticker`, a match by ticker beats a match by id."""
        is_plain_id = not is_ticker and label in self.ids and exchange and self._named(label) == {label}
        if exchange and not is_plain_id:
            named = self.candidates(label, is_ticker=is_ticker)
            return self._listed_on(named, exchange) or self._listed_on(self._named(label), exchange)
        if is_ticker and label in self._by_exact_ticker:
            return self._by_exact_ticker[label]
        return {label} if label in self.ids else self._named(label)

    def resolve(
        self, rows: Rows, name: str, date_column: str, *, is_ticker: bool = False, backdated: bool = False
    ) -> None:
        """Replaces the labels in field `name` with security ids.

        A ticker means the security that had it on the row's date and `venue`. A `backdated` file instead gives a
        security's whole history under its latest ticker.
        """
        labels = rows.frame[name]
        days = rows.frame[date_column]
        if has_venue := name == "security_id" and "venue" in rows.frame:
            which, pairs = pd.MultiIndex.from_arrays([labels.fillna(""), rows.frame["venue"].fillna("")]).factorize()
        else:
            distinct = labels.dropna().unique().tolist()
            if not is_ticker and self.ids.issuperset(distinct):
                return
            which, pairs = pd.factorize(labels.fillna(""))
        asked: list[tuple[str, str]] = list(pairs) if has_venue else [(str(label), "") for label in pairs.tolist()]
        meanings = [self.candidates(label, is_ticker=is_ticker, exchange=venue) for label, venue in asked]
        sole = pd.array([min(found) if len(found) == 1 else None for found in meanings], dtype="str")
        ids = pd.Series(sole.take(which), labels.index)
        for number, ((label, _), found) in enumerate(zip(asked, meanings, strict=True)):
            if len(found) > 1 or (found and found != {label} and min(found) in self._renamed):
                own = which == number
                ids[own] = self._holders(label, found, days[own], backdated)
        unresolved = labels.notna() & ids.isna()
        places = pd.Series(which, labels.index)
        first_of_each = unresolved & ~places.where(unresolved).duplicated()
        may_skip = name == "security_id" and date_column != "effective_date"
        rows.refuse(first_of_each, name, lambda row: self._why(asked[places[row]], meanings[places[row]], may_skip))
        if date_column == "date" and len(self._ended_on):
            ended_on = self._ended_on.reindex(sole).to_numpy()[which]
            late = (days.to_numpy() > ended_on + _LAST_QUOTES) & (is_ticker | (ids != labels))
            rows.warn(late, "dated after the security's merger or delisting, so the ticker may be another's by now.")
        rows.frame = rows.frame.assign(**{name: ids})
        rows.pass_over(unresolved)

    def spelt_like(self, label: str, exchange: str | None = None) -> set[str]:
        """The securities whose id, ISIN or ticker differs from the label only in punctuation or leading zeros."""
        found = self._by_letters.get(_letters(label), set())
        return self._listed_on(found, exchange) if exchange else found

    def called(self, name: str) -> set[str]:
        return self._by_company.get(squashed(name), set())

    def is_listed(self, security: str, day: pd.Timestamp) -> bool:
        return not day >= self._ended_on.get(security, pd.NaT)

    def goes_by(self, security: str, label: str, day: pd.Timestamp) -> bool:
        """Whether the security is still listed on that day, and is known by `label` then."""
        if not self.is_listed(security, day):
            return False
        return security not in self._renamed or not self._holders(label, {security}, pd.Series([day]), False).hasnans

    @cached_property
    def zones(self) -> list[str]:
        """The time zones at the edges of the regions in which the known securities trade."""
        countries = {COUNTRY_OF.get(mic) for mic in self.all_exchanges}
        zones = ["America/New_York", "America/Sao_Paulo"] if countries & _AMERICAS else []
        zones += ["Asia/Kolkata", "Pacific/Auckland"] if countries & _EAST else []
        return zones + (["Europe/London", "Europe/Istanbul"] if countries - _AMERICAS - _EAST else [])

    @cached_property
    def actions(self) -> pd.DataFrame:
        return self._fetch_actions()

    @cached_property
    def constituents(self) -> set[str]:
        return self._fetch_constituents()

    @cached_property
    def currencies(self) -> dict[str, set[str]]:
        """Every currency in which each security is or was listed."""
        return self._grouped(self._securities["security_id"], self._securities["currency"])

    @cached_property
    def exchanges(self) -> dict[str, set[str]]:
        return self._grouped(self._securities["security_id"], self._securities["exchange"])

    @cached_property
    def names(self) -> dict[str, set[str]]:
        return self._grouped(self._securities["security_id"], self._securities["name"].str.casefold())

    @cached_property
    def with_isin(self) -> set[str]:
        return set(self._securities.loc[self._securities["isin"].notna(), "security_id"])

    @cached_property
    def _by_exact_ticker(self) -> dict[str, set[str]]:
        return self._grouped(self._securities["ticker"], self._securities["security_id"])

    @cached_property
    def _by_any_name(self) -> dict[str, set[str]]:
        columns = ("security_id", "isin", "ticker")
        names = pd.concat([self._securities[column].str.upper() for column in columns])
        return self._grouped(names, pd.concat([self._securities["security_id"]] * len(columns)))

    @cached_property
    def _by_class(self) -> dict[str, set[str]]:
        return self._regrouped(lambda name: _CLASS.sub(".", name))

    @cached_property
    def _by_letters(self) -> dict[str, set[str]]:
        return self._regrouped(_letters)

    @cached_property
    def _by_company(self) -> dict[str, set[str]]:
        names = self._securities["name"].map(squashed, na_action="ignore")
        return self._grouped(names.where(names != ""), self._securities["security_id"])

    def _regrouped(self, spell: Callable[[str], str]) -> dict[str, set[str]]:
        groups: dict[str, set[str]] = defaultdict(set)
        for name, securities in self._by_any_name.items():
            groups[spell(name)] |= securities
        return {name: securities for name, securities in groups.items() if name}

    @cached_property
    def _renamed(self) -> set[str]:
        tickers = self._grouped(self._securities["security_id"], self._securities["ticker"].fillna(""))
        return {security for security, held in tickers.items() if len(held - {""}) > 1}

    @cached_property
    def _ended_on(self) -> pd.Series:
        return self.actions[self.actions["action"].isin(TERMINAL_ACTIONS)].groupby("security_id")["ex_date"].max()

    def _named(self, label: str) -> set[str]:
        """Finds securities by id, ISIN or ticker. A vendor's suffix must fit the market: III.L is not Nasdaq's III."""
        upper = label.upper()
        if upper not in self._by_any_name and _CLASS.search(upper) and _CLASS.sub(".", upper) in self._by_class:
            return self._by_class[_CLASS.sub(".", upper)]
        if upper in self._by_any_name or not (suffixed := _SUFFIXED.fullmatch(upper)):
            return self._by_any_name.get(upper, set())
        markets = set(COUNTRIES_OF_SUFFIX.get(suffixed[2], ()))
        return {found for found in self._by_any_name.get(suffixed[1], ()) if self._countries(found) & markets}

    def _countries(self, security: str) -> set[str | None]:
        return {COUNTRY_OF.get(mic) for mic in self.exchanges[security]}

    def _listed_on(self, securities: set[str], exchange: str) -> set[str]:
        """Keeps the securities on that exchange or, failing that, in its country: they may move or trade elsewhere."""
        exactly = {security for security in securities if exchange in self.exchanges[security]}
        if exchange not in COUNTRY_OF:
            return exactly or securities
        return exactly or {each for each in securities if self._countries(each) & {COUNTRY_OF[exchange], None}}

    def _holders(self, label: str, candidates: set[str], days: pd.Series, backdated: bool) -> pd.Series:
        """Returns the candidate that was known by `label` on each day, or a blank where none or several were."""
        upper = label.upper()
        alone = len(candidates) == 1
        dates = days.to_numpy()
        bare = upper if upper in self._by_any_name else _SUFFIXED.sub(r"\1", upper)
        holding = {}
        for candidate in candidates:
            history = self._securities[self._securities["security_id"] == candidate]
            named = (history["ticker"].ffill().bfill().str.upper() == bare).to_numpy()
            isins = (history["isin"].str.upper() == bare).to_numpy()
            latest = np.searchsorted(history["as_of"].to_numpy(), dates, side="right") - 1
            if alone:  # neither an ISIN nor an id passes to another company
                always = isins.any() or candidate.upper() == bare or (backdated and named[-1])
                holding[candidate] = named[latest.clip(0)] | always
            else:
                holding[candidate] = (named | isins)[latest] & (latest >= 0)
        held = pd.DataFrame(holding, index=days.index)
        ended = pd.DataFrame({each: days >= self._ended_on.get(each, pd.NaT) for each in held})
        held = held.mask(held.sum(axis=1) > 1, held & ~ended, axis=0)
        return held.idxmax(axis=1).where(held.sum(axis=1) == 1).astype("str")

    def _why(self, asked: tuple[str, str], candidates: set[str], may_skip: bool) -> str:
        label, exchange = asked
        if len(candidates) == 1:
            return (
                f"was not the ticker of {min(candidates)} on this date, so it may be another company's. Write the "
                "security_id or, if the file gives all history under today's tickers, add "
                + option("current-tickers")
                + "."
            )
        if candidates:
            return f"could mean {' or '.join(sorted(candidates))}. Write the security_id, or give the exchange."
        if elsewhere := sorted({mic for found in self._named(label) for mic in self.exchanges[found]}):
            return f"is known on {' and '.join(elsewhere)}, but this row is of {exchange}. Describe that listing too."
        padded = sorted(known for known in self.ids if label.isdigit() and known.lstrip("0") == label)
        if padded:
            return f"is not a known security, but {padded[0]} is. Format the column as text to keep its zeros."
        if alike := self.spelt_like(label):
            same = option("code", f"{label}={min(alike)}")
            return f"is not a known security, but {min(alike)} is. If they are one, give " + same + "."
        return UNKNOWN + (" To set such rows aside, add " + option("skip-unknown") + ".") if may_skip else UNKNOWN

    @staticmethod
    def _grouped(keys: pd.Series, values: pd.Series) -> dict[str, set[str]]:
        groups = defaultdict(set)
        for key, value in zip(keys.tolist(), values.tolist(), strict=True):
            if isinstance(key, str):
                groups[key].add(value)
        return dict(groups)


def _letters(label: str) -> str:
    return re.sub(r"[\W_]", "", label.upper()).lstrip("0")
