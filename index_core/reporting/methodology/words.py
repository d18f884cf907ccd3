"""Numbers, dates, fields and conditions, as a client reads them."""

import re
from calendar import month_name
from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from index_core.data.calendars import WEEKDAYS
from index_core.data.exchanges import MIC_BY_NAME
from index_core.reporting.rendering import country_name
from index_core.rules.model.conditions import Condition
from index_core.rules.model.fields import BUILT_IN_FIELDS
from index_core.rules.model.rulebook import Rulebook

# The first name that each exchange has in the table is its usual one.
_EXCHANGES = {mic: name for name, mic in reversed(MIC_BY_NAME.items())}
_IN_MONEY = {"price", "market_cap", "float_market_cap", "issuer_market_cap", "average_close", "average_traded_value"}
_IN_PER_CENT = {"free_float", "return", "volatility", "dividend_yield"}
_ABBREVIATIONS = re.compile(r"\b(us|uk|eu|usd|eur|gbp|adr|esg|ipo|spac|nopat)\b")
# Where a field's usual label does not fit a sentence.
_LABELS = {
    "months_listed": "number of months since listing",
    "days_since_price": "number of days since the last close",
    "listing_origin": "listing's origin",
    "exchange": "exchange code (MIC)",
    # The standard attributes, whose names mean the same in every home.
    "sp_score": "StockPointer score",
    "economic_profit_usd": "economic profit in US dollars",
    "controller_wealth_usd": "owner's wealth in US dollars",
    "controller_stake_usd": "owner's stake in US dollars",
}
_VALUES = {
    "common": "common stock",
    "adr": "American depositary receipt",
    "gdr": "global depositary receipt",
    "etf": "exchange-traded fund",
    "closed_end_fund": "closed-end fund",
    "offering": "a public offering",
    "spin_off": "a spin-off",
    "merger": "a merger",
}
# What each built-in or standard flag says when it is true, and when it is false.
_FLAGS = {
    "home_listing": (
        "it is listed in its country of incorporation",
        "it is listed outside its country of incorporation",
    ),
    "exit_announced": (
        "its merger, delisting or bankruptcy has been announced",
        "no merger, delisting or bankruptcy has been announced for it",
    ),
    "has_country_index": ("its country has a country index", "its country has no country index"),
    "in_nqgxus": ("it is in the Nasdaq Global ex US index", "it is not in the Nasdaq Global ex US index"),
    "in_stockpointer": ("StockPointer covers it", "StockPointer does not cover it"),
    "pending_deal": ("it is the subject of a pending deal", "it is not the subject of a pending deal"),
    "bankrupt": ("its issuer is bankrupt", "its issuer is not bankrupt"),
    "options_eligible": ("it has or could have listed options", "it cannot have listed options"),
    "audit_opinion_withdrawn": ("its audit opinion has been withdrawn", "its audit opinion stands"),
    "controller_in_office": ("its wealthy owner holds a senior post", "its wealthy owner holds no senior post"),
}


def number(value: float) -> str:
    """Every digit that the rulebook gives, with no exponent."""
    return f"{Decimal(repr(value)).normalize():,f}"


def percent(fraction: float) -> str:
    return f"{(Decimal(repr(fraction)) * 100).normalize():,f}%"


def in_full(day: date) -> str:
    return f"{day.day} {month_name[day.month]} {day.year}"


def listed(items: Iterable[str], last: str = "and") -> str:
    *first, final = items
    return f"{', '.join(first)} {last} {final}" if first else final


def months(numbers: Iterable[int]) -> str:
    given = sorted(numbers)
    return "every month" if len(given) == 12 else listed(month_name[month] for month in given)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def sentence(text: str) -> str:
    return capital(text).rstrip(".") + "."


def exchange(mic: str) -> str:
    return f"{_EXCHANGES[mic]} ({mic})" if mic in _EXCHANGES else mic


def open_days(calendars: Iterable[str]) -> str:
    names = list(calendars)
    return "weekday" if WEEKDAYS in names else f"day on which {listed(map(exchange, names), 'or')} is open"


def spelt(name: str) -> str:
    """A rulebook's name for something, as words."""
    return _ABBREVIATIONS.sub(lambda found: found[0].upper(), name.replace("_", " "))


def quoted(name: str) -> str:
    return f"“{spelt(name)}”"


def label(book: Rulebook, field: str) -> str:
    """A field's name. One that the rulebook coins is in quotes, unless it has a label."""
    if field in BUILT_IN_FIELDS:
        return _LABELS.get(field, BUILT_IN_FIELDS[field].label)
    return (field in book.measures and book.measures[field].label) or _LABELS.get(field) or quoted(field)


def screens(names: Iterable[str]) -> str:
    """Refers to screens by the titles of their rows."""
    titles = [quoted(capital(spelt(name))) for name in names]
    return f"the screen{'s' * (len(titles) > 1)} {listed(titles)}"


def flag(field: str, value: bool) -> str:
    return _FLAGS[field][not value] if field in _FLAGS else f"it is {'' if value else 'not '}flagged {quoted(field)}"


def membership(book: Rulebook, field: str, values: Iterable[str], is_in: bool) -> str:
    def shown(value: str) -> str:
        if field in ("country", "hq_country", "listing_country"):
            return country_name(value)
        if field in ("security_type", "listing_origin") and value in _VALUES:
            return _VALUES[value]
        return value.replace("_", " ")

    return f"its {label(book, field)} is {'' if is_in else 'not '}{listed(map(shown, values), 'or')}"


def condition(book: Rulebook, test: Condition, *, nested: bool = False) -> str:
    """A clause about one security, such as "its free float is at least 10%"."""
    if parts := test.any_of or test.all_of:
        clauses = [condition(book, part, nested=True) for part in parts]
        stop = ";" if any("," in clause for clause in clauses) else ","
        joined = f"{stop} {'or' if test.any_of else 'and'} ".join(clauses)
        return f"({joined})" if nested and len(parts) > 1 else joined
    if code := test.member_of or test.not_member_of:
        return f"it is {'' if test.member_of else 'not '}a constituent of {code} on the effective date"
    field = str(test.field)
    if values := test.one_of or test.none_of:
        return membership(book, field, values, bool(test.one_of))
    if test.must_be is not None:
        return flag(field, test.must_be)
    bounds = {"at least": test.at_least, "above": test.above, "at most": test.at_most, "below": test.below}
    limits = listed(f"{side} {_bound(book, field, bound)}" for side, bound in bounds.items() if bound is not None)
    readings = book.fields[field].readings
    needed = f"{test.in_readings} or more" if (test.in_readings or readings) < readings else "each"
    return f"its {label(book, field)} is {limits}" + f" at {needed} of its {readings} readings" * (readings > 1)


def _bound(book: Rulebook, field: str, bound: float | str) -> str:
    if isinstance(bound, str):
        return {"smallest_incumbent": "the lowest among the current constituents"}[bound]
    measure = book.measures.get(field)
    unit = measure.kind if measure else field if field in BUILT_IN_FIELDS else None
    is_a_share = field.endswith("_share") and not field.endswith("per_share") and 0 <= bound <= 1
    if (is_a_share or unit in _IN_PER_CENT) and (measure is None or measure.times == 1):
        return percent(bound)
    return f"{book.currency} {number(bound)}" if unit in _IN_MONEY else number(bound)
