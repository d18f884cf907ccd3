"""Translates the names that people write into standard codes. Each function returns None for an unknown name."""

import re
from collections.abc import Callable, Mapping
from functools import cache

import pandas as pd

from index_core.data.action_kinds import ACTIONS, KINDS
from index_core.data.datasets import DECISIONS, MINOR_UNITS, SECURITY_TYPES
from index_core.data.exchanges import COUNTRY_OF, MIC_BY_NAME
from index_core.ingest.parsing.cells import squashed

_MORE_COUNTRIES = {
    "GB": "UK|Great Britain|Britain|England|Scotland",
    "US": "U.S.|America|United States of America",
    "KR": "Korea|Korea (South)|Republic of Korea",
    "RU": "Russia|Russland",
    "TR": "Turkey",
    "NL": "Holland|The Netherlands",
    "VI": "U.S. Virgin Islands",
    "VG": "British Virgin Islands",
    "MO": "Macau",
    "CI": "Ivory Coast",
    "AE": "UAE",
    "HK": "Hong Kong SAR",
    "BS": "The Bahamas",
    "DE": "Deutschland",
    "CH": "Schweiz",
}
_MINOR = {"GBX": "GBp", "GBx": "GBp", "ZAC": "ZAc", "ZAX": "ZAc", "ILa": "ILA"} | {unit: unit for unit in MINOR_UNITS}
_DOLLARS = "USD CAD AUD NZD HKD SGD TWD MXN CLP COP ARS"
_SIGNS = {
    "$": _DOLLARS, "US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "HK$": "HKD", "S$": "SGD",
    "NZ$": "NZD", "NT$": "TWD", "R$": "BRL", "€": "EUR", "£": "GBP", "p": "GBp", "¥": "JPY CNY", "￥": "JPY CNY",
    "₩": "KRW", "₹": "INR", "₪": "ILS", "₺": "TRY", "฿": "THB", "R": "ZAR", "kr": "SEK NOK DKK ISK",
    "kr.": "SEK NOK DKK ISK", "zł": "PLN", "Kč": "CZK", "Fr.": "CHF", "Ft": "HUF",
}  # fmt: skip


def _vocabulary(own: tuple[str, ...], **others: str) -> Callable[[str], str | None]:
    known = {squashed(name): code for code in own for name in (code, *others.get(code, "").split("|")) if name}
    return lambda text: known.get(squashed(text))


security_type = _vocabulary(
    SECURITY_TYPES,
    common="common stock|common share|common shares|ordinary|ordinary share|ordinary shares|equity|stock|cs|ord|reit",
    adr="ads|american depositary receipt|american depositary shares|depositary receipt",
    gdr="global depositary receipt",
    preferred="preferred stock|preferred share|preference|preference share|preference shares|pfd|pref",
    etf="exchange traded fund|etp",
    closed_end_fund="cef",
    limited_partnership="lp|mlp",
    bdc="business development company",
)
action = _vocabulary(ACTIONS, **{kind.name: "|".join(kind.aliases) for kind in KINDS})
decision = _vocabulary(
    DECISIONS,
    add="addition|added|inclusion",
    delete="deletion|deleted|remove|removed|removal|drop|dropped",
    price="price override",
)


@cache
def _countries() -> dict[str, str]:
    import pycountry

    keys = ("alpha_2", "alpha_3", "name", "official_name", "common_name")
    known = {squashed(getattr(c, key, c.name)): c.alpha_2 for c in pycountry.countries for key in keys}
    return known | {squashed(name): code for code, names in _MORE_COUNTRIES.items() for name in names.split("|")}


@cache
def _countries_in_german() -> dict[str, str]:
    """Country codes by German name, for funds' German holdings files."""
    import gettext

    import pycountry

    translate = gettext.translation("iso3166-1", pycountry.LOCALES_DIR, ["de"], fallback=True).gettext
    keys = ("name", "official_name", "common_name")
    return {squashed(translate(getattr(c, key, c.name))): c.alpha_2 for c in pycountry.countries for key in keys}


def country(text: str) -> str | None:
    return _countries().get(squashed(text)) or _countries_in_german().get(squashed(text))


@cache
def _exchanges() -> dict[str, str]:
    return {squashed(name): mic for name, mic in (MIC_BY_NAME | {mic: mic for mic in COUNTRY_OF}).items()}


def exchange(text: str) -> str | None:
    """Returns an exchange's MIC. There are thousands, so any other code of four capitals is accepted as one."""
    return _exchanges().get(squashed(text)) or (text if re.fullmatch("[A-Z][A-Z0-9]{3}", text) else None)


def venues(names: pd.Series, own: Mapping[str, str]) -> pd.Series:
    """Each exchange's MIC. An unknown one is no error: it just does not help to identify the security."""
    return names.map({each: exchange(own.get(each, each)) for each in names.dropna().unique()}).astype("str")


def currency(text: str) -> str | None:
    """Returns a currency's code. `gbp` is refused, because it could mean pounds (GBP) or pence (GBp)."""
    if text in _MINOR or text in ("€", "£", "US$"):
        return _MINOR.get(text) or _SIGNS[text]
    ambiguous = text.upper() == "GBP" and text != "GBP"
    known = _MINOR.get(text.upper(), text.upper())
    return known if re.fullmatch("[A-Za-z]{3}", text) and not ambiguous else None


@cache
def is_currency(text: str) -> bool:
    import pycountry

    return text in MINOR_UNITS or pycountry.currencies.get(alpha_3=text) is not None


def currencies_of_sign(sign: str) -> list[str]:
    return _SIGNS.get(sign, currency(sign) or "").split()


# For each coded field: the function that translates it, and the advice for an unknown value.
CODED: dict[str, tuple[Callable[[str], str | None], str]] = {
    "country": (country, "a country. Write its ISO code, such as GB"),
    "hq_country": (country, "a country. Write its ISO code, such as GB"),
    "exchange": (exchange, "a known exchange. Write its MIC, such as XNYS"),
    "currency": (currency, "a currency. Write its ISO code, such as GBP, or GBp for pence"),
    "security_type": (security_type, f"one of {', '.join(SECURITY_TYPES)}"),
    "action": (action, f"one of {', '.join(ACTIONS)}"),
    "decision": (decision, f"one of {', '.join(DECISIONS)}"),
}
