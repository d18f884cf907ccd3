"""Gives each attribute and its values one spelling, so that rules can compare them."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.flags import parse_flags
from index_core.ingest.cleaning.attribute_book import AttributeBook, standard_attributes
from index_core.ingest.parsing.cells import TYPED, as_mask, blank_where, is_placeholder, squashed
from index_core.ingest.parsing.dates import DateReader
from index_core.ingest.parsing.numbers import NumberColumn, Numbers, plain_text, scaled
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.parsing.rows import Rows
from index_core.messages import option

# Narrower than what a declared number may be, so that codes such as R1 and (2) stay text.
_LIKE_A_NUMBER = (
    rf"^(?:-|--|n/a|N/A|#N/A)$|^[-+−]?[$€£¥]?[.,]?\d[\d.,'’ \x{{a0}}\x{{202f}}]*([eE][-+]?\d+)?[%€]?{TYPED}?$"  # noqa: RUF001
)
_UNIT_IN_NAME = r"%|[(\[](in )?(pct|percent|k|m|mn|mm|bn|'?000s?|thousands?|millions?|billions?)[)\]]"


def read_flags(rows: Rows, name: str, text: pd.Series) -> pd.Series:
    spellings = [spelling for spelling in text.dropna().unique() if not is_placeholder(spelling)]
    flags = parse_flags(text)
    rows.refuse(text.isin(spellings) & flags.isna(), name, "is neither true nor false. Write one of those.")
    return flags


def numeric_cells(
    names: pa.Array, values: pa.Array, book: AttributeBook | None = None, kind: str | None = "number"
) -> pa.Array:
    """Returns the values of the attributes of one kind, with blanks in place of the others.

    A `kind` of None selects the attributes that no rulebook declares and whose values all look like numbers.
    """
    book = book or AttributeBook()
    wanted = {name for name in names.unique().drop_null().to_pylist() if book.kind(book.spelling(name)) == kind}
    if kind is None:
        wanted -= set(names.filter(pc.invert(pc.match_substring_regex(values, _LIKE_A_NUMBER))).unique().to_pylist())
    return blank_where(values, pc.invert(pc.is_in(names, pa.array(list(wanted), pa.string()))))


def respell(rows: Rows, book: AttributeBook, keep_stored: bool = False) -> None:
    """Gives each attribute its standard name. `keep_stored` lets a retraction find rows under their stored name."""
    names = rows.frame["attribute"]
    given = [name for name in names.dropna().unique() if not (keep_stored and name in book.stored)]
    renamed = {name: right for name in given if (right := book.spelling(name)) != name}
    for name, right in renamed.items():
        if re.search(_UNIT_IN_NAME, name, re.IGNORECASE):
            remedy = "To apply the unit in its name, give " + option("scale", f"{right}=FACTOR") + "."
            rows.findings.warn(rows.source, f"{name!r} is stored as `{right}`, unscaled. " + remedy)
        elif right not in standard_attributes().kinds:
            rows.findings.warn(rows.source, f"the attribute {name!r} is stored as `{right}`.")
    if renamed:
        rows.frame = rows.frame.assign(attribute=names.replace(renamed))


def standardise(
    rows: Rows,
    cells: pa.Array,
    column: NumberColumn,
    book: AttributeBook | None = None,
    dates: DateReader | None = None,
    scales: Mapping[str, float] | None = None,
) -> None:
    """Rewrites `attribute` and `value` in standard form. `cells` holds each row's value as written in the file."""
    book = book or AttributeBook()
    scales = scales or {}
    respell(rows, book)
    frame = rows.frame
    names = frame["attribute"]
    values = frame["value"]
    kinds = {name: book.kind(name) for name in names.dropna().unique()}
    scale_of = {name: scales.get("value") for name in kinds} | {book.spelling(n): s for n, s in scales.items()}
    kinds |= {name: "number" for name, kind in kinds.items() if kind is None and scale_of[name]}

    def of_kind(kind: str | None) -> pd.Series:
        return names.isin([name for name, own in kinds.items() if own == kind])

    def only(wanted: pd.Series) -> pa.Array:
        return blank_where(cells, pa.array(~wanted.to_numpy()))

    if (is_flag := of_kind("flag")).any():
        flags = read_flags(rows, "value", values.where(is_flag))
        values = values.mask(is_flag, flags.map({True: "true", False: "false"}).astype("str"))

    if (is_date := of_kind("date")).any():
        days, unreadable, why = (dates or DateReader(LoadOptions())).read(only(is_date))
        rows.refuse(unreadable, "value", why)
        values = values.mask(is_date, pd.Series(days, frame.index).dt.strftime("%Y-%m-%d"))

    if (is_number := of_kind("number")).any():
        numbers = column.read(only(is_number))
        sizes = scaled(numbers.values, np.asarray(names.map(scale_of).astype(float).fillna(1.0), np.float64))
        _check_numbers(rows, numbers, sizes)
        values = values.mask(is_number, pd.Series(plain_text(sizes), frame.index, dtype="str"))

    if (undeclared := of_kind(None)).any():
        unlike = undeclared & values.notna() & ~as_mask(pc.match_substring_regex(cells, _LIKE_A_NUMBER))
        values = _plain_numbers(rows, values, undeclared & ~names.isin(names[unlike].unique()), only, column)

    for name, categories in standard_attributes().categories.items():
        known = {squashed(category): category for category in categories}
        is_own = names == name
        if spellings := {text: known.get(squashed(text), text) for text in values[is_own].dropna().unique()}:
            values = values.mask(is_own, values.replace(spellings))
    rows.frame = frame.assign(value=values)


def _check_numbers(rows: Rows, numbers: Numbers, sizes: np.ndarray) -> None:
    names = rows.frame["attribute"]
    rows.refuse(numbers.unreadable | np.isinf(sizes), "value", numbers.why or "is not finite.")
    outside = names.isin(standard_attributes().fractions) & ((sizes < 0) | (sizes > 1))
    rows.refuse(outside, "value", "must be a fraction from 0 to 1. Write 75 percent as 0.75 or 75%.")
    if numbers.signs is not None:
        foreign = as_mask(pc.invert(pc.match_substring_regex(numbers.signs, r"^(\$|US\$|USD)$")))
        rows.refuse(names.str.endswith("_usd") & foreign, "value", "must be in US dollars.")


def _plain_numbers(
    rows: Rows, values: pd.Series, numeric: pd.Series, only: Callable[[pd.Series], pa.Array], column: NumberColumn
) -> pd.Series:
    """Rewrites the numbers of undeclared attributes, but only those that a rule would otherwise misread."""
    if not numeric.any():
        return values
    names = rows.frame["attribute"]
    numbers = column.read(only(numeric))
    unsettled = names.isin(names[numbers.unreadable].unique())
    as_a_rule_reads = pd.to_numeric(values.where(numeric), errors="coerce").to_numpy(float)
    misread = (
        numeric & ~unsettled & np.isfinite(numbers.values) & ~np.isclose(as_a_rule_reads, numbers.values, 1e-12, 0)
    )
    for name in names[unsettled].unique():
        rows.warn(numbers.unreadable & (names == name), f"`{name}` is stored as text, since a value " + numbers.why)
    for name in names[misread].unique():
        rows.warn(misread & (names == name), f"`{name}` is read as a number. If it is text, declare so in a rulebook.")
    return values.mask(misread, pd.Series(plain_text(numbers.values), values.index, dtype="str"))
