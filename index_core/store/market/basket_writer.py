"""Writes the `baskets` dataset, and warns of stored constituents that a new file leaves out.

A load never removes rows, which may surprise a user whose file lists the whole portfolio for a date.
"""

from collections.abc import Callable

from index_core.data.datasets import DATASETS
from index_core.errors import name_some
from index_core.ingest.merging import Counts
from index_core.store.market.guarded_writer import Guard, GuardedWriter
from index_core.store.postgres.database import Database


class BasketWriter(GuardedWriter):
    def __init__(self, db: Database, load_id: int, guard: Guard, warn: Callable[[str], None]) -> None:
        super().__init__(db, DATASETS["baskets"], load_id, guard)
        self._warn = warn

    def store(self) -> Counts:
        left_out = self._db.read_rows(
            f"""SELECT "index", effective_date, array_agg(security_id ORDER BY security_id) FROM {self._table}
            WHERE ("index", effective_date) IN (SELECT "index", effective_date FROM gathered)
              AND ({self._key()}) NOT IN (SELECT {self._key()} FROM gathered)
            GROUP BY 1, 2 ORDER BY 1, 2"""
        )
        for code, day, securities in left_out:
            self._warn(
                f"the basket of {code} for {day} still holds {name_some(securities)} from an earlier load. "
                "To remove a security, retract its row."
            )
        return super().store()
