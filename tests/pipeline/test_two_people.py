"""Two-person control, on the index that `small_index.py` describes. It is live, and closed to 29 February."""

import json
import os
import time
from types import SimpleNamespace

import pytest

from index_core.cli import arguments, load
from index_core.common import identity
from index_core.lifecycle.governance.two_person import needs_consent
from index_core.pipeline.loading.inbox import load_inbox
from index_core.rules.catalog import parse_rulebook
from tests.conftest import refused, succeed, table
from tests.small_index import RULEBOOK, write_rulebook

GUARDED = RULEBOOK + "approval: {required: 2, applies_to: everything, approvers: [ana, ben, cleo]}\n"
DELETION = ("decide", "SMALL", "delete", "A", "--date", "2024-03-04", "--reason", "Fraud")
DECISIONS = "effective_date,index,security_id,decision,reason,price\n"


@pytest.fixture(scope="module")
def template(server, launched_template, tmp_path_factory):
    home = tmp_path_factory.mktemp("guarded")
    write_rulebook(home, GUARDED)
    with server.database(home, launched_template) as name:
        succeed("review", "SMALL", "2024-03")
    return name


@pytest.fixture(autouse=True)
def be(db, home, monkeypatch):
    def become(name):
        for module in (arguments, load):
            monkeypatch.setattr(module, "current_user", lambda: name)

    write_rulebook(home, GUARDED)
    become("ana")
    return become


def waiting():
    (number,) = table("requests")["request"].tolist()
    return number


def both_confirm(be):
    number = waiting()
    for name in ("ana", "ben"):
        be(name)
        succeed("confirm", number)


@pytest.mark.parametrize(
    ("command", "made"),
    [
        (DELETION, "SELECT count(*) FROM input.decisions"),
        (("skip", "SMALL", "2024-03", "--reason", "Why"), "SELECT count(*) FROM core.reviews WHERE skipped"),
        (
            ("postpone", "SMALL", "2024-03", "--to", "2024-03-22", "--reason", "Why"),
            "SELECT count(postponed_effective_date) FROM core.reviews",
        ),
        (("waive", "SMALL", "price_jump", "A@2024-03-04", "--reason", "Why"), "SELECT count(*) FROM core.waivers"),
    ],
)
def test_a_change_takes_two_different_approvers(db, be, command, made):
    for _ in range(2):
        assert "not in force until 2 people agree (agreed by ana so far)" in succeed(*command).stderr
    number = waiting()
    assert "already agreed" in refused("confirm", number)
    be("mallory")
    assert "not an approver" in refused("confirm", number)
    succeed(*command)
    assert db.scalar(made) == 0 and f"Request {number}" in succeed("status", "SMALL").stderr
    be("ben")
    succeed("confirm", number)
    assert db.scalar(made) == 1 and table("requests").empty
    assert db.rows("SELECT status, confirmed_by FROM reporting.requests") == [("applied", ["ana", "ben"])]


def test_the_same_command_from_another_person_confirms_and_other_terms_do_not(be):
    succeed(*DELETION)
    be("ben")
    succeed(*DELETION, "--price", "1")
    assert table("export", "decisions").empty
    succeed(*DELETION[:-1], "In other words")
    succeed("run", "SMALL", "--to", "2024-03-05")
    assert set(table("constituents", "SMALL")["security_id"]) == set("BCD")


def test_a_declined_request_cannot_be_confirmed(be):
    succeed(*DELETION)
    number = waiting()
    be("ben")
    succeed("decline", number, "--reason", "No evidence")
    be("cleo")
    assert "it is declined" in refused("confirm", number)


def test_files_hold_back_only_the_guarded_indexs_decisions(db, be, home, load_text):
    rows = DECISIONS + "2024-03-04,SMALL,A,delete,Fraud,90.1\n2024-03-04,KSX,A,exclude,Fraud,\n"
    dropped = home / "inbox" / "decisions.csv"
    dropped.parent.mkdir()
    dropped.write_text(rows)
    os.utime(dropped, (time.time() - 60,) * 2)
    load_inbox(db, actor="airflow")
    assert table("export", "decisions")["index"].tolist() == ["KSX"]
    both_confirm(be)
    assert "2 unchanged" in load_text(rows).stderr and table("requests").empty

    load_text(rows.replace("90.1", "1"))
    succeed("decline", waiting(), "--reason", "A slip")
    succeed("retract", next(home.glob("inbox/loaded/*/decisions.csv")), "--reason", "Cleared")
    assert table("export", "decisions")[["index", "price"]].to_numpy().tolist() == [["SMALL", 90.1]]
    be("cleo")
    succeed("confirm", waiting())
    assert table("export", "decisions").empty


