"""Reviews and closes under the real scheduler and API server. The tests share one Airflow and run in order."""

import re
import time
from datetime import date, timedelta
from email import message_from_bytes, policy
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from playwright.sync_api import expect

from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.oversight import confirming
from index_core.pipeline.session import open_session
from index_core.rules.catalog import rulebook_codes, shipped_rulebooks
from index_core.rules.model.operations import USUAL_DEADLINE
from index_core.services import batches
from index_core.store.postgres import embedded
from index_core.store.postgres.database import connect, database_url
from index_core.store.postgres.opening import open_database
from index_core.web.visitors import Visitor
from tests.conftest import refused, succeed, table
from tests.file_servers import certificate
from tests.small_index import RULEBOOK, small_market, write_rulebook
from tests.system.browser import desks
from tests.system.servers import free_port, indexctl_up, wait_for

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("airflow")]
NOTIFYING = RULEBOOK + "approval: {notify: [operations@example.invalid]}\n"
# Two of its reviews are always between their cut-off and their implementation.
OVERLAPPING = RULEBOOK.replace("[3, 6, 9, 12]", str(list(range(1, 13)))).replace("month: -1", "month: -2")
# Of A, B and C, with no reviews.
THREE_NAMES = (
    re.sub(r"schedule:\n(  .*\n)+", "", NOTIFYING).replace("count: 4", "count: 3").replace("2023-12-15", "2024-03-27")
)
SECRET_KEY = "made up for this test"
LAST_YEARLY = date.today() - timedelta(70)


def yearly(cut_off_day):
    book = RULEBOOK.replace("[3, 6, 9, 12]", f"[{LAST_YEARLY.month}]").replace("third friday", "26")
    return book.replace("{month: -1, day: last}", f"{{day: {cut_off_day}}}")


def mail_server(mailbox, folder, patch):
    """Insists on STARTTLS and a login, and is reached by the runbook's own example."""
    authority, tls = certificate(folder)

    def log_in(server, session, envelope, mechanism, given):
        return AuthResult(success=(given.login, given.password) == (b"USER", b"PASSWORD"))

    strict = {"tls_context": tls, "require_starttls": True, "authenticator": log_in, "auth_required": True}
    mail = Controller(mailbox, "127.0.0.1", free_port(), **strict)
    example = re.search("SMTP_DEFAULT='(.*)'", (Path(__file__).parents[2] / "docs/how-to/mail.md").read_text())[1]
    patch.setenv("AIRFLOW_CONN_SMTP_DEFAULT", example.replace("mail.example.com:587", f"127.0.0.1:{mail.port}"))
    patch.setenv("SSL_CERT_FILE", str(authority))
    return mail


class Mailbox:
    def __init__(self):
        self.letters, self.all = {}, []

    async def handle_DATA(self, server, session, envelope):
        letter = message_from_bytes(envelope.content, policy=policy.default)
        self.letters[letter["subject"]] = letter.get_body().get_content()
        self.all.append((letter["subject"], self.letters[letter["subject"]]))
        return "250 OK"

    def find(self, words):
        return wait_for(lambda: next((body for s, body in self.letters.copy().items() if words in s), None), words, 60)


@pytest.fixture(scope="module")
def site(server, tmp_path_factory):
    """SMALL is launched, and its copies STORY and TWIN are not. GATED also takes G, which has an unrecorded split."""
    home, mailbox = tmp_path_factory.mktemp("airflow"), Mailbox()
    for code in ("SMALL", "STORY", "TWIN", "QUICK", "REDO"):
        write_rulebook(home, NOTIFYING, code)
    write_rulebook(home, NOTIFYING.replace("count: 4", "count: 6"), "GATED")
    write_rulebook(home, OVERLAPPING, "LATE")
    write_rulebook(home, yearly(5), "MOVED")
    (home / "clients.yaml").write_text("fund: {indexes: [SMALL], to: fund}\n")
    (home / "rulebooks" / "broken.yaml").write_text("code: BROKEN\n")
    with server.database(home), pytest.MonkeyPatch.context() as patch:
        with open_database() as db:
            market = small_market().add("G", 6e9, {"2023-10-02": 20, "2024-02-20": 10})
            load_frames(db, market.frames(), actor="tester", source="a made-up market")
        succeed("run", "SMALL", "--to", "2024-02-28")
        mail = mail_server(mailbox, home, patch)
        mail.start()
        patch.setenv("AIRFLOW__API__SECRET_KEY", SECRET_KEY)
        patch.setenv(batches.SETTING, str(len(rulebook_codes()) + 3))
        try:
            users = ("--user", "vera:viewer", "--user", "alice", "--user", "bob:operator")
            with indexctl_up(home, "--no-demo", *users) as (vera, alice, bob):
                idle = [f"{b.code.lower()}_{kind}" for b in shipped_rulebooks() for kind in ("review", "daily")]
                for dag in [
                    *idle,
                    "twin_review",
                    "twin_daily",
                    "story_daily",
                    "gated_daily",
                    "late_daily",
                    "quick_daily",
                    "redo_daily",
                    "moved_daily",
                ]:
                    wait_for(lambda dag=dag: alice.has_dag(dag), dag)
                    alice.call("PATCH", f"dags/{dag}", {"is_paused": True})
                dags = ("small_review", "story_review", "gated_review")
                runs = {dag: (dag, alice.trigger(dag, review="2024-03")) for dag in dags}
                yield SimpleNamespace(home=home, alice=alice, bob=bob, vera=vera, mailbox=mailbox, **runs)
        finally:
            mail.stop()


