"""Two operators and a viewer at the pages of a real Airflow. After each action, the page, Required Actions, the grid
and `status` agree. The indexes are the one that `small_index.py` describes, under several codes."""

import os
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from index_core.pipeline.loading.load import load_frames
from index_core.store.postgres.opening import open_database
from tests.conftest import succeed, table
from tests.small_index import RULEBOOK, small_market, write_rulebook
from tests.system.browser import desks
from tests.system.servers import indexctl_up, wait_for

pytestmark = [pytest.mark.system, pytest.mark.long, pytest.mark.xdist_group("desk")]
REVIEW, WHY = "2024-03", ("--reason", "A made-up minute")
NO_REVIEWS = RULEBOOK.replace("[3, 6, 9, 12]", "[12]")
# On a quiet machine it is under ten.
SOON = 60


@pytest.fixture(scope="module")
def site(server, tmp_path_factory):
    """ONE, TWO and THREE have closed on 27 March, where the data ends. ASKED and PAIRED are in their March review."""
    home = tmp_path_factory.mktemp("desk")
    books = dict.fromkeys(("ONE", "TWO", "THREE", "LATER"), NO_REVIEWS) | {"ASKED": RULEBOOK}
    for code, text in (books | {"PAIRED": RULEBOOK + "approval: {required: 2, applies_to: everything}\n"}).items():
        write_rulebook(home, text, code)
    with server.database(home), pytest.MonkeyPatch.context() as patch:
        with open_database() as db:
            load_frames(db, small_market("2024-03-27").frames(), actor="tester", source="a made-up market")
        for code in ("ASKED", "PAIRED"):
            succeed("run", code, "--to", "2024-02-28")
            succeed("review", code, REVIEW)
        for code in ("ONE", "TWO", "THREE"):
            succeed("run", code)
            succeed("go-live", code, *WHY)
        patch.setenv("AIRFLOW__SCHEDULER__USE_JOB_SCHEDULE", "False")
        users = ("--user", "vera:viewer", "--user", "alice", "--user", "bob:operator")
        with indexctl_up(home, "--no-demo", *users) as (vera, alice, bob), desks(alice, bob, vera) as opened:
            runs = {}
            for dag in ("asked_review", "paired_review"):
                wait_for(lambda dag=dag: alice.has_dag(dag), dag)
                runs[dag] = (dag, alice.trigger(dag, review=REVIEW))
            alice.call("PATCH", "dags/asked_daily", {"is_paused": True})  # or its closes would pass a skipped review
            yield SimpleNamespace(home=home, api=alice, alice=opened[0], bob=opened[1], vera=opened[2], **runs)


def open_requests(site, dag):
    found = site.api.call("GET", f"dags/{dag}/dagRuns/~/hitlDetails", response_received=False, state="awaiting_input")
    return [each["body"].replace("\\", "") for each in found["hitl_details"]]


def status(code):
    return table("status", code).set_index("review").at[REVIEW, "status"]


def picture(desk, name):
    if folder := os.environ.get("INDEX_CORE_TEST_PICTURES"):
        desk.page.screenshot(path=f"{folder}/{name}.png")


def test_required_actions_follows_a_postponement_and_a_skip(site):
    dag, run = site.asked_review
    assert "2024-03-15" in site.api.request(dag, run)["body"]
    desk = site.bob.visit(f"ASKED/reviews/{REVIEW}")
    desk.click("Postpone")
    desk.type("New implementation close", "2024-03-22")
    desk.type("Reason", "The exchange is moving")
    desk.click("Postpone the review")
    desk.sees("2024-03-25")
    wait_for(lambda: any("2024-03-22" in body for body in open_requests(site, dag)), "the new dates", SOON)

    desk.click("Skip")
    desk.type("Reason", "Not needed after all")
    desk.click("Skip the review")
    desk.sees("skipped")
    wait_for(lambda: site.api.states(dag, run)["approve"] == "skipped", "the request to close", SOON)
    assert not open_requests(site, dag) and status("ASKED") == "skipped"

    desk.type("Reason", "It is needed")
    desk.click("Undo the skip")
    wait_for(lambda: open_requests(site, dag), "the request to come back")
    site.api.respond(dag, run, "Approve")  # at once, as a script would
    site.api.reach(dag, run, "implement", "success")
    assert status("ASKED") == "implemented"


