"""Fetches the stored rows that a load in progress is checked against. The checks are in `ingest.plausibility`."""

from collections.abc import Collection
from datetime import date, datetime, timedelta
from typing import Any

import pandas as pd

from index_core.data.datasets import DATASETS, Kind
from index_core.ingest.plausibility import actions
from index_core.ingest.plausibility.evidence import NEIGHBOUR_DAYS
from index_core.store.market.inputs import read_dataset
from index_core.store.postgres.database import Database

# Enough new attribute values to tell their scale.
_ATTRIBUTES_COMPARED = 20_000
_NEARBY = "date BETWEEN :first AND :last"
# Dividends this far from the new ones show how often a security pays.
_DIVIDENDS_AROUND = 3 * actions.PAID_WITHIN_DAYS


class StoredEvidence:
    """The evidence for a load into the database.

    `span` is the first and last date of the load's prices. Older closes are looked for only if the store `had_prices`.
    """

    def __init__(
        self, db: Database, load_id: int, span: tuple[date, date] | None = None, had_prices: bool = True
    ) -> None:
        self._db = db
        self._had_prices = had_prices
        margin = timedelta(NEIGHBOUR_DAYS)
        first, last = (span[0] - margin, span[1] + margin) if span else (None, None)
        self._params: dict[str, Any] = {"load_id": load_id, "first": first, "last": last}

    def securities(self) -> pd.DataFrame:
        return read_dataset(self._db, "securities")

    def actions(self) -> pd.DataFrame:
        kinds = DATASETS["corporate_actions"].columns
        return self._read(
            f"""SELECT {_listed(kinds, "known")}, load_id = :load_id FROM input.corporate_actions AS known,
            (SELECT min(ex_date) - {_DIVIDENDS_AROUND} AS since, max(ex_date) + {_DIVIDENDS_AROUND} AS until
             FROM input.corporate_actions WHERE load_id = :load_id) AS fresh
            WHERE action <> 'cash_dividend' OR ex_date BETWEEN since AND until OR ex_date BETWEEN :first AND :last""",
            kinds | {"is_new": "flag"},
        )

    def replaced(self, dataset: str) -> pd.DataFrame:
        key = ", ".join(f'"{name}"' for name in DATASETS[dataset].key)
        source = f"""input.{dataset}_history AS earlier JOIN input.{dataset} AS later USING ({key})
            WHERE superseded_by = :load_id"""
        return self._pairs(dataset, source)

    def successors(self, dataset: str) -> pd.DataFrame:
        day = DATASETS[dataset].date_column
        same = " AND ".join(f'"{name}" = later."{name}"' for name in DATASETS[dataset].key if name != day)
        newest_first = f"ORDER BY {day} DESC LIMIT {_ATTRIBUTES_COMPARED}" if dataset == "attributes" else ""
        # Rates are keyed by date first, so that an open-ended search for one currency would be slow.
        recent = f"AND {day} >= later.{day} - {NEIGHBOUR_DAYS}" if dataset == "fx" else ""
        source = f"""(SELECT * FROM input.{dataset} WHERE load_id = :load_id
                AND EXISTS (SELECT FROM input.{dataset} WHERE load_id < :load_id) {newest_first}) AS later,
            LATERAL (SELECT * FROM input.{dataset} WHERE {same} AND {day} < later.{day} {recent}
                AND (load_id < :load_id OR {dataset != "attributes"}) ORDER BY {day} DESC LIMIT 1) AS earlier
            WHERE earlier.load_id < :load_id"""
        return self._pairs(dataset, source)

    def neighbours(self, days: pd.DataFrame) -> pd.DataFrame:
        def nearest(first: int, sign: str) -> str:  # one look-up per day, as a range would scan every security
            return f"""LEFT JOIN LATERAL (
                SELECT close, load_id FROM generate_series({first}, {NEIGHBOUR_DAYS}) WITH ORDINALITY AS step(gap, n),
                LATERAL (SELECT * FROM input.prices WHERE date = asked.day {sign} gap AND security_id = asked.id
                         OFFSET 0) AS found ORDER BY n LIMIT 1)"""

        return self._read(
            f"""SELECT id, day, earlier.close, later.close, :load_id IN (earlier.load_id, later.load_id) IS TRUE
            FROM unnest(CAST(:ids AS text[]), CAST(:days AS date[])) AS asked(id, day)
            {nearest(1, "-")} AS earlier ON true {nearest(0, "+")} AS later ON true""",
            {"security_id": "text", "ex_date": "date", "earlier": "number", "later": "number", "has_new_close": "flag"},
            ids=days["security_id"].tolist(),
            days=days["ex_date"].dt.strftime("%Y-%m-%d").tolist(),
        )

    def older_ranges(self, through: int = -1) -> pd.DataFrame:
        return self._read(
            f"""SELECT security_id, min(close), max(close) FROM input.prices
            WHERE {_NEARBY} AND load_id <= :load_id + :through AND {self._had_prices} GROUP BY security_id""",
            {"security_id": "text", "low": "number", "high": "number"},
            through=through,
        )

    def closes_of(self, security_ids: Collection[str]) -> pd.DataFrame:
        return self._read(
            f"""SELECT security_id, date, close, load_id = :load_id FROM input.prices
            WHERE {_NEARBY} AND security_id = ANY(CAST(:ids AS text[])) AND {bool(security_ids)}""",
            {"security_id": "text", "date": "date", "close": "number", "is_new": "flag"},
            ids=list(security_ids),
        )

    def _pairs(self, dataset: str, source: str) -> pd.DataFrame:
        kinds = DATASETS[dataset].columns
        query = f"SELECT {_listed(kinds, 'later')}, {_listed(kinds, 'earlier')} FROM {source}"
        return self._read(query, kinds | {f"{name}_before": kind for name, kind in kinds.items()})

    def _read(self, query: str, kinds: dict[str, Kind], **params: Any) -> pd.DataFrame:
        frame = self._db.read_frame(query, kinds, **self._params, **params)
        return frame.astype({name: bool for name in ("is_new", "has_new_close") if name in kinds})