def status(code):
    return table("status", code).set_index("review").at["2024-03", "status"]


def test_a_broken_rulebook_is_reported_and_the_others_run(site):
    (error,) = wait_for(lambda: site.alice.call("GET", "importErrors")["import_errors"], "the import error")
    assert "broken.yaml" in error["stack_trace"] and site.alice.has_dag("small_daily")


def test_each_role_has_its_rights(site):
    def allowed(user):
        asks = (
            user.http.get("/indexes/SMALL/gates"),
            user.http.patch("/api/v2/dags/twin_daily", json={"is_paused": True}),
            user.http.get("/api/v2/connections"),
        )
        return [answer.status_code for answer in asks]

    assert [allowed(user) for user in (site.vera, site.bob, site.alice)] == [
        [200, 403, 403],
        [200, 200, 403],
        [200] * 3,
    ]
    with pytest.raises(httpx.HTTPStatusError, match="403"):
        site.vera.answer(*site.small_review, "Approve")
    wait_for(lambda: site.alice.runs("moved_review"), "the first run")
    write_rulebook(site.home, yearly(12), "MOVED")  # for a later test, so that it need not wait for a parse


def test_a_review_waits_for_approval_and_a_late_one_is_chased_by_mail(site):
    body = site.alice.request(*site.small_review)["body"]
    assert "/indexes/SMALL/reviews/2024-03" in body and "<script>" not in body and "alert" in body
    assert status("SMALL") == "awaiting approval"
    assert "2024-03-08" in site.mailbox.find("Approval due: SMALL")
    assert not (site.home / "published/SMALL/reviews/2024-03").exists()


def test_marking_the_approval_successful_announces_nothing(site):
    site.alice.request(*site.story_review)
    site.alice.mark_success(*site.story_review, "approve")
    site.alice.reach(*site.story_review, "announce", "failed")
    assert status("STORY") == "awaiting approval"


def test_approval_by_rest_gives_the_command_lines_basket_and_the_closes_catch_up(site):
    site.alice.answer(*site.small_review, "Approve", "Looks right")
    site.alice.reach(*site.small_review, "implement", "success")
    succeed("review", "TWIN", "2024-03")
    by_airflow, by_command = (table("constituents", code, "--review", "2024-03") for code in ("SMALL", "TWIN"))
    assert by_airflow.equals(by_command) and set(by_airflow["security_id"]) == set("ABCE")
    wait_for((site.home / "published/SMALL/daily/2024-03-28/close.csv").exists, "the daily DAG")
    wait_for((site.home / "fund/SMALL/daily/2024-03-28/manifest.json").exists, "the delivery")


def test_bad_data_stops_the_dag_at_its_gate_even_if_marked_successful(site):
    site.alice.reach(*site.gated_review, "weight", "failed")
    letter = site.mailbox.find("Failed: weight in gated_review")
    assert "G@2024-02-20" in letter and "/indexes/GATED/reviews/2024-03" in letter
    for task in ("weight", "approve"):
        site.alice.mark_success(*site.gated_review, task)
    site.alice.clear(*site.gated_review, "announce")
    site.alice.reach(*site.gated_review, "announce", "failed")
    assert status("GATED") == "failed"


def test_a_waiver_is_given_by_form_in_the_operators_name(site):
    run = site.bob.trigger(
        "waive_check", index="GATED", check="price_jump", rows=["G@2024-02-20"], reason="A true fall"
    )
    site.bob.reach("waive_check", run, "waive", "success")
    assert table("audit", "GATED").iloc[-1][["actor", "action", "reason"]].tolist() == ["bob", "waive", "A true fall"]


