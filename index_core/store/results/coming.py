"""The reviews and corporate actions that lie ahead of many indexes, each in one query."""

from collections.abc import Collection
from datetime import date
from typing import Any

from index_core.store.postgres.database import Database

_DATES = "index_code, review, reference_date, announcement_date, implementation_date, effective_date"
_LAST_CLOSES = """core.indexes AS i CROSS JOIN LATERAL (
    SELECT calculation_id, last_date FROM core.calculations WHERE is_current AND index_code = i.index_code
    ORDER BY last_date DESC LIMIT 1) AS closed"""


def reviews(db: Database, codes: Collection[str], last: date) -> list[Any]:
    """The reviews that an index's closes have not passed, and that are announced by `last`."""
    return db.read_rows(
        f"""WITH scheduled AS (SELECT {_DATES} FROM core.calendar UNION ALL SELECT {_DATES} FROM core.reviews AS r
            WHERE NOT EXISTS (SELECT FROM core.calendar WHERE (index_code, review) = (r.index_code, r.review)))
        SELECT * FROM (
            SELECT i.index_code, c.review, c.reference_date, c.announcement_date, last_date, i.ceased_on,
                coalesce(r.postponed_implementation_date, c.implementation_date) AS implementation_date,
                coalesce(r.postponed_effective_date, c.effective_date) AS effective_date,
                r.postponed_effective_date IS NOT NULL AS postponed, coalesce(v.status, 'not started') AS status
            FROM {_LAST_CLOSES} JOIN scheduled AS c ON c.index_code = i.index_code
            LEFT JOIN core.reviews AS r ON (r.index_code, r.review) = (c.index_code, c.review)
            LEFT JOIN reporting.reviews AS v ON (v.index_code, v.review) = (c.index_code, c.review)
            WHERE i.index_code = ANY(:codes) AND c.announcement_date <= :last) AS planned
        WHERE implementation_date >= last_date AND implementation_date < coalesce(ceased_on, 'infinity')
        ORDER BY effective_date, index_code""",
        codes=list(codes),
        last=last,
    )


def actions(db: Database, codes: Collection[str], last: date, limit: int) -> list[Any]:
    """The actions of each index's constituents at its last close, from then to `last`, with the `indexes` affected."""
    return db.read_rows(
        f"""SELECT a.*, held.indexes, (SELECT name FROM input.securities AS s
            WHERE s.security_id = a.security_id ORDER BY as_of DESC LIMIT 1) AS name
        FROM (SELECT a.ex_date, a.security_id, array_agg(DISTINCT i.index_code) AS indexes FROM {_LAST_CLOSES}
            JOIN core.holdings AS h ON (h.calculation_id, h.date) = (closed.calculation_id, last_date)
            JOIN input.corporate_actions AS a ON a.security_id = h.security_id
            WHERE i.index_code = ANY(:codes) AND a.ex_date > last_date AND a.ex_date <= least(:last, i.ceased_on)
            GROUP BY 1, 2) AS held
        JOIN input.corporate_actions AS a USING (ex_date, security_id)
        ORDER BY a.ex_date, a.security_id, a.action LIMIT :limit""",
        codes=list(codes),
        last=last,
        limit=limit,
    )
