"""Reads the reporting views, for files and pages and for a user's own query."""

from datetime import date
from typing import Any

import pandas as pd
import psycopg2

from index_core.errors import InputError
from index_core.messages import command
from index_core.store.postgres.database import Database

Record = dict[str, Any]


def view(db: Database, name: str, order: str = "1", limit: int | None = None, **equal: object) -> list[Record]:
    """The rows whose columns equal these values. `name`, `order` and the column names are code, never users' text."""
    where = " AND ".join(f"{column} = :{column}" for column in equal) or "true"
    return _records(
        db, f"SELECT * FROM reporting.{name} WHERE {where} ORDER BY {order} LIMIT :limit", limit=limit, **equal
    )


def points_since(db: Database, code: str, after: date) -> list[Record]:
    """Returns each constituent's contribution to the price level since the close of `after`, largest first."""
    query = """SELECT security_id, sum(points) AS points, (SELECT name FROM input.securities AS s
            WHERE s.security_id = c.security_id ORDER BY as_of DESC LIMIT 1) AS name
        FROM reporting.contributions AS c WHERE index_code = :code AND date > :after AND points IS NOT NULL
        GROUP BY 1 ORDER BY 2 DESC"""
    return _records(db, query, code=code, after=after)


def find_securities(db: Database, text: str, limit: int) -> list[Record]:
    """Searches securities. `match` is 0 for the exact id, 1 for an id, ticker or ISIN in any case, and 2 for a part."""
    query = """SELECT * FROM (SELECT DISTINCT ON (security_id) security_id, name, CASE WHEN security_id = :text THEN 0
            WHEN lower(:text) IN (lower(security_id), lower(ticker), lower(isin)) THEN 1
            WHEN strpos(lower(name || ' ' || security_id), lower(:text)) > 0 THEN 2 END AS match
        FROM input.securities ORDER BY security_id, match, as_of DESC) AS known
        WHERE match IS NOT NULL ORDER BY match, security_id LIMIT :limit"""
    return _records(db, query, text=text.replace("\0", ""), limit=limit)


def latest_reason(db: Database, actor: str) -> str | None:
    """Why this person made the latest load, if it was theirs."""
    query = "SELECT CASE WHEN loaded_by = :actor THEN reason END FROM input.loads ORDER BY load_id DESC LIMIT 1"
    reason: str | None = db.read_scalar(query, actor=actor)
    return reason


def read_only_query(db: Database, sql: str) -> pd.DataFrame:
    """Runs one statement of a user's own in a read-only transaction."""
    with db.cursor() as cursor:
        cursor.execute("BEGIN READ ONLY; SET LOCAL search_path = reporting, input")
        try:
            # The server refuses to open a cursor on two statements, so none can end the transaction first.
            cursor.execute("SELECT set_config('index_core.query', %s, true)", [sql])
            cursor.execute(
                """DO $$ DECLARE answer refcursor := 'answer';
                BEGIN OPEN answer FOR EXECUTE current_setting('index_core.query'); END $$"""
            )
            cursor.execute("FETCH ALL FROM answer")
            return pd.DataFrame(cursor.fetchall(), columns=[column.name for column in cursor.description], dtype=object)
        except (
            psycopg2.ProgrammingError,
            psycopg2.DataError,
            psycopg2.InternalError,
            psycopg2.NotSupportedError,
        ) as error:
            hint = error.diag.message_hint or "Give one SELECT; " + command("sql") + " alone lists the views."
            raise InputError(f"The query was refused: {error.diag.message_primary}. " + hint) from None
        finally:
            cursor.execute("ROLLBACK")


def view_list(db: Database) -> pd.DataFrame:
    return db.table(
        """SELECT relname AS view, obj_description(oid) AS shows FROM pg_class
        WHERE relnamespace = CAST('reporting' AS regnamespace) ORDER BY 1"""
    )


def _records(db: Database, sql: str, /, **params: object) -> list[Record]:
    return [row._asdict() for row in db.read_rows(sql, **params)]
