"""Each kind of item appears in `reporting.attention` when it should, and clears itself."""

import os
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from index_core.pipeline.loading import refused_files
from index_core.pipeline.loading.inbox import load_inbox
from index_core.pipeline.oversight import attention
from index_core.store.results.attention import Item
from tests.conftest import run_indexctl, succeed, table
from tests.small_index import RULEBOOK, write_rulebook

pytestmark = pytest.mark.usefixtures("small")
PRICES = "date,security_id,close\n"


@pytest.fixture
def template(launched_template):
    return launched_template


@pytest.fixture
def waiting(db):
    """By kind, as `status` and then an analyst's query see it. Notices aside."""

    def look():
        printed = succeed("status")
        rows = db.rows("SELECT * FROM reporting.attention WHERE severity <> 'notice'")
        assert all(row.message in printed.stdout + printed.stderr and row.remedy for row in rows)
        return {row.kind: row for row in rows}

    return look


def test_a_restatement_is_due_until_it_is_published_and_a_monitor_is_told(waiting, load_text):
    assert waiting() == {} and run_indexctl("status", "--check").code == 0
    load_text(PRICES + "2024-01-10,A,111\n")
    assert "2024-01-10" in waiting()["restatement"].message and waiting()["restatement"].age < timedelta(hours=1)
    assert [run_indexctl("status", *options).code for options in ([], ["--check"], ["SMALL", "--check"])] == [0, 2, 2]
    succeed("restate", "SMALL", "--publish", "--reason", "A wrong close")
    assert waiting() == {}


def test_a_review_is_followed_from_approval_to_implementation_and_then_the_late_close_shows(waiting, load_text):
    succeed("review", "SMALL", "2024-03")
    assert waiting()["approval"].subject == "2024-03"
    succeed("reject", "SMALL", "2024-03")
    assert "review_rejected" in waiting() and "approval" not in waiting()
    succeed("approve", "SMALL", "2024-03")
    assert "announcement of 2024-03-08 has not gone out" in waiting()["review_overdue"].message
    succeed("review", "SMALL", "2024-03", "--stage", "announce")
    assert "to be implemented on 2024-03-15" in waiting()["review_overdue"].message
    succeed("run", "SMALL")
    # The 29th is Good Friday, which only the exchange's calendar knows.
    late = waiting()["close_late"]
    assert (late.subject, late.since) == ("2024-04-01", datetime(2024, 4, 2, 3, 15, tzinfo=UTC))
    assert waiting()["review_overdue"].message == "Review 2024-06 is due and has not started."


@pytest.mark.parametrize(
    "change",
    [
        PRICES + "2024-02-29,A,111\n",
        "as_of,security_id,shares\n2024-02-01,C,700000000\n",
        "effective_date,index,security_id,decision,reason\n2024-03-18,SMALL,E,exclude,Sanctions\n",
    ],
    ids=["price", "shares", "decision"],
)
def test_an_approver_is_told_of_inputs_changed_since(load_text, change):
    succeed("review", "SMALL", "2024-03")
    assert "rests on" not in succeed("status", "SMALL", "2024-03").stdout
    load_text(change)
    assert "rests on" in succeed("status", "SMALL", "2024-03").stdout
    assert "rests on" in succeed("approve", "SMALL", "2024-03").stderr
    assert "rests on" not in succeed("review", "SMALL", "2024-03").stdout


def test_a_refused_close_and_a_failed_gate_name_their_rows(db, waiting):
    db.execute("UPDATE input.prices SET close = close * 2 WHERE security_id = 'E' AND date < '2024-02-20'")
    db.execute("UPDATE input.prices SET close = 5 WHERE security_id = 'D' AND date >= '2024-02-29'")
    run_indexctl("run", "SMALL")
    assert "D@2024-02-29 (-50.0%)" in waiting()["close_refused"].message
    assert "close_refused" in table("audit", "SMALL")["action"].tolist()
    succeed("waive", "SMALL", "price_jump", "D@2024-02-29", "--reason", "A bid")
    assert "waived since" in waiting()["close_refused"].message
    run_indexctl("review", "SMALL", "2024-03")
    assert "close_refused" not in waiting() and "E@2024-02-20" in waiting()["gate_failed"].message
    succeed("skip", "SMALL", "2024-03", "--reason", "Bad data")
    assert "gate_failed" not in waiting()


