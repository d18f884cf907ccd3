"""What has been fetched from each source."""

from dataclasses import asdict, dataclass
from datetime import date, datetime
from typing import Literal

from index_core.store.postgres.database import Database


@dataclass(frozen=True)
class Fetched:
    """The latest state of one file or query of a source."""

    origin: str
    state: Literal["loaded", "refused", "missing", "dismissed"]
    day: date | None = None
    sha256: str | None = None
    # Its size and time on the server.
    stamp: str | None = None
    # The last day of its prices.
    through: date | None = None
    ends_line: bool | None = None

    @property
    def is_settled(self) -> bool:
        return self.state in ("loaded", "dismissed")


def of_source(db: Database, source: str) -> dict[str, Fetched]:
    query = "SELECT origin, state, day, sha256, stamp, through, ends_line FROM input.fetched WHERE source = :source"
    return {row.origin: Fetched(*row) for row in db.read_rows(query, source=source)}


def save(db: Database, source: str, file: Fetched) -> None:
    values = asdict(file)
    db.execute(
        f"""INSERT INTO input.fetched VALUES (:source, {", ".join(f":{name}" for name in values)})
        ON CONFLICT (source, origin) DO UPDATE SET {", ".join(f"{name} = :{name}" for name in values)}""",
        source=source,
        **values,
    )
    if file.state != "missing":
        gone = "DELETE FROM input.fetched WHERE (source, day, state) = (:source, :day, 'missing')"
        db.execute(gone, source=source, day=file.day)


def dismiss(db: Database, source: str) -> list[str]:
    """Gives up on the files that are missing or refused, and names them."""
    update = """UPDATE input.fetched SET state = 'dismissed'
        WHERE source = :source AND state IN ('missing', 'refused') RETURNING origin"""
    # If a file was refused for its last line, the vendor's habit may have changed.
    db.execute("UPDATE input.fetched SET ends_line = NULL WHERE source = :source", source=source)
    return sorted(row.origin for row in db.rows(update, source=source))


def name_source(db: Database, load_id: int, source: str) -> None:
    db.execute("UPDATE input.loads SET source = :source WHERE load_id = :load_id", source=source, load_id=load_id)


def note_success(db: Database, source: str, moment: datetime) -> None:
    insert = (
        "INSERT INTO input.source_visits VALUES (:source, :at) ON CONFLICT (source) DO UPDATE SET succeeded_at = :at"
    )
    db.execute(insert, source=source, at=moment)


def successes(db: Database) -> dict[str, datetime]:
    return dict(map(tuple, db.read_rows("SELECT source, succeeded_at FROM input.source_visits")))


def exchanges(db: Database) -> list[str]:
    return [row.exchange for row in db.read_rows("SELECT DISTINCT exchange FROM input.securities")]