def test_two_people_see_what_they_agree_to_and_a_viewer_only_looks(site):
    dag, run = site.paired_review
    site.api.request(dag, run)
    page = f"PAIRED/reviews/{REVIEW}"
    site.bob.visit(page).click("Approve")
    site.bob.sees("It needs a second approver")
    assert site.bob.frame.get_by_role("button", name="Approve", exact=True).count() == 0
    wait_for(lambda: any("so far by bob" in body for body in open_requests(site, dag)), "the first approval", SOON)

    form = {"decision": "delete", "security_id": "C", "effective_date": "2024-03-12", "reason": "Under sanctions"}
    asked = ("record_decision", site.api.trigger("record_decision", index="PAIRED", notice="C leaves.", **form))
    assert "Company C" in site.api.request(*asked, "decide")["body"]
    for (each, its_run), task in ((asked, "decide"), ((dag, run), "approve")):
        site.bob.page.goto(f"{site.bob.address}/dags/{each}/runs/{its_run}/tasks/{task}/required_actions")
        expect(site.bob.page.get_by_role("button", name="Approve", exact=True)).to_be_in_viewport(ratio=1)
        picture(site.bob, f"required_{task}")
    assert site.alice.start().item("PAIRED", "Request").get_by_role("button", name="Confirm").count() == 0
    item = site.bob.start().item("PAIRED", "Request")
    expect(item).to_contain_text("Under sanctions")
    site.bob.click("Confirm", item)
    site.bob.sees("is applied")
    wait_for(lambda: site.api.states(*asked)["decide"] == "success", "the form's request to close", SOON)

    for path in ("PAIRED", page, "calendar", "sources", "deliveries"):
        site.vera.page.goto(f"{site.vera.address}/indexes/{path}")
        assert site.vera.page.locator("h1").count() == 1 and site.vera.page.locator("form[method=post]").count() == 0


def test_one_correction_is_uploaded_and_restated_for_three_indexes_in_eight_clicks(site, tmp_path):
    (tmp_path / "fix.csv").write_text("date,security_id,close\n2024-03-26,D,10.5\n")
    desk = site.bob.start()
    desk.click("Upload a file")
    desk.choose(tmp_path / "fix.csv")
    desk.sees("close 10 becomes 10.5")
    desk.type("Reason", "The vendor's correction")
    desk.click("Load")
    desk.click("Preview the restatement", desk.item("ONE", "restate the levels"))
    desk.click("Publish the restatement")
    desk.sees("ONE: Restated")
    restated = table("sql", "SELECT DISTINCT index_code FROM restated_levels")["index_code"]
    assert desk.clicks <= 8 and {"ONE", "TWO", "THREE"} <= set(restated)


def test_a_day_that_lacks_a_price_says_so_and_closes_when_it_comes(site, tmp_path):
    def upload(name, content):
        (tmp_path / name).write_text(content)
        desk = site.bob.start()
        desk.click("Upload a file")
        desk.choose(tmp_path / name)
        desk.type("Reason", "The day's data")
        desk.click("Load")
        desk.sees(f"Loaded {name}")

    def says(words):
        return words in site.bob.visit("ONE").frame.locator("main").inner_text()

    upload("fx.csv", "date,currency,usd_per_unit\n2024-03-28,EUR,1.02\n")
    upload("prices.csv", "date,security_id,close\n2024-03-28,A,121\n2024-03-28,C,20\n2024-03-28,D,10\n")
    site.api.trigger("one_daily")
    wait_for(lambda: says("B@2024-03-28"), "the cause")
    upload("more.csv", "date,security_id,close\n2024-03-28,B,24.5\n")
    wait_for(lambda: not says("B@2024-03-28"), "the close")
    assert table("levels", "ONE")["date"].max() == "2024-03-28"


def test_an_index_is_launched_and_another_is_written_tried_and_kept(site):
    desk = site.alice.visit("LATER")
    desk.click("Launch")
    wait_for(lambda: [run for run in site.api.runs("launch_index") if run["state"] in ("success", "failed")], "launch")
    assert len(table("levels", "LATER")) and "alice" in set(table("audit", "LATER")["actor"])

    desk.start().click("New index")
    desk.type("Rulebook", NO_REVIEWS.replace("SMALL", "MINE").replace("count: 4", "cuont: 4"))
    desk.click("Check it")
    desk.sees("cuont")
    desk.type("Rulebook", NO_REVIEWS.replace("SMALL", "MINE"))
    desk.click("Back-test it")
    desk.sees("Keep it")
    expect(desk.frame.frame_locator("iframe").locator("main")).to_contain_text("Largest constituents")
    desk.type("Reason", "The committee agreed")
    desk.frame.get_by_text("Keep it", exact=True).scroll_into_view_if_needed()
    desk.once_drawn().click("Keep it")
    wait_for((site.home / "rulebooks/mine.yaml").exists, "the rulebook", SOON)
    assert [run["state"] for run in site.api.runs("try_rulebook")] == ["success"]
