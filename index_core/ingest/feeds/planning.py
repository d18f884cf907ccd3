"""Completes each table's plan from the load's options, and refuses a table that still lacks a field."""

import re

from index_core.data.datasets import DATASETS
from index_core.errors import InputError, name_some
from index_core.ingest.detection import vendors
from index_core.ingest.detection.layouts import NoTableError, find_table
from index_core.ingest.detection.plans import Plan
from index_core.ingest.feeds.fields import field_kinds
from index_core.ingest.feeds.tables import LoadSplits, TableFeed
from index_core.ingest.parsing import headers
from index_core.ingest.parsing.cells import as_written, squashed
from index_core.ingest.parsing.findings import Findings, quote
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.sheets import Sheet
from index_core.messages import joined, option

_RATES = ("usd_per_unit", "units_per_usd", "rate")
# Columns that price files usually have, and that nobody expects to be loaded.
_EXPECTED_EXTRAS = "(adj.*|open|high|low)(price)?|net|%?chg|%?change|dividends|stocksplits|capitalgains"
_OFTEN_ONE_VALUE = ("index", "decision", "reason", "action", "attribute", "rate_id")
_OPTION_FOR = {
    "as_of": option("as-of"),
    "exchange": option("exchange"),
    "currency": option("currency"),
    "security_type": option("type"),
    "country": option("country"),
}


def plan_feeds(sheets: list[Sheet], options: LoadOptions, findings: Findings, keys_only: bool) -> list[TableFeed]:
    """Returns a feed for each dataset in each sheet. Raises `InputError` if any sheet cannot be understood."""
    feeds: list[TableFeed] = []
    covers = []
    known = LoadSplits()
    tables: list[tuple[Plan, LoadOptions]] = []
    for sheet in sheets:
        own = sheet.options or options
        try:
            plans = _plans(sheet, own, keys_only)
        except NoTableError as error:
            if sheet.is_optional:
                covers.append((sheet, error))
            else:
                findings.refuse(error.message)
        except InputError as error:
            findings.refuse(error.message)
        else:
            tables.append((plans[0], own))
            splits = next((plan for plan in plans[1:] if plan.constants.get("action") == "split"), None)
            wanted = [plan for plan in plans if own.dataset in (None, plan.dataset)]
            feeds += [TableFeed(plan, own, keys_only, splits, other_splits=known) for plan in wanted]
            if not wanted:
                problem = f"{sheet.source} holds {plans[0].dataset}, and no {own.dataset}."
                findings.refuse(problem + " Check " + option("dataset") + ".")
    known.feeds = [feed for feed in feeds if feed.plan.dataset == "corporate_actions"]
    for sheet, no_table in covers:
        if feeds:
            findings.warn(sheet.source, "passed over, as no header in it fits a dataset.")
        else:
            findings.refuse(no_table.message)
    findings.raise_if_refused()
    _require_options_used(tables, findings)
    findings.raise_if_refused()
    for name in options.scales if not keys_only else ():
        if not any(feed.plan.has("value") or _has_number(feed.plan, name) for feed in feeds):
            raise InputError(
                option("scale") + f" names no number that these files have: {name!r}. A dry run lists their fields."
            )
    return feeds


def _require_options_used(tables: list[tuple[Plan, LoadOptions]], findings: Findings) -> None:
    """An option reaches only the tables that need it, but it must reach one."""
    for plan, options in tables:
        if not (options.where or options.security or options.set):
            continue
        source = plan.sheet.source
        alike = [other for other, own in tables if own is options or own == options]
        # An unfiltered table of the same dataset would let the unwanted rows in.
        is_filtered = any(other.tested for other in alike if other.dataset == plan.dataset)
        for name in options.where.keys() - plan.tested.keys():
            if is_filtered or not any(name in other.tested for other in alike):
                known = name_some(map(quote, filter(None, map(as_written, plan.header))), 20)
                findings.refuse(f"{source} has no column {quote(name)} for " + option("where") + f". It has {known}.")
        if (
            options.security
            and plan.has("security_id")
            and not any(_is_about(other, options.security) for other in alike)
        ):
            findings.refuse(f"{source} names its own securities. Leave out " + option("security") + ".")
        for name in options.set.keys() - plan.constants.keys():
            is_used = any(name in other.constants for other in alike)
            own = f"has its own `{name}`, which " + option("set") + " does not replace. To ignore the column, add "
            own += option("column", f"{name}=") + "."
            if plan.has(name) and is_used:
                findings.warn(source, own)
            elif plan.has(name):
                findings.refuse(f"{source} " + own)
            elif not is_used:
                findings.refuse(f"{source} holds {plan.dataset}, with no field `{name}` for " + option("set") + ".")


def _is_about(plan: Plan, security: str) -> bool:
    return plan.constants.get("security_id") == security or [label for label, _ in plan.spread] == [security]


def _has_number(plan: Plan, name: str) -> bool:
    return plan.has(name) and field_kinds(plan.dataset).get(name) == "number"


