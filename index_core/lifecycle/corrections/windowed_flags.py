"""Reads exit flags as revisions before `revisions.FLAGS_FROM_FIRST_ROW` did, so that their results still verify.

Those revisions read only a flag's last row before their input window, and so mistook a repeated flag for a new one. The
start of that window was not stored, and depended on what else the run was reading.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Any, cast

import pandas as pd

from index_core.calculation import revisions
from index_core.data.market import Market
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.protocols import MarketSource, Window
from index_core.rules.model.rulebook import Rulebook

# More than a year of daily rows, which is further than a run's window reached back.
_MOST_STARTS = 400


def differences_in_any_window(
    session: IndexSession, rulebook: Rulebook, known_at: int, day: date, find: Callable[[IndexSession], list[str]]
) -> list[str]:
    """The differences that `find` reports, or none if some start of the input window removes them all."""
    found = find(session)
    flags = frozenset(rulebook.calculation.exit_when.items())
    if not (found and flags) or rulebook.revision >= revisions.FLAGS_FROM_FIRST_ROW:
        return found
    names = rulebook.calculation.attribute_names
    rows = session.markets.read(Window(known_at, day, day, names, exit_flags=flags)).until(day).attributes
    repeats = rows[rows["attribute"].isin(names) & rows.duplicated(["security_id", "attribute"])]
    starts = sorted(set(repeats["as_of"].dt.date), reverse=True)[:_MOST_STARTS]
    for start in [*starts, date.min] if starts else ():
        if not find(session.on(session.ledger, cast(MarketSource, _FlagsFrom(session.markets, flags, start)))):
            return []
    return found


class _FlagsFrom:
    def __init__(self, source: MarketSource, flags: frozenset[tuple[str, bool]], start: date) -> None:
        self._source = source
        self._flags = flags
        self._start = start

    def read(self, window: Window) -> Market:
        market = self._source.read(replace(window, exit_flags=self._flags))
        rows = market.attributes
        earlier = rows[rows["as_of"].dt.date <= min(self._start, window.first)]
        unread = pd.Index(earlier.index[earlier.duplicated(["security_id", "attribute"], keep="last")])
        return replace(market, attributes=rows.drop(unread).reset_index(drop=True))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)
