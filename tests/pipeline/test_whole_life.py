"""Adopting, launching, running and ending the made-up index that `small_index.py` describes, on the command line."""

import hashlib
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from index_core.cli import arguments
from index_core.common import clock
from index_core.lifecycle.workflows.daily_close import close_latest
from index_core.pipeline.loading import inbox
from index_core.store.postgres.opening import open_database
from tests.conftest import refused, run_indexctl, succeed, table
from tests.small_index import RULEBOOK, load_small, write_rulebook

HISTORY = "date,price,gross,net\n2023-06-30,1000,1000,1000\n2024-01-30,2490,2990,2690\n2024-01-31,2500,3000,2700\n"
# At 110, 50, 10 and 10, they are worth 44,000, 30,000, 16,000 and 10,000.
HELD = "security_id,index_shares\nA,400\nB,600\nD,1600\nE,1000\n"
TWO_PEOPLE = "approval: {required: 2, applies_to: everything}\n"
WHY = ("--reason", "Minute 7")


@pytest.fixture(scope="module")
def template(server, tmp_path_factory):
    with server.database(tmp_path_factory.mktemp("loaded")) as name, open_database() as db:
        load_small(db)
    return name


@pytest.fixture
def adopt(small, tmp_path):
    def arguments(held=HELD, history=HISTORY, on="2024-01-31"):
        (tmp_path / "held.csv").write_text(held)
        (tmp_path / "history.csv").write_text(history)
        files = ("--levels", tmp_path / "history.csv", "--constituents", tmp_path / "held.csv")
        return "adopt", "SMALL", *files, "--on", on, *WHY

    return arguments


@pytest.fixture
def live(small, home):
    succeed("run", "SMALL", "--to", "2024-02-26")
    succeed("go-live", "SMALL", *WHY)
    return home / "published/SMALL"


def levels(series="price"):
    return table("levels", "SMALL").query("series == @series").set_index("date")["level"]


def day(last, *codes):
    done = run_indexctl("day", *codes, "--to", last)
    return done.code, done.stderr


def words(path):
    return " ".join(re.sub(r"(?s)<style.*?</style>|<[^>]+>", " ", Path(path).read_text()).split())


def due():
    return table("sql", "SELECT count(*) AS n FROM attention WHERE kind = 'restatement'")["n"][0]


# Adoption


@pytest.mark.parametrize("held", [HELD, "ticker,weight\nA,44%\nB,30%\nD,16%\nE,10%\n"])
def test_each_series_goes_on_from_the_agents_level(adopt, home, held):
    """On 1 February B falls by its dividend of 1, which is 0.6% of the index, and E rises by 15%, which is 1.5%."""
    succeed("run", "SMALL", "--to", "2024-02-05")  # a shadow calculation, which is set aside
    succeed(*adopt(held))
    assert day("2024-02-01")[0] == 0
    assert [levels(series)["2024-02-01"] for series in ("price", "gross", "net")] == approx(
        [2500 * 1.009, 3000 * 1.015, 2700 * (1.009 + 0.006 * 0.7)]
    )
    published = pd.read_csv(home / "published/SMALL/levels.csv").query("series == 'price'")
    assert published["imported"].tolist() == [True, True, False, False] and published["level"].iloc[0] == 1000
    assert table("sql", "SELECT count(*) AS n FROM levels WHERE imported")["n"][0] == 6
    assert not (home / "published/SMALL/reviews").exists()
    assert "from the close of 2024-01-31" in words(home / "published/SMALL/notices/launch.html")
    assert "Levels before 2024-01-31 are the previous" in words(succeed("report", "SMALL").stdout.strip())


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"held": HELD + "Z,5\n"}, "holds Z, which is not exactly one loaded security"),
        ({"held": HELD + "C,\nSource: made up\n"}, "gives no size for C. Fill"),
        ({"held": HELD + "C,n/a\n"}, "gives no size for C. Fill"),
        ({"held": HELD + "A,5\n"}, "has A more than once"),
        ({"held": "security_id,weight\nA,44\nB,30\nD,16\n"}, "total only 90"),
        ({"held": "date,security_id,index_shares\n2024-01-30,A,1\n"}, "is dated 2024-01-30, not 2024-01-31"),
        ({"held": HISTORY, "history": HELD}, "the wrong way round"),
        ({"history": "date,price\n2024-01-31,2500\n"}, "no level of gross"),
        ({"history": HISTORY + "2024-02-03,1,1,1\n", "on": "2024-02-03"}, "Use --on 2024-02-02"),
        ({"history": HISTORY + "2024-03-15,1,1,1\n", "on": "2024-03-15"}, "Review 2024-03 is being implemented"),
    ],
)
def test_a_wrong_adoption_is_refused_and_leaves_the_back_test(adopt, wrong, said):
    succeed("run", "SMALL", "--to", "2023-12-18")
    assert said in refused(*adopt(**wrong))
    assert levels().to_dict().keys() == {"2023-12-15", "2023-12-18"}


