"""Treats the exchange calendar library as an input, by storing its version and the sessions that results used."""

import numpy as np

from index_core.common.identity import AUTOMATIC
from index_core.data import calendars
from index_core.data.calendars import Listing
from index_core.store import audit
from index_core.store.market.loading import begin_load
from index_core.store.postgres.database import Database


def note_library(db: Database) -> dict[str, list[str]]:
    """Records a change of the calendar library's version as a load. Call it before computing any result.

    Returns, by exchange, the days on which the new version disagrees with the previous one.
    """
    installed = calendars.installed_version()
    if _last_noted(db) == [installed]:
        return {}
    with db.transaction():
        db.lock("load")
        before = _last_noted(db)
        if before == [installed]:
            return {}
        load_id = 0
        changed = {}
        if before:
            stored = _stored(db, before[0])
            changed = {name: days for name, listing in stored.items() if (days := _disagreements(name, listing))}
            source = f"exchange_calendars {installed}"
            load_id = begin_load(db, AUTOMATIC, None, [source], False)
            audit.record(db, AUTOMATIC, "load", load_id=load_id, sources=[source], was=before[0], changed=changed)
        db.execute(
            "INSERT INTO input.calendar_libraries VALUES (:load_id, :version)", load_id=load_id, version=installed
        )
    return changed


def keep_listings(db: Database) -> None:
    """Stores the exchange sessions read from the library so far, once per version. Call it with each result."""
    version = calendars.installed_version()
    read = calendars.listings_read()
    kept = db.read_scalar("SELECT array_agg(exchange) FROM input.calendar_listings WHERE version = :v", v=version) or []
    for name in sorted(read.keys() - kept):
        listing = read[name]
        weekdays = _weekdays(listing) if listing else np.empty(0)
        sessions = listing.sessions if listing else weekdays
        db.execute(
            """INSERT INTO input.calendar_listings
            VALUES (:version, :name, :first, :last, CAST(:closures AS date[]), CAST(:extra AS date[]))
            ON CONFLICT DO NOTHING""",
            version=version,
            name=name,
            first=listing and listing.first,
            last=listing and listing.last,
            closures=np.setdiff1d(weekdays, sessions).tolist(),
            extra=np.setdiff1d(sessions, weekdays).tolist(),
        )


def listings_at(db: Database, known_at: int) -> dict[str, Listing | None]:
    """Returns the stored sessions that replace the installed library's, for the inputs as known after a load."""
    noted = db.read_rows("SELECT load_id, version FROM input.calendar_libraries ORDER BY load_id")
    earlier = [version for load_id, version in noted if load_id <= known_at]
    if not earlier or earlier[-1] == calendars.installed_version():
        return {}
    if earlier[-1] is not None:
        return _stored(db, earlier[-1])
    # The version was not recorded then, so use the first one that was.
    nearest = _stored(db, noted[1].version) if len(noted) > 1 else {}
    return nearest | dict.fromkeys(calendars.VENUES_ONCE_WITHOUT_HOLIDAYS)


def _last_noted(db: Database) -> list[str | None]:
    return [
        row[0] for row in db.read_rows("SELECT version FROM input.calendar_libraries ORDER BY load_id DESC LIMIT 1")
    ]


def _stored(db: Database, version: str | None) -> dict[str, Listing | None]:
    found: dict[str, Listing | None] = {}
    for row in db.read_rows("SELECT * FROM input.calendar_listings WHERE version = :version", version=version):
        found[row.exchange] = None
        if row.first_date:
            closures, extra = (np.array(days, "datetime64[D]") for days in (row.closures, row.extra_sessions))
            weekdays = calendars.sessions(calendars.WEEKDAYS, row.first_date, row.last_date)
            found[row.exchange] = Listing(
                row.first_date, row.last_date, np.union1d(np.setdiff1d(weekdays, closures), extra)
            )
    return found


def _weekdays(listing: Listing) -> np.ndarray:
    return calendars.sessions(calendars.WEEKDAYS, listing.first, listing.last)


def _disagreements(name: str, listing: Listing | None) -> list[str]:
    if listing is None:
        return []
    now = calendars.LIBRARY.sessions(name, listing.first, listing.last)
    return [str(day) for day in np.setxor1d(listing.sessions, now)]
