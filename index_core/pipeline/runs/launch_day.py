"""The day on which an index launches if nobody names one."""

from datetime import date

from index_core.pipeline.session import Session
from index_core.rules.schedule import opening_review
from index_core.sample.market import launch_day
from index_core.store.market import inputs


def in_place_of_base_date(session: Session, last: date | None = None) -> date | None:
    """The demo's own launch day, if its market starts too late for the base date. Otherwise None.

    The made-up market moves with today's date, so no base date suits it for good. On real data a later launch would
    give other levels than the rulebook's, so there it must be asked for.
    """
    if not (inputs.holds_demo(session.db) and (span := session.markets.price_span())):
        return None
    base_date = session.rulebook.base_date
    day = launch_day(span[0])
    if opening_review(session.rulebook, base_date, session.calendars).cut_off >= span[0] or day > (last or span[1]):
        return None
    session.progress(f"The made-up market starts too late for the base date, {base_date}, so the launch is on {day}.")
    return day
