"""How stored results differ from recomputed ones."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from index_core.calculation.model import Calculation, State
from index_core.errors import name_some
from index_core.lifecycle.context import IndexContext
from index_core.lifecycle.storage.frames import CLOSE_TABLES, closes_as_stored
from index_core.lifecycle.storage.records import StoredCalculation

# Far below the published precision, but above the last-digit differences between processors.
_TOLERANCE = 1e-11
_KEYS = {"levels": "series", "holdings": "security_id"}


def close_mismatches(
    session: IndexContext, result: Calculation, first: date, last: StoredCalculation
) -> list[tuple[date, str]]:
    """How the stored closes from `first` to the end of `last` differ from `result`, each with its first day."""
    found = table_mismatches(session, result, first, last.last_date)
    if not found and not has_state(session, last, result.state):
        found.append((last.last_date, "the stored closing state differs."))
    return found


def table_mismatches(session: IndexContext, result: Calculation, first: date, last: date) -> list[tuple[date, str]]:
    found = []
    for name in CLOSE_TABLES:
        frames = session.ledger.closed(name, first, last), closes_as_stored(name, getattr(result, name))
        kept, again = (
            frame.set_index(["date", _KEYS.get(name) or frame.groupby("date").cumcount()]) for frame in frames
        )
        found += [(min(rows)[0].date(), f"{name}: {text}") for rows, text in _mismatches(kept, again)]
    return found


def has_state(session: IndexContext, stored: StoredCalculation, state: State) -> bool:
    """Whether the stored closes ended in this state."""
    return _same_json(session.ledger.state(stored.calculation_id).to_json(), state.to_json())


def frame_differences(stored: pd.DataFrame, recomputed: pd.DataFrame) -> Iterator[str]:
    """Describes each difference. Columns on only one side are ignored, since a later release may record more."""
    return (text for _, text in _mismatches(stored, recomputed))


def _mismatches(stored: pd.DataFrame, recomputed: pd.DataFrame) -> Iterator[tuple[pd.Index, str]]:
    if not stored.index.equals(recomputed.index):
        for extra, side in (
            (stored.index.difference(recomputed.index), "not be"),
            (recomputed.index.difference(stored.index), "be"),
        ):
            if len(extra):
                yield extra, f"{name_some(map(_label, extra))} should {side} there."
        shared = stored.index.intersection(recomputed.index)
        stored = stored.reindex(shared)
        recomputed = recomputed.reindex(shared)
    for column in stored.columns.intersection(recomputed.columns):
        kept = stored[column]
        again = recomputed[column]
        if kept.dtype.kind == again.dtype.kind == "f":
            same = np.isclose(kept, again, rtol=_TOLERANCE, atol=0, equal_nan=True)
        else:
            same = ((kept == again).fillna(False) | (kept.isna() & again.isna())).to_numpy(bool)
        if not same.all():
            at = int(same.argmin())
            rows = stored.index[~same]
            others = f" ({len(rows) - 1:,} more rows differ)" if len(rows) > 1 else ""
            text = f"{column} of {_label(rows[0])} is stored as {kept.iloc[at]} but comes to {again.iloc[at]}{others}."
            yield rows, text


def _label(key: object) -> str:
    parts = key if isinstance(key, tuple) else (key,)
    return " ".join(str(part.date()) if isinstance(part, pd.Timestamp) else str(part) for part in parts)


def _same_json(stored: object, recomputed: object) -> bool:
    if isinstance(stored, dict) and isinstance(recomputed, dict):
        return stored.keys() == recomputed.keys() and all(_same_json(v, recomputed[k]) for k, v in stored.items())
    if isinstance(stored, list | tuple) and isinstance(recomputed, list | tuple):
        return len(stored) == len(recomputed) and all(map(_same_json, stored, recomputed))
    if isinstance(stored, float) and isinstance(recomputed, float):
        return stored == recomputed or bool(np.isclose(stored, recomputed, _TOLERANCE, 0, equal_nan=True))
    return stored == recomputed
