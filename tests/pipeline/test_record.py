"""Waivers, the audit log, and what clients may read."""

import json

import pandas as pd
import pytest

from tests.conftest import refused, succeed, table

pytestmark = pytest.mark.usefixtures("small")
SECRET = "Counsel suspects fraud"


@pytest.fixture
def template(launched_template):
    return launched_template


def published_with(home, words):
    files = (path for path in (home / "published").rglob("*") if path.is_file())
    return {path.name for path in files if words in path.read_text()}


def jump(load_text, close):
    load_text(f"date,security_id,close\n2024-02-29,D,{close}\n", "--accept-suspect-prices")


@pytest.mark.parametrize(
    ("check", "row", "why"),
    [
        ("price_jump", "D@2024-04-02", "not loaded"),
        ("price_jump", "D@2024-03-02", "no move"),
        ("price_jump", "DD@2024-03-04", "is called DD"),
        ("price_jump", "D@2024-02-30", "no date"),
        ("missing_price", "D@2024-03-04", "has a close"),
        ("turnover", "index@2024-06", "not loaded"),
        ("decision_ignored", "D@2024-03", "no decision"),
    ],
)
def test_a_waiver_of_what_nobody_can_see_is_refused(db, check, row, why):
    assert why in refused("waive", "SMALL", check, row, "--reason", "A slip")
    assert db.rows("SELECT * FROM reporting.waivers") == []


def test_a_waiver_ahead_of_the_run_holds_for_its_value_only_and_can_be_withdrawn(db, load_text):
    waiver, run = ("waive", "SMALL", "price_jump", "D@2024-02-29", "--reason", "A bid"), ("run", "SMALL", "--to")
    succeed("waive", "SMALL", "turnover", "index@2024-03", "--reason", "Expected")
    jump(load_text, 15)
    assert "from 10 to 15 (+50.0%)" in succeed(*waiver).stderr
    jump(load_text, 18)
    assert "D@2024-02-29 (+80.0%)" in refused(*run, "2024-02-29")
    succeed(*waiver)
    succeed(*waiver, "--withdraw")
    assert "has no waiver" in refused(*waiver, "--withdraw") and "+80.0%" in refused(*run, "2024-02-29")
    succeed(*waiver)
    load_text("date,security_id,close\n2024-02-29,F,10.5\n")
    succeed(*run, "2024-02-29")
    statuses = [row.status for row in db.rows("SELECT status FROM reporting.waivers ORDER BY waived_at")]
    assert statuses == ["in force", "lapsed", "withdrawn", "in force"]
    assert {"waiver_lapsed", "waiver_withdrawn"} <= set(table("audit", "SMALL")["action"])


def test_clients_read_notices_and_never_reasons(home, load_text):
    def announce():
        for command in (["review"], ["approve"], ["review", "--stage", "announce"]):
            succeed(*command, "SMALL", "2024-03")

    why = ("--reason", SECRET)
    load_text(
        "security_id,name,exchange,currency,security_type,country,isin,ticker\nC,Cee,XNYS,EUR,common,DE,US0000000036,CEE\n"
    )
    succeed("decide", "SMALL", "exclude", "C", "--date", "2024-02-20", *why, "--notice", "It is under review.")
    succeed("decide", "SMALL", "add", "F", "--date", "2024-03-18", *why)
    succeed("decide", "SMALL", "delete", "B", "--date", "2024-03-18", *why)
    announce()
    changes = pd.read_csv(home / "published/SMALL/reviews/2024-03/announcement.csv", index_col="security_id")
    assert changes.loc["C", ["isin", "ticker", "exchange"]].tolist() == ["US0000000036", "CEE", "XNYS"]
    assert changes.at["C", "reason"] == "Excluded by a committee decision of 2024-02-20. It is under review."
    succeed("postpone", "SMALL", "2024-03", "--to", "2024-03-22", *why, "--notice", "The exchange is closed.")
    succeed("amend", "SMALL", "2024-03", *why)
    announce()
    succeed("skip", "SMALL", "2024-03", *why, "--notice", "Markets are disorderly.")
    load_text("date,security_id,close\n2024-01-10,A,111\n")
    succeed("restate", "SMALL", "--publish", *why, "--notice", "A close was wrong.")
    succeed("publish", "SMALL")
    assert published_with(home, SECRET) == set() and "announcement.html" in published_with(home, "US0000000036")
    assert published_with(home, "The exchange is closed.") == {"amendment_1.html"}
    assert published_with(home, "Markets are disorderly.") == {"withdrawal.html"}
    assert published_with(home, "A close was wrong.") == {"correction_1.html", "correction_1.csv"}


def test_the_audit_log_has_each_decision_backup_and_reader(load_text, tmp_path):
    load_text("effective_date,index,security_id,decision,reason\n2024-03-04,SMALL,D,delete,Minute 12\n")
    succeed("retract", tmp_path / "rows.csv", "--reason", "Minute 13")
    succeed("db", "backup", tmp_path / "backup")
    succeed("db", "reader", "auditor")
    log = table("audit").set_index("action")
    for action, reason in (("decide", "Minute 12"), ("decision_retracted", "Minute 13")):
        row = log.loc[action]
        assert (row["index_code"], row["reason"]) == ("SMALL", reason)
        assert json.loads(row["details"]).items() >= {"decision": "delete", "security_id": "D"}.items()
    assert "launch" in log.index and log.index[-2:].tolist() == ["backup", "reader"]


def test_a_passed_check_reads_as_passed(db):
    rows = db.rows("SELECT check_name, description, remedy FROM reporting.quality_results WHERE outcome = 'passed'")
    assert ("weights_sum", "The weights add up to 100%.", "") in rows
    assert "The check found nothing." not in {row.description for row in rows}  # each shipped check has its own words
