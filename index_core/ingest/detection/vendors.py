"""What a table's columns reveal about its source: further datasets in it, and closes that are not raw."""

import re
from collections.abc import Sequence

from index_core.data.datasets import DATASETS
from index_core.errors import InputError
from index_core.ingest.detection.plans import Plan, derived
from index_core.ingest.detection.vendor_layouts import Part, present
from index_core.ingest.parsing import headers
from index_core.ingest.parsing.cells import as_written, squashed, words
from index_core.ingest.parsing.dates import DateReader
from index_core.ingest.parsing.findings import quote
from index_core.ingest.parsing.headers import Column
from index_core.ingest.parsing.options import LoadOptions
from index_core.messages import option

# What funds call shares, in a column of asset classes.
SHARE_ASSET_CLASSES = ("equity", "equities", "stock", "common stock", "aktien")
_RAW_ONLY = "Levels and screens need raw closes."
_CONSEQUENCES = {
    "splits": "so they are raw only since the last one",
    "splits and dividends": "so reinvesting dividends would count them twice",
}
# Words that are usual in a fund's holdings file, and rare in a file of shares outstanding.
_OF_A_FUND = (
    r"\b(weight\w*|of (net assets|nav|fund|portfolio))\b",
    r"\b(market|notional|position) value\b|^value\b",
    r"\b(fund|etf|portfolio|account|holdings?|positions?)\b",
)
_TYPE_BY_NAME = {
    "": r"\b(warrants?|rights?|units?|notes?|debentures?|bonds?)\b(?! representing)",
    "preferred": r"\b(preferred|preference|pfd)\b",
    "adr": r"\b(american deposit[ao]ry|adrs?|ads)\b",
    "etf": r"\betf\b",
    "closed_end_fund": r"\bfund\b",
    "limited_partnership": r"\b(l\.?p\.?|limited partnership)(\s|$)",
}


def date_in_titles(titles: Sequence[str], options: LoadOptions) -> str | None:
    """Returns the date in a title such as "Holdings as of Jun 25, 2026", which may span two cells."""
    for title, following in zip(titles, [*titles[1:], ""], strict=False):
        if said := re.search(r"\b(?:as[ _](?:of|at)|fondsposition per)\b:?(.*)", title, re.IGNORECASE):
            day = DateReader(options).read_one(said[1].strip() or following)
            return str(day) if day else None
    return None


def is_universe(plan: Plan) -> bool:
    """Whether the table is a screener's or a fund's list of securities, with one day's prices beside them."""
    return plan.dataset == "securities" and "close" in headers.match("prices", plan.header, {}).columns


def type_from_name(name: str) -> str:
    """Infers a security's type from its name. Returns "" for warrants, rights, units and debt."""
    partnership = re.search(_TYPE_BY_NAME["limited_partnership"], name, re.IGNORECASE)
    kinds = (kind for kind, said in _TYPE_BY_NAME.items() if re.search(said, name, re.IGNORECASE))
    return "limited_partnership" if partnership and "common unit" in name.lower() else next(kinds, "common")


def is_adjusted(plan: Plan) -> bool:
    """Whether the table's closes or dividends are adjusted, going by its layout."""
    is_raw = "close" in plan.columns and headers.is_raw("close", plan.columns["close"].header)
    holds_splits = plan.dataset == "corporate_actions" and plan.has("ratio")
    return bool(plan.vendor.adjusted_for) and not is_raw and not holds_splits


