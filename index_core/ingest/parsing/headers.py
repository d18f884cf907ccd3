"""Matches a table's column headers to a dataset's fields."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from index_core.data.datasets import DATASETS
from index_core.ingest.parsing import codes
from index_core.ingest.parsing.cells import as_written, squashed

TICKER_HEADERS = "ticker|symbol|ticker symbol|ric|bloomberg ticker|issuer ticker|emittententicker|tic"
_ID = f"security_id|sec id|id|identifier|security code|instrument id|{TICKER_HEADERS}|isin|security|instrument|code"
_DAY = "date|trade date|trading date|price date|exchange date|observation date|datum|day|datetime|timestamp|time|dates"
_AS_OF = f"as of date|known on|valid from|effective date|effective from|report date|{_DAY}"
_CLOSE = (
    "close price|closing price|close/last|px last|last price|last sale|last close|closing|"
    "last|price|schlusskurs|schluss|kurs|cloture|cierre"
)
# These take priority over the field's own name: beside "raw close", a plain "close" is the adjusted one.
_RAW = {
    "close": "raw close|close raw|unadjusted close|close unadjusted|unadj close|close unadj|uclose|raw price|"
    "unadjusted price|price unadjusted|unadjusted close price|unadjusted closing price|nominal close|actual close",
    "volume": "raw volume|volume raw|unadjusted volume|volume unadjusted|unadj volume|volume unadj|uvolume",
    "amount": "raw amount|unadjusted amount|unadjusted value|unadjusted dividend|raw dividend",
}
_EXCHANGE = "mic|exchange code|listing exchange|primary exchange|exch|market|borse"
# An exchange column that is used only to identify the row's security.
VENUE_HEADERS = "mic|exchange|exchange code|listing exchange|primary exchange|borse"
_VOLUME = "vol|px volume|share volume|shares traded|trading volume|total volume|volumen"
_SHARES = "shares outstanding|outstanding shares|shares out|shs out|total shares|number of shares|share count"
_COUNTRY = "country of incorporation|incorporation|country code|domicile|country of domicile|country name"
_CURRENCY = "ccy|currency code|curr|crncy"
# Tried after the field's own name, in this order. Fields that the dataset lacks are used only while reading.
_SYNONYMS: dict[str, dict[str, str]] = {
    "securities": {
        "security_id": _ID,
        "name": "security name|company name|company|issuer name|long name|description",
        "exchange": _EXCHANGE,
        "currency": f"market currency|marktwahrung|listing currency|trading currency|{_CURRENCY}",
        "security_type": "type|instrument type|share type",
        "country": f"{_COUNTRY}|location|standort",
        "as_of": _AS_OF,
        "issuer_id": "issuer|company id|issuer code",
        "ticker": TICKER_HEADERS,
        "hq_country": "headquarters|country of headquarters|hq",
        "segment": "market segment",
        "sector": "gics sector|icb industry|sector name|sektor",
        "listed_on": "listing date|ipo date|list date|listed|date listed",
        "asset_class": "anlageklasse",
    },
    "prices": {
        "date": f"{_DAY}|as of",
        "security_id": _ID,
        "close": _CLOSE,
        "volume": _VOLUME,
        "currency": _CURRENCY,
        "venue": VENUE_HEADERS,
        "factor": "",
    },
    "shares": {
        "as_of": _AS_OF,
        "security_id": _ID,
        "shares": _SHARES,
        "free_float": "float|float factor|iwf|ff",
        "venue": VENUE_HEADERS,
    },
    "fx": {
        "date": f"{_DAY}|as of|time period",
        "currency": f"{_CURRENCY}|pair|currency pair",
        "usd_per_unit": "usd rate|rate to usd|to usd|usd value|in usd",
        "units_per_usd": "per usd|units per dollar",
        "rate": "fx rate|exchange rate|fx|spot|mid|obs value",
    },
    "corporate_actions": {
        "ex_date": f"ex dividend date|ex div date|ex/eff date|effective date|{_DAY}",
        "security_id": _ID,
        "action": "action type|event|event type|type|corporate action",
        "amount": "cash amount|gross amount|amount per share|dividend amount|dividend per share|dividend|dividends",
        "currency": _CURRENCY,
        "new_shares": "new|ratio new|numerator",
        "old_shares": "old|ratio old|denominator",
        "price": "subscription price|when issued price",
        "other_security_id": "other security|other id|child|acquirer",
        "announced_on": "announcement date|declaration date|declared|announced",
        "ratio": "split ratio|stock splits|terms",
        "venue": VENUE_HEADERS,
    },
    "attributes": {"as_of": _AS_OF, "security_id": _ID, "attribute": "field|attribute name|item", "value": ""},
    "country_attributes": {"as_of": _AS_OF, "country": _COUNTRY, "attribute": "field|attribute name|item", "value": ""},
    "withholding_tax": {
        "as_of": _AS_OF,
        "country": _COUNTRY,
        "rate": "tax rate|withholding rate|withholding tax|withholding tax rate|wht|wht rate|withholding",
    },
    "decisions": {
        "effective_date": f"effective|{_DAY}",
        "index": "index code|index id",
        "security_id": _ID,
        "decision": "change|action",
        "reason": "comment|rationale|note",
    },
    "baskets": {
        "effective_date": f"effective|{_DAY}",
        "index": "index code|index id",
        "security_id": _ID,
        "cap_factor": "capping factor|weight factor|weighting factor",
    },
    "fx_forwards": {"date": f"{_DAY}|as of", "currency": _CURRENCY, "usd_per_unit": "forward|forward rate"},
    "interest_rates": {"date": f"{_DAY}|as of", "rate_id": "rate name|benchmark", "rate": "interest rate"},
    "holidays": {"exchange": "mic|exchange code|market", "date": _DAY, "is_session": "is open|is trading day"},
}
_POWERS = {
    **dict.fromkeys(("%", "pct", "percent"), -2),
    **dict.fromkeys(("000", "000s", "'000", "thousands", "k"), 3),
    **dict.fromkeys(("m", "mm", "mn", "mln", "mio", "million", "millions"), 6),
    **dict.fromkeys(("bn", "billion", "billions"), 9),
}
# Units that a vendor documents but leaves out of the header: CRSP's thousands and Compustat's millions.
_UNWRITTEN_POWERS = {"shrout": 3, "csho": 6, "cshoq": 6}
_LONGEST_HEADER = 200
_UNIT = re.compile(r"(.+?)\s*(?:[(\[](?:in )?(.+)[)\]]|(%)|[ _](?:in[ _])?(\w+))")


@dataclass(frozen=True)
class Column:
    """A column of a table. `power` and `currency` are the unit in its header, as in "Shares (m)" or "Close (GBp)"."""

    at: int
    header: str
    power: int = 0
    currency: str | None = None


@dataclass(frozen=True)
class Match:
    columns: dict[str, Column]
    # Fields that several columns match equally well.
    contested: dict[str, list[Column]]


def field_names(dataset: str) -> list[str]:
    return list(dict.fromkeys([*DATASETS[dataset].columns, *_SYNONYMS[dataset]]))


def match(dataset: str, header: Sequence[str], chosen: Mapping[str, str]) -> Match:
    """Finds the column of each of the dataset's fields. `chosen` holds the headers that the user named, by field."""
    found = {}
    contested = {}
    readings = [_readings(cell) for cell in header]
    for name in field_names(dataset):
        if chosen.get(name) == "":
            continue
        if name in chosen:
            matches = [(0, _as_chosen(at, cell)) for at, cell in enumerate(header) if _is_chosen(cell, chosen[name])]
        else:
            ranks = _ranks(dataset, name)
            matches = [
                (ranks[key], Column(at, as_written(header[at]), power, unit))
                for at, forms in enumerate(readings)
                for key, power, unit in forms
                if key in ranks and not any(_is_chosen(header[at], taken) for taken in chosen.values())
            ]
        if matches:
            # In a fund's holdings, "Market Currency" is the listing's, and "Currency" is the fund's.
            own_first = [each for each in matches if squashed(each[1].header) == "marketcurrency"] or matches
            best = min(rank for rank, _ in own_first)
            found[name], *rivals = (column for rank, column in own_first if rank == best)
            if rivals and name != "venue":
                contested[name] = [found[name], *rivals]
    return Match(found, contested)


