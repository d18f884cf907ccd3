"""One event across several indexes, and what a person is shown before acting on it."""

import html
import re
from dataclasses import replace

import pytest

from tests.conftest import refused, succeed, table
from tests.small_index import RULEBOOK, write_rulebook
from tests.web.test_desk import REVIEW, Person

pytestmark = pytest.mark.usefixtures("small")
TWO_PEOPLE = "approval: {required: 2, applies_to: everything}\n"
LATE = RULEBOOK.replace("2023-12-15", "2024-02-26")
MIX = "[price], derived: {mix: {kind: blend, of: {price: 0.5, TWIN.price: 0.5}}}"
FOLLOWER = LATE.replace("[price, gross, net]", MIX)
CORRECTION = "date,security_id,close\n2024-02-27,A,121\n"


@pytest.fixture
def template(launched_template):
    return launched_template


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page.text.partition("<main")[2])).split())


def buttons(page):
    return re.findall(r"<button[^>]*>([^<]+)</button>", page.text)


def launch(home, **rulebooks):
    for code, text in rulebooks.items():
        write_rulebook(home, text, code)
        succeed("run", code, "--to", "2024-02-28")


def previewed(person):
    return person.submit(person.submit(person.upload(CORRECTION), "upload/load", reason="A slip"), "restatement")


def due(db):
    return [code for (code,) in db.rows("SELECT index_code FROM reporting.attention WHERE kind = 'restatement'")]


def control(db, home):
    write_rulebook(home, RULEBOOK + TWO_PEOPLE)
    db.execute("UPDATE core.indexes SET live_since = now() WHERE index_code = 'SMALL'")


def test_one_correction_is_restated_for_three_indexes_with_the_parent_first(db, home):
    launch(home, TWIN=LATE, BLEND=FOLLOWER)
    ana = Person()
    preview = previewed(ana)
    assert "BLEND , after TWIN" in words(preview)
    # At the base, A B C D are worth 440 + 294 + 183.6 + 120 = 1037.6. A gains 44, which is 42.406 points of 1000.
    moves = re.findall(r"2024-02-27 \D+ ([\d,.]+) ([\d,.]+)", words(preview).partition("Levels of TWIN")[2])
    assert [round(float(now.replace(",", "")) - float(was.replace(",", "")), 3) for was, now in moves] == [42.406] * 5
    assert db.scalar("SELECT count(*) FROM core.restatements") == 0
    done = ana.submit(preview, "restate", notice="A close was wrong.")
    assert ana.told.calls == ["SMALL", "TWIN", "BLEND"] and due(db) == []
    notices = re.findall(r'href="([^"]+)">Download the correction notice', done.text)
    assert ["A close was wrong." in ana.get(link).text for link in notices] == [True] * 3
    assert "First published" in done.text


@pytest.mark.long
def test_rights_and_two_people_hold_for_each_index_and_a_failure_hides_no_other(db, home):
    launch(home, TWIN=LATE, BLEND=FOLLOWER.replace("TWIN", "SMALL"))
    control(db, home)
    ana = Person()
    preview = previewed(ana)
    everything = ana.visitor
    ana.visitor = replace(everything, may_act=lambda code: code != "TWIN")
    assert ana.submit(preview, "restate").status_code == 403
    ana.visitor = everything
    assert "tick at least one" in ana.submit(preview, "restate", index=[]).text
    said = words(ana.submit(preview, "restate", notice="A close was wrong."))
    assert "This failed for BLEND. It follows SMALL, which must be restated first." in said
    assert re.search(r"SMALL: request \d+ now waits", said) and "TWIN: Restated 3 levels" in said
    assert sorted(due(db)) == ["BLEND", "SMALL"]
    assert "Clients would read the notice “A close was wrong.”" in words(Person("ben").get("/"))


@pytest.mark.long
def test_a_restatement_is_declined_only_as_it_was_shown(db):
    ana = Person()
    preview = previewed(ana)
    assert "Nothing was declined" in ana.submit(preview, "restate", answer="decline", shown="other").text
    assert due(db) == ["SMALL"]
    assert "the restatement is declined" in ana.submit(preview, "restate", answer="decline").text
    assert due(db) == [] and db.scalar("SELECT count(*) FROM core.restatements") == 0


@pytest.mark.long
def test_the_split_leads_and_a_waiver_shows_its_level_and_what_still_blocks(db, home):
    launch(home, TWIN=LATE)
    db.execute("UPDATE input.prices SET close = close / 2 WHERE security_id IN ('A', 'D') AND date >= '2024-02-29'")
    for code in ("SMALL", "TWIN"):
        refused("run", code, "--to", "2024-02-29")
    control(db, home)
    ana = Person()
    page = ana.get("/TWIN")
    assert set(re.findall(r'class="button main">([^<]+)', page.text)) == {"Record the split"}
    # A loses 220 and D 60, and C gains 9.18: 766.78 of 1037.6.
    assert "If waived, TWIN closes at 738.99 on 2024-02-29, from 1,000.00 (-26.10%)." in words(page)
    said = words(ana.submit(page, "waive", reason="A true fall"))
    assert all(re.search(rf"{code} is still blocked by [^.]*D@2024-02-29", said) for code in ("SMALL", "TWIN"))
    asked = words(Person("ben").get("/"))
    assert "Its close goes from 110 to 55 (-50.0%). If waived, SMALL closes at" in asked


def test_the_second_person_sees_what_they_confirm_and_both_are_credited(db, home):
    control(db, home)
    ana, ben = Person(), Person("ben")
    decision = {"decision": "exclude", "security": "D", "reason": "Sanctions", "notice": "D is barred."}
    ana.submit(ana.get(REVIEW), "rerun", **decision)
    assert "Withdraw" in buttons(ana.get("/")) and "Confirm" not in buttons(ana.get("/"))
    page = ben.get("/")
    assert {"Confirm", "Decline"} <= set(buttons(page)) and "<script>alert" not in page.text
    for told in (words(page), succeed("requests").stderr, table("requests")["details"].iat[0]):
        for part in ("“Sanctions”", "<script>alert(1)</script> (D) is 1", "every later review", "“D is barred.”"):
            assert part in told
    ben.submit(page, r"requests/\d+", answer="confirm")
    credited = db.rows("SELECT recorded_by, requested_by, agreed_by FROM reporting.decisions")
    assert credited == [("ben", "ana", "ana, ben")]


def test_an_approver_is_offered_no_second_approval(home):
    write_rulebook(home, RULEBOOK + "approval: {required: 2, approvers: [ana, ben]}\n")
    ana = Person()
    page = ana.submit(ana.submit(ana.get(REVIEW), "rerun"), "approve")
    assert "Approve" not in buttons(page) and "It awaits another approver" in page.text
    assert "Approve" in buttons(Person("ben").get(REVIEW))


def test_a_wrong_action_is_removed_and_a_non_constituent_links_to_why(db):
    ana = Person()
    page = ana.get("/security?name=B")
    assert "It touches no published level" in (page := ana.submit(page, "remove", reason="Wrong date")).text
    assert "touches the level published for 2024-02-01" in ana.submit(page, "remove", reason="Not paid").text
    assert db.scalar("SELECT count(*) FROM input.corporate_actions") == 0
    assert "There is no cash dividend of B" in ana.submit(page, "remove", reason="Not paid").text
    assert "Why it is out" not in page.text
    link = re.search(r'href="([^"]+)">Why it is out', ana.get("/security?name=F").text)[1]
    assert "not met" in ana.get(link).text