def test_reject_correct_clear_approve_implement(site):
    site.alice.clear(*site.story_review, "approve")
    first = site.alice.request(*site.story_review)["subject"]
    site.bob.answer(*site.story_review, "Reject", "The count of C is wrong")
    site.bob.reach(*site.story_review, "approve", "failed")
    (site.home / "inbox" / "shares.csv").write_text("as_of,security_id,shares\n2024-02-01,C,700000000\n")
    wait_for(lambda: list(site.home.glob("inbox/loaded/*/shares.csv")), "the inbox")
    site.alice.clear(*site.story_review, "snapshot")
    assert site.alice.request(*site.story_review)["subject"] != first
    site.alice.answer(*site.story_review, "Approve", "Corrected")
    site.alice.reach(*site.story_review, "implement", "success")
    log = table("audit", "STORY").fillna("")
    stages = [["airflow", stage, ""] for stage in ("snapshot", "screen", "select", "weight")]
    assert log[["actor", "action", "reason"]].to_numpy().tolist() == [
        ["tester", "load", ""],
        *stages,
        ["bob", "reject", "The count of C is wrong"],
        ["airflow", "load", ""],
        *stages,
        ["alice", "approve", "Corrected"],
        ["airflow", "announce", ""],
        ["airflow", "implement", ""],
    ]


def test_a_restatement_is_previewed_and_approved_in_airflow(site):
    succeed("decide", "SMALL", "price", "A", "--date", "2024-03-27", "--price", "122", "--reason", "A bad print")
    run = ("restate_levels", site.alice.trigger("restate_levels", index="SMALL", reason="A bad print"))
    assert "2024-03-27" in site.alice.request(*run, "restate")["body"].replace("\\", "")
    site.bob.answer(*run, "Approve", task="restate")
    site.bob.reach(*run, "restate", "success")
    assert set(table("sql", "SELECT restated_by FROM reporting.restated_levels")["restated_by"]) == {"bob"}


@pytest.fixture(scope="module")
def browser(site):
    """QUICK and REDO are launched, and Airflow asks for approval of their March reviews."""
    runs = {}
    for code in ("QUICK", "REDO"):
        succeed("run", code, "--to", "2024-02-28")
        succeed("review", code, "2024-03")
        dag = f"{code.lower()}_review"
        runs[code] = (dag, site.alice.trigger(dag, review="2024-03"))
    with desks(site.bob, site.vera) as (bob, vera):
        yield SimpleNamespace(bob=bob, vera=vera, runs=runs)


def done_by(actor, code):
    return table("audit", code).query("actor == @actor")["action"].tolist()


def assert_only_looks(site, desk, path, action):
    """The viewer is offered no form, and neither she nor a stranger gets further by posting one."""
    desk.page.goto(f"{desk.address}/indexes/{path}")
    assert desk.page.locator("footer").count() == 1 and desk.page.locator("form[method=post]").count() == 0
    form = {"token": Visitor(None, "", None, "vera", secret=SECRET_KEY).form_token}
    refusal = site.vera.http.post(f"/indexes/{action}", data=form)
    assert refusal.status_code == 403 and "Your role may" in refusal.text
    assert httpx.post(f"{desk.address}/indexes/{action}", data=form, trust_env=False).status_code == 401


def test_in_a_browser_a_review_is_approved_in_two_clicks(site, browser):
    dag, run = browser.runs["QUICK"]
    site.alice.request(dag, run)
    assert_only_looks(site, browser.vera, "QUICK/reviews/2024-03", "QUICK/reviews/2024-03/approve")
    desk = browser.bob
    desk.page.goto(f"{desk.address}/dags/{dag}/runs/{run}/tasks/approve/required_actions")
    expect(desk.page.get_by_role("button", name="Approve", exact=True)).to_be_in_viewport(timeout=120_000)
    desk.start().click("Open the review", desk.item("QUICK", "awaiting approval"))
    desk.click("Approve")
    desk.sees("You approved")
    assert desk.clicks <= 3 and done_by("bob", "QUICK") == ["approve"]
    site.alice.reach(dag, run, "implement", "success")


