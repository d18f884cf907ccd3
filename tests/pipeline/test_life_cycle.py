"""What the life cycle leaves in Postgres and in the published files, on the index that `small_index.py` describes."""

from contextlib import nullcontext

import pytest

from index_core.cli import progress
from tests.conftest import refused, succeed, table
from tests.small_index import RULEBOOK, write_rulebook

pytestmark = pytest.mark.usefixtures("small")


@pytest.fixture
def template(finished_template):
    return finished_template


def test_a_decision_says_its_fate_and_a_restatement_of_holdings_has_a_notice(home):
    said = succeed("decide", "SMALL", "delete", "B", "--date", "2024-03-28", "--reason", "Sanctioned").stderr
    assert "touches the level published for 2024-03-28" in said and "It is pending" in said
    assert "restate the levels" in table("status").at[0, "attention"]
    assert table("sql", "SELECT status FROM decisions").at[0, "status"] == "pending"
    succeed("restate", "SMALL", "--publish", "--reason", "A late deletion")
    assert table("sql", "SELECT fate FROM decisions").at[0, "fate"] == "applied: at the close of 2024-03-28."
    assert "restate" not in str(table("status").at[0, "attention"])
    (notice,) = home.glob("published/SMALL/corrections/*.html")
    assert "A late deletion" in notice.read_text()


@pytest.mark.parametrize(
    ("rows", "first"),
    [
        ("date,security_id,close\n2024-03-15,E,12\n", "2024-03-18"),  # an entrant
        ("date,security_id,close\n2024-01-22,E,10.5\n", None),
        ("as_of,country,rate\n2024-01-02,US,0.15\n", "2024-02-01"),
        ("as_of,country,rate\n2024-01-02,DE,0.15\n", None),  # no German member pays
        ("security_id,name,exchange,currency,security_type,country\nD,D,XNYS,EUR,common,US\n", "2024-01-10"),
        ("security_id,name,exchange,currency,security_type,country\nD,Renamed,XNYS,USD,common,US\n", None),
    ],
)
def test_a_load_and_the_restatement_agree(load_text, rows, first):
    said, preview = load_text(rows).stderr, succeed("restate", "SMALL").stderr
    assert (f"published for {first}" in said, "Nothing to restate" not in preview) == (bool(first), bool(first))
    assert ("touches" in said) == bool(first)


def test_a_change_of_methodology_is_audited_and_published_and_reaches_the_past_only_when_asked(home):
    write_rulebook(home, RULEBOOK.replace("[price, gross, net]", "[price, gross]").replace("cap: 0.4", "cap: 0.3"))
    told = "`weighting.cap` changed from 0.4 to 0.3. This applies from the next review, 2024-06."
    assert told in succeed("run", "SMALL").stderr
    assert "weighting.cap" in table("audit", "SMALL").query("action == 'rulebook_edit'")["details"].item()
    notice = (home / "published/SMALL/notices/methodology_1.html").read_text()
    assert all(part in notice for part in ("weighting.cap", "review of 2024-06", "gross, net, price"))

    assert "--current-rules" in succeed("restate", "SMALL").stderr
    assert (
        "withdraws 71 levels"
        in succeed("restate", "SMALL", "--current-rules", "--publish", "--reason", "No net").stderr
    )
    assert (home / "published/SMALL/corrections/correction_1.html").read_text().count("withdrawn") == 71
    assert "no differences" in succeed("verify", "SMALL").stderr


def test_a_live_index_stays_live(db):
    assert "is live" in refused("run", "SMALL", "--restart")
    for statement in ("core.indexes SET live_since = NULL", "core.calculations SET back_test = true"):
        with pytest.raises(Exception, match="append-only"):
            db.execute(f"UPDATE {statement}")


@pytest.mark.parametrize(("command", "doing"), [("verify", "Calculating"), ("restate", "Restating")])
def test_a_long_command_tells_how_far_it_has_come(monkeypatch, command, doing):
    succeed("decide", "SMALL", "price", "A", "--date", "2024-01-03", "--price", "101", "--reason", "A bad print")
    steps = []
    monkeypatch.setattr(progress, "progress_bar", lambda: nullcontext(lambda *step: steps.append(step)))
    succeed(command, "SMALL")
    shares = [done / total for words, done, total in steps if words.startswith(doing)]
    assert shares == sorted(shares) and shares[0] == 0 and 0.7 < shares[-1] <= 1
