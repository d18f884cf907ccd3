"""Writes inputs. Call everything here inside one transaction, under the `load` lock.

1. Long batches of new prices and attributes are copied straight into their table.
2. All other rows gather in a temporary table, as do those batches once one has met a stored key.
3. The gathered rows are compared with the stored ones in one pass.
4. Rows that differ move to history and are replaced; new ones are added; the rest are left alone.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from index_core.data.datasets import Dataset
from index_core.ingest import merging
from index_core.ingest.merging import Conflict, Counts, Version
from index_core.store.market.direct_copy import DirectCopy
from index_core.store.postgres.database import Database

_SQL_TYPES = {"text": 'text COLLATE "C"', "date": "date", "number": "double precision", "flag": "boolean"}
_COPIED_DIRECTLY = ("prices", "attributes")
_LONG_BATCH = 10_000


def begin_load(db: Database, actor: str, reason: str | None, sources: Sequence[str], made_up: bool) -> int:
    db.execute("SET LOCAL work_mem = '64MB'")
    db.execute("SET LOCAL jit = off")
    load_id: int = db.scalar(
        """INSERT INTO input.loads (loaded_at, loaded_by, reason, sources, made_up)
        VALUES (clock_timestamp(), :actor, :reason, :sources, :made_up) RETURNING load_id""",
        actor=actor,
        reason=reason,
        sources=list(sources),
        made_up=made_up,
    )
    return load_id


def add_file(
    db: Database, load_id: int, file: str, sha256: str, datasets: Sequence[str], copy: str | None = None
) -> None:
    insert = "INSERT INTO input.load_files VALUES (:load_id, :file, :sha256, :datasets, :copy) ON CONFLICT DO NOTHING"
    db.execute(insert, load_id=load_id, file=file, sha256=sha256, datasets=list(datasets), copy=copy)


class DatasetWriter:
    """Writes one dataset. Call `add` for each batch, then either `compare` and `store`, or `retract`."""

    def __init__(self, db: Database, dataset: Dataset, load_id: int, *, direct: bool = True) -> None:
        self._db = db
        self._dataset = dataset
        self._load_id = load_id
        self._table = f"input.{dataset.name}"
        self._values = merging.value_columns(dataset)
        self._direct = direct and dataset.name in _COPIED_DIRECTLY
        self._copied = self._gathered = 0
        self._copy = DirectCopy(db, dataset, load_id)
        self._in_flight: tuple[pd.DataFrame, int, Any] | None = None
        columns = ", ".join(f'"{name}" {_SQL_TYPES[kind]}' for name, kind in dataset.columns.items())
        # `given` has a bit for each value column that the row's file has.
        db.execute(f"CREATE TEMP TABLE gathered ({columns}, given integer, source integer, line bigint)")

    def add(self, rows: pd.DataFrame, source: int, lines: Any) -> None:
        """Takes a batch of rows, which have the whole key and whichever other columns their file has."""
        encoded = self._copy.encode(rows) if self._direct and len(rows) >= _LONG_BATCH else None
        self.wait()
        if encoded and self._direct:
            self._copy.start(rows.columns, encoded)
            self._in_flight = rows, source, lines
        else:
            self._gather(rows, source, lines)

    def wait(self) -> None:
        """Waits for any batch being copied in the background. The connection is not free until then."""
        batch = self._in_flight
        self._in_flight = None
        if batch and self._copy.finish():
            self._copied += len(batch[0])
        elif batch:
            self._direct = False
            self._gather(*batch)

    def _gather(self, rows: pd.DataFrame, source: int, lines: Any) -> None:
        given = merging.columns_given(self._dataset, rows)
        self._db.copy_in("gathered", rows.assign(given=given, source=source, line=lines))
        self._gathered += len(rows)

    def compare(self) -> list[Conflict]:
        """Works out what would change, and returns the first few conflicts among the rows given."""
        self.wait()
        if self._copied:
            self._db.execute(f"ANALYZE {self._table}")
        self._db.execute("ANALYZE gathered")
        self._db.execute(f"CREATE TEMP TABLE changes AS {self._changes_query()}", load_id=self._load_id)
        self._db.execute("ANALYZE changes")
        self._spare_corrections()
        keys = self._db.read_rows(
            f"SELECT {self._key()} FROM changes WHERE conflicting ORDER BY {self._key()} LIMIT :limit",
            limit=merging.CONFLICTS_SHOWN,
        )
        return [self._conflict(dict(zip(self._dataset.key, key, strict=True))) for key in keys]

    def _spare_corrections(self) -> None:
        """A source that reads days again sends its old value again. If someone else has corrected or retracted that
        very value, it is not news."""
        source = self._db.read_scalar("SELECT source FROM input.loads WHERE load_id = :id", id=self._load_id)
        if source:
            same = " AND ".join(
                f'(given & {1 << bit} = 0 OR changes."{name}" IS NOT DISTINCT FROM old."{name}")'
                for bit, name in enumerate(self._values)
            )
            self._db.execute(
                f"""DELETE FROM changes USING {self._table}_history AS old, input.loads AS sent, input.loads AS mended
                WHERE ({self._key("changes")}) = ({self._key("old")}) AND {same} AND conflicting IS NOT TRUE
                  AND copies = 1 AND sent.load_id = old.load_id AND sent.source = :source
                  AND mended.load_id = old.superseded_by AND mended.source IS DISTINCT FROM :source""",
                source=source,
            )

    def repeats(self) -> int:
        """How many rows only repeat another row of this load."""
        return int(self._db.read_scalar("SELECT coalesce(sum(copies - 1), 0) FROM changes"))

    def store(self) -> Counts:
        db = self._db
        table = self._table
        load_id = self._load_id
        if self._dataset.name == "securities":
            db.execute("INSERT INTO input.security_ids SELECT DISTINCT security_id FROM changes ON CONFLICT DO NOTHING")
        corrected = db.execute(
            f"""INSERT INTO {table}_history ({self._columns()}, superseded_by)
            SELECT {self._columns("stored.")}, :load_id
            FROM {table} AS stored JOIN changes USING ({self._key()}) WHERE differs AND stored_by < :load_id""",
            load_id=load_id,
        )
        assignments = ", ".join(f'"{column}" = changes."{column}"' for column in self._values)
        db.execute(
            f"""UPDATE {table} AS stored SET {assignments}, load_id = :load_id FROM changes
            WHERE differs AND stored_by IS NOT NULL AND ({self._key("stored")}) = ({self._key("changes")})""",
            load_id=load_id,
        )
        shapes = [row[0] for row in db.read_rows("SELECT DISTINCT given FROM changes WHERE stored_by IS NULL")]
        added = sum(self._insert(given) for given in merging.fullest_first(shapes))
        unchanged = self._gathered - self.repeats() - added - corrected
        db.execute("DROP TABLE gathered, changes")
        if added + corrected >= _LONG_BATCH:
            db.execute(f"ANALYZE {table}")
        return Counts(self._copied + added, corrected, unchanged)

    def retract(self) -> Counts:
        """Moves the stored rows with the keys given to history. `unchanged` counts keys that match none."""
        self.wait()
        self._db.execute("ANALYZE gathered")
        retracted = self._db.execute(
            f"""WITH gone AS (
                DELETE FROM {self._table} WHERE ({self._key()}) IN (SELECT {self._key()} FROM gathered)
                RETURNING *)
            INSERT INTO {self._table}_history ({self._columns()}, superseded_by)
            SELECT {self._columns()}, :load_id FROM gone""",
            load_id=self._load_id,
        )
        keys = self._db.read_scalar(f"SELECT count(*) FROM (SELECT DISTINCT {self._key()} FROM gathered) AS keys")
        self._db.execute("DROP TABLE gathered")
        return Counts(unchanged=keys - retracted, retracted=retracted)

    def discard(self) -> None:
        self.wait()
        self._db.execute("DROP TABLE IF EXISTS pg_temp.gathered, pg_temp.changes")

    def _columns(self, prefix: str = "") -> str:
        return ", ".join(f'{prefix}"{column}"' for column in (*self._dataset.columns, "load_id"))

    def _key(self, table: str = "") -> str:
        return ", ".join(f'{table}{"." if table else ""}"{column}"' for column in self._dataset.key)

    def _changes_query(self) -> str:
        """One row for each key that is new, differs from the stored row, or was given twice."""
        merged = []
        disagreements = []
        results = []
        differences = []
        contradictions = []
        for bit, name in enumerate(self._values):
            column = f'"{name}"'
            given = f"given & {1 << bit} > 0"
            new = f"offered.{column}"
            old = f"stored.{column}"
            is_flag = self._dataset.columns[name] == "flag"
            least, most = ("bool_and", "bool_or") if is_flag else ("min", "max")
            merged.append(f"{most}({column}) AS {column}")
            disagreements.append(f"{least}({column}) <> {most}({column})")
            if name in merging.BLANK_AGREES:
                given += f" AND ({new} IS NOT NULL OR stored.load_id IS DISTINCT FROM :load_id)"
                contradictions.append(f"{new} <> {old}")
            else:
                disagreements.append(f"count({column}) > 0 AND bool_or({given} AND {column} IS NULL)")
                contradictions.append(f"{given} AND {new} IS DISTINCT FROM {old}")
            results.append(f"CASE WHEN {given} THEN {new} ELSE {old} END AS {column}")
            differences.append(f"{given} AND {new} IS DISTINCT FROM {old}")
        return f"""SELECT * FROM (
            SELECT {self._key("offered")}, {", ".join(results)}, given, stored.load_id AS stored_by,
                {" OR ".join(differences)} AS differs,
                copies + CASE WHEN stored.load_id = :load_id THEN 1 ELSE 0 END AS copies,
                disagree OR stored.load_id = :load_id AND ({" OR ".join(contradictions)}) AS conflicting
            FROM (
                SELECT {self._key()}, {", ".join(merged)}, bit_or(given) AS given, count(*) AS copies,
                    {" OR ".join(disagreements)} AS disagree
                FROM gathered GROUP BY {self._key()}) AS offered
            LEFT JOIN {self._table} AS stored USING ({self._key()})) AS compared
        WHERE stored_by IS NULL OR differs OR copies > 1"""

    def _insert(self, given: int) -> int:
        carried = merging.columns_carried(self._dataset, given)
        previous = f"""LEFT JOIN LATERAL (
            SELECT * FROM {self._table} WHERE security_id = changes.security_id AND as_of < changes.as_of
            ORDER BY as_of DESC LIMIT 1) AS previous ON true"""
        names = list(self._dataset.columns)
        targets = ", ".join(f'"{name}"' for name in names)
        origins = ", ".join(f'{"previous" if name in carried else "changes"}."{name}"' for name in names)
        return self._db.execute(
            f"""INSERT INTO {self._table} ({targets}, load_id)
            SELECT {origins}, :load_id FROM changes {previous if carried else ""}
            WHERE stored_by IS NULL AND given = :given ORDER BY {self._key("changes")}""",
            load_id=self._load_id,
            given=given,
        )

    def _conflict(self, key: dict[str, Any]) -> Conflict:
        values = ", ".join(f'"{column}"' for column in self._values)
        matches = " AND ".join(f'"{column}" = :{column}' for column in key)
        rows = self._db.read_rows(
            f"""SELECT NULL AS source, NULL AS line, {values} FROM {self._table}
            WHERE {matches} AND load_id = :load_id
            UNION ALL
            (SELECT DISTINCT ON ({values}) source, line, {values} FROM gathered WHERE {matches}
             ORDER BY {values}, source, line)
            ORDER BY source NULLS FIRST, line LIMIT {merging.VERSIONS_SHOWN}""",
            load_id=self._load_id,
            **key,
        )
        versions = [Version(row[0], row[1], dict(zip(self._values, row[2:], strict=True))) for row in rows]
        return Conflict(key, versions)
