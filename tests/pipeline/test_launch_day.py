"""A base date that the demo's market does not reach."""

from datetime import date

import pytest

from index_core.errors import MissingDataError
from index_core.pipeline.runs import launch_day, stored_run
from index_core.pipeline.session import Session
from index_core.rules.catalog import parse_rulebook
from tests.small_index import RULEBOOK


@pytest.fixture
def template(launched_template):
    return launched_template


def test_only_the_demo_launches_later_than_a_base_date_and_says_so(db, monkeypatch):
    said = []
    text = RULEBOOK.replace("SMALL", "OLD").replace("2023-12-15", "2021-03-19")
    session = Session(db, parse_rulebook(text, "OLD"), "ana", progress=said.append)
    monkeypatch.setattr(launch_day, "launch_day", lambda first_price: date(2023, 12, 15))
    with pytest.raises(MissingDataError, match="too late"):
        stored_run.run(session)
    monkeypatch.setattr(launch_day.inputs, "holds_demo", lambda db: True)
    assert launch_day.in_place_of_base_date(Session(db, parse_rulebook(RULEBOOK, "SMALL"), "ana")) is None
    stored_run.run(session, last=date(2023, 12, 18))
    assert session.stored().launched_on == date(2023, 12, 15)
    assert "2021-03-19, so the launch is on 2023-12-15" in said[0]