def test_an_adoption_can_be_corrected_until_clients_have_had_a_close(adopt):
    succeed(*adopt(history=HISTORY.replace("2500", "5200").replace("2023-06-30", "2023-06-29")))
    succeed(*adopt())
    assert levels().to_dict() == {"2023-06-30": 1000, "2024-01-30": 2490, "2024-01-31": 2500}
    day("2024-02-01")
    assert "is live, so it cannot be adopted" in refused(*adopt())
    assert "no rule chose" in refused("amend", "SMALL", "2023-12", *WHY)


def test_an_index_adopted_during_a_review_takes_that_review_and_a_split(adopt):
    """The agent holds D and not C. B splits two for one on the 6th."""
    succeed(*adopt(history=HISTORY + "2024-03-04,2600,3100,2800\n", on="2024-03-04"))
    assert day("2024-03-06")[0] == 4 and levels()["2024-03-06"] == approx(2600)
    succeed("approve", "SMALL", "2024-03")
    assert day("2024-03-18")[0] == 0 and set(table("constituents", "SMALL")["security_id"]) == set("ABCE")
    succeed("verify", "SMALL")


def test_an_adopted_index_restates_backs_up_and_verifies(adopt, load_text, server, home, tmp_path):
    succeed(*adopt())
    day("2024-02-02")
    assert "amend" not in load_text("date,security_id,close\n2024-01-31,D,11\n").stderr and due()
    succeed("restate", "SMALL", "--publish", *WHY)
    # The agent's level stands, on a portfolio that was worth 101,600.
    assert levels()[["2024-01-31", "2024-02-01"]].tolist() == approx([2500, 2500 * 100_900 / 101_600])
    before = levels()
    succeed("db", "backup", tmp_path / "backup")
    with server.database(home):
        succeed("db", "restore", tmp_path / "backup")
        assert levels().equals(before) and "no differences" in succeed("verify", "SMALL").stderr


def test_a_parallel_run_is_reconciled_each_day_and_signed_off(adopt, home, monkeypatch):
    monkeypatch.setattr(inbox, "QUIET_SECONDS", 0)
    succeed(*adopt(), "--parallel")
    assert day("2024-02-01")[0] == 0 and not (home / "published/SMALL/notices").exists()
    assert "has not been compared" in refused("go-live", "SMALL", *WHY)

    (folder := home / "inbox/parallel/SMALL").mkdir(parents=True)
    (folder / "levels.csv").write_text("date,price,gross,net\n2024-02-01,2530,3045,2735.64\n")
    (folder / "held.csv").write_text("date,security_id,index_shares\n2024-02-01,A,400\n2024-02-01,B,600\n")
    status, said = day("2024-02-01")
    assert status == 4 and "price is -29.64 bp from the agent's level" in said and "The weights of" in said
    assert "cannot be signed off" in refused("go-live", "SMALL", *WHY)

    (folder / "levels.csv").write_text("date,price,gross,net\n2024-02-01,2522.5,3045,2735.64\n")
    (folder / "held.csv").write_text("date," + HELD.replace("\n", "\n2024-02-01,").removesuffix("2024-02-01,"))
    assert day("2024-02-01")[0] == 0
    succeed("go-live", "SMALL", *WHY)
    report = words(succeed("reconcile", "SMALL").stderr.split()[-1])
    assert "1 close of 1" in report and "Signed off by" in report and "Minute 7" in report
    assert "live from the close of 2024-02-02" in words(home / "published/SMALL/notices/launch.html")


def test_the_dow_goes_on_from_the_middle_of_its_history(server, home, shared_data, tmp_path):
    rulebook = Path(__file__).parents[2] / "examples/djia.yaml"
    official = pd.read_csv(closes := shared_data / "expected/djia_closes.csv", index_col=0).iloc[:, 0]
    decisions = pd.read_csv(shared_data / "djia/decisions.csv").query("effective_date <= '2023-06-30'")
    held = decisions.sort_values("effective_date").groupby("security_id").last().query("decision == 'add'")
    held.assign(index_shares=1)[["index_shares"]].to_csv(tmp_path / "held.csv")
    with server.database(home):
        succeed("load", shared_data / "djia")
        files = ("--levels", closes, "--constituents", tmp_path / "held.csv")
        succeed("adopt", rulebook, *files, "--on", "2023-06-30", *WHY)
        succeed("run", rulebook, "--to", "2023-07-03")
        with arguments.session_for("DJIA") as session:  # without the files of 700 days
            close_latest(session)
        ours = table("levels", "DJIA").set_index("date")["level"]
    missed = official.index[~((ours.reindex(official.index) - official).abs() <= 0.01)]
    assert (len(held), list(missed)) == (30, ["2025-05-14"])  # a defect in the prices


