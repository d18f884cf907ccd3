"""Gives each attribute that the shipped rules read one spelling, so that rules can compare them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.flags import parse_flags
from index_core.ingest.cells import as_mask, blank_where, is_placeholder, squashed
from index_core.ingest.numbers import NumberColumn, plain_text
from index_core.ingest.rows import Rows

FLAGS = (
    "pending_deal", "bankrupt", "audit_opinion_withdrawn", "options_eligible", "controller_in_office",
    "in_nqgxus", "in_stockpointer",
)  # fmt: skip
FRACTIONS = ("alternatives_revenue_share", "alternatives_asset_share")
NUMBERS = (
    *FRACTIONS, "controller_wealth_usd", "controller_stake_usd", "momentum_score", "economic_profit_usd",
    "sp_score", "market_cap_usd",
)  # fmt: skip
_BUSINESSES = {squashed(name): name for name in ("broker_dealer", "asset_manager", "exchange", "trust_custody_bank")}
_NAMES = {squashed(name): name for name in (*FLAGS, *NUMBERS, "business")}


def listed_name(name: str) -> str | None:
    return _NAMES.get(squashed(name))


def read_flags(rows: Rows, name: str, text: pd.Series) -> pd.Series:
    spellings = [spelling for spelling in text.dropna().unique() if not is_placeholder(spelling)]
    flags = parse_flags(text)
    rows.refuse(text.isin(spellings) & flags.isna(), name, "is neither true nor false. Write one of those.")
    return flags


def numeric_cells(names: pa.Array, values: pa.Array) -> pa.Array:
    """The values of numeric attributes, with blanks in place of the others."""
    numeric = [name for name in names.unique().drop_null().to_pylist() if listed_name(name) in NUMBERS]
    return blank_where(values, pc.invert(pc.is_in(names, pa.array(numeric, pa.string()))))


def standardise(rows: Rows, cells: pa.Array, column: NumberColumn) -> None:
    """Respells `attribute` and `value`. `cells` holds the values as written, one for each row of the frame."""
    frame = rows.frame
    names = frame["attribute"]
    names = names.replace({name: listed for name in names.dropna().unique() if (listed := listed_name(name))})
    values = frame["value"]

    is_flag = names.isin(FLAGS)
    if is_flag.any():
        flags = read_flags(rows, "value", values.where(is_flag))
        values = values.mask(is_flag, flags.map({True: "true", False: "false"}).astype("str"))

    is_number = names.isin(NUMBERS)
    if is_number.any():
        numbers = column.read(blank_where(cells, pa.array(~is_number.to_numpy())))
        rows.refuse(numbers.unreadable | np.isinf(numbers.values), "value", numbers.why or "is not finite.")
        outside = names.isin(FRACTIONS) & ((numbers.values < 0) | (numbers.values > 1))
        rows.refuse(outside, "value", "must be a fraction from 0 to 1. Write 75 percent as 0.75 or 75%.")
        if numbers.signs is not None:
            foreign = as_mask(pc.invert(pc.match_substring_regex(numbers.signs, r"^(\$|US\$|USD)$")))
            rows.refuse(names.str.endswith("_usd") & foreign, "value", "must be in US dollars.")
        values = values.mask(is_number, pd.Series(plain_text(numbers.values), frame.index, dtype="str"))

    is_business = names == "business"
    spellings = {text: _BUSINESSES.get(squashed(text), text) for text in values[is_business].dropna().unique()}
    if spellings:
        values = values.mask(is_business, values.replace(spellings))
    rows.frame = frame.assign(attribute=names, value=values)
