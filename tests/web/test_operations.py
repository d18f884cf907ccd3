"""Changing a review or an index from its page, and the pages that span all indexes."""

from dataclasses import replace

import pytest

from tests.conftest import refused, succeed, table
from tests.small_index import RULEBOOK, write_rulebook
from tests.web.test_desk import Person

pytestmark = pytest.mark.usefixtures("small")
MARCH, JUNE = "/SMALL/reviews/2024-03", "/SMALL/reviews/2024-06"
WHY = ("--reason", "A made-up minute")


@pytest.fixture
def template(live_template):
    return live_template


def test_a_skip_is_undone_by_two_people_and_clients_hear_of_each_turn(home):
    assert "too far off" in refused("skip", "SMALL", "2062-03", *WHY)
    assert "nothing to undo" in refused("skip", "SMALL", "2024-06", "--undo", *WHY)
    ana, ben = Person(), Person("ben")
    assert f'href="{JUNE}"' in ana.get("/SMALL").text
    skipped = ana.submit(ana.get(JUNE), "skip", reason="A slip", notice="Markets are shut.")
    write_rulebook(home, RULEBOOK + "approval: {required: 2, applies_to: everything}\n")
    assert "waits for another person" in ana.submit(skipped, "undo-skip", reason="Wrong month").text
    ben.submit(ben.get("/"), r"requests/\d+", answer="confirm")
    notice = (home / "published/SMALL/notices/skip_undone_2024-06.html").read_text()
    assert "after the close of 2024-06-21" in notice and "Wrong month" not in notice  # the third Friday
    assert "Undid the skip of review 2024-06." in ana.get("/SMALL/oversight?from=2024-06-01&to=2024-06-30").text


@pytest.mark.long
def test_a_review_that_is_announced_after_an_undone_skip_is_not_withdrawn(home):
    ana = Person()
    for undo in ((), ("--undo",)):
        succeed("skip", "SMALL", "2024-03", *undo, *WHY)
    for step in ("review", "approve", "review"):
        succeed(step, "SMALL", "2024-03")
    published = home / "published/SMALL"
    assert not [*published.rglob("withdrawal*"), *published.rglob("skip*")]
    assert "path=reviews/2024-03/announcement.csv" in ana.get(f"{MARCH}/announcement").text
    amended = ana.submit(ana.get(MARCH), "amend", reason="A slip")
    assert ana.told.calls == [("SMALL", "2024-03", "snapshot")]
    ana.submit(amended, "skip", reason="Disorder")
    assert (published / "reviews/2024-03/withdrawal.html").exists()
    succeed("run", "SMALL", "--to", "2024-03-18")
    assert "already go past 2024-03-15" in refused("skip", "SMALL", "2024-03", "--undo", *WHY)


def test_deleting_a_non_constituent_is_void_until_it_is_added():
    ana = Person()
    page = ana.get("/SMALL")

    def decide(decision, day, **more):
        return ana.submit(page, "decide", decision=decision, security="F", effective_date=day, reason="Why", **more)

    said = decide("delete", "2024-03-27").text
    assert "It is void: F is not a constituent" in said and "<code>delete</code> for F" in said
    decide("add", "2024-03-25", weight="0.05")
    assert "is not a constituent" not in ana.get("/SMALL").text
    assert "lasts, at every later review, until an" in decide("exclude", "2024-04-01").text


def test_the_calendar_follows_a_postponement_and_an_end_and_keeps_to_the_visitors_indexes():
    ana = Person()
    assert "effective on 2024-03-25" in ana.submit(ana.get(MARCH), "postpone", close="2024-03-22", reason="Why").text
    page = ana.get("/calendar").text
    assert "2024-03-25" in page and "2 for 1" in page and "2024-02-01" not in page  # B's split, not its past dividend
    nobody = Person("vera", acts=False)
    nobody.visitor = replace(nobody.visitor, may_see=lambda code: False)
    assert "SMALL" not in nobody.get("/calendar").text and nobody.get("/deliveries").status_code == 403
    ana.submit(ana.get("/SMALL"), "cease", close="2024-03-05", reason="Why", notice="It ends.")
    page = ana.get("/calendar").text
    assert "No review is due" in page and "2 for 1" not in page


def test_launch_and_fetch_start_in_the_background_and_no_secret_is_shown(home):
    write_rulebook(home, code="TWIN")
    (home / "sources.yaml").write_text("vendor: {from: 'sftp://us:hunter22@127.0.0.1/{date}.csv'}\n")
    (home / "clients.yaml").write_text("fund: {indexes: SMALL, to: 'sftp://us:hunter22@127.0.0.1/in'}\n")
    ana, started = Person(), []
    assert "Unpause it" in ana.submit(ana.get("/TWIN"), "launch").text
    ana.told.start = lambda work, **form: not started.append((work, form))
    ana.submit(ana.get("/TWIN"), "launch", base_value="100")
    ana.submit(sources := ana.get("/sources"), "fetch")
    assert started == [("launch_index", {"index": "TWIN", "base_value": 100}), ("fetch.vendor", {})]
    assert "levels.csv" in ana.submit(ana.get("/SMALL"), "publish").text
    deliveries = ana.get("/deliveries").text
    assert "levels.csv" in deliveries and "hunter22" not in deliveries + sources.text
    assert [ana.get(f"/SMALL/{name}").status_code for name in ("methodology", "trace?date=2024-02-28")] == [200, 200]
    assert "TWIN" not in set(table("status")["index"])