def test_a_supplied_basket_waits_as_a_decision_does(be, load_text):
    said = load_text(
        "effective_date,index,security_id,weight\n2024-03-04,SMALL,A,0.75\n2024-03-04,SMALL,B,0.25\n"
    ).stderr
    assert "hold A on 2024-03-04 at the weight 0.75" in said and table("export", "baskets").empty
    be("ben")
    succeed("confirm", waiting())
    assert table("export", "baskets")["weight"].tolist() == [0.75, 0.25]


def test_a_restatement_is_agreed_for_exactly_its_differences(be, load_text):
    published = table("levels", "SMALL")
    load_text("date,security_id,close\n2024-02-15,A,111\n")
    succeed("restate", "SMALL", "--publish", "--reason", "A wrong close")
    first = waiting()
    load_text("date,security_id,close\n2024-02-15,A,120\n")
    be("ben")
    assert "has lapsed" in refused("confirm", first)
    assert table("levels", "SMALL").equals(published)
    be("cleo")
    succeed("confirm", waiting())
    assert set(table("sql", "SELECT CAST(date AS text) FROM reporting.restated_levels")["date"]) >= {"2024-02-15"}


def test_one_person_cannot_edit_the_control_away(be, home):
    write_rulebook(home, RULEBOOK)
    succeed("approve", "SMALL", "2024-03")
    assert "awaiting approval" in succeed("review", "SMALL", "2024-03").stderr
    write_rulebook(home, GUARDED)
    assert table("requests").empty
    write_rulebook(home, RULEBOOK)
    succeed(*DELETION)
    succeed("decline", table("requests")["request"].min(), "--reason", "Later")
    assert table("export", "decisions").empty
    both_confirm(be)
    succeed(*DELETION)
    assert len(table("export", "decisions")) == 1


def test_a_blocking_check_runs_until_its_removal_is_confirmed(be, home):
    check = {"type": "expect_column_values_to_be_between", "kwargs": {"column": "price", "max_value": 100}}
    (home / "expectations").mkdir()
    (home / "expectations/close.json").write_text(json.dumps({"expectations": [check]}))
    assert "A@2024-03-01" in refused("run", "SMALL", "--to", "2024-03-01")
    (home / "expectations/close.json").unlink()
    assert "A@2024-03-01" in refused("run", "SMALL", "--to", "2024-03-01")
    both_confirm(be)
    succeed("run", "SMALL", "--to", "2024-03-01")


def test_an_index_that_is_not_live_or_not_covered_needs_one_person(home):
    write_rulebook(home, GUARDED, "DRAFT")
    succeed("run", "DRAFT", "--to", "2023-12-18")
    succeed("decide", "DRAFT", *DELETION[2:])
    write_rulebook(home, GUARDED.replace("applies_to: everything, ", ""), "PLAIN")
    assert "applies_to: everything" in succeed("rulebook", "check", "PLAIN").stdout
    assert "applies_to" not in succeed("rulebook", "check", "SMALL").stdout
    assert len(table("export", "decisions")) == 1


@pytest.mark.parametrize(
    ("was", "now", "held"),
    [
        ("required: 2", "required: 1", True),
        ("applies_to: everything", "applies_to: reviews", True),
        ("required: 2", "required: 2, mode: automatic", True),
        ("ben, cleo]", "ben, cleo, mallory]", True),
        (", approvers: [ana, ben, cleo]", "", True),
        ("approval:", "quality: {max_move: 0.5}\napproval:", True),
        ("approval:", "versions: [{effective_from: 2030-01-01, approval: {required: 1}}]\napproval:", True),
        ("[3, 6, 9, 12]", "[6, 9, 12]", True),
        ("approval:", "by_month: [{months: [3], schedule: {implementation: {day: last}}}]\napproval:", True),
        ("days: XNYS", "days: weekdays", True),
        ("ben, cleo]", "ben], notify: [desk@example.invalid]", False),
        ("approval:", "quality: {max_move: 0.3}\napproval:", False),
        ("Small Four", "Small 4", False),
        ("count: 4", "count: 5", False),  # its review is approved by two
    ],
)
def test_which_edits_wait_for_consent(was, now, held):
    assert needs_consent(parse_rulebook(GUARDED, "old"), parse_rulebook(GUARDED.replace(was, now), "new")) is held


def test_a_shell_in_the_container_image_is_not_a_second_person(db, be, tmp_path, monkeypatch):
    (tmp_path / "index-core-shared-account").touch()
    monkeypatch.setattr(identity, "sys", SimpleNamespace(prefix=tmp_path))
    monkeypatch.setattr(identity, "current_user", lambda: "ben")
    succeed(*DELETION)
    succeed("approve", "SMALL", "2024-03")
    be("ben")
    refused("confirm", waiting())
    assert "an account that several share" in refused("approve", "SMALL", "2024-03")
    assert db.scalar("SELECT count(*) FROM input.decisions") == 0
