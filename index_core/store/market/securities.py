"""Looks up one security in the inputs and in the indexes' holdings."""

from datetime import date
from typing import Any

from index_core.store.postgres.database import Database


def is_named(db: Database, name: str) -> bool:
    """Whether a security, an exchange or a currency goes by that name."""
    query = """SELECT true FROM input.securities WHERE :name IN (security_id, exchange, currency)
        UNION ALL SELECT true FROM input.fx WHERE currency = :name LIMIT 1"""
    return bool(db.read_scalar(query, name=name))


def description(db: Database, security_id: str) -> Any:
    """Returns the security's latest row of `securities`, or None."""
    rows = db.read_rows(
        "SELECT * FROM input.securities WHERE security_id = :id ORDER BY as_of DESC LIMIT 1", id=security_id
    )
    return rows[0] if rows else None


def closes_around(db: Database, security_id: str, day: date, before: int, after: int) -> list[Any]:
    """`date, close, volume` of its last closes up to that day, and its first ones after it."""
    own = "SELECT date, close, volume FROM input.prices WHERE security_id = :id AND date BETWEEN"
    return db.read_rows(
        f"""({own} :day - 400 AND :day ORDER BY date DESC LIMIT :before)
        UNION ALL ({own} :day + 1 AND :day + 60 ORDER BY date LIMIT :after) ORDER BY date""",
        id=security_id,
        day=day,
        before=before,
        after=after,
    )


def rates_around(db: Database, currency: str, day: date, fixing: str | None = None) -> list[Any]:
    """As `closes_around`, in US dollars for one unit."""
    query = """SELECT date, usd_per_unit AS close, NULL AS volume FROM input.fx
        WHERE currency = :currency AND fixing = :fixing AND date BETWEEN :day - 45 AND :day + 10 ORDER BY date"""
    return db.read_rows(query, currency=currency, day=day, fixing=fixing or "")


def actions(db: Database, security_id: str, first: date = date.min, last: date = date.max) -> list[Any]:
    """Returns the security's corporate actions, newest first."""
    query = """SELECT * FROM input.corporate_actions WHERE security_id = :id AND ex_date BETWEEN :first AND :last
        ORDER BY ex_date DESC, action"""
    return db.read_rows(query, id=security_id, first=first, last=last)


def memberships(db: Database, security_id: str) -> list[Any]:
    """`index_code, name, date, weight, index_shares` for each index that holds it at its last close."""
    return db.read_rows(
        """SELECT index_code, name, date, weight, index_shares FROM core.indexes AS i, LATERAL (
            SELECT calculation_id, last_date FROM core.calculations WHERE is_current AND index_code = i.index_code
            ORDER BY last_date DESC LIMIT 1) AS c
        JOIN core.holdings AS h ON (h.calculation_id, h.date, h.security_id) = (c.calculation_id, c.last_date, :id)
        ORDER BY weight DESC""",
        id=security_id,
    )