def _plans(sheet: Sheet, options: LoadOptions, keys_only: bool) -> list[Plan]:
    plan = find_table(sheet, options, keys_only)
    _fill_from_options(plan, options)
    _require_fields(plan, keys_only)
    if plan.label == "rate_id" and "rate" not in options.scales and not keys_only:
        raise InputError(
            f"{sheet.source} does not say in what unit its rates are. Give "
            + option("scale", "rate=0.01")
            + " for percents, such as FRED's, or "
            + option("scale", "rate=1")
            + " for fractions."
        )
    plans = [plan] if keys_only else [plan, *vendors.further_plans(plan, options)]
    if not keys_only:
        vendors.check_for_fund_positions(plan, options)
        plan.warnings += filter(None, [vendors.adjustment_warning(plan)])
    read = {column.at for column in plan.other_ids}.union(plan.tested.values(), *(each.read_columns for each in plans))
    unread = [as_written(cell) for at, cell in enumerate(plan.header) if cell and at not in read]
    unread = [cell for cell in unread if not re.fullmatch(_EXPECTED_EXTRAS, headers.bare_name(cell))]
    if unread and not plan.spread:
        remedy = "To load a column, name its field with " + option("column", "FIELD=HEADER") + "."
        plan.warnings.append(f"not read: {name_some(map(quote, unread))}. " + remedy)
    if squashed(plan.columns.get("country", headers.Column(0, "")).header) in ("location", "standort"):
        plan.warnings.append("`Location` is taken for the country of incorporation. Check it before withholding tax.")
    return plans


def _fill_from_options(plan: Plan, options: LoadOptions) -> None:
    dataset = DATASETS[plan.dataset]
    fields = headers.field_names(plan.dataset)
    in_file = {*plan.columns, *plan.spread_columns, plan.label}
    plan.constants |= {name: value for name, value in options.set.items() if name in fields and name not in in_file}
    day = options.as_of or (vendors.date_in_titles(plan.titles, options) if dataset.name != "securities" else None)
    given = {"security_id": options.security}
    # One security's price history that lacks dates must not be given a single date.
    if dataset.date_column == "as_of" or plan.has("security_id") or dataset.name == "fx":
        given[dataset.date_column] = day and str(day)
    if dataset.name == "securities":
        given |= {"exchange": options.exchange, "currency": options.currency, "security_type": options.security_type}
        given["country"] = options.country
        if options.currency:
            plan.constants.pop("currency", None)
        if vendors.is_universe(plan) and not options.currency and not plan.has("currency"):
            close = headers.match("prices", plan.header, {}).columns["close"].at
            if any("".join(cells[close : close + 1]).startswith("$") for cells in plan.first_rows[:1]):
                given["currency"] = "USD"
                plan.warnings.append(
                    "prices in $ are taken for US dollars. If they are not, give " + option("currency") + "."
                )
    else:
        given["venue"] = options.exchange
        given |= {"currency": options.currency} if dataset.name in ("prices", "corporate_actions") else {}
    if options.security and plan.label == "security_id" and len(plan.spread) == 1:
        plan.spread = [(options.security, plan.spread[0][1])]
    plan.constants |= {name: value for name, value in given.items() if value and name in fields and not plan.has(name)}
    for name in options.where:
        named = [at for at, cell in enumerate(plan.header) if cell and squashed(cell) == squashed(name)]
        if named or name in plan.columns:
            plan.tested[name] = named[0] if named else plan.columns[name].at


def _require_fields(plan: Plan, keys_only: bool) -> None:
    dataset = DATASETS[plan.dataset]
    needed = [name for name in dataset.required if not keys_only or name in dataset.key]
    # These are worked out later: from the file's name, the rates given, or a list's names.
    inferred = {"security_id"} if dataset.name in ("prices", "shares", "corporate_actions") else set()
    inferred |= {"usd_per_unit"} if any(map(plan.has, _RATES)) else set()
    inferred |= {"security_type"} if vendors.is_universe(plan) else set()
    inferred |= {"security_type", "exchange", "country"} if plan.vendor.adds_only else set()
    inferred |= {"reason"} if plan.label == "decision" else set()
    lacking = [name for name in needed if not plan.has(name) and name not in inferred]
    if not lacking:
        return
    source = plan.sheet.source
    adjusted = next(filter(headers.is_adjusted_close, plan.header), None)
    if lacking == ["close"] and adjusted:
        raise InputError(
            f"{source} has only an adjusted close, {quote(adjusted)}, and an index needs raw ones: dividends and "
            "splits would count twice. Get raw closes or, if nothing was adjusted, give "
            + option("column", f"close={quote(adjusted)}")
            + "."
        )
    remedies = [option("column", f"{lacking[0]}=HEADER")]
    remedies += [
        _OPTION_FOR[name]
        for name in lacking
        if name == "as_of" or (dataset.name == "securities" and name in _OPTION_FOR)
    ]
    remedies += [option("set", f"{name}=VALUE") for name in lacking if name in _OFTEN_ONE_VALUE]
    remedies += [option("as-of")] if "date" in lacking and plan.has("security_id") else []
    raise InputError(
        f"{source}, {plan.sheet.unit} {plan.line}: as {dataset.name}, it has no {' or '.join(lacking)} column; its "
        f"header is {name_some(map(quote, filter(None, map(as_written, plan.header))), 15)}. "
        "Add what is missing, or give " + joined(" or ", remedies) + "."
    )
