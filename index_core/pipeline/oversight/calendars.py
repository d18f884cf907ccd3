"""The exchange calendars that a home uses, and those that are about to run out."""

from collections.abc import Callable
from datetime import date, timedelta

from index_core.common import clock
from index_core.data.calendars import LIBRARY, NOTICE_DAYS, Calendars
from index_core.pipeline.session import Session
from index_core.rules.schedule import calendars_named
from index_core.store.market import inputs
from index_core.store.postgres.opening import open_if_there
from index_core.store.results import closes


def ending_calendars(session: Session) -> dict[str, date]:
    """The last day of each calendar of the index or its constituents that has ended or is about to."""
    constituents = closes.members_on(session.db, session.code, date.max)
    markets = session.markets
    venues = {row["exchange"] for row in markets.descriptions(markets.latest_load(), constituents, date.max).values()}
    horizon = clock.today() + timedelta(NOTICE_DAYS + 1)
    return session.calendars.ends_before([*calendars_named(session.rulebook), *venues], horizon)


def home_calendars(say: Callable[[str], None]) -> Calendars:
    """The calendars with any loaded holidays. It does not create a database if the home has none."""
    with open_if_there(say) as db:
        return Calendars(inputs.read_dataset(db, "holidays")) if db else LIBRARY