def test_in_a_browser_a_review_is_rejected_rerun_without_a_name_and_approved(site, browser):
    dag, run = browser.runs["REDO"]
    first = site.alice.request(dag, run)["subject"]
    assert_only_looks(site, browser.vera, "REDO/reviews/2024-03", "REDO/reviews/2024-03/reject")
    desk = browser.bob.start()
    desk.click("Open the review", desk.item("REDO", "awaiting approval"))
    desk.click("Reject, with decisions")
    desk.type("Security to decide on", "Company C")
    desk.type("Reason", "Counsel suspects fraud")
    desk.click("Reject and rerun")
    desk.sees("The pro-forma is now")
    assert site.alice.request(dag, run)["subject"] != first
    desk.click("Approve")
    desk.sees("You approved")
    site.alice.reach(dag, run, "implement", "success")
    assert desk.clicks <= 8 and {"reject", "decide", "weight", "approve"} <= set(done_by("bob", "REDO"))
    assert set(table("constituents", "REDO", "--review", "2024-03")["security_id"]) == set("ABDE")
    assert "fraud" not in (site.home / "published/REDO/reviews/2024-03/announcement.html").read_text()


def test_in_a_browser_a_refused_close_is_waived_and_resumes(site, browser):
    with open_database() as db:
        market = small_market("2024-04-01").frames()
        day = {name: market[name][market[name]["date"] == "2024-04-01"] for name in ("prices", "fx")}
        day["prices"] = day["prices"].assign(close=lambda rows: rows["close"].mask(rows["security_id"] == "E", 19.5))
        load_frames(db, day, actor="tester", source="a made-up day")
    assert "E@2024-04-01 (+50.0%)" in refused("run", "QUICK")
    site.alice.call("PATCH", "dags/quick_daily", {"is_paused": False})
    assert_only_looks(site, browser.vera, "QUICK", "QUICK/waive")
    desk = browser.bob.start()
    desk.click("See why", desk.item("QUICK", "is refused"))
    desk.sees("from 13 to 19.5")
    desk.type("Reason", "A bid was announced")
    desk.click("Waive")
    desk.sees("price_jump is waived")
    expect(desk.frame.locator(".figures")).to_contain_text("2024-04-01", timeout=180_000)
    assert desk.clicks <= 3 and desk.frame.locator("#blocked").count() == 0 and "waive" in done_by("bob", "QUICK")


def test_in_a_browser_a_correction_is_uploaded_and_restated(site, browser, tmp_path):
    (tmp_path / "fix.csv").write_text("Date,Symbol,Close\n2024-03-26,B,25\n")
    desk = browser.bob.start()
    desk.click("Upload a file")
    desk.choose(tmp_path / "fix.csv")
    desk.sees("close <- column 'Close'")
    desk.type("Reason", "The vendor's correction")
    desk.click("Load")
    desk.sees("Loaded fix.csv")
    for action in ("upload", "QUICK/restate"):
        assert_only_looks(site, browser.vera, "", action)
    desk.click("Preview the restatement", desk.item("QUICK", "restate the levels"))
    desk.click("Publish the restatement")
    desk.sees("Restated 3 levels from 2024-03-26")
    assert desk.clicks <= 6 and done_by("bob", "QUICK")[-1] == "restate"
    desk.start().type("Filter the indexes", "quick")
    expect(desk.frame.locator("#indexes tbody tr:visible")).to_have_count(1)
    desk.type("Filter the indexes", "")
    desk.click("Index")
    desk.click("Index")
    codes = desk.frame.locator("#indexes td:first-child").all_inner_texts()
    assert codes.index("SMALL") < codes.index("REDO") < codes.index("QUICK") < codes.index("TWIN")  # not launched


def test_what_needs_attention_is_mailed_and_every_dag_and_task_is_described(site):
    site.alice.trigger("attention")
    assert "broken.yaml" in wait_for(
        lambda: "".join(body for subject, body in site.mailbox.all if "Needs attention" in subject), "the letter"
    )
    for dag in (dag["dag_id"] for dag in site.alice.call("GET", "dags", limit=100)["dags"]):
        described = [
            site.alice.call("GET", f"dags/{dag}/details"),
            *site.alice.call("GET", f"dags/{dag}/tasks")["tasks"],
        ]
        assert all(each["doc_md"] for each in described), dag