def adjustment_warning(plan: Plan) -> str | None:
    close = plan.columns.get("close")
    vendor = plan.vendor
    if close and headers.is_adjusted_close(close.header):
        return f"the column chosen is an adjusted close. {_RAW_ONLY}"
    if close and headers.is_raw("close", close.header) and present(plan.header, "close"):
        volume = plan.columns.get("volume")
        concern = " Its volumes may be adjusted." if volume and not headers.is_raw("volume", volume.header) else ""
        return f"{quote(close.header)} is read, as the close beside it is adjusted.{concern}"
    if not (vendor.adjusted_for and is_adjusted(plan)):
        return None
    if plan.dataset != "prices":
        return (
            f"this is {vendor.name}'s layout, whose dividends are adjusted for later splits. "
            + option("undo-splits")
            + " undoes that."
        )
    adjusted = f"closes are adjusted for {vendor.adjusted_for}, {_CONSEQUENCES[vendor.adjusted_for]}"
    return f"this is {vendor.name}'s layout, whose {adjusted}. {_RAW_ONLY}"


def check_for_fund_positions(plan: Plan, options: LoadOptions) -> None:
    """Refuses or warns if the `shares` column may be a fund's position instead of the shares outstanding."""
    column = plan.columns.get("shares")
    if not column or "shares" in options.columns or re.search("out|issue|csho", squashed(column.header)):
        return
    names = [words(text) for text in (*plan.header, *plan.titles, plan.sheet.names[0])]
    signs = sum(any(re.search(sign, name) for name in names) for sign in _OF_A_FUND)
    concern = f"{quote(column.header)} may be a fund's position, not the shares outstanding."
    remedy = "If it is the company's count, say so with " + option("column", f"shares={quote(column.header)}") + "."
    if signs > 1:
        raise InputError(f"{plan.sheet.source} looks like a fund's holdings, so {concern} " + remedy)
    if signs:
        plan.warnings.append(f"{concern} " + remedy)


def further_plans(plan: Plan, options: LoadOptions) -> list[Plan]:
    """Returns plans for the other datasets that the table holds, such as dividends beside prices."""
    if plan.dataset == "prices":
        return [other for part in plan.vendor.parts[1:] if (other := _beside_prices(plan, part))]
    if options.dataset or not is_universe(plan):
        return []
    day = options.as_of or date_in_titles(plan.titles, options)
    if not day:
        plan.warnings.append(
            "its prices and capitalisations have no date, so they are not loaded. Give one with "
            + option("as-of")
            + "."
        )
        return []
    quotes = headers.match("prices", plan.header, {}).columns | {"security_id": plan.columns["security_id"]}
    listing: dict[str, Column] = {name: plan.columns[name] for name in ("name", "asset_class") if name in plan.columns}
    listing |= {"venue": plan.columns["exchange"]} if "exchange" in plan.columns else {}
    shared = {"venue": plan.constants["exchange"]} if "exchange" in plan.constants else {}
    found = [derived(plan, "prices", quotes | listing, constants=shared | {"date": str(day)})]
    if plan.vendor.in_fund_currency and options.currency and "currency" not in quotes:
        found[0].constants["currency"] = options.currency
    for at, cell in enumerate(plan.header):
        if squashed(cell) in ("marketcap", "marketcapitalization", "marketcapitalisation"):
            columns = {name: quotes[name] for name in ("security_id", "close")} | listing
            columns["market_cap"] = Column(at, as_written(cell))
            found.append(derived(plan, "shares", columns, constants=shared | {"as_of": str(day)}))
            found[-1].warnings.append("share counts are worked out as capitalisation over price.")
    return found


def _beside_prices(plan: Plan, part: Part) -> Plan | None:
    ((name, either),) = part.columns.items()
    own = present(plan.header, either)
    if not own or "date" not in plan.columns:
        return None
    shared = ("security_id", "venue", *["currency"] * (name == "amount"))
    columns = {DATASETS[part.dataset].date_column: plan.columns["date"]}
    columns |= {key: plan.columns[key] for key in shared if key in plan.columns}
    spread = [(label, {name: group[name]}) for label, group in plan.spread if name in group]
    if not spread:
        columns |= {name: headers.match(part.dataset, plan.header, {name: as_written(own[0])}).columns[name]}
    constants = {key: value for key, value in plan.constants.items() if key in shared} | dict(part.constants)
    return derived(plan, part.dataset, columns, spread=spread, constants=constants)
