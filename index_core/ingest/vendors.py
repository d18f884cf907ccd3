"""What a table's columns reveal about its source: further datasets in it, and closes that are not raw."""

import re

from index_core.ingest import headers
from index_core.ingest.cells import as_written, squashed
from index_core.ingest.dates import DateReader
from index_core.ingest.headers import Column
from index_core.ingest.layouts import Plan, derived
from index_core.ingest.options import LoadOptions

_RAW_ONLY = "Levels and screens need raw closes."
_FOR_SPLITS = f"closes are adjusted for splits, so they are raw only since the last one. {_RAW_ONLY}"
_FOR_ALL = f"closes are adjusted for splits and dividends, so reinvesting dividends would count them twice. {_RAW_ONLY}"
_TYPE_BY_NAME = {
    "": r"\b(warrants?|rights?|units?|notes?|debentures?|bonds?)\b(?! representing)",
    "preferred": r"\b(preferred|preference|pfd)\b",
    "adr": r"\b(american deposit[ao]ry|adrs?|ads)\b",
    "etf": r"\betf\b",
    "closed_end_fund": r"\bfund\b",
    "limited_partnership": r"\b(l\.?p\.?|limited partnership)(\s|$)",
}


def title_date(plan: Plan) -> str | None:
    """The day of a title such as "Holdings as of Jun 25, 2026", in one cell or two."""
    for title, following in zip(plan.titles, [*plan.titles[1:], ""], strict=False):
        if said := re.search(r"\bas[ _](?:of|at)\b:?(.*)", title, re.IGNORECASE):
            day = DateReader(LoadOptions()).read_one(said[1].strip() or following)
            return str(day) if day else None
    return None


def is_universe(plan: Plan) -> bool:
    """A screener's or a fund's list: descriptions, with one day's quotes beside them."""
    return plan.dataset == "securities" and "close" in headers.match("prices", plan.header, {}).columns


def type_from_name(name: str) -> str:
    """Empty for what is not a share."""
    partnership = re.search(_TYPE_BY_NAME["limited_partnership"], name, re.IGNORECASE)
    kinds = (kind for kind, said in _TYPE_BY_NAME.items() if re.search(said, name, re.IGNORECASE))
    return "limited_partnership" if partnership and "common unit" in name.lower() else next(kinds, "common")


def is_yahoo(plan: Plan) -> bool:
    names = set(map(squashed, plan.header))
    return plan.dataset == "prices" and bool(names & {"adjclose", "stocksplits"} or _has_two_levels(plan))


def adjustment_warning(plan: Plan) -> str | None:
    names = [name for name in map(squashed, plan.header) if name]
    first_row = next((cells for line, cells in plan.sheet.head if line > plan.line and any(cells)), [])
    if "close" in plan.columns and headers.is_adjusted_close(plan.columns["close"].header):
        return f"the column chosen is an adjusted close. {_RAW_ONLY}"
    if is_yahoo(plan):
        return f"this is Yahoo's layout, whose {_FOR_SPLITS if 'adjclose' in names else _FOR_ALL}"
    if names == ["date", "open", "high", "low", "close", "volume"]:
        return f"this is Stooq's layout, whose {_FOR_ALL}"
    dollars = names == ["date", "close", "volume", "open", "high", "low"] and any("$" in cell for cell in first_row)
    if dollars or "closelast" in names:
        return f"this is Nasdaq.com's layout, whose {_FOR_SPLITS}"
    return f"this is LSEG's layout, in which by default {_FOR_SPLITS}" if "exchangedate" in names else None


def further_plans(plan: Plan, options: LoadOptions) -> list[Plan]:
    """The other datasets that the table holds."""
    if plan.dataset == "prices":
        return _actions(plan) if not options.dataset else []
    if options.dataset or not is_universe(plan):
        return []
    day = options.as_of or title_date(plan)
    if not day:
        plan.warnings.append("its prices and capitalisations have no date, so they are not loaded. --as-of gives one.")
        return []
    quotes = headers.match("prices", plan.header, {}).columns | {"security_id": plan.columns["security_id"]}
    listing = {name: plan.columns[name] for name in ("name", "asset_class") if name in plan.columns}
    found = [derived(plan, "prices", quotes | listing, constants={"date": str(day)})]
    for at, cell in enumerate(plan.header):
        if squashed(cell) in ("marketcap", "marketcapitalization", "marketcapitalisation"):
            columns = {name: quotes[name] for name in ("security_id", "close")} | listing
            columns["market_cap"] = Column(at, as_written(cell))
            found.append(derived(plan, "shares", columns, constants={"as_of": str(day)}))
            found[-1].warnings.append("share counts are worked out as capitalisation over price.")
    return found


def _has_two_levels(plan: Plan) -> bool:
    return bool(plan.spread) and plan.spread[0][1].get("close", Column(0, "")).header.lower().startswith("close ")


def _actions(plan: Plan) -> list[Plan]:
    found = []
    for header, name, action in (("dividends", "amount", "cash_dividend"), ("stocksplits", "ratio", "split")):
        keys = {"ex_date": plan.columns["date"]} if "date" in plan.columns else {}
        keys |= {key: plan.columns[key] for key in ("security_id",) if key in plan.columns}
        spread = [(label, {name: columns[header]}) for label, columns in plan.spread if header in columns]
        own = [Column(at, cell) for at, cell in enumerate(plan.header) if squashed(cell) == header]
        if own and "ex_date" in keys:
            columns = keys if spread else keys | {name: own[0]}
            constants = plan.constants | {"action": action}
            found.append(derived(plan, "corporate_actions", columns, spread=spread, constants=constants))
    return found