def test_under_two_person_control_a_form_waits_for_a_second_person(site):
    write_rulebook(site.home, RULEBOOK + "approval: {required: 2, applies_to: everything}\n")
    run = ("skip_review", site.bob.trigger("skip_review", index="SMALL", review="2024-06", reason="Not needed"))
    assert "Skip review 2024-06" in site.alice.request(*run, "skip")["body"].replace("\\", "")
    assert "2024-06" not in set(table("status", "SMALL")["review"])
    (number,) = table("requests")["request"].tolist()
    other = ("confirm_request", site.alice.trigger("confirm_request", request=number))
    site.alice.answer(*other, "Approve", task="confirm")
    site.alice.reach(*other, "confirm", "success")
    assert table("status", "SMALL").set_index("review").at["2024-06", "status"] == "skipped"
    with pytest.raises(httpx.HTTPStatusError, match="409"):  # the first form's request is no longer open
        site.bob.respond(*run, "Reject", task="skip")
    assert site.bob.states(*run)["skip"] == "success"


FORMS = {
    "launch_index": ("launch", {"index": "TWIN"}),
    "waive_check": ("waive", {"check": "price_jump", "rows": ["E@2024-04-01"]}),
    "record_decision": ("decide", {"decision": "delete", "security_id": "A", "effective_date": "2024-05-01"}),
    "amend_review": ("amend", {"index": "STORY", "review": "2024-03"}),
    "postpone_review": ("postpone", {"review": "2024-09", "close": "2024-09-27"}),
    "skip_review": ("skip", {"review": "2024-12"}),
    "restate_levels": ("restate", {}),
    "decline_restatement": ("decline", {}),
    "adopt_index": ("adopt", {"levels": "levels.csv", "constituents": "held.csv", "close": "2024-01-31"}),
    "go_live": ("go_live", {"index": "TWIN"}),
    "cease_index": ("cease", {"close": "2024-12-31", "notice": "It ends with the year."}),
}


def test_a_cleared_form_never_acts_again_in_the_name_of_whoever_filled_it_in(site):
    """Bob fills in every form, and withdraws each request. Alice clears his tasks, hoping to be his second person."""
    alice, bob = site.alice, site.bob
    forms = {dag["dag_id"] for dag in alice.call("GET", "dags", tags="operations")["dags"]}
    assert forms - {"confirm_request", "attention"} == set(FORMS)  # neither acts for whoever triggers it
    alice.call("PATCH", "dags/story_review", {"is_paused": True})
    common = {"index": "SMALL", "reason": "On second thoughts, no"}
    runs = [
        (dag, bob.trigger(dag, **(form if dag == "launch_index" else common | form)), task)
        for dag, (task, form) in FORMS.items()
    ]
    at_rest = ("success", "failed", "skipped", "awaiting_input")
    for dag, run, task in runs:
        wait_for(lambda at=(dag, run), task=task: bob.states(*at)[task] in at_rest, f"the first try of {dag}")
    waiting = table("requests")["request"].tolist()
    assert len(waiting) >= 3
    for number in waiting:
        with open_session("SMALL", "bob") as session:
            confirming.decline(session, number, "Withdrawn")
    by_bob = "SELECT action FROM reporting.audit_log WHERE actor = 'bob'"
    before = len(table("sql", by_bob))
    for each in runs:
        alice.clear(*each)
    for dag, run, task in runs:
        alice.reach(dag, run, task, "failed")
        log = alice.call("GET", f"dags/{dag}/dagRuns/{run}/taskInstances/{task}/logs/2")
        assert "bob has not asked again" in str(log), dag
    assert len(table("sql", by_bob)) == before
    assert table("sql", "SELECT count(*) AS n FROM reporting.requests WHERE status = 'pending'")["n"].item() == 0


def test_a_moved_cut_off_gets_a_second_run_and_the_scheduler_lives(site):
    wait_for(lambda: len(site.alice.runs("moved_review")) == 2, "the second run")
    second, first = (run["dag_run_id"] for run in site.alice.runs("moved_review"))
    assert first == f"scheduled__{LAST_YEARLY:%Y-%m}" and second.startswith(f"{first}__")
    assert "stopped" not in (site.home / "up.txt").read_text()


def in_airflows_database(statement, **values):
    url = database_url()
    with connect(url.set(database=f"{url.database}_airflow")) as airflow:
        airflow.execute(statement, **values)