# Going live, each evening, and the end


def test_an_index_goes_live_only_when_it_is_ready(small, home, load_text):
    assert "has no levels yet" in refused("go-live", "SMALL", *WHY)
    series = "series: {price: {name: Small Four PR, ticker: SM4, isin: XS0000000009, codes: {ric: .SM4}}}"
    write_rulebook(home, RULEBOOK.replace("series: [price, gross, net]", series) + "live_from: 2024-01-02\n")
    succeed("run", "SMALL", "--to", "2023-12-20")
    assert "`live_from` is 2024-01-02" in refused("go-live", "SMALL", *WHY)
    assert "is still a back-test" in succeed("run", "SMALL", "--to", "2024-01-03").stderr
    assert "SMALL is not live" in refused("day", "SMALL")
    load_text("date,security_id,close\n2024-01-02,A,101\n")
    assert "Corrections change its closes from 2024-01-02" in refused("go-live", "SMALL", *WHY)
    succeed("restate", "SMALL", "--publish", *WHY)
    succeed("go-live", "SMALL", *WHY, "--notice", "<b>Welcome</b>")
    notice = words(home / "published/SMALL/notices/launch.html")
    assert "live from the close of 2024-01-04" in notice and "&lt;b&gt;Welcome" in notice and "Minute 7" not in notice
    assert "Small Four PR USD SM4, ISIN XS0000000009, RIC .SM4" in notice
    assert "has been live since" in refused("go-live", "SMALL", *WHY)


def test_an_evening_never_approves_and_its_status_says_who_is_awaited(live, load_text):
    assert day("2024-02-28")[0] == 0 and max(levels().index) == "2024-02-28"
    status, said = day("2024-03-19")
    assert status == 4 and "awaits approval" in said and max(levels().index) == "2024-03-15"
    assert not (live / "reviews/2024-03").exists()
    succeed("approve", "SMALL", "2024-03")
    assert day("2024-03-19")[0] == 0 and (live / "daily/2024-03-19/close.csv").exists()
    status, said = day("2024-04-01")
    assert status == 3 and "A@2024-04-01" in said


def test_run_announces_an_approved_review_on_its_day(live):
    day("2024-03-01")
    succeed("approve", "SMALL", "2024-03")
    succeed("run", "SMALL", "--to", "2024-03-07")
    assert not (live / "reviews/2024-03").exists()
    succeed("run", "SMALL", "--to", "2024-03-08")
    assert (live / "reviews/2024-03/announcement.csv").exists()


def test_a_family_closes_parents_first_and_ends_parents_last(small, home):
    blend = "series: [price], derived: {half: {kind: blend, of: {price: 0.5, SMALL.price: 0.5}}}"
    write_rulebook(home, RULEBOOK.replace("series: [price, gross, net]", blend), "BLEND")
    succeed("run", "BLEND", "--to", "2024-02-26")
    assert "It reads SMALL, which is not live" in refused("go-live", "BLEND", *WHY)
    for code in ("SMALL", "BLEND"):
        succeed("go-live", code, *WHY)
    assert day("2024-02-28")[0] == 0 and table("levels", "BLEND")["date"].max() == "2024-02-28"
    assert "BLEND reads it" in refused("cease", "SMALL", "--on", "2024-02-28", *WHY, "--notice", "It ends.")


def test_each_index_has_its_own_deadline(live, home, monkeypatch):
    """18:30 in Tokyo is 09:30 UTC. Its work starts an hour before."""
    write_rulebook(home, RULEBOOK + 'publish_by: {time: "18:30", zone: Asia/Tokyo}\n')
    day("2024-02-28")
    late = table("sql", "SELECT CAST(since AS text) FROM attention WHERE kind = 'close_late'")
    assert late["since"].tolist() == ["2024-02-29 09:30:00+00"]
    for minute, status in ((29, 0), (30, 4)):  # the review's cut-off
        monkeypatch.setattr(clock, "now", lambda minute=minute: datetime(2024, 2, 29, 8, minute, tzinfo=UTC))
        assert run_indexctl("day").code == status


