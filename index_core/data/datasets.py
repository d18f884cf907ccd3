"""The input datasets: their columns, keys and vocabularies.

In a clean frame dates are `datetime64[s]`, numbers `float64`, flags `boolean` and text `str`;
a blank is the type's missing value.
"""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

import pandas as pd

Kind = Literal["text", "date", "number", "flag"]
DTYPES: dict[Kind, str] = {"text": "str", "date": "datetime64[s]", "number": "float64", "flag": "boolean"}
_BLANK = {kind: pd.Series([None], dtype=dtype) for kind, dtype in DTYPES.items()}

# The `as_of` of a security described without one: known from the start.
ALWAYS = date(1900, 1, 1)

# The name of a series in the sample market. It shows that loaded data is made up.
SAMPLE_BENCHMARK = "Made-up benchmark"

# Minor unit -> (currency, minor units in one).
MINOR_UNITS = {"GBp": ("GBP", 100), "ZAc": ("ZAR", 100), "ILA": ("ILS", 100)}

SECURITY_TYPES = (
    "common", "adr", "gdr", "preferred", "etf", "closed_end_fund", "limited_partnership", "bdc", "index",
)  # fmt: skip
# `price` replaces one day's close for one index. A `delete` may carry the exit price.
DECISIONS = ("add", "delete", "exclude", "allow", "price")


@dataclass(frozen=True)
class Dataset:
    """One input dataset: its key, and the type of each column."""

    name: str
    key: tuple[str, ...]
    date_column: str
    required: dict[str, Kind]
    optional: dict[str, Kind]

    @property
    def columns(self) -> dict[str, Kind]:
        return self.required | self.optional

    def conform(self, frame: pd.DataFrame | None = None) -> pd.DataFrame:
        """The frame with every column of the dataset, in order and in its clean type."""
        if frame is None:
            return self._empty.copy(deep=False)
        typed = {
            name: _as_kind(frame[name], kind) if name in frame else _blanks(kind, frame.index)
            for name, kind in self.columns.items()
        }
        if self.name == "securities":
            typed["as_of"] = typed["as_of"].fillna(pd.Timestamp(ALWAYS))
        return pd.DataFrame(typed, copy=False)

    def in_order(self, frame: pd.DataFrame | None) -> pd.DataFrame:
        """Conformed, and sorted by date and then key."""
        order = list(dict.fromkeys([self.date_column, *self.key]))
        return self.conform() if frame is None else self.conform(frame).sort_values(order, ignore_index=True)

    @cached_property
    def _empty(self) -> pd.DataFrame:
        return self.conform(pd.DataFrame())


def _as_kind(values: pd.Series, kind: Kind) -> pd.Series:
    return values if values.dtype == _BLANK[kind].dtype else values.astype(_BLANK[kind].dtype)


def _blanks(kind: Kind, index: pd.Index) -> pd.Series:
    return pd.Series(_BLANK[kind].array.repeat(len(index)), index, copy=False)


_ALL = (
    Dataset(
        "securities",
        key=("security_id", "as_of"),
        date_column="as_of",
        required={
            "security_id": "text",
            "name": "text",
            "exchange": "text",
            "currency": "text",
            "security_type": "text",
            "country": "text",
        },
        optional={
            "as_of": "date",
            "issuer_id": "text",
            "ticker": "text",
            "isin": "text",
            "hq_country": "text",
            "segment": "text",
            "sector": "text",
            "listed_on": "date",
        },
    ),
    Dataset(
        "prices",
        key=("date", "security_id"),
        date_column="date",
        required={"date": "date", "security_id": "text", "close": "number"},
        optional={"volume": "number"},
    ),
    Dataset(
        "shares",
        key=("security_id", "as_of"),
        date_column="as_of",
        required={"as_of": "date", "security_id": "text", "shares": "number"},
        optional={"free_float": "number"},
    ),
    Dataset(
        "fx",
        key=("date", "currency", "fixing"),
        date_column="date",
        required={"date": "date", "currency": "text", "usd_per_unit": "number"},
        optional={"fixing": "text"},
    ),
    Dataset(
        "corporate_actions",
        key=("ex_date", "security_id", "action", "other_security_id", "tranche"),
        date_column="ex_date",
        required={"ex_date": "date", "security_id": "text", "action": "text"},
        optional={
            "amount": "number",
            "currency": "text",
            "new_shares": "number",
            "old_shares": "number",
            "price": "number",
            "other_security_id": "text",
            "announced_on": "date",
            "untaxed_share": "number",  # the franked or conduit part of a dividend, 0 to 1
            "taxable": "flag",  # tax is withheld on a payment in shares; blank means no
            "transferable": "flag",  # of rights; blank means yes
            "final_amount": "number",  # replaces an estimated `amount` ...
            "final_on": "date",  # ... from this day
            "tranche": "text",  # tells apart dividends that go ex on one day, such as `final` and `interim`
        },
    ),
    Dataset(
        "attributes",
        key=("attribute", "security_id", "as_of"),
        date_column="as_of",
        required={"as_of": "date", "security_id": "text", "attribute": "text", "value": "text"},
        optional={},
    ),
    Dataset(
        "country_attributes",
        key=("attribute", "country", "as_of"),
        date_column="as_of",
        required={"as_of": "date", "country": "text", "attribute": "text", "value": "text"},
        optional={},
    ),
    Dataset(
        "withholding_tax",
        key=("country", "as_of", "table"),
        date_column="as_of",
        required={"as_of": "date", "country": "text", "rate": "number"},
        optional={"table": "text"},
    ),
    Dataset(
        "decisions",
        key=("index", "effective_date", "security_id", "decision"),
        date_column="effective_date",
        required={
            "effective_date": "date",
            "index": "text",
            "security_id": "text",
            "decision": "text",
            "reason": "text",
        },
        optional={"price": "number", "weight": "number"},
    ),
    Dataset(
        "baskets",
        key=("index", "effective_date", "security_id"),
        date_column="effective_date",
        required={"effective_date": "date", "index": "text", "security_id": "text"},
        optional={"index_shares": "number", "weight": "number", "cap_factor": "number"},
    ),
    Dataset(
        "fx_forwards",
        key=("date", "currency"),
        date_column="date",
        required={"date": "date", "currency": "text", "usd_per_unit": "number"},
        optional={},
    ),
    Dataset(
        "interest_rates",
        key=("date", "rate_id"),
        date_column="date",
        required={"date": "date", "rate_id": "text", "rate": "number"},
        optional={},
    ),
    Dataset(
        "holidays",
        key=("exchange", "date"),
        date_column="date",
        required={"exchange": "text", "date": "date", "is_session": "flag"},
        optional={},
    ),
)

# A first basket may be dated on the session after the launch, across any holiday.
BASKET_AHEAD_DAYS = 10
# Only closes read these, so loading them changes no review.
FOR_CLOSES = ("baskets", "fx_forwards", "interest_rates")
# By dataset, the column that names a set of rates. Rows with no name are the default set.
RATE_SETS = {"fx": "fixing", "withholding_tax": "table"}
# Optional columns that are part of a key, so that a blank is stored as the empty string.
BLANK_KEYS = ("other_security_id", "tranche", *RATE_SETS.values())
# In the order in which they must be loaded.
DATASETS = {dataset.name: dataset for dataset in _ALL}