def test_more_rulebooks_bring_batches_and_a_refused_or_late_close_is_left_to_its_own_dag(site):
    alice = site.alice

    def handed_to(dag):
        runs = (run["dag_run_id"] for run in alice.runs(dag))
        events = ((run, alice.call("GET", f"dags/{dag}/dagRuns/{run}/upstreamAssetEvents")) for run in runs)
        return next((run for run, its in events if any("left_over" in e["name"] for e in its["asset_events"])), None)

    def batches_that_ended():
        runs = [run["dag_run_id"] for run in alice.runs("closes") if run["state"] == "success"]
        results = (f"dags/closes/dagRuns/{run}/taskInstances/close/xcomEntries/return_value" for run in runs)
        return [alice.call("GET", result, map_index=batch)["value"] for result in results for batch in (0, 1)]

    assert not alice.has_dag("closes")
    in_airflows_database(  # or a test in the small hours would meet the real run on the clock
        """INSERT INTO dag_run (dag_id, run_id, run_type, state, logical_date, run_after, data_interval_start,
            data_interval_end, log_template_id)
        SELECT 'closes', 'scheduled__before', 'scheduled', 'failed', now(), now(), now(), now(), max(id)
        FROM log_template"""
    )
    for code in ("GOOD", "STRICT", "HELD"):
        write_rulebook(site.home, THREE_NAMES, code)
        succeed("run", code, "--to", "2024-03-28")
    write_rulebook(site.home, THREE_NAMES + "quality: {max_level_move: 0.0001}\n", "STRICT")
    alice.http.put(f"/api/v2/parseDagFile/{alice.call('GET', 'dags/small_daily')['file_token']}").raise_for_status()
    wait_for(lambda: alice.has_dag("closes") and alice.has_dag("held_daily"), "the DAG of batches")
    alice.call("PATCH", "dags/held_daily", {"is_paused": True})
    market = small_market("2024-04-02").frames()
    for name, wanted in {"fx": "date > '2024-03-28'", "prices": "date > '2024-03-28' and security_id < 'D'"}.items():
        market[name].query(wanted).to_csv(site.home / "inbox" / f"{name}.csv", index=False)
    wait_for((site.home / "published/GOOD/daily/2024-04-02/close.csv").exists, "the batch")
    alice.reach("strict_daily", wait_for(lambda: handed_to("strict_daily"), "a run of its own"), "close", "failed")
    assert "level_move" in site.mailbox.find("Failed: close in strict_daily")
    wait_for(lambda: any("HELD" in batch["paused"] for batch in batches_that_ended()), "HELD to be passed over")
    assert not (site.home / "published/HELD/daily/2024-04-02").exists()
    (levels,) = alice.call("GET", "assets", name_pattern="index_core.levels.GOOD")["assets"]
    from_batch = {"asset_id": levels["id"], "source_dag_id": "closes"}
    wait_for(lambda: alice.call("GET", "assets/events", **from_batch)["total_entries"], "the event of GOOD's levels")

    def night_has_come():
        night = USUAL_DEADLINE.late_from(date(2024, 4, 3))
        due = """UPDATE dag SET next_dagrun = :at, next_dagrun_create_after = :at,
            next_dagrun_data_interval_start = :at, next_dagrun_data_interval_end = :at WHERE dag_id = 'closes'"""
        has_come = any(run["run_after"].startswith("2024") for run in alice.runs("closes"))
        if not has_come:
            in_airflows_database(due, at=night)
        return has_come

    wait_for(night_has_come, "the run on the clock")
    # There are no prices of 3 April, so GOOD's own DAG insists on them, and waits before it raises the alarm.
    alice.reach("good_daily", wait_for(lambda: handed_to("good_daily"), "the late index's run"), "close", "deferred")


@pytest.mark.long
def test_up_outlives_postgres_and_its_components_and_a_late_launch_still_gets_its_review(site):
    run = site.alice.runs("late_review")[-1]["dag_run_id"]

    def awaited():
        task = site.alice.call("GET", f"dags/late_review/dagRuns/{run}/taskInstances/snapshot")
        assert task["state"] != "skipped"
        return (task["trigger"] or {}).get("classpath", "").rpartition(".")[2] or task["state"]

    wait_for(lambda: awaited() == "LaunchTrigger", "the wait for a launch")
    (up,) = (child for child in psutil.Process().children() if "up" in child.cmdline())
    for component in up.children():
        if re.search("scheduler|triggerer", " ".join(component.cmdline())):
            component.kill()
    with open_database() as db:
        its_home = Path(db.scalar("SHOW data_directory")).parents[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("INDEX_CORE_HOME", str(its_home))
        embedded.stop()
        time.sleep(10)  # an outage that every component meets
        embedded.start()
    succeed("run", "LATE", "--to", "2023-12-18")
    # The stage itself runs now, and finds that this market's prices ended long ago.
    wait_for(lambda: awaited() in ("NewsTrigger", "failed"), "the snapshot to be tried")
    assert (site.home / "up.txt").read_text().count("starts again") >= 2