def test_an_index_that_ceases_during_a_review_drops_it_and_can_still_be_read(live, load_text):
    day("2024-03-01")
    end = ("cease", "SMALL", *WHY, "--notice", "It ends in March.", "--on")
    assert "cannot end before that" in refused(*end, "2024-02-29")
    succeed(*end, "2024-03-04")
    succeed(*end, "2024-03-15")
    assert day("2024-03-28")[0] == 0 and max(levels().index) == "2024-03-15"
    assert "replaces the notice that gave 2024-03-04" in words(live / "notices/cessation_2.html")
    assert sorted(path.name for path in (live / "daily/2024-03-15").iterdir()) == [
        "close.csv",
        "levels.csv",
        "manifest.json",
    ]
    assert table("status", "SMALL")["status"].tolist() == ["implemented", "skipped"]
    assert succeed("status", "SMALL", "--check") and "no differences" in succeed("verify", "SMALL").stderr


def test_an_announced_review_must_be_withdrawn_before_the_index_ends(live):
    day("2024-03-01")
    succeed("approve", "SMALL", "2024-03")
    day("2024-03-08")
    assert "has been announced" in refused("cease", "SMALL", "--on", "2024-03-12", *WHY, "--notice", "It ends.")


# Changes with notice


def test_a_change_needs_its_notice_period_and_is_published_when_recorded(live, home):
    guarded = RULEBOOK + "approval: {notice_days: 30}\n"
    write_rulebook(home, guarded)
    succeed("publish", "SMALL")

    def change(days, terms="note: The cap falls to 35%., reason: Minute 9,", rulebook=guarded):
        effective = clock.today() + timedelta(days)
        write_rulebook(home, f"{rulebook}versions: [{{effective_from: {effective}, {terms} weighting: {{cap: 0.35}}}}]")
        return effective

    for hasty in (guarded, RULEBOOK):  # an edit cannot shorten its own notice
        write_rulebook(home, hasty.replace("cap: 0.4", "cap: 0.35"))
        assert "`weighting.cap` would change with less than the 30 days'" in refused("publish", "SMALL")
    change(29)
    assert "less than the 30 days'" in refused("publish", "SMALL")
    change(30, terms="")
    assert "needs a `note`" in refused("publish", "SMALL")
    assert "less than the 30" not in refused("publish", "SMALL")

    effective = change(30)
    compared = table("compare", "SMALL", "--change", effective, "--attach", "--to", "2024-02-26").set_index("statistic")
    # A rises by a tenth, at a weight of 40% or 35%.
    assert compared.at["total_return", "Old rules"] > compared.at["total_return", "New rules"]
    notice = words(live / "notices/methodology_1.html")
    assert f"Effective on {effective} The cap falls to 35%." in notice and "weighting.cap 0.4 0.35" in notice
    assert (
        "impact study" in notice and "Minute 9" not in notice and (live / f"notices/impact_{effective}.html").exists()
    )

    change(5, rulebook=guarded.replace("30}", "30, short_notice_reason: A sanction}"))
    succeed("publish", "SMALL")
    assert table("audit", "SMALL")["reason"].iloc[-1] == "Minute 9 A sanction"
    end = ("cease", "SMALL", "--on", "2024-02-28", *WHY, "--notice", "It ends.")
    assert "due 30 days' notice" in refused(*end) and succeed(*end, "--short-notice", "No licensee is left")


# Corrections that are not republished


def test_a_declined_correction_is_raised_again_only_if_its_effect_changes(live, load_text):
    day("2024-02-27")
    published = levels()
    assert "no correction that can be declined" in refused("restate", "SMALL", "--decline", *WHY)
    load_text("date,security_id,close\n2024-02-27,D,10.01\n")
    assert day("2024-02-27")[0] == 4
    succeed("restate", "SMALL", "--decline", *WHY)
    assert day("2024-02-28")[0] == 0 and levels()[:-1].equals(published)
    load_text("as_of,security_id,shares\n2024-01-02,A,700000000\n")  # no close reads it
    load_text("date,currency,usd_per_unit\n2024-02-27,GBP,1.3\n")
    assert "declined or only noted" in succeed("restate", "SMALL").stderr and not due()
    load_text("date,security_id,close\n2024-02-27,D,10.02\n")
    assert due() and "no differences" in succeed("verify", "SMALL").stderr


def test_a_correction_that_changes_the_holdings_cannot_be_declined(live):
    day("2024-02-28")
    succeed("decide", "SMALL", "delete", "D", "--date", "2024-02-28", *WHY)
    assert "every later level would be wrong too" in refused("restate", "SMALL", "--decline", *WHY)


