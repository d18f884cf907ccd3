"""Calendars as inputs, on the index that `small_index.py` describes."""

from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest

from index_core.common import clock
from index_core.data import calendars
from index_core.data.market import Market
from index_core.lifecycle.closes.progress import awaited_day
from index_core.lifecycle.governance import review_calendar
from tests.conftest import succeed, table
from tests.in_memory import MemoryIndex
from tests.markets import Sketch
from tests.small_index import RULEBOOK, small_market


@pytest.fixture
def template(launched_template):
    return launched_template


def market(**sessions):
    rows = [("XNYS", pd.Timestamp(day[1:].replace("_", "-")), held) for day, held in sessions.items()]
    holidays = pd.DataFrame(rows, columns=["exchange", "date", "is_session"])
    return Market.from_frames(**small_market().frames(), holidays=holidays)


@pytest.fixture
def library(monkeypatch):
    """Installs a made-up version of the library, which differs on New York alone."""

    def install(version, **changes):
        changed = replace(calendars.installed_listing("XNYS"), **changes)
        monkeypatch.setattr(calendars, "installed_version", lambda: version)
        monkeypatch.setattr(calendars, "_listings_read", {"XNYS": changed})
        monkeypatch.setattr(calendars.LIBRARY, "_years", {})

    return install


def test_a_closure_takes_out_a_day_and_moves_a_review_that_falls_on_it():
    index = MemoryIndex(RULEBOOK, market(_2024_03_15=False)).run()
    assert review_calendar.plan_of(index.session(), "2024-03").implementation_date == date(2024, 3, 14)
    assert "2024-03-15" not in index.levels() and set(index.weights("2024-03-18")) == set("ABCE")


def test_a_closure_on_an_announced_implementation_day_keeps_the_basket_and_the_level():
    index = MemoryIndex(RULEBOOK, market(), gated=True).run("2024-03-08")
    index.announce("2024-03")
    assert index.load(market(_2024_03_15=False)) is None
    index.run()
    foreseen = MemoryIndex(RULEBOOK, market(_2024_03_15=False)).run()
    assert index.levels() == pytest.approx(foreseen.levels(), rel=1e-12) and not index.verify()


@pytest.mark.parametrize(
    ("closed_to", "awaited"), [("2024-03-01", date(2024, 3, 4)), ("2024-02-16", date(2024, 2, 20))]
)
def test_lateness_counts_from_the_next_session_after_a_weekend_or_holiday(closed_to, awaited):
    assert awaited_day(MemoryIndex(RULEBOOK, market()).run(closed_to).session()) == awaited


def test_a_segments_holiday_is_not_taken_for_a_lost_file():
    sketch = Sketch("2023-10-02", "2023-12-29").tax(US=0.3)
    for name in "ABCD":
        sketch.add(name, exchange="XNMS")
    frames = sketch.frames()
    frames["prices"] = frames["prices"][pd.to_datetime(frames["prices"]["date"]) != "2023-12-25"]
    index = MemoryIndex(RULEBOOK.replace("days: XNYS", "days: weekdays"), Market.from_frames(**frames), gated=True)
    assert index.run().levels()["2023-12-25"] == pytest.approx(1000)


def test_a_closure_among_published_days_waits_for_a_restatement(small, load_text):
    assert "2024-01-17" in load_text("exchange,date,is_session\nXNYS,2024-01-17,false\nXNYS,2024-03-15,false\n").stderr
    assert "2024-01-17" in set(table("levels", "SMALL")["date"])
    succeed("verify", "SMALL")
    succeed("restate", "SMALL", "--publish", "--reason", "A closure")
    assert "2024-01-17" not in set(table("levels", "SMALL")["date"])
    succeed("verify", "SMALL")
    march = table("schedule", "SMALL", "--from", "2024-03-01", "--to", "2024-03-31")
    assert march["implementation_date"].tolist() == ["2024-03-14"]


def test_an_upgraded_library_reaches_only_what_is_calculated_after_it(small, library):
    closures = np.array(["2024-01-17", "2024-03-05"], "datetime64[D]")
    library("4.99", sessions=np.setdiff1d(calendars.installed_listing("XNYS").sessions, closures))
    assert "no differences" in succeed("verify", "SMALL").stderr
    assert "XNYS on 2024-01-17, 2024-03-05" in succeed("run", "SMALL", "--to", "2024-03-07").stderr
    days = set(table("levels", "SMALL")["date"])
    assert "2024-01-17" in days and "2024-03-05" not in days
    assert "no differences" in succeed("verify", "SMALL").stderr
    assert set(table("restate", "SMALL")["date"]) == {"2024-01-17"}


def test_a_calendars_end_is_announced_and_never_passed_in_silence(small, library, monkeypatch):
    library("4.98", last=date(2024, 2, 29))
    assert "XNYS ends on 2024-02-29" in succeed("schedule", "SMALL", "--from", "2024-03-01").stderr
    assert "calendar_ended" in succeed("review", "SMALL", "2024-03").stdout
    assert "calendar_ended" in succeed("run", "SMALL", "--to", "2024-03-01").stderr

    def is_warned_on(*day):
        monkeypatch.setattr(clock, "now", lambda: datetime(*day, tzinfo=UTC))
        return "XNYS ends" in succeed("status", "SMALL").stderr

    assert (is_warned_on(2023, 12, 30), is_warned_on(2023, 12, 31)) == (False, True)


def test_a_calendar_ends_with_its_listed_holidays_and_not_with_a_change_of_trading_week():
    """Jakarta has 22 closures in 2026 and 6 in 2027. Tel Aviv stopped closing on Fridays in 2026."""
    ends = {name: calendars.LIBRARY.end(name) for name in ("XIDX", "XKAR", "XTAE", "XNYS")}
    assert ends["XIDX"] == ends["XKAR"] == date(2026, 12, 31) and ends["XTAE"] == ends["XNYS"]
