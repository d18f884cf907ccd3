"""Sessions against the exchanges' published holidays, and as the `holidays` dataset amends them."""

from datetime import date

import pandas as pd
import pytest

from index_core.data.calendars import LIBRARY, Calendars, Listing, has_calendar
from index_core.data.datasets import DATASETS
from index_core.data.exchanges import COUNTRY_OF


def amended(*rows, **stored):
    return Calendars(
        DATASETS["holidays"].conform(pd.DataFrame(rows, columns=["exchange", "date", "is_session"])), stored
    )


def ending_in_2026():
    return Listing(
        date(2026, 1, 1), date(2026, 12, 31), LIBRARY.sessions("weekdays", date(2026, 1, 2), date(2026, 12, 31))
    )


def test_every_known_venue_has_a_calendar_unless_its_country_has_none():
    without = {mic for mic in COUNTRY_OF if not has_calendar(mic)}
    assert without == {"XCAI", "DSMD", "XKUW", "XADS", "XSTC", "XCAS"}


@pytest.mark.parametrize(
    ("segment", "holiday"),
    [("XNMS", "2024-07-04"), ("AIMX", "2024-08-26"), ("BERA", "2024-05-01"), ("XJPX", "2024-02-12")],
)
def test_a_segment_keeps_its_operators_holidays(segment, holiday):
    day = date.fromisoformat(holiday)
    assert not LIBRARY.is_session(segment, day) and LIBRARY.is_session(segment, date(2024, 6, 12))


def test_a_row_holds_for_the_venues_below_unless_they_have_their_own():
    calendars = amended(("XNYS", "2024-06-12", False), ("XNAS", "2024-06-12", True), ("XNAS", "2024-06-15", True))
    held = {
        name: [day.day for day in calendars.sessions(name, date(2024, 6, 12), date(2024, 6, 16)).tolist()]
        for name in ("XNYS", "ARCX", "XNMS", "XLON")
    }
    assert held == {"XNYS": [13, 14], "ARCX": [13, 14], "XNMS": [12, 13, 14, 15], "XLON": [12, 13, 14]}


def test_an_exchange_that_the_library_lacks_takes_its_rows():
    calendars = amended(("XCAI", "2024-06-09", True), ("XCAI", "2024-06-07", False))
    assert [day.day for day in calendars.sessions("XCAI", date(2024, 6, 6), date(2024, 6, 10)).tolist()] == [6, 9, 10]


def test_a_calendar_runs_on_through_each_next_year_whose_closures_are_loaded():
    def end(*rows):
        return amended(*rows, XSES=ending_in_2026()).end("XSES").year

    assert end() == end(("XSES", "2028-01-03", False)) == end(("XSES", "2027-01-02", True)) == 2026
    assert end(("XSES", "2027-01-01", False), ("XSES", "2028-01-03", False)) == 2028


def test_only_a_day_past_the_end_is_unknown():
    calendars = amended(XSES=ending_in_2026())
    assert calendars.unknown(["XSES", "XNYS", "weekdays"], date(2026, 12, 31)) == {}
    assert "ends on 2026-12-31" in calendars.unknown(["XSES", "XNYS"], date(2027, 1, 1))["XSES"]


def test_a_bounded_calendar_is_built_within_its_bounds():
    # Singapore's National Day.
    assert not LIBRARY.is_session("XSES", date(2024, 8, 9)) and LIBRARY.end("XSES") >= date(2026, 12, 31)
