"""Turns exchange rates, however they are quoted, into US dollars for one unit."""

import re

import pandas as pd

from index_core.errors import InputError
from index_core.ingest.parsing import codes
from index_core.ingest.parsing.rows import Rows
from index_core.messages import option

# The two-letter codes in FRED's series: DEXUSEU is dollars for a euro, and DEXJPUS yen for a dollar.
_FRED = {
    "US": "USD", "EU": "EUR", "UK": "GBP", "JP": "JPY", "CA": "CAD", "SZ": "CHF", "AL": "AUD", "NZ": "NZD",
    "HK": "HKD", "SI": "SGD", "KO": "KRW", "TA": "TWD", "IN": "INR", "CH": "CNY", "SD": "SEK", "NO": "NOK",
    "DN": "DKK", "MX": "MXN", "BZ": "BRL", "SF": "ZAR", "TH": "THB", "MA": "MYR",
}  # fmt: skip
# One unit of these currencies has always been worth well under half a dollar.
_SMALL_UNITS = ("JPY", "KRW", "INR", "HKD", "SEK", "NOK", "DKK", "TWD", "CNY", "THB", "MXN", "ZAR", "IDR", "HUF")
UNIT = "unit"


def pair(label: str) -> tuple[str, str] | None:
    """Reads a currency pair's label as `(base, quote)`. Its rate is units of `quote` for one unit of `base`."""
    if (fred := re.fullmatch("DEX(..)(..)", label)) and {fred[1], fred[2]} <= _FRED.keys():
        return _FRED[fred[2]], _FRED[fred[1]]
    if per_dollar := re.fullmatch("([A-Z]{3})=X", label):
        label = f"USD{per_dollar[1]}"
    found = re.fullmatch(r"([A-Z]{3})[-/_. ]?([A-Z]{3})(=X| CURNCY)?", label.upper())
    return (found[1], found[2]) if found and codes.is_currency(found[1]) and codes.is_currency(found[2]) else None


def is_rate_label(label: str) -> bool:
    return pair(label) is not None or (label.isupper() and codes.is_currency(label))


def to_dollars(rows: Rows, per: str | None) -> None:
    """Replaces `rate` or `units_per_usd` with `usd_per_unit`. `per` is the load's `fx_per` option."""
    frame = rows.frame
    keys = [name for name in ("date", "fixing") if name in frame]
    given = next(name for name in ("usd_per_unit", "units_per_usd", "rate") if name in frame)
    rows.cells["usd_per_unit"] = rows.cells[given]
    rows.refuse(frame[given] <= 0, given, "must be above zero. Correct it, or remove the row.")
    pairs = {label: pair(label) for label in frame["currency"].dropna().unique()}
    if any(pairs.values()):
        dollar = {label: found for label, found in pairs.items() if found and "USD" in found}
        rows.refuse(~frame["currency"].isin(dollar), "currency", "is not a pair with USD, such as EURUSD or USDJPY.")
        inverse = frame["currency"].isin([label for label, found in dollar.items() if found[0] == "USD"])
        currency = frame["currency"].map({label: found[found[0] == "USD"] for label, found in dollar.items()})
        rates = frame[given].mask(inverse, 1 / frame[given])
        rows.frame = frame[keys].assign(currency=currency.astype("str"), usd_per_unit=rates)
        return
    stated = {"usd_per_unit": UNIT, "units_per_usd": "USD"}.get(given)
    per = per or stated or _evident_base(rows, frame["currency"], frame[given])
    rates = frame[given] if per == UNIT else 1 / frame[given]
    currency = frame["currency"]
    if per not in (UNIT, "USD"):
        is_dollar = currency == "USD"
        dollars = frame[given].where(is_dollar).groupby([frame[key] for key in keys], dropna=False).transform("first")
        rows.refuse(dollars.isna(), given, f"is per {per}, and needs the same day's rate for USD beside it.")
        rates = (dollars / frame[given]).mask(is_dollar, frame[given])
        currency = currency.mask(is_dollar, per)
    rows.frame = frame[keys].assign(currency=currency, usd_per_unit=rates)


def _evident_base(rows: Rows, currency: pd.Series, rates: pd.Series) -> str:
    """Infers the quote convention from the sizes of the rates, or raises `InputError` if it is unclear."""
    named = set(currency)
    small = rates[currency.isin(_SMALL_UNITS)]
    in_dollars = (rates[currency == "USD"] == 1).all()
    if len(small) and (small < 0.5).all() and in_dollars and named & {"EUR", "USD"}:
        return UNIT
    if len(small) and (small > 2).all():
        if "USD" in named and in_dollars:
            return "USD"
        # A table that has every major currency but the euro is quoted in it.
        if "EUR" not in named and {"USD", "GBP", "JPY", "CHF"} <= named:
            remedy = "If that is wrong, give " + option("fx-per") + "."
            rows.findings.warn(rows.source, "read as rates per euro, and converted to dollars. " + remedy)
            return "EUR"
    raise InputError(
        f"{rows.source} does not say which way its rates are quoted. Give "
        + option("fx-per", UNIT)
        + " for dollars per unit, "
        + option("fx-per", "USD")
        + " for units per dollar, or "
        + option("fx-per", "EUR")
        + " for units per euro."
    )
