"""Finds the security of each line in a fund's or a provider's list of holdings."""

from collections.abc import Iterable, Mapping
from difflib import SequenceMatcher

import pandas as pd

from index_core.ingest.cleaning.directory import SecurityMaster

_CLUES = ["label", "ticker", "name", "exchange"]
# How much better one name must fit than the next, on a scale from 0 to 1.
_CLEARLY_BETTER = 0.2


def identified(rows: pd.DataFrame, directory: SecurityMaster, constituents: pd.Index) -> pd.Series:
    """The security of each row, or a blank. `rows` has `label`, and may have `ticker`, `name` and `exchange`.

    If several match, it is the one that no other row names, that the name fits, or that is a constituent.
    """
    clues = rows.reindex(columns=_CLUES).astype("str").fillna("")
    meanings = [_candidates(directory, label, ticker, exchange) for label, ticker, _, exchange in clues.to_numpy()]
    taken = {min(own) for own in meanings if len(own) == 1}
    found: list[str | None] = []
    for own, name in zip(meanings, clues["name"], strict=True):
        own = own if len(own) == 1 else own - taken
        best = _clearly_best({each: _fit(name, directory.names[each]) for each in own}) if len(own) > 1 else None
        own = own if len(own) == 1 else own.intersection(constituents)
        found.append(best or (min(own) if len(own) == 1 else None))
    ids = pd.Series(found, rows.index, dtype="str")
    # Two companies may share a ticker in a file that names no exchanges.
    for security, names in clues["name"][ids.duplicated(keep=False)].groupby(ids):
        if names.nunique() > 1:
            best = _clearly_best({name: _fit(name, directory.names[str(security)]) for name in names})
            ids[names.index[names != best]] = None
    return ids


def labels_of(rows: pd.DataFrame, ids: pd.Series, directory: SecurityMaster) -> pd.Series:
    """Each row's id or else its label, with its exchange or name if it could be taken for another security."""
    clues = rows.reindex(columns=_CLUES).astype("str")
    labels = clues["label"]
    is_shared = labels.duplicated(keep=False) | labels.map(directory.candidates).astype(bool)
    beside = clues["exchange"].fillna(clues["name"]).where(is_shared)
    return ids.fillna(labels + " (" + beside + ")").fillna(labels)


def _candidates(directory: SecurityMaster, label: str, ticker: str, exchange: str) -> set[str]:
    if label != ticker and (found := directory.candidates(label, exchange=exchange)):
        return found
    found = directory.candidates(ticker, is_ticker=True, exchange=exchange) or directory.spelt_like(ticker, exchange)
    # A security that is loaded with another ISIN is another company.
    return found if label == ticker else found - directory.with_isin


def _fit(name: str, known: Iterable[str]) -> float:
    return max(SequenceMatcher(None, name.casefold(), each).ratio() for each in known)


def _clearly_best(fits: Mapping[str, float]) -> str | None:
    best, second = sorted(fits, key=fits.__getitem__, reverse=True)[:2]
    return best if fits[best] - fits[second] >= _CLEARLY_BETTER else None
