"""Keeps the made-up market apart from real data. A home holds real data once it has a security of its own."""

from datetime import date

from index_core.data.datasets import SAMPLE_BENCHMARK
from index_core.store.postgres.database import Database

_MADE_UP = "load_id IN (SELECT load_id FROM input.loads WHERE made_up)"
_EVER = """(SELECT security_id, name, load_id FROM input.securities
    UNION ALL SELECT security_id, name, load_id FROM input.securities_history) AS ever"""


def has_joined_real_data(db: Database, load_id: int) -> bool:
    """Whether this load is the first with the sample's files, in a home that already had securities."""
    query = f"""SELECT min(load_id) FILTER (WHERE name = :name) = :load_id AND EXISTS (
        SELECT FROM input.securities WHERE load_id < :load_id) FROM {_EVER}"""
    return bool(db.read_scalar(query, name=SAMPLE_BENCHMARK, load_id=load_id))


def holds_only_the_demo(db: Database) -> bool:
    """Decisions and corrections that people try on the demo's securities leave it a demo."""
    query = (
        f"SELECT bool_and(made_up) FROM (SELECT bool_or({_MADE_UP}) AS made_up FROM {_EVER} GROUP BY security_id) AS s"
    )
    return bool(db.read_scalar(query))


def demo_span(db: Database) -> tuple[date, date]:
    """The first and last weekday of the demo's market, which has exchange rates on all of them."""
    first, last = db.read_rows(
        f"""SELECT min(date), max(date) FROM (SELECT date, load_id FROM input.fx
        UNION ALL SELECT date, load_id FROM input.fx_history) AS ever WHERE {_MADE_UP}"""
    )[0]
    return first, last


def demo_closes(db: Database, first: date) -> dict[tuple[date, str], float]:
    """The demo's own closes from that day on, by day and security."""
    rows = db.read_rows(
        f"SELECT date, security_id, close FROM input.prices WHERE date >= :first AND {_MADE_UP}", first=first
    )
    return {(row.date, row.security_id): row.close for row in rows}
