"""Approvals, reruns and interventions, on the index that `small_index.py` describes."""

import pytest
from pytest import approx

from index_core.errors import WorkflowError
from index_core.lifecycle.reviews import approval
from index_core.lifecycle.workflows import daily_close
from index_core.pipeline.session import open_session
from tests.conftest import refused, succeed, table
from tests.small_index import RULEBOOK, write_rulebook

MARCH = ("SMALL", "2024-03")
pytestmark = pytest.mark.usefixtures("small")


@pytest.fixture
def template(launched_template):
    return launched_template


def versions():
    stages = table("status", *MARCH).dropna(subset="version")
    return dict(zip(stages["stage"], stages["version"], strict=True))


def state():
    return table("sql", "SELECT status FROM reporting.reviews WHERE review = '2024-03'").at[0, "status"]


def actions():
    return table("audit", "SMALL", "--review", "2024-03")["action"].tolist()


def answer(user, approved=True, shown=None):
    with open_session("SMALL", user) as session:
        return approval.answer(session, "2024-03", approved=approved, comment=None, shown=shown)


MORE_SHARES = "as_of,security_id,shares,free_float\n2024-02-01,C,700000000,1\n"


def test_a_review_waits_for_approval_then_goes_live():
    shown = succeed("review", *MARCH).stdout
    assert all(part in shown for part in ("Additions", "Deletions", "ranked too low", "turnover"))
    assert state() == "awaiting approval"
    assert "needs 1 more approval" in refused("review", *MARCH, "--stage", "announce")
    assert "live under manual approval" in refused("run", "SMALL")
    succeed("approve", *MARCH, "--comment", "Checked")
    succeed("review", *MARCH)
    # A is capped. B, C and E share the rest by capitalisation: 19.6, 12 x 21/20 x 1.02 and 9.1 billion.
    rest = [19.6, 12.852, 9.1]
    weights = table("constituents", "SMALL", "--review", "2024-03").set_index("security_id")["weight"]
    assert weights.to_dict() == approx(
        {"A": 0.4} | {n: 0.6 * cap / sum(rest) for n, cap in zip("BCE", rest, strict=True)}
    )
    succeed("run", "SMALL")
    members = [set(table("constituents", "SMALL", "--date", on)["security_id"]) for on in ("2024-03-15", "2024-03-18")]
    assert (state(), members) == ("implemented", [set("ABCD"), set("ABCE")])


def test_a_review_is_the_next_one_until_it_is_implemented():
    succeed("review", "SMALL", "2024-03")
    refused("run", "SMALL")
    assert table("status").at[0, "next_review"] == "2024-03"
    for command in ("approve", "review"):
        succeed(command, "SMALL", "2024-03")
    assert table("status").at[0, "next_review"] == "2024-06"


def test_no_stage_runs_before_the_one_it_follows():
    for stage in ("screen", "weight", "announce", "implement"):
        assert "snapshot stage has not run" in refused("review", *MARCH, "--stage", stage)
    assert "no pro-forma" in refused("approve", *MARCH)


def test_a_rerun_changes_nothing_until_an_input_does_and_then_the_approval_lapses(load_text):
    succeed("review", *MARCH)
    shown = answer("alice").reference
    succeed("review", *MARCH, "--stage", "snapshot")
    assert (versions(), state()) == ({"snapshot": 1, "screen": 1, "select": 1, "weight": 1}, "approved")
    load_text(MORE_SHARES)
    succeed("review", *MARCH, "--stage", "snapshot")
    assert versions() == {"snapshot": 2} and "approval_lapsed" in actions()
    succeed("review", *MARCH)
    with pytest.raises(WorkflowError, match="has changed"):
        answer("alice", shown=shown)
    assert state() == "awaiting approval"


def test_a_rejection_stops_the_review_and_the_closes():
    succeed("review", *MARCH)
    answer("alice", approved=False)
    assert "rejected by alice" in refused("review", *MARCH) and "rejected by alice" in refused("approve", *MARCH)
    with open_session("SMALL", "airflow") as session, pytest.raises(WorkflowError, match="cannot go past 2024-03-15"):
        daily_close.close_latest(session)
    assert table("levels", "SMALL")["date"].max() == "2024-03-15"


def test_two_different_named_approvers(home):
    write_rulebook(home, RULEBOOK + "approval: {approvers: [alice, bob], required: 2}\n")
    succeed("review", *MARCH)
    assert not answer("alice").approved and state() == "awaiting approval"
    for user, why in (("alice", "second person"), ("mallory", "not an approver")):
        with pytest.raises(WorkflowError, match=why):
            answer(user)
    assert answer("bob").approved and state() == "approved"


def test_an_announced_review_changes_only_by_an_amendment_that_is_announced(load_text, home):
    succeed("review", *MARCH)
    answer("alice")
    succeed("review", *MARCH, "--stage", "announce")
    load_text(MORE_SHARES)
    assert "indexctl amend" in refused("review", *MARCH, "--stage", "snapshot")
    succeed("amend", *MARCH, "--reason", "Our vendor slipped", "--notice", "A wrong share count")
    for command in ("review", "approve", "review"):
        succeed(command, *MARCH)
    assert "A wrong share count" in (home / "published/SMALL/reviews/2024-03/amendment_1.html").read_text()
    assert (home / "published/SMALL/reviews/2024-03/announcement.csv").exists()


def test_a_postponed_review_goes_live_later():
    succeed("postpone", *MARCH, "--to", "2024-03-22", "--reason", "An exchange outage")
    succeed("run", "SMALL")
    members = [set(table("constituents", "SMALL", "--date", on)["security_id"]) for on in ("2024-03-22", "2024-03-25")]
    assert members == [set("ABCD"), set("ABCE")]
    assert "no differences" in succeed("verify", "SMALL").stderr


def test_a_skipped_review_leaves_the_basket_in_force():
    assert "reason" in refused("skip", *MARCH, "--reason", " ")
    succeed("skip", *MARCH, "--reason", "The committee did not meet")
    succeed("run", "SMALL")
    assert (state(), set(table("constituents", "SMALL")["security_id"])) == ("skipped", set("ABCD"))


def test_a_decision_loaded_after_the_selection_blocks_the_announcement():
    succeed("review", *MARCH)
    succeed("decide", "SMALL", "delete", "C", "--date", "2024-03-18", "--reason", "Sanctioned")
    answer("alice")
    assert "decision_ignored" in refused("review", *MARCH, "--stage", "announce")
    succeed("review", *MARCH)
    assert set(table("constituents", "SMALL", "--review", "2024-03")["security_id"]) == set("ABDE")


def test_a_basket_altered_after_approval_is_not_announced(db):
    succeed("review", *MARCH)
    answer("alice")
    db.execute("UPDATE core.weights SET index_shares = index_shares * 2 WHERE security_id = 'E'")
    assert "basket_altered" in refused("review", *MARCH, "--stage", "announce")


def test_a_review_that_is_not_due_or_not_scheduled_says_so():
    assert "nearest are 2024-03 and 2024-06" in refused("review", "SMALL", "2024-04")
    assert "waiting for 2100-02-26" in refused("review", "SMALL", "2100-03")


def test_a_changed_rulebook_can_be_back_tested_afresh(home):
    write_rulebook(home, RULEBOOK.replace("count: 4", "count: 3"))
    assert "--restart" in refused("run", "SMALL", "--from", "2024-01-02")
    succeed("run", "SMALL", "--restart", "--to", "2024-01-05")
    assert set(table("constituents", "SMALL")["security_id"]) == set("ABC")