def bare_name(header: str) -> str:
    """Returns a header in the form used for matching, without the number that Alpha Vantage puts before it."""
    return _readings(header)[0][0].lstrip("%")


def is_raw(name: str, header: str) -> bool:
    return squashed(header) in map(squashed, _RAW[name].split("|"))


def is_adjusted_close(header: str) -> bool:
    return bool(re.search("^(adj|.*[^n]adjusted)(close|price|last)|^adjusted|closeadj", squashed(header)))


def _is_chosen(cell: str, wanted: str) -> bool:
    return as_written(cell).casefold() == wanted.strip().casefold()


def _as_chosen(at: int, cell: str) -> Column:
    _, power, unit = _readings(cell)[-1]
    return Column(at, as_written(cell), power, unit)


@lru_cache(maxsize=2**17)
def _readings(cell: str) -> tuple[tuple[str, int, str | None], ...]:
    """The ways to read a header: as a whole name and, if it ends in a unit, as a name with that unit."""
    cell = re.sub(r"^\d\. ", "", as_written(cell))
    whole = (squashed(cell), _UNWRITTEN_POWERS.get(cell.lower(), 0), None)
    parts = _UNIT.fullmatch(cell) if len(cell) <= _LONGEST_HEADER else None
    if not parts:
        return (whole,) if "%" not in cell else ((f"%{whole[0]}", 0, None),)
    unit = parts[2] or parts[3] or parts[4]
    money = "GBp" if unit.lower() == "pence" else codes.currency(unit)
    named: tuple[str, int, str | None]
    if unit.lower() in _POWERS:
        named = (squashed(parts[1]), _POWERS[unit.lower()], None)
    elif unit == "$" or (money and codes.is_currency(money)):
        named = (squashed(parts[1]), 0, money)
    else:
        return (whole,)
    return (named,) if named[0] == whole[0] else (whole, named)


@cache
def _ranks(dataset: str, name: str) -> dict[str, int]:
    names = list(filter(None, "|".join([_RAW.get(name, ""), name, _SYNONYMS[dataset].get(name, "")]).split("|")))
    return {squashed(synonym): rank for rank, synonym in reversed(list(enumerate(names)))}
