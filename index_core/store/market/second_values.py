"""A second source's closes and exchange rates, which are compared with the stored ones and never replace them."""

from datetime import date
from typing import Any

from index_core.data.datasets import Dataset
from index_core.ingest.merging import Counts
from index_core.store.market.loading import DatasetWriter
from index_core.store.postgres.database import Database

# For each dataset that can be checked, the columns of its subject and its value.
CHECKED = {"prices": ("security_id", "close"), "fx": ("currency", "usd_per_unit")}


def _disagreeing(among: str) -> str:
    """`date, dataset, subject, finding` of the second values that meet the SQL condition and differ by too much."""
    each_dataset = [
        f"""SELECT s.date, dataset, subject, format('%s is stored, and %s has %s: %s bp apart',
                CAST(own.{value} AS numeric), source, CAST(value AS numeric),
                round(CAST(abs(own.{value} / value - 1) * 1e4 AS numeric), 1)) AS finding
            FROM input.second_values AS s JOIN input.{name} AS own ON (own.date, own.{subject}) = (s.date, s.subject)
            WHERE dataset = '{name}' AND {among} AND abs(own.{value} / value - 1) * 1e4 > tolerance_bp + 1e-8
              AND {_is_the_default_set(name)}"""
        for name, (subject, value) in CHECKED.items()
    ]
    return f"""SELECT date, dataset, subject, string_agg(finding, '; ' ORDER BY finding) AS finding
        FROM ({" UNION ALL ".join(each_dataset)}) AS every GROUP BY 1, 2, 3"""


def _is_the_default_set(name: str, table: str = "own") -> str:
    return f"coalesce(to_jsonb({table}) ->> 'fixing', '') = ''" if name == "fx" else "true"


def disagreements(db: Database, first: date, last: date) -> list[Any]:
    return db.read_rows(_disagreeing("s.date BETWEEN :first AND :last") + " ORDER BY 1, 2, 3", first=first, last=last)


def in_published_closes(db: Database) -> list[Any]:
    """`index_code, date, subject, finding` for the prices of recent live closes, unless waived or overridden."""
    recent = "s.date > (SELECT max(date) FROM input.second_values) - 31"
    return db.read_rows(
        f"""SELECT index_code, d.date, subject, finding FROM ({_disagreeing(recent)}) AS d
        JOIN core.calculations AS c ON is_current AND NOT back_test AND d.date BETWEEN first_date AND last_date
        WHERE EXISTS (SELECT FROM core.holdings AS h WHERE NOT overridden
                AND (h.calculation_id, h.date, h.security_id) = (c.calculation_id, d.date, subject))
          AND NOT EXISTS (SELECT FROM core.standing_waivers AS w WHERE check_name = 'sources_disagree'
                AND (w.index_code, row_name) = (c.index_code, subject || '@' || d.date))
        ORDER BY 1, 2, 3"""
    )


class SecondValueWriter(DatasetWriter):
    """Takes a dataset's rows as any writer does, and keeps them apart. Those of other datasets are dropped."""

    def __init__(self, db: Database, dataset: Dataset, load_id: int, source: str, tolerance_bp: float) -> None:
        super().__init__(db, dataset, load_id, direct=False)
        self._source = source
        self._tolerance_bp = tolerance_bp

    def store(self) -> Counts:
        added = 0
        if (name := self._dataset.name) in CHECKED:
            subject, value = CHECKED[name]
            added = self._db.execute(
                f"""INSERT INTO input.second_values AS s SELECT DISTINCT date, :name, {subject}, :source, {value},
                    CAST(:tolerance AS float), :load_id FROM gathered WHERE {value} > 0
                    AND {_is_the_default_set(name, "gathered")}
                ON CONFLICT (date, dataset, subject, source) DO UPDATE
                SET value = excluded.value, load_id = excluded.load_id WHERE s.value <> excluded.value""",
                name=name,
                source=self._source,
                tolerance=self._tolerance_bp,
                load_id=self._load_id,
            )
        self.discard()
        return Counts(added=added, unchanged=self._gathered - added)


def follow_settings(db: Database, source: str, tolerance_bp: float) -> None:
    """An edited tolerance holds for the values of the last month too."""
    db.execute(
        """UPDATE input.second_values SET tolerance_bp = :tolerance WHERE source = :source
        AND tolerance_bp <> :tolerance AND date > (SELECT max(date) FROM input.second_values) - 31""",
        source=source,
        tolerance=tolerance_bp,
    )