def _listed(kinds: dict[str, Kind], table: str) -> str:
    return ", ".join(f'{table}."{name}"' for name in kinds)


def attribute_names(db: Database) -> list[str]:
    """Returns the stored attributes' names. It skips through the key instead of reading every value."""
    found = db.read_rows(
        """WITH RECURSIVE names(name) AS (
            SELECT min(attribute) FROM input.attributes
            UNION ALL
            SELECT (SELECT min(attribute) FROM input.attributes WHERE attribute > name) FROM names WHERE name > '')
        SELECT name FROM names WHERE name IS NOT NULL
        UNION SELECT attribute COLLATE "C" FROM input.country_attributes"""
    )
    return [row.name for row in found]


def has_prices(db: Database) -> bool:
    return bool(db.read_scalar("SELECT max(date) FROM input.prices"))


def has_indexes(db: Database) -> bool:
    return bool(db.read_scalar("SELECT true FROM core.indexes LIMIT 1"))


def constituents(db: Database) -> set[str]:
    """The securities that an index held at its last close, or that a review, decision or basket is to bring in."""
    found = db.read_rows(
        """WITH latest AS (SELECT index_code, calculation_id, last_date FROM core.indexes AS i,
            LATERAL (SELECT calculation_id, last_date FROM core.calculations
                WHERE is_current AND index_code = i.index_code ORDER BY last_date DESC LIMIT 1) AS c
            WHERE ceased_on IS NULL)
        SELECT security_id FROM latest JOIN core.holdings USING (calculation_id) WHERE date = last_date
        UNION SELECT security_id FROM core.weights WHERE stage_id IN (
            SELECT max(stage_id) FROM core.current_stages JOIN latest USING (index_code)
            WHERE stage = 'weight' GROUP BY index_code)
        UNION SELECT security_id FROM input.decisions JOIN latest ON "index" = index_code
            WHERE decision = 'add' AND effective_date > last_date
        UNION SELECT security_id FROM input.baskets JOIN latest ON "index" = index_code
            WHERE effective_date > last_date"""
    )
    return {row[0] for row in found}


def files_loaded_since(db: Database, moment: datetime) -> list[Any]:
    """`file, sha256, loaded_at` of each file loaded after that moment."""
    query = (
        "SELECT file, sha256, loaded_at FROM input.load_files JOIN input.loads USING (load_id) WHERE loaded_at > :at"
    )
    return db.read_rows(query, at=moment)


def decided_indexes(db: Database, load_id: int, dataset: str = "decisions") -> set[str]:
    return {row[0] for row in db.read_rows(f'SELECT "index" FROM input.{dataset} WHERE load_id = :id', id=load_id)}


def orphans(db: Database, load_id: int) -> list[tuple[str, str]]:
    """`(security_id, dataset)` where this load retracted the last description of a security still in use."""
    gone = db.read_scalar(
        """SELECT array_agg(DISTINCT security_id) FROM input.securities_history
        WHERE superseded_by = :load_id AND security_id NOT IN (SELECT security_id FROM input.securities)""",
        load_id=load_id,
    )
    uses = [
        f"SELECT {column}, '{name}' FROM input.{name} WHERE {column} = ANY(:gone)"
        for name, dataset in DATASETS.items()
        for column in ("security_id", "other_security_id")
        if column in dataset.columns
    ]
    return (
        [(row[0], row[1]) for row in db.read_rows(" UNION ".join(uses) + " ORDER BY 1, 2", gone=gone)] if gone else []
    )
