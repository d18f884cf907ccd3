"""Works out what a sheet holds: where its header is, which dataset it is, and how the table is laid out.

A long table has a row for each observation. A wide one has a column for each security, currency or attribute. A table
with no security column is about a single security, named by an option, a title or the file's name.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from index_core.data.datasets import DATASETS
from index_core.errors import InputError, name_some
from index_core.ingest.cleaning.attribute_book import AttributeBook, declared_kinds
from index_core.ingest.cleaning.currency_pairs import is_rate_label
from index_core.ingest.detection.change_lists import change_list
from index_core.ingest.detection.plans import Plan
from index_core.ingest.detection.stacked_headers import Head, bloomberg_table, pandas_table
from index_core.ingest.detection.vendor_layouts import present, recognise
from index_core.ingest.parsing import headers
from index_core.ingest.parsing.cells import as_written, squashed, words
from index_core.ingest.parsing.findings import quote
from index_core.ingest.parsing.headers import Column
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.sheets import Sheet
from index_core.messages import option

# Words in a file's or sheet's name, most specific first.
_NAMED = {
    "country_attributes": "country attributes?",
    "withholding_tax": "withholding|wht|tax",
    "corporate_actions": "actions?|dividends?|splits?|events",
    "decisions": "decisions?|(membership|constituent|index) changes",
    "holidays": "holidays?|closures",
    "fx_forwards": "forwards|fx forward|forward (fx|rates?)",
    "interest_rates": "interest rates?",
    "attributes": "attributes?",
    "fx": "fx|forex|exchange rates|currencies",
    "shares": "shares",
    "prices": "prices?|closes?",
    "securities": "securities|universe|security master",
    "baskets": "baskets?",
}
# A table belongs to a dataset if it has all the fields of any of these sets. The more specific datasets come first.
_SIGNS = {
    "decisions": [{"decision", "security_id", "index"}],
    "baskets": [{"index", "security_id", key} for key in ("index_shares", "weight", "cap_factor")],
    "interest_rates": [{"rate_id", "rate"}],
    "holidays": [{"exchange", "date", "is_session"}],
    "corporate_actions": [{"ex_date", "action"}],
    "attributes": [{"attribute", "value", "security_id"}],
    "country_attributes": [{"attribute", "value", "country"}],
    "securities": [{"security_id", "name", key} for key in ("exchange", "security_type", "country", "sector")],
    "shares": [{"shares", "security_id"}, {"shares", "as_of"}],
    "withholding_tax": [{"country", "rate"}],
    "fx": [{"currency", key} for key in ("usd_per_unit", "units_per_usd", "rate")],
    "fx_forwards": [{"currency", "usd_per_unit"}],
    "prices": [{"close", "date"}, {"close", "security_id"}, {"close", "volume"}],
}
_VALUE = {
    "prices": "close",
    "shares": "shares",
    "fx": "rate",
    "interest_rates": "rate",
    "attributes": "value",
    "country_attributes": "value",
}
_LABEL = {"fx": "currency", "interest_rates": "rate_id", "attributes": "attribute", "country_attributes": "attribute"}
_NOT_CLOSES = (
    r"\b(volumes?|vols?|turnovers?|traded|adv|umsatz|factors?|scores?|"
    r"adj\w*|returns?|caps?|mcap|floats?|weights?|opens?|highs?|lows?|yields?)\b"
)
_QUOTE_FIELDS = ("open", "high", "low", "close", "volume", "adjclose")


class NoTableError(InputError):
    """Nothing in the sheet looks like a header."""


def find_table(sheet: Sheet, options: LoadOptions, keys_only: bool = False) -> Plan:
    """Returns the plan for reading the sheet's table. Raises `NoTableError` if no header fits."""
    hinted = options.dataset or _named_dataset(sheet.names)
    rows = [(line, _with_date_header(cells, sheet, line)) for line, cells in sheet.head if any(cells)]
    plan = change_list(sheet, rows, options) if options.dataset in (None, "decisions") else None
    if plan is None and options.dataset in (None, "prices"):
        plan = pandas_table(sheet, rows) or bloomberg_table(sheet, rows)
    if plan is None and (declared := _declared(sheet, rows, options, keys_only)):
        plan, options = declared
    for finder in (_long, _wide, _incomplete):
        if plan is None:
            found = [p for line, cells in rows for p in finder(sheet, line, cells, hinted, options)]
            plan = max(found, key=lambda p: (len(p.columns) + bool(p.spread), p.dataset == hinted), default=None)
    if plan is None or (keys_only and plan.spread and not plan.columns):
        first = next((cells for _, cells in rows if sum(map(bool, cells)) > 1), rows[0][1] if rows else [])
        raise NoTableError(
            f"{sheet.source} has no header that fits {options.dataset or 'a dataset'}; it starts with "
            f"{name_some(map(quote, filter(None, map(as_written, first)))) or 'nothing'}. Put a header above the rows, "
            "or name the dataset with "
            + option("dataset")
            + " and its columns with "
            + option("column", "FIELD=HEADER")
            + "."
        )
    plan.titles = [as_written(cell) for line, cells in rows if line < plan.line for cell in cells if cell]
    if not plan.spread:
        plan.layout = plan.layout or recognise(plan.header, plan.dataset, next(iter(plan.first_rows), ()))
    _require_clear(plan, options)
    return plan


