"""How far the stored prices, share counts and exchange rates reach, so that a fetch asks only for the rest."""

from dataclasses import dataclass
from datetime import date, datetime

from index_core.data.action_kinds import TERMINAL_ACTIONS
from index_core.store.postgres.database import Database


@dataclass(frozen=True)
class Coverage:
    """A security as last described, and what is stored for it."""

    security_id: str
    ticker: str
    issuer_id: str
    exchange: str
    currency: str
    security_type: str
    first_priced: date | None
    last_priced: date | None
    average_volume: float | None
    # The ex-date of its delisting, merger, bankruptcy or change to another identifier.
    ended: date | None
    # The day from which it continues a security that had another identifier.
    renamed: date | None
    last_counted: date | None
    # When its latest share count was loaded, and the names of that load's files.
    count_loaded_at: datetime | None
    count_origin: str | None


def of_securities(db: Database) -> list[Coverage]:
    rows = db.read_rows(
        """SELECT security_id, coalesce(ticker, security_id), coalesce(issuer_id, security_id), exchange, currency,
            security_type, first_priced, last_priced, volume, ended, renamed, counted.as_of, loaded_at,
            (SELECT string_agg(file, '; ') FROM input.load_files WHERE load_id = counted.load_id)
        FROM (SELECT DISTINCT ON (security_id) * FROM input.securities ORDER BY security_id, as_of DESC) AS described
        LEFT JOIN (SELECT security_id, min(date) AS first_priced, max(date) AS last_priced, avg(volume) AS volume
            FROM input.prices GROUP BY 1) AS priced USING (security_id)
        LEFT JOIN (SELECT security_id, max(ex_date) AS ended FROM input.corporate_actions
            WHERE action = ANY(:endings) GROUP BY 1) AS endings USING (security_id)
        LEFT JOIN (SELECT other_security_id AS security_id, max(ex_date) AS renamed FROM input.corporate_actions
            WHERE action = 'id_change' GROUP BY 1) AS renamings USING (security_id)
        LEFT JOIN (SELECT DISTINCT ON (security_id) security_id, as_of, load_id FROM input.shares
            ORDER BY security_id, as_of DESC) AS counted USING (security_id)
        LEFT JOIN input.loads AS loads ON loads.load_id = counted.load_id
        ORDER BY security_id""",
        endings=[*TERMINAL_ACTIONS, "id_change"],
    )
    return [Coverage(*row) for row in rows]


def closes_since(db: Database, security_id: str, first: date) -> dict[date, float]:
    query = "SELECT date, close FROM input.prices WHERE date >= :first AND security_id = :id"
    return {row.date: row.close for row in db.read_rows(query, id=security_id, first=first)}


def last_rate_days(db: Database) -> dict[str, date]:
    """The last day with an exchange rate, by currency."""
    return {row[0]: row[1] for row in db.read_rows("SELECT currency, max(date) FROM input.fx GROUP BY 1")}
