"""Reads markets from the store, and keeps the last one so that a back-test reads each price once."""

from collections.abc import Set
from dataclasses import dataclass, replace
from datetime import date

import pandas as pd

from index_core.data.market import Market
from index_core.store.database import Database
from index_core.store.inputs import read_dataset, read_market


@dataclass(frozen=True)
class Window:
    known_at: int
    first: date
    last: date
    attributes: Set[str]

    def covers(self, other: "Window") -> bool:
        in_time = self.first <= other.first and other.last <= self.last
        return self.known_at == other.known_at and in_time and other.attributes <= self.attributes


class Markets:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._expected: Window | None = None
        self._kept: dict[str, tuple[Window, Market]] = {}

    def expect(self, window: Window) -> None:
        """Says that many parts of this window are about to be read, so the first read fetches all of it."""
        self._expected = window

    def decisions(self, known_at: int, index_code: str) -> pd.DataFrame:
        """One index's decisions, oldest first."""
        decisions = read_dataset(self._db, "decisions", known_at)
        own = decisions[decisions["index"] == index_code]
        return own.sort_values(["effective_date", "security_id", "decision"], ignore_index=True)

    def read(self, window: Window) -> Market:
        """Prices are always cut to the window, so results do not depend on what was kept."""
        found = next((market for kept, market in self._kept.values() if kept.covers(window)), None)
        if found is None:
            expected = self._expected
            slot, wide = ("expected", expected) if expected and expected.covers(window) else ("recent", window)
            self._kept.pop(slot, None)
            found = read_market(self._db, wide.known_at, wide.first, wide.last, wide.attributes)
            self._kept[slot] = (wide, found)
        return replace(found, prices=found.prices.between(window.first, window.last))