def _declared(sheet: Sheet, rows: Head, options: LoadOptions, keys_only: bool) -> tuple[Plan, LoadOptions] | None:
    """Returns the plan for a known vendor layout, and the options with that layout's columns filled in."""
    for line, cells in rows:
        layout = recognise(cells)
        if layout is None or not (table := layout.parts[0]).columns:
            continue
        if options.dataset not in (None, *(part.dataset for part in layout.parts[: 1 if keys_only else None])):
            return None
        found = {name: present(cells, either) for name, either in table.columns.items()}
        chosen = {name: as_written(there[0]) if there else "" for name, there in found.items()}
        chosen = {name: header for name, header in chosen.items() if header or not table.columns[name]}
        options = replace(options, columns=chosen | dict(options.columns))
        columns = headers.match(table.dataset, cells, options.columns).columns
        constants = {name: value for name, value in table.constants.items() if name not in columns}
        other_ids = [Column(cells.index(cell), cell) for cell in found.get("security_id", [])[1:]]
        plan = Plan(sheet, table.dataset, line, cells, columns, constants=constants, layout=layout)
        plan.other_ids = other_ids if options.columns.get("security_id") == chosen.get("security_id") else []
        return plan, options
    return None


def _named_dataset(names: Sequence[str]) -> str | None:
    spelled = [words(name) for name in names]
    return next((d for name in spelled for d, said in _NAMED.items() if re.search(rf"\b({said})\b", name)), None)


def _with_date_header(cells: list[str], sheet: Sheet, line: int) -> list[str]:
    """Names a blank first header "date" if dates are under it, as when pandas saves an unnamed index."""
    if len(cells) < 2 or cells[0] or not cells[1]:
        return cells
    below = next((row[0] for at, row in sheet.head if at > line and any(row)), "")
    dated = re.search(r"\d[-/.]\w+[-/.]\d", below) and "date" not in map(squashed, cells)
    return ["date", *cells[1:]] if dated else cells


def _candidates(cells: list[str], options: LoadOptions) -> Iterator[tuple[str, dict[str, Column]]]:
    for dataset in [options.dataset] if options.dataset else _SIGNS:
        yield dataset, headers.match(dataset, cells, options.columns).columns


def _long(sheet: Sheet, line: int, cells: list[str], hinted: str | None, options: LoadOptions) -> Iterator[Plan]:
    found = dict(_candidates(cells, options))
    plain = {d: c for d, c in found.items() if any(sign <= c.keys() for sign in _SIGNS[d])}
    # Fields that are `set` may be meant for another file, so they count only if no column is lost by it.
    least = max(map(len, plain.values()), default=1)
    fitting = {
        d: c
        for d, c in found.items()
        if d in plain or (len(c) >= least and any(sign <= {*c, *options.set} for sign in _SIGNS[d]))
    }
    if "securities" in fitting and "prices" in fitting and "date" in fitting["prices"] and hinted != "securities":
        del fitting["securities"]  # a price history that repeats each security's description
    if hinted == "fx_forwards":
        fitting.pop("fx", None)  # they look alike, and must never replace the spot rates
    if fitting:
        dataset = hinted if hinted in fitting else next(iter(fitting))
        yield Plan(sheet, dataset, line, cells, fitting[dataset])
    elif options.dataset in (None, "corporate_actions"):
        columns = headers.match("corporate_actions", cells, options.columns).columns
        paid = "amount" in columns and ("div" in squashed(columns["amount"].header) or hinted == "corporate_actions")
        if "ex_date" in columns and paid != ("ratio" in columns):
            kind = "cash_dividend" if paid else "split"
            warning = f"there is no `action` column, so every row is read as a {kind}."
            yield Plan(sheet, "corporate_actions", line, cells, columns, constants={"action": kind}, warnings=[warning])


