"""Tidies cells. Every reader yields cells as text, so all file formats are treated alike."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

# Appended to a cell that a workbook or Parquet file held as a number or a date, so that no local convention is
# applied to it: its 1.234 is never a thousand. It is a private-use character, so no real text ends with it.
TYPED = "\uf8f0"

_SPACE = " \t\r\n\v\f\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"
# How spreadsheets and vendors write "nothing" where a number, date or flag would be.
_NOTHING = ("-", "--", "---", "\u2013", "\u2014", ".", "n/a", "n.a.", "na", "nan", "nat", "null", "none",
            "<na>", "#n/a", "#n/a n/a", "#nv", "\\n")  # fmt: skip
_NO_TEXT = pa.scalar(None, pa.string())


def tidy(cells: pa.Array) -> pa.Array:
    """Trims each cell and makes empty ones null. `="0005"`, which keeps zeros in Excel, becomes `0005`."""
    cells = pc.utf8_trim(cells, _SPACE)
    if any_of(pc.starts_with(cells, '="')):
        cells = pc.replace_substring_regex(cells, '^="(.*)"$', r"\1")
    return blank_where(cells, pc.equal(cells, ""))


def without_placeholders(cells: pa.Array) -> pa.Array:
    return blank_where(cells, pc.is_in(pc.utf8_lower(cells), pa.array(_NOTHING)))


def is_placeholder(cell: str) -> bool:
    return cell.lower() in _NOTHING


def blank_where(cells: pa.Array, unwanted: pa.Array) -> pa.Array:
    return pc.if_else(unwanted, _NO_TEXT, cells) if any_of(unwanted) else cells


def as_written(cell: str) -> str:
    """Returns the cell's text without the `TYPED` marker."""
    return cell.removesuffix(TYPED)


def as_series(cells: pa.Array) -> pd.Series:
    """Returns the cells' text without the `TYPED` marker."""
    return pd.Series(pd.array(pc.utf8_rtrim(cells, TYPED), dtype="str"))


def any_of(marks: pa.Array) -> bool:
    return bool(pc.any(marks).as_py())


def as_mask(marks: pa.Array) -> NDArray[np.bool_]:
    return np.asarray(marks.fill_null(False))


def words(text: str) -> str:
    """`Ex-Date`, `ex_date` and `exDate` all give `ex date`. Accents are dropped."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", as_written(text))
    bare = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", bare.casefold()))


def squashed(text: str) -> str:
    """Returns the text without case, spacing or punctuation, for matching names."""
    return words(text).replace(" ", "")