def test_corrections_under_the_threshold_are_only_noted_until_they_add_up(live, home, load_text):
    """D weighs about 12%, so each 0.005 on its price of 10 is about 0.6 bp."""
    write_rulebook(home, RULEBOOK + "corrections: {restate_above_bp: 1}\n")
    day("2024-02-27")
    assert "only noted" not in succeed("status", "SMALL").stderr
    assert "noted, and not restated" in load_text("date,security_id,close\n2024-02-27,D,10.005\n").stderr and not due()
    assert table("audit", "SMALL")["action"].iloc[-1] == "correction_noted"
    load_text("date,security_id,close\n2024-02-27,D,10.01\n")
    assert due()


def test_each_of_these_actions_takes_two_people(adopt, home, monkeypatch, load_text):
    def both(made, *command):
        monkeypatch.setattr(arguments, "current_user", lambda: "ana")
        count = f"SELECT count(*) AS n FROM audit_log WHERE action = '{made}'"
        assert "not in force until 2 people agree" in succeed(*command).stderr
        assert table("sql", count)["n"][0] == 0
        monkeypatch.setattr(arguments, "current_user", lambda: "ben")
        succeed("confirm", *table("requests")["request"])
        assert table("sql", count)["n"][0] == 1

    write_rulebook(home, RULEBOOK + TWO_PEOPLE)
    both("adopt", *adopt(), "--parallel")
    assert levels()["2023-06-30"] == 1000 and day("2024-02-01")[0] == 0
    both("go_live", "go-live", "SMALL", "--accept-gaps", *WHY)
    load_text("date,security_id,close\n2024-02-01,D,10.01\n")
    both("restatement_declined", "restate", "SMALL", "--decline", *WHY)
    both("cease", "cease", "SMALL", "--on", "2024-02-02", *WHY, "--notice", "It ends.")
    write_rulebook(home, RULEBOOK + TWO_PEOPLE + "corrections: {restate_above_bp: 50}\n")
    assert table("requests")["request"].size == 1


# Accounting for it


def test_the_oversight_report_and_the_trace_of_a_close(live, load_text, tmp_path):
    succeed("decide", "SMALL", "price", "A", "--date", "2024-02-27", "--price", "111", "--reason", "<i>A bad print</i>")
    succeed("waive", "SMALL", "price_jump", "D@2024-02-28", "--reason", "A true move")
    succeed("decide", "SMALL", "delete", "B", "--date", "2024-09-03", "--reason", "Outside the period")
    load_text(first := "date,security_id,close\n2024-02-27,D,10.5\n")
    day("2024-02-28")
    load_text("date,security_id,close\n2024-02-27,D,10.25\n")

    def traced():
        return table("trace", "SMALL", "--date", "2024-02-27").set_index(["dataset", "subject"])

    inputs = traced()
    used = inputs.loc["prices", "D"]
    assert (used["value"], used["sha256"]) == ("close 10.5, volume 1000000", hashlib.sha256(first.encode()).hexdigest())
    assert used["source"] == str(tmp_path / "rows.csv") and inputs.loc["prices", "A"]["loaded_by"] == "tester"
    assert {("fx", "EUR"), ("withholding_tax", "DE"), ("decisions", "SMALL A price")} <= set(inputs.index)
    assert ("prices", "E") not in inputs.index
    succeed("restate", "SMALL", "--publish", "--reason", "The vendor's correction")
    assert traced().loc["prices", "D"]["value"].startswith("close 10.25")
    assert "no close of SMALL for 2024-02-24" in refused("trace", "SMALL", "--date", "2024-02-24")

    report = words(succeed("oversight", "--from", "2024-02-01", "--to", "2024-02-29").stdout.strip())
    assert "SMALL Small Four 2 2 1 review and 50 closes 0" in report and "SMALL 2024-02-27 2024-02-28 03:15" in report
    for event in ("Restated from 2024-02-27", "Waived price_jump", "to 111", "&lt;i&gt;A bad print", "Made live"):
        assert event in report
    assert "Outside the period" not in report


def test_a_rulebooks_needs_are_listed_with_what_is_loaded_and_have_templates(small, tmp_path):
    (folder := tmp_path / "templates").mkdir()
    (folder / "prices.csv").write_text("filled in")
    said = " ".join(succeed("rulebook", "check", "MVAALT", "--templates", folder).stdout.split())
    assert re.search(r"attributes: alternatives_revenue_share [a-z ]+ nothing", said)
    assert re.search(r"withholding_tax [a-z, ]+ 2 rows", said)
    assert (folder / "shares.csv").read_text() == "as_of,security_id,shares,free_float\n"
    assert (folder / "prices.csv").read_text() == "filled in" and not (folder / "baskets.csv").exists()