def _wide(sheet: Sheet, line: int, cells: list[str], hinted: str | None, options: LoadOptions) -> Iterator[Plan]:
    def plan(dataset: str, keys: dict[str, Column]) -> Iterator[Plan]:
        taken = {column.at for column in keys.values()}
        rest = [Column(at, as_written(cell)) for at, cell in enumerate(cells) if cell and at not in taken]
        if rest:
            spread = [(column.header, {_VALUE[dataset]: column}) for column in rest]
            yield Plan(sheet, dataset, line, cells, keys, _LABEL.get(dataset, "security_id"), spread)

    for dataset, key in (("attributes", "security_id"), ("country_attributes", "country")):
        columns = headers.match(dataset, cells, options.columns).columns
        if key in columns and (hinted == dataset or (not options.dataset and _names_an_attribute(cells, hinted))):
            if not columns.keys() & {"attribute", "value"}:
                yield from plan(dataset, columns)
            return
    columns = headers.match("prices", cells, options.columns).columns
    quotes = any(squashed(cell) in _QUOTE_FIELDS[:2] or headers.is_adjusted_close(cell) for cell in cells)
    if "date" not in columns or quotes or (columns.keys() & {"close", "security_id"} and len(cells) < 6):
        return
    if "security_id" in columns and columns["security_id"].header not in ("ID", "CODE", "RIC"):
        return
    day = columns["date"]
    labels = [as_written(cell) for at, cell in enumerate(cells) if cell and at != day.at]
    if hinted == "interest_rates" and len(headers.match(hinted, cells, options.columns).columns) == 1:
        yield from plan(hinted, {"date": day})
    if hinted in ("fx_forwards", "interest_rates"):
        return
    if hinted == "fx" or (not options.dataset and 2 * sum(map(is_rate_label, labels)) > len(labels)):
        yield from plan("fx", {"date": day})
    elif hinted == "shares":
        yield from plan("shares", {"as_of": day})
    elif hinted in (None, "prices") and "volume" not in columns:
        if not options.dataset and (other := re.search(_NOT_CLOSES, words(sheet.names[0]))):
            raise InputError(
                f"{sheet.source} has one column per security, and its name says {other[0]!r}. If the numbers are raw "
                "closes, give " + option("dataset", "prices") + "."
            )
        yield from (replace(each, is_presumed=not hinted) for each in plan("prices", {"date": day}))


def _names_an_attribute(cells: list[str], hinted: str | None) -> bool:
    """Whether a header is a standard attribute or, if the table's name hints at no dataset, any declared one."""
    book = AttributeBook(dict if hinted else declared_kinds)
    return any(book.kind(book.spelling(cell)) for cell in cells if cell)


def _incomplete(sheet: Sheet, line: int, cells: list[str], hinted: str | None, options: LoadOptions) -> Iterator[Plan]:
    """Yields plans for a header that lacks required fields, so that the refusal can name them."""
    for dataset, columns in _candidates(cells, options):
        adjusted = dataset == "prices" and any(map(headers.is_adjusted_close, cells))
        quoted = dataset == "prices" and "volume" in columns
        if len(columns) + adjusted >= (1 if options.dataset else 2) and (dataset == hinted or adjusted or quoted):
            yield Plan(sheet, dataset, line, cells, columns)


def _require_clear(plan: Plan, options: LoadOptions) -> None:
    source = plan.sheet.source
    for name, header in options.columns.items():
        if (
            header
            and name in (*DATASETS[plan.dataset].columns, *["factor"] * plan.has("close"))
            and name not in plan.columns
        ):
            known = name_some(map(quote, filter(None, map(as_written, plan.header))), 20)
            raise InputError(
                f"{source} has no column {quote(header)} for `{name}` in " + option("column") + f". It has {known}."
            )
    labels = [label for label, _ in plan.spread]
    if len(set(labels)) < len(labels):
        twice = Counter(labels).most_common(1)[0][0]
        raise InputError(f"{source} has two columns {quote(twice)}. Keep one.")
    contested = headers.match(plan.dataset, plan.header, options.columns).contested
    for name, rivals in contested.items():
        if plan.columns.get(name) == rivals[0] and not (plan.spread and plan.dataset == "prices"):
            raise InputError(
                f"{source} has several columns for `{name}`: {name_some(quote(c.header) for c in rivals)}. "
                "Remove all but one, or choose with " + option("column", f"{name}=HEADER") + "."
            )
