"""Reads the terms of a split, which notices write either way round."""

import re

import pandas as pd
import pyarrow as pa

from index_core.ingest.parsing.cells import TYPED, without_placeholders
from index_core.ingest.parsing.numbers import NumberColumn
from index_core.ingest.parsing.rows import Rows

_RATIO = rf"^([\d.,]+{TYPED}?)(?:\s*(?::|/|-?for-?)\s*([\d.,]+))?$"


def read_ratio(rows: Rows, decimal_mark: str | None, presumed_mark: str | None) -> None:
    """Reads the field `ratio`. "3:2", "3-for-2" and 1.5 all mean three new shares for two old."""
    text = pd.Series(pd.array(without_placeholders(rows.cells["ratio"].text), dtype="str"))
    parts = text.str.extract(_RATIO, flags=re.IGNORECASE)
    rows.refuse(text.notna() & parts[0].isna(), "ratio", "is not a ratio. Write new for old, such as 2:1.")
    sides = [pa.array(parts[at].to_numpy(object), pa.string(), from_pandas=True) for at in (0, 1)]
    numbers = NumberColumn(lambda: [sides], decimal_mark, presumed_mark)
    for name, side in zip(("new_shares", "old_shares"), map(numbers.read, sides), strict=True):
        rows.refuse(side.unreadable, "ratio", side.why)
        rows.cells[name] = rows.cells["ratio"]
        rows.frame[name] = side.values
    rows.frame["old_shares"] = rows.frame["old_shares"].fillna(1.0).where(rows.frame["new_shares"].notna())


def settle_reverse_splits(rows: Rows, actions: pd.Series) -> None:
    """Makes a reverse split leave fewer shares. `actions` are in the source's own words."""
    new, old = rows.column("new_shares"), rows.column("old_shares")
    backwards = actions.str.contains("reverse|consolidat", case=False, na=False) & (new > old)
    if "ratio" not in rows.cells:
        rows.refuse(backwards, "new_shares", "is above old_shares, but a reverse split leaves fewer. Swap the two.")
    elif backwards.any():
        rows.warn(backwards, "a reverse split leaves fewer shares, so its ratio is read as old for new.")
        rows.frame = rows.frame.assign(new_shares=new.mask(backwards, old), old_shares=old.mask(backwards, new))
