"""Reads market data from Postgres, and caches it so that a back-test reads each price once."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cache, lru_cache, partial
from typing import Any

import pandas as pd

from index_core.data.calendars import LIBRARY, Calendars
from index_core.data.identifiers import ID_CHANGE, Identifiers
from index_core.data.lookups import isin
from index_core.data.market import Market
from index_core.lifecycle.storage.protocols import Window
from index_core.quality.results import Disagreement
from index_core.store.market import calendars, input_changes, inputs, second_values
from index_core.store.postgres.database import Database

DESCRIPTION = ("name", "ticker", "isin", "exchange", "currency", "country", "sector")
Description = dict[str, Any]
_LOADS_KEPT = 4


class PostgresMarketSource:
    """The market data in the database. Every `known_at` is a load's id: later loads are not seen."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._pinned: tuple[int, tuple[date, date] | None] | None = None
        self._expected: Window | None = None
        self._kept: dict[str, tuple[Window, Market]] = {}
        # Every key includes a load's id. What was known after a load never changes, so no entry can go stale.
        self._decisions = cache(partial(_read_decisions, db))
        self._calendars = cache(partial(_read_calendars, db))
        self._identifiers = cache(partial(_read_identifiers, db))
        # Read whole, so that indexes which close together share them.
        self._securities = lru_cache(_LOADS_KEPT)(partial(_read_securities, db))
        self._is_made_up = lru_cache(1)(lambda known_at: inputs.has_made_up_data(db))
        self._actions_ahead = lru_cache(_LOADS_KEPT)(partial(_read_actions_ahead, db))

    def latest_load(self) -> int:
        return self._pinned[0] if self._pinned else inputs.latest_load(self._db)

    @contextmanager
    def pinned_to_load(self) -> Iterator[int]:
        """Hides later loads while the block runs, and yields the id of the last visible one."""
        before = self._pinned
        self._pinned = (self.latest_load(), self.price_span())
        try:
            yield self._pinned[0]
        finally:
            self._pinned = before

    def expect(self, window: Window) -> None:
        """Says that many parts of this window are about to be read, so the first read fetches all of it."""
        self._expected = window

    def decisions(self, known_at: int, index_code: str) -> pd.DataFrame:
        """One index's decisions, oldest first."""
        return self._decisions(known_at, index_code)

    def read(self, window: Window) -> Market:
        """Returns the market for a window. Prices are always cut to it, so results do not depend on what is cached."""
        found = next((market for kept, market in self._kept.values() if kept.covers(window)), None)
        if found is None:
            expected = self._expected
            slot, wide = ("expected", expected) if expected and expected.covers(window) else ("recent", window)
            self._kept.pop(slot, None)
            found = inputs.read_market(
                self._db, wide.known_at, wide.first, wide.last, wide.attributes, wide.all_dividends, wide.exit_flags
            )
            found = replace(found, listings=self.calendars(wide.known_at).stored)
            self._kept[slot] = (wide, found)
        return found.between(window.first, window.last)

    def currencies(self, known_at: int, security_ids: Collection[str], day: date) -> dict[str, str]:
        return {name: row["currency"] for name, row in self.descriptions(known_at, security_ids, day).items()}

    def descriptions(self, known_at: int, security_ids: Iterable[str], day: date) -> dict[str, Description]:
        """Returns each security's row of `securities` on that day, if it has one by then."""
        versions = self._securities(known_at)
        found = {}
        for name in security_ids:
            for row in versions.get(name, ()):
                if row["as_of"] <= day:
                    found[name] = row
        return found

    def actions_ahead(self, known_at: int, security_ids: Iterable[str], day: date, last: date) -> pd.DataFrame:
        """Returns, in order, their actions and takeovers announced by `day` that go ex after it and by `last`."""
        actions = self._actions_ahead(known_at, day, last)
        names = list(security_ids)
        takeovers = isin(actions["action"], ["merger"]) & isin(actions["other_security_id"], names)
        return actions[isin(actions["security_id"], names) | takeovers]

    def calendars(self, known_at: int) -> Calendars:
        return self._calendars(known_at)

    def identifiers(self, known_at: int) -> Identifiers:
        return self._identifiers(known_at)

    def rate_sets(self, known_at: int, dataset: str) -> set[str]:
        return inputs.rate_sets(self._db, known_at, dataset)

    def is_made_up(self) -> bool:
        return self._is_made_up(self.latest_load())

    def price_span(self) -> tuple[date, date] | None:
        return self._pinned[1] if self._pinned else inputs.price_span(self._db)

    def last_price_day(self, security_ids: Collection[str], after: date) -> date | None:
        return inputs.last_price_day(self._db, security_ids, after)

    def disagreements(self, first: date, last: date) -> list[Disagreement]:
        return [Disagreement(*row) for row in second_values.disagreements(self._db, first, last)]

    def changed_datasets(self, since: int, first: date, last: date) -> set[str]:
        return input_changes.changed_datasets(self._db, since, first, last)


def _read_decisions(db: Database, known_at: int, index_code: str) -> pd.DataFrame:
    own = inputs.read_dataset(db, "decisions", known_at, '"index" = :code', code=index_code)
    return own.sort_values(["effective_date", "security_id", "decision"], ignore_index=True)


def _read_calendars(db: Database, known_at: int) -> Calendars:
    holidays = inputs.read_dataset(db, "holidays", known_at)
    stored = calendars.listings_at(db, known_at)
    return Calendars(holidays, stored) if stored or len(holidays) else LIBRARY


def _read_identifiers(db: Database, known_at: int) -> Identifiers:
    return Identifiers(inputs.read_dataset(db, "corporate_actions", known_at, f"action = '{ID_CHANGE}'"))


def _read_securities(db: Database, known_at: int) -> dict[str, list[Description]]:
    """Each security's rows, oldest first."""
    frame = inputs.read_dataset(db, "securities", known_at).sort_values("as_of")
    versions = defaultdict(list)
    columns = {
        name: frame[name].to_numpy(object, na_value=None)  # type: ignore[call-overload]  # the stubs forbid None
        for name in ("security_id", *DESCRIPTION)
    }
    columns["as_of"] = frame["as_of"].to_numpy("datetime64[D]").tolist()
    for values in zip(*columns.values(), strict=True):
        versions[values[0]].append(dict(zip(columns, values, strict=True)))
    return versions


def _read_actions_ahead(db: Database, known_at: int, day: date, last: date) -> pd.DataFrame:
    where = "ex_date > :day AND ex_date <= :last AND (announced_on IS NULL OR announced_on <= :day)"
    actions = inputs.read_dataset(db, "corporate_actions", known_at, where, day=day, last=last)
    return actions.sort_values(["ex_date", "security_id", "action", "other_security_id", "tranche"])
