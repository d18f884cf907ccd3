"""Writes decisions or baskets, holding back an index's changes if they need a second person's confirmation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from index_core.data.datasets import Dataset
from index_core.ingest.merging import Counts
from index_core.store.market.loading import DatasetWriter
from index_core.store.postgres.database import Database

# Says whether a change may go ahead. Takes the dataset's name, `load` or `retract`, the index's code and the rows.
Guard = Callable[[str, str, str, list[dict[str, Any]]], bool]


class GuardedWriter(DatasetWriter):
    def __init__(self, db: Database, dataset: Dataset, load_id: int, guard: Guard) -> None:
        super().__init__(db, dataset, load_id)
        self._guard = guard

    def store(self) -> Counts:
        changing = "stored_by IS NULL OR differs"
        held = self._hold_back("load", f"SELECT * FROM changes WHERE {changing}", "changes")
        counts = super().store()
        return replace(counts, unchanged=counts.unchanged - held)

    def retract(self) -> Counts:
        named = f"SELECT * FROM {self._table} WHERE ({self._key()}) IN (SELECT {self._key()} FROM gathered)"
        self._hold_back("retract", named, "gathered")
        return super().retract()

    def _hold_back(self, action: str, changing: str, waiting: str) -> int:
        columns = ", ".join(f'"{column}"' for column in self._dataset.columns)
        by_index = self._db.read_rows(
            f"""SELECT "index", json_agg(x ORDER BY {self._key()})
            FROM (SELECT {columns} FROM ({changing}) AS whole) AS x GROUP BY 1 ORDER BY 1"""
        )
        held = {code: len(rows) for code, rows in by_index if not self._guard(self._dataset.name, action, code, rows)}
        self._db.execute(f'DELETE FROM {waiting} WHERE "index" = ANY(:codes)', codes=list(held))
        return sum(held.values())
