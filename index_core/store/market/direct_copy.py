"""Copies long batches straight into an input table, as fast as the server can take them."""

import io
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
from psycopg2.errors import UniqueViolation

from index_core.data.columns import arrays_of
from index_core.data.datasets import Dataset
from index_core.store.postgres import binary_copy
from index_core.store.postgres.database import Database


class DirectCopy:
    """Copies one batch in the background while the caller reads the next. Use the connection only after `finish`."""

    def __init__(self, db: Database, dataset: Dataset, load_id: int) -> None:
        self._db = db
        self._dataset = dataset
        self._load_id = load_id
        self._running: Future[bool] | None = None

    def encode(self, rows: pd.DataFrame) -> bytes:
        """Encodes the rows in key order, in which Postgres builds the table's index fastest."""
        places = [pd.factorize(rows[name], sort=True)[0] for name in reversed(self._dataset.key)]
        return binary_copy.encode([*arrays_of(rows).values(), self._load_id], np.lexsort(places))

    def start(self, columns: pd.Index, encoded: bytes) -> None:
        worker = ThreadPoolExecutor(1)
        self._running = worker.submit(self._copy, ", ".join(f'"{name}"' for name in columns), encoded)
        worker.shutdown(wait=False)

    def finish(self) -> bool:
        """Waits for the last batch. Returns False if it held a key that is already stored, and so was rolled back."""
        running = self._running
        self._running = None
        try:
            return running.result() if running else True
        except KeyboardInterrupt:
            if running:  # the rollback must not overtake it
                running.exception()
            raise

    def _copy(self, names: str, encoded: bytes) -> bool:
        statement = f"COPY input.{self._dataset.name} ({names}, load_id) FROM STDIN (FORMAT binary)"
        try:
            with self._db.transaction(), self._db.cursor() as cursor:
                cursor.copy_expert(statement, io.BytesIO(encoded), size=len(encoded))
        except UniqueViolation:
            return False
        return True
