"""Finds a security from what a file calls it: its id, ISIN or ticker."""

import re
from collections import defaultdict
from functools import cached_property

import numpy as np
import pandas as pd

from index_core.ingest.rows import Rows

_US = ("XNYS", "XNAS", "XASE", "ARCX", "BATS", "XCBO", "XNGS", "XNMS", "XNCM")
# A vendor's suffix is dropped only where it names the security's own market: III.L is not Nasdaq's III.
_SUFFIXES = {
    "US": _US, "O": _US, "OQ": _US, "N": _US, "UN": _US, "UW": _US, "UQ": _US,
    "L": ("XLON",), "LN": ("XLON",), "UK": ("XLON",), "PA": ("XPAR",), "FP": ("XPAR",), "AS": ("XAMS",),
    "DE": ("XETR", "XFRA"), "GY": ("XETR", "XFRA"), "SW": ("XSWX",), "MI": ("XMIL",), "MC": ("XMAD",),
    "ST": ("XSTO",), "TO": ("XTSE",), "T": ("XTKS", "XJPX"), "HK": ("XHKG",), "AX": ("XASX",),
}  # fmt: skip
_SUFFIXED = re.compile(r"(.+?)[. ]([A-Z]{1,2})(?: EQUITY)?")
UNKNOWN = (
    "is not the id, ticker or ISIN of a known security. "
    "Describe it in a securities file, and load that first or in the same command."
)


class Directory:
    """The securities that are stored, including those of the load in progress."""

    def __init__(self, securities: pd.DataFrame) -> None:
        self._securities = securities.sort_values("as_of")
        self.ids = set(securities["security_id"].tolist())
        self.all_exchanges = set(securities["exchange"].unique())

    def candidates(self, label: str, *, is_ticker: bool = False) -> set[str]:
        """The securities that a label may mean. Under a header that says ticker, tickers come first."""
        if is_ticker and label in self._by_exact_ticker:
            return self._by_exact_ticker[label]
        if label in self.ids:
            return {label}
        upper = label.upper()
        if upper in self._by_any_name:
            return self._by_any_name[upper]
        suffixed = _SUFFIXED.fullmatch(upper)
        if not suffixed:
            return set()
        markets = set(_SUFFIXES.get(suffixed[2], ()))
        return {found for found in self._by_any_name.get(suffixed[1], ()) if self.exchanges[found] & markets}

    def resolve(self, rows: Rows, name: str, date_column: str, *, is_ticker: bool = False) -> None:
        """Replaces the labels in field `name` with ids. A reused ticker means its holder on the row's date."""
        labels = rows.frame[name]
        meanings = {label: self.candidates(label, is_ticker=is_ticker) for label in labels.dropna().unique().tolist()}
        renamed = {label: found for label, found in meanings.items() if found != {label}}
        if not renamed:
            return
        ids = labels.map({label: min(found) for label, found in meanings.items() if len(found) == 1}).astype("str")
        for label in [label for label, found in renamed.items() if len(found) > 1]:
            shared = labels == label
            ids[shared] = self._holders(label, renamed[label], rows.frame.loc[shared, date_column])
        unresolved = labels.notna() & ids.isna()
        first_of_each = unresolved & ~labels.where(unresolved).duplicated()
        rows.refuse(first_of_each, name, lambda row: self._why(labels[row], renamed[labels[row]]))
        rows.frame = rows.frame.assign(**{name: ids})
        rows.pass_over(unresolved)

    @cached_property
    def currencies(self) -> dict[str, set[str]]:
        """Every currency in which each security is or was listed."""
        return self._grouped(self._securities["security_id"], self._securities["currency"])

    @cached_property
    def exchanges(self) -> dict[str, set[str]]:
        return self._grouped(self._securities["security_id"], self._securities["exchange"])

    @cached_property
    def _by_exact_ticker(self) -> dict[str, set[str]]:
        return self._grouped(self._securities["ticker"], self._securities["security_id"])

    @cached_property
    def _by_any_name(self) -> dict[str, set[str]]:
        columns = ("security_id", "isin", "ticker")
        names = pd.concat([self._securities[column].str.upper() for column in columns])
        return self._grouped(names, pd.concat([self._securities["security_id"]] * len(columns)))

    def _holders(self, label: str, candidates: set[str], days: pd.Series) -> pd.Series:
        """The one candidate that went by `label` on each day; blank where none or several did."""
        holding = {}
        for candidate in candidates:
            history = self._securities[self._securities["security_id"] == candidate]
            named = history[["ticker", "isin"]].apply(lambda names: names.str.upper() == label.upper())
            latest = np.searchsorted(history["as_of"].to_numpy(), days.to_numpy(), side="right") - 1
            holding[candidate] = named.any(axis=1).to_numpy()[latest] & (latest >= 0)
        held = pd.DataFrame(holding, index=days.index)
        return held.idxmax(axis=1).where(held.sum(axis=1) == 1).astype("str")

    def _why(self, label: str, candidates: set[str]) -> str:
        if candidates:
            return f"could mean {' or '.join(sorted(candidates))}. Write the security_id."
        padded = sorted(known for known in self.ids if label.isdigit() and known.lstrip("0") == label)
        if padded:
            return f"is not a known security, but {padded[0]} is. Format the column as text to keep its zeros."
        return UNKNOWN

    @staticmethod
    def _grouped(keys: pd.Series, values: pd.Series) -> dict[str, set[str]]:
        groups = defaultdict(set)
        for key, value in zip(keys.tolist(), values.tolist(), strict=True):
            if isinstance(key, str):
                groups[key].add(value)
        return dict(groups)
