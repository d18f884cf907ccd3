"""Reads markets from the store, and keeps the last one so that a back-test reads each price once."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date

import pandas as pd

from index_core.data.calendars import LIBRARY, Calendars
from index_core.data.market import Market
from index_core.lifecycle.ledger import Window
from index_core.store import calendars, input_changes, inputs
from index_core.store.database import Database


class Markets:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._expected: Window | None = None
        self._kept: dict[str, tuple[Window, Market]] = {}
        self._decisions: dict[tuple[int, str], pd.DataFrame] = {}
        self._calendars: dict[int, Calendars] = {}

    def latest_load(self) -> int:
        return inputs.latest_load(self._db)

    def expect(self, window: Window) -> None:
        """Says that many parts of this window are about to be read, so the first read fetches all of it."""
        self._expected = window

    def decisions(self, known_at: int, index_code: str) -> pd.DataFrame:
        """One index's decisions, oldest first."""
        if (known_at, index_code) not in self._decisions:
            own = inputs.read_dataset(self._db, "decisions", known_at, '"index" = :code', code=index_code)
            order = ["effective_date", "security_id", "decision"]
            self._decisions[known_at, index_code] = own.sort_values(order, ignore_index=True)
        return self._decisions[known_at, index_code]

    def read(self, window: Window) -> Market:
        """Prices are always cut to the window, so results do not depend on what was kept."""
        found = next((market for kept, market in self._kept.values() if kept.covers(window)), None)
        if found is None:
            expected = self._expected
            slot, wide = ("expected", expected) if expected and expected.covers(window) else ("recent", window)
            self._kept.pop(slot, None)
            found = inputs.read_market(
                self._db, wide.known_at, wide.first, wide.last, wide.attributes, wide.all_dividends
            )
            found = replace(found, listings=self.calendars(wide.known_at).stored)
            self._kept[slot] = (wide, found)
        return found.between(window.first, window.last)

    def currencies(self, known_at: int, security_ids: Collection[str], day: date) -> dict[str, str]:
        where = "security_id = ANY(:ids) AND as_of <= :day"
        rows = inputs.read_dataset(self._db, "securities", known_at, where, ids=list(security_ids), day=day)
        return dict(rows.sort_values("as_of")[["security_id", "currency"]].to_numpy())

    def calendars(self, known_at: int) -> Calendars:
        if known_at not in self._calendars:
            holidays = inputs.read_dataset(self._db, "holidays", known_at)
            stored = calendars.listings_at(self._db, known_at)
            self._calendars[known_at] = Calendars(holidays, stored) if stored or len(holidays) else LIBRARY
        return self._calendars[known_at]

    def is_made_up(self) -> bool:
        return inputs.has_made_up_data(self._db)

    def price_span(self) -> tuple[date, date] | None:
        return inputs.price_span(self._db)

    def last_price_day(self, security_ids: Collection[str], after: date) -> date | None:
        return inputs.last_price_day(self._db, security_ids, after)

    def changed_datasets(self, since: int, first: date, last: date) -> set[str]:
        return input_changes.changed_datasets(self._db, since, first, last)
