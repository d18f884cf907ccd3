"""Reviews and closes under the real scheduler and API server. The tests share one Airflow and run in order."""

import json
from email import message_from_bytes, policy
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller

from index_core.pipeline.loading.load import load_frames
from index_core.rules.catalog import shipped_rulebooks
from index_core.store.database import open_database
from tests.conftest import succeed, table
from tests.small_index import RULEBOOK, small_market, write_rulebook
from tests.system.servers import free_port, indexctl_up, wait_for

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("airflow")]
NOTIFYING = RULEBOOK + "approval: {notify: [operations@example.invalid]}\n"


class Mailbox:
    def __init__(self):
        self.letters = {}

    async def handle_DATA(self, server, session, envelope):
        letter = message_from_bytes(envelope.content, policy=policy.default)
        self.letters[letter["subject"]] = letter.get_body().get_content()
        return "250 OK"

    def find(self, words):
        return wait_for(lambda: next((body for s, body in self.letters.copy().items() if words in s), None), words, 60)


@pytest.fixture(scope="module")
def site(server, tmp_path_factory):
    """SMALL is launched, and its copies STORY and TWIN are not. GATED also takes G, which has an unrecorded split."""
    home, mailbox = tmp_path_factory.mktemp("airflow"), Mailbox()
    mail = Controller(mailbox, "127.0.0.1", free_port())
    for code in ("SMALL", "STORY", "TWIN"):
        write_rulebook(home, NOTIFYING, code)
    write_rulebook(home, NOTIFYING.replace("count: 4", "count: 6"), "GATED")
    (home / "rulebooks" / "broken.yaml").write_text("code: BROKEN\n")
    with server.database(home), pytest.MonkeyPatch.context() as patch:
        with open_database() as db:
            market = small_market().add("G", 6e9, {"2023-10-02": 20, "2024-02-20": 10})
            load_frames(db, market.frames(), actor="tester", source="a made-up market")
        succeed("run", "SMALL", "--to", "2024-02-28")
        plain = {"disable_ssl": True, "disable_tls": True, "from_email": "indexes@example.invalid"}
        connection = {"conn_type": "smtp", "host": "127.0.0.1", "port": mail.port, "extra": plain}
        patch.setenv("AIRFLOW_CONN_SMTP_DEFAULT", json.dumps(connection))
        mail.start()
        try:
            with indexctl_up(home, "--no-demo", "--user", "alice", "--user", "bob") as (alice, bob):
                idle = [f"{b.code.lower()}_{kind}" for b in shipped_rulebooks() for kind in ("review", "daily")]
                for dag in [*idle, "twin_review", "twin_daily", "story_daily", "gated_daily"]:
                    wait_for(lambda dag=dag: alice.has_dag(dag), dag)
                    alice.call("PATCH", f"dags/{dag}", {"is_paused": True})
                dags = ("small_review", "story_review", "gated_review")
                runs = {dag: (dag, alice.trigger(dag, review="2024-03")) for dag in dags}
                yield SimpleNamespace(home=home, alice=alice, bob=bob, mailbox=mailbox, **runs)
        finally:
            mail.stop()


def status(code):
    return table("status", code).set_index("review").at["2024-03", "status"]


def test_a_broken_rulebook_is_reported_and_the_others_run(site):
    (error,) = wait_for(lambda: site.alice.call("GET", "importErrors")["import_errors"], "the import error")
    assert "broken.yaml" in error["stack_trace"] and site.alice.has_dag("small_daily")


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
