"""The vendors' layouts. To add one, write its entry here and put a made-up file in `tests/ingest/vendors/`.

Headers match whatever their case, spacing and punctuation, and `a|b` is either. Columns that an entry does not
name are found by their usual names, as in any file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from index_core.ingest.parsing.headers import bare_name


@dataclass(frozen=True)
class Part:
    """One dataset in a layout. `columns` maps its fields to headers; "" stops a field from matching any header."""

    dataset: str
    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """How to recognise a vendor's file, and the conventions that the file follows without saying so."""

    name: str
    # All of these are in the header. If `is_exact`, they are all of it, in this order.
    headers: str
    # The first part is the table. The others share its keys, and are read where their first column is present.
    parts: tuple[Part, ...] = (Part("prices"),)
    is_exact: bool = False
    # A header that rules the layout out.
    lacks: str = ""
    # Text in the first row, where the header alone is too ordinary.
    first_row_has: str = ""
    adjusted_for: Literal["splits", "splits and dividends"] | None = None
    # The order of day and month, where the dates fit either.
    date_order: str | None = None
    # The vendor's own words for our codes.
    codes: Mapping[str, str] = field(default_factory=dict)
    # Rows with this field blank are passed over.
    may_lack: str | None = None
    # London, Johannesburg and Tel Aviv are quoted in pence, cents and agorot, and the file does not say so.
    in_minor_units: bool = False
    # A negative close is the middle of bid and ask, and zero is none.
    negates_quotes: bool = False
    # Every price is in the fund's currency, whatever the listing's.
    in_fund_currency: bool = False
    # The file says too little about a security to replace a stored description, so it only adds new ones.
    adds_only: bool = False


def _prices_with(dividends: str, splits: str, **columns: str) -> tuple[Part, ...]:
    return (
        Part("prices", columns),
        Part("corporate_actions", {"amount": dividends}, {"action": "cash_dividend"}),
        Part("corporate_actions", {"ratio": splits}, {"action": "split"}),
    )


_YAHOO = _prices_with("dividends", "stock splits")
_CRSP = {"security_id": "permno|ticker"}
_COMPUSTAT = {"security_id": "gvkey|tic"}

YFINANCE = Layout("Yahoo", "stock splits", _YAHOO, adjusted_for="splits and dividends", in_minor_units=True)

# The first that fits is taken.
LAYOUTS = {
    "quandl": Layout(
        "Quandl", "close, ex dividend, split ratio", _prices_with("ex dividend", "split ratio", close="close")
    ),
    "alpha_vantage": Layout(
        "Alpha Vantage", "close, split coefficient", _prices_with("dividend amount", "split coefficient", close="close")
    ),
    "zipline": Layout("zipline", "open, close, dividend, split", _prices_with("dividend", "split", close="close")),
    "tiingo": Layout(
        "Tiingo", "close, div cash|split factor|adj high", _prices_with("div cash", "split factor", close="close")
    ),
    "crsp": Layout(
        "CRSP",
        "permno|ticker, date|dly cal dt, prc|dly prc",
        (
            Part("prices", _CRSP | {"date": "date|dly cal dt", "close": "prc|dly prc", "volume": "vol|dly vol"}),
            Part("shares", {"shares": "shrout"}),
        ),
        negates_quotes=True,
    ),
    "crsp_shares": Layout("CRSP", "permno|ticker, shrout", (Part("shares", _CRSP | {"shares": "shrout"}),)),
    "compustat_daily": Layout(
        "Compustat",
        "gvkey|tic, datadate, prccd",
        (
            Part(
                "prices", _COMPUSTAT | {"date": "datadate", "close": "prccd", "volume": "cshtrd", "currency": "curcdd"}
            ),
            Part("shares", {"shares": "cshoc"}),
        ),
    ),
    "compustat_shares": Layout(
        "Compustat",
        "gvkey|tic, datadate, cshoq|csho",
        (Part("shares", _COMPUSTAT | {"as_of": "datadate", "shares": "cshoq|csho"}),),
    ),
    "polygon_splits": Layout(
        "Polygon",
        "execution date, split from, split to",
        (
            Part(
                "corporate_actions",
                {
                    "security_id": "ticker",
                    "ex_date": "execution date",
                    "new_shares": "split to",
                    "old_shares": "split from",
                },
                {"action": "split"},
            ),
        ),
    ),
    "polygon_dividends": Layout(
        "Polygon",
        "ex dividend date, cash amount, dividend type",
        (Part("corporate_actions", {"security_id": "ticker", "action": "dividend type"}),),
        codes={"CD": "cash_dividend", "SC": "special_dividend", "LT": "special_dividend", "ST": "special_dividend"},
    ),
    "nasdaq_dividends": Layout(
        "Nasdaq.com",
        "ex/eff date, type, cash amount",
        (Part("corporate_actions", {"action": "type"}),),
        date_order="mdy",
        codes={"Cash": "cash_dividend", "CASH": "cash_dividend"},
        may_lack="ex_date",
    ),
    "ark": Layout(
        "ARK",
        "fund, company, ticker, cusip, shares",
        (Part("securities", {"name": "company", "as_of": ""}, {"currency": "USD"}),),
        may_lack="security_id",
        adds_only=True,
    ),
    "ishares": Layout(
        "iShares",
        "name, market currency|marktwahrung, asset class|anlageklasse|weight|nominal",
        (Part("securities"),),
        in_fund_currency=True,
    ),
    "yahoo": Layout("Yahoo", "adj close", _YAHOO, adjusted_for="splits", in_minor_units=True),
    "yfinance": YFINANCE,
    "yahoo_dividends": Layout(
        "Yahoo",
        "date, dividends",
        (Part("corporate_actions"),),
        lacks="close",
        adjusted_for="splits",
        in_minor_units=True,
    ),
    "stooq": Layout(
        "Stooq", "date, open, high, low, close, volume", is_exact=True, adjusted_for="splits and dividends"
    ),
    "nasdaq_history": Layout("Nasdaq.com", "close/last", adjusted_for="splits", date_order="mdy"),
    "nasdaq_history_old": Layout(
        "Nasdaq.com", "date, close, volume, open, high, low", is_exact=True, first_row_has="$", adjusted_for="splits"
    ),
    "lseg": Layout("LSEG", "exchange date", adjusted_for="splits"),
    "closes_with_dividends": Layout("a price file", "dividends", _YAHOO),
}


def recognise(header: Sequence[str], dataset: str | None = None, first_row: Sequence[str] = ()) -> Layout | None:
    """Returns the first layout that fits the header, if any does."""
    names = [bare_name(cell) for cell in header if cell]
    for layout in LAYOUTS.values():
        wanted = [set(map(bare_name, either.split("|"))) for either in layout.headers.split(",")]
        if layout.is_exact:
            fits = len(names) == len(wanted) and all(name in each for name, each in zip(names, wanted, strict=True))
        else:
            fits = not any(each.isdisjoint(names) for each in wanted)
        holds = dataset in (None, layout.parts[0].dataset) or (layout.in_fund_currency and dataset == "prices")
        if (
            fits
            and holds
            and (not layout.lacks or layout.lacks not in names)
            and layout.first_row_has in "".join(first_row)
        ):
            return layout
    return None


def present(header: Sequence[str], either: str) -> list[str]:
    """The header's cells that have one of the names, in the order of the names."""
    return [cell for name in either.split("|") for cell in header if cell and bare_name(cell) == bare_name(name)]
