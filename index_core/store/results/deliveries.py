"""What each client has been sent, and what it lacks."""

from collections.abc import Collection
from datetime import date, datetime
from typing import Any

from index_core.store.postgres.database import Database
from index_core.store.results.file_record import COLUMNS, Publication


def lacking(db: Database, client: str, destination: str, codes: Collection[str]) -> list[Publication]:
    """The current files that have not gone there. A back-test's, or a parallel run's, are nobody's to receive."""
    rows = db.read_rows(
        f"""SELECT {COLUMNS} FROM core.publications AS p JOIN core.indexes USING (index_code)
        WHERE index_code = ANY(:codes) AND live_since IS NOT NULL AND NOT parallel AND replaced_by IS NULL
          AND NOT EXISTS (SELECT FROM core.deliveries
              WHERE (client, destination, publication_id) = (:client, :destination, p.publication_id))
          AND (sha256 IS NOT NULL OR EXISTS (SELECT FROM reporting.deliveries AS d
              WHERE (client, destination, d.index_code, d.path) = (:client, :destination, p.index_code, p.path)))""",
        client=client,
        destination=destination,
        codes=list(codes),
    )
    return [Publication(*row) for row in rows]


def first_delivery(db: Database, client: str, destination: str) -> datetime | None:
    query = "SELECT min(delivered_at) FROM core.deliveries WHERE (client, destination) = (:client, :destination)"
    first: datetime | None = db.read_scalar(query, client=client, destination=destination)
    return first


def add(db: Database, client: str, destination: str, sent: Collection[Publication]) -> None:
    db.execute(
        """INSERT INTO core.deliveries (client, destination, publication_id)
        SELECT :client, :destination, unnest(CAST(:ids AS bigint[])) ON CONFLICT DO NOTHING""",
        client=client,
        destination=destination,
        ids=[each.publication_id for each in sent],
    )


def add_failure(db: Database, client: str, codes: Collection[str], problem: str) -> None:
    insert = "INSERT INTO core.delivery_failures (client, indexes, problem) VALUES (:client, :codes, :problem)"
    db.execute(insert, client=client, codes=list(codes), problem=problem)


def summary(db: Database, codes: Collection[str], first: date, last: date) -> list[Any]:
    """By index and client: the files sent that were published in the period, or are of a day in it, and the longest
    that one waited."""
    return db.read_rows(
        """SELECT index_code, client, destination, count(*), max(delivered_at),
            round(extract(epoch FROM max(delivered_at - published_at)) / 60)
        FROM reporting.deliveries WHERE index_code = ANY(:codes)
          AND (CAST(published_at AS date) BETWEEN :first AND :last
               OR starts_with(path, 'daily/') AND substr(path, 7, 10) BETWEEN :first_text AND :last_text)
        GROUP BY 1, 2, 3 ORDER BY 1, 2, 3""",
        codes=list(codes),
        first=first,
        last=last,
        first_text=str(first),
        last_text=str(last),
    )


def failures(db: Database, codes: Collection[str], first: date, last: date) -> list[Any]:
    return db.read_rows(
        """SELECT client, min(failed_at), max(failed_at), count(*), problem FROM core.delivery_failures
        WHERE indexes && CAST(:codes AS text[]) AND CAST(failed_at AS date) BETWEEN :first AND :last
        GROUP BY client, problem ORDER BY 2""",
        codes=list(codes),
        first=first,
        last=last,
    )


def latest(db: Database, codes: Collection[str]) -> dict[str, Any]:
    """By client, the `destination, index_code, path, delivered_at` of the last file of these indexes to reach it."""
    query = """SELECT DISTINCT ON (client) client, destination, index_code, path, delivered_at FROM reporting.deliveries
        WHERE index_code = ANY(:codes) ORDER BY client, delivered_at DESC"""
    return {row.client: row for row in db.read_rows(query, codes=list(codes))}