@pytest.mark.parametrize(
    ("edited", "words"),
    [(RULEBOOK.replace("market_cap", "market_kap"), "market_kap"), (RULEBOOK + "currency: EUR\n", "fixed at launch")],
    ids=["broken", "refused"],
)
def test_a_rulebook_that_stops_its_index(home, waiting, edited, words):
    write_rulebook(home, edited)
    item = waiting()["rulebook"]
    assert (item.index_code, item.severity) == ("SMALL", "critical") and words in succeed("status", "SMALL").stderr
    assert waiting()["rulebook"].since == item.since
    write_rulebook(home)
    assert waiting() == {}


def test_a_refused_file_waits_until_a_mended_copy_is_loaded_or_it_is_dismissed(db, home, waiting):
    def drop(name, close, day="2024-03-28"):
        (path := home / "inbox" / name).parent.mkdir(exist_ok=True)
        path.write_text(f"{PRICES}{day},A,{close}\n")
        os.utime(path, (0, 0))
        load_inbox(db, actor="tester")

    drop("evening.csv", "high")
    drop("other.csv", 121)
    drop("evening.csv", 121, "2024-04-01")
    assert "evening.csv" in waiting()["file_refused"].message and run_indexctl("status", "--check").code == 1
    drop("evening.csv", 121)  # which changes no row
    assert waiting() == {}
    drop("evening.csv", "low")
    refused_files.dismiss(db, waiting()["file_refused"].subject, "ana")
    assert waiting() == {}


def test_each_address_is_mailed_an_item_once_and_again_if_it_comes_back(db, home, load_text):
    write_rulebook(home, RULEBOOK + "approval: {notify: [a@example.invalid, b@example.invalid]}\n")
    letters, bouncing = [], {"a@example.invalid"}

    def send(address, items):
        if address in bouncing:
            raise OSError("The mailbox is full.")
        letters.append((address[0], [item.kind for item in items]))

    load_text(PRICES + "2024-01-10,A,111\n")
    with pytest.raises(OSError, match="full"):
        attention.mail_what_is_new(db, send)
    bouncing.clear()
    for _ in range(2):
        attention.mail_what_is_new(db, send)
    assert letters == [("b", ["restatement"]), ("a", ["restatement"])]
    for close in (110, 112):
        load_text(f"{PRICES}2024-01-10,A,{close}\n")
        attention.mail_what_is_new(db, send)
    assert len(letters) == 4


def test_an_age_is_in_the_largest_unit_that_fits_twice():
    item = Item(None, "", "", "notice", datetime(2024, 1, 1, tzinfo=UTC), "", "")
    ages = [item.age(item.since + timedelta(minutes=minutes)) for minutes in (1, 119, 120, 2880)]
    assert ages == ["1 minute", "119 minutes", "2 hours", "2 days"]


def test_a_close_that_stops_says_why_until_it_goes_on(waiting, load_text, tmp_path):
    addition = "effective_date,index,security_id,decision,reason,weight\n2024-02-29,SMALL,F,add,A made-up minute,"
    load_text(addition)
    assert run_indexctl("run", "SMALL", "--to", "2024-02-29").code
    assert "The close of 2024-02-29 has stopped. The `add` decision on F" in waiting()["close_stopped"].message

    load_text(addition + "0.1")
    succeed("go-live", "SMALL", "--reason", "A made-up minute")
    days = pd.bdate_range("2024-02-29", "2024-03-28")
    (keys := tmp_path / "keys.csv").write_text(
        "date,security_id\n"
        + "".join(f"{day.date()},{name}\n" for day in days for name in "ABCDEF" if day.month > 2 or name == "B")
    )
    succeed("retract", keys, "--dataset", "prices", "--reason", "Not yet sent")
    assert run_indexctl("run", "SMALL", "--to", "2024-02-29").code
    late = waiting()["close_late"]
    assert "close_stopped" not in waiting() and "B@2024-02-29" in late.message and "trading halt" in late.remedy


def test_a_stage_that_stops_says_why_until_it_passes(home, waiting):
    write_rulebook(home, RULEBOOK.replace("cap: 0.4", "cap: 0.3").replace("1_000_000_000", "10_000_000_000"))
    assert run_indexctl("review", "SMALL", "2024-03").code
    assert waiting()["stage_stopped"].message.startswith("Review 2024-03 has stopped.")
    write_rulebook(home)
    succeed("amend", "SMALL", "2024-03", "--current-rules", "--reason", "The cap cannot be met")
    succeed("review", "SMALL", "2024-03")
    assert "stage_stopped" not in waiting()
