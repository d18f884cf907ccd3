"""Reads a day's results so that later events change its files only where they change its facts.

A restatement calculates every later day again, from the latest load. Most of those days come out the same, or the same
but for the last bit, and their files must stay as they were.
"""

from datetime import date

import pandas as pd

from index_core.data.datasets import Kind
from index_core.lifecycle.storage.frames import CLOSE_TABLES
from index_core.lifecycle.storage.records import Stage
from index_core.store.postgres.database import Database
from index_core.store.results.closes import ROW_ORDER

AT_CLOSE = "security_id, index_shares, price, fx, priced_on"
AT_OPEN = "security_id, index_shares, open_price, open_fx, dividend"

_LEVELS: dict[str, Kind] = CLOSE_TABLES["levels"] | {"back_test": "flag", "rulebook_id": "number", "restated": "flag"}
# The tolerance is that of `reporting.restated_levels`.
_SAME_FIGURES = " AND ".join(
    f"coalesce(abs({name} - (latest).{name}) <= 1e-12 * abs({name}), true)"
    for name, kind in CLOSE_TABLES["levels"].items()
    if kind == "number"
)


def levels(db: Database, code: str, first: date = date.min, last: date = date.max) -> pd.DataFrame:
    """The current levels, each as first stored, with `back_test`, `rulebook_id` and whether it was ever `restated`."""
    query = f"""WITH versions AS (
            SELECT l.*, back_test, rulebook_id,
                first_value(l) OVER day AS latest, bool_or(is_current) OVER day AS stands
            FROM core.levels AS l JOIN core.calculations USING (calculation_id)
            WHERE index_code = :code AND NOT discarded AND last_date >= :first AND first_date <= :last
              AND date BETWEEN :first AND :last
            WINDOW day AS (PARTITION BY date, series ORDER BY calculation_id DESC))
        SELECT {", ".join(_LEVELS)} FROM (
            SELECT DISTINCT ON (date, series) *, (date, series) IN (SELECT date, series FROM reporting.restated_levels
                WHERE index_code = :code AND date BETWEEN :first AND :last) AS restated
            FROM versions WHERE stands AND {_SAME_FIGURES} ORDER BY date, series, calculation_id) AS first_stored
        ORDER BY date, {ROW_ORDER["levels"]}"""
    return db.read_frame(query, _LEVELS, code=code, first=first, last=last)


def load_behind(db: Database, code: str, day: date, columns: str) -> int | None:
    """The first load that gave the day's holdings as they now stand, `AT_OPEN` or `AT_CLOSE`. None until it closes."""
    holdings = f"SELECT {columns} FROM core.holdings WHERE date = :day AND calculation_id ="
    then = f"{holdings} earlier.calculation_id"
    now = f"{holdings} standing.calculation_id"
    known_at: int | None = db.read_scalar(
        f"""WITH versions AS (SELECT calculation_id, known_at, is_current FROM core.calculations
            WHERE index_code = :code AND NOT discarded AND :day BETWEEN first_date AND last_date)
        SELECT min(earlier.known_at) FROM versions AS earlier, versions AS standing WHERE standing.is_current
          AND (earlier.is_current OR NOT EXISTS (({then} EXCEPT {now}) UNION ALL ({now} EXCEPT {then})))""",
        code=code,
        day=day,
    )
    return known_at


def pending_announcements(db: Database, code: str, day: date) -> list[Stage]:
    """The reviews that were announced, but not yet effective, at that close, as they stood when the next day closed.

    So a later amendment, postponement or skip leaves the day alone. A first announcement counts from its due date.
    """
    rows = db.read_rows(
        """WITH announced AS (
            SELECT s, announcement_date, row_number() OVER (PARTITION BY review ORDER BY version) = 1 AS is_first
            FROM core.stages AS s JOIN core.reviews USING (index_code, review)
            WHERE index_code = :code AND stage = 'announce' AND passed AND created_at > coalesce(
                (SELECT max(occurred_at) FROM core.audit_log WHERE index_code = :code AND action = 'restart'),
                '-infinity'))
        SELECT (s).* FROM announced, (SELECT coalesce(min(created_at), 'infinity') AS closed_at FROM core.calculations
            WHERE index_code = :code AND NOT discarded AND last_date > :day) AS next_day
        WHERE :day BETWEEN announcement_date AND CAST((s).details ->> 'implementation_date' AS date)
          AND (is_first OR (s).created_at <= closed_at) AND coalesce((s).superseded_at > closed_at, true)
        ORDER BY (s).review""",
        code=code,
        day=day,
    )
    return [Stage(*row) for row in rows]
