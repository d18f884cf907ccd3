"""The files that a fund trades on, for an index that is live through March 2024.

It holds A, B, C, D and G at their share counts. E replaces D in a review that is announced on the 8th and implemented
on the 15th. C is quoted in euros.
"""

import itertools
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from index_core.pipeline.loading.load import load_frames
from index_core.store.postgres.opening import open_database
from tests.conftest import succeed
from tests.markets import Sketch
from tests.small_index import write_rulebook

RULEBOOK = """\
code: SMALL
name: Small Five
base_date: 2023-12-15
base_value: 1000
schedule: {calendar: XNYS, months: [3, 12], reference: {month: -1, day: last}, implementation: {day: third friday}}
selection: {method: top, count: 5}
weighting: {method: market_cap}
approval: {mode: automatic}
calculation:
  days: XNYS
  series: {price: {ticker: SM5}, gross: {}, net: {}}
  derived: {euro: {kind: currency, of: net, currency: EUR, ticker: SM5E}}
  stock_merger: follow_terms
  share_changes: {}
"""
SECRET = "Counsel suspects fraud"
MILLION = 1e6


def market():
    sketch = Sketch("2023-10-16", "2024-03-22").tax(US=0.3, DE=0.25)
    sketch.fx(
        "EUR", {"2023-10-16": 1.0, "2024-03-07": 1.02, "2024-03-08": 1.05, "2024-03-18": 1.07, "2024-03-20": 1.06}
    )
    sketch.add("A", 60e9, {"2023-10-16": 100, "2024-03-13": 51, "2024-03-18": 52}, isin="US0000000010", ticker="AAA")
    sketch.add("B", 20e9, {"2023-10-16": 50, "2024-03-07": 49, "2024-03-08": 50, "2024-03-19": 53})
    sketch.add("C", 10e9, {"2023-10-16": 20, "2024-03-18": 19.7}, currency="EUR", country="DE")
    sketch.add("D", 8e9, {"2023-10-16": 10, "2024-03-18": 9}, volume=200 * MILLION)
    sketch.add("E", 7e9, {"2023-10-16": 10, "2024-02-01": 11.5, "2024-02-02": 13, "2024-03-18": 14})
    sketch.add("F", 1e9, 10).add("G", 9e9, 30, last="2024-03-18")
    sketch.action("2024-03-07", "B", "cash_dividend", amount=1, announced_on="2024-03-04")
    sketch.action("2024-03-13", "A", "split", 2, 1, announced_on="2024-03-01")
    sketch.action("2024-03-18", "C", "cash_dividend", amount=0.5, announced_on="2024-03-01")
    sketch.action("2024-03-19", "G", "merger", 3, 5, "B", announced_on="2024-03-01")
    sketch.action("2024-03-20", "E", "special_dividend", amount=1.3, announced_on="2024-03-01")
    sketch.decide("2024-03-18", "SMALL", "D", "delete", reason=SECRET)
    sketch.decide("2024-03-21", "SMALL", "F", "add", weight=0.1, reason=SECRET)
    sketch.decide("2024-03-21", "SMALL", "A", "price", price=52.5, reason=SECRET)
    return sketch.decide("2024-03-22", "SMALL", "E", "delete", price=12, reason=SECRET)


def go_live(through):
    with open_database() as db:
        load_frames(db, market().frames(), actor="tester", source="a made-up market")
    succeed("run", "SMALL", "--to", "2024-02-29")
    succeed("go-live", "SMALL", "--reason", "Minute 7")
    succeed("run", "SMALL", "--to", through)


@pytest.fixture(scope="module")
def live(server, tmp_path_factory):
    """The database's name, and the home."""
    home = tmp_path_factory.mktemp("fund") / "home"
    write_rulebook(home, RULEBOOK)
    (home / "clients.yaml").write_text(f"fund: {{indexes: [SMALL], to: {home.parent / 'fund'}}}")
    with server.database(home) as name:
        go_live(through="2024-03-22")
        succeed("deliver")
    return name, home


@pytest.fixture
def template(live):
    return live[0]


@pytest.fixture
def fund(live):
    """What the fund has been sent."""
    return live[1].parent / "fund/SMALL"


def read(fund, day, name, key="security_id"):
    return pd.read_csv(fund / f"daily/2024-03-{day:02}/{name}.csv", index_col=key)


def actions(fund, day):
    return read(fund, day, "corporate_actions", ["security_id", "action"])


def test_a_fund_replicates_each_level_from_the_evening_before(fund):
    frames = market().frames()
    closes = frames["prices"].set_index(["date", "security_id"])["close"]
    dollars_a_euro = frames["fx"].set_index("date")["usd_per_unit"]
    days = [int(path.name[-2:]) for path in sorted(fund.glob("daily/2024-03-*"))]
    assert len(days) == 16
    for evening, day in itertools.pairwise(days):
        held = read(fund, evening, "next_open")
        before = read(fund, evening, "levels", "series")
        common = held.iloc[0]
        rate = dollars_a_euro[common["opens_on"]]
        prices = held["fixed_price"].fillna(closes[common["opens_on"]])
        value = (held["index_shares"] * prices * held["currency"].map({"USD": 1, "EUR": rate})).sum(skipna=False)
        gross = held["index_shares"] * held["dividend"] * held["fx"]
        paid = {"price": 0, "gross": gross.sum(), "net": (gross * (1 - held["withholding_rate"])).sum()}
        levels = {series: (value + cash) / common[f"{series}_divisor"] for series, cash in paid.items()}
        growth = levels["net"] / before.at["net", "level"]
        levels["euro"] = before.at["euro", "level"] * growth / rate / before.at["euro", "fx"]
        assert read(fund, day, "levels", "series")["level"].to_dict() == approx(levels, rel=1e-12), day
        assert [common["gross_dividend_value"], common["net_dividend_value"]] == approx([paid["gross"], paid["net"]])


def test_the_trades_sell_the_leaver_and_buy_as_much_as_they_sell(fund):
    """In billions of dollars, the index is worth 60 + 20 + 10.5 + 8 + 9, and 108.6 with E's 9.1 for D's 8."""
    trades = read(fund, 8, "trades_2024-03")
    assert trades["change"].to_dict() == dict.fromkeys("ABCG", "keep") | {"D": "delete", "E": "add"}
    counts = pd.Series({"A": 600, "B": 400, "C": 500, "D": 0, "E": 700, "G": 300}) * MILLION
    assert trades["shares_new"].to_dict() == approx((counts * 107.5 / 108.6).to_dict())
    assert (trades["shares_change"] * trades["price"] * trades["fx"]).sum() == approx(0, abs=1e-3)
    assert trades.loc["C", ["weight_now", "weight_new"]].tolist() == approx([10.5 / 107.5, 10.5 / 108.6])
    assert trades.loc["D", ["shares_change", "days_to_trade"]].tolist() == approx([-800 * MILLION, 4])
    assert [path.parent.name[-2:] for path in sorted(fund.glob("daily/*/trades_*"))] == [
        "08",
        "11",
        "12",
        "13",
        "14",
        "15",
    ]


def test_both_sides_of_a_trade_take_a_split_on_the_same_day(fund):
    columns = ["shares_now", "shares_new"]
    assert read(fund, 12, "trades_2024-03").loc["A", columns].tolist() == approx([6e8, 6e8 * 107.5 / 108.6])
    assert read(fund, 13, "trades_2024-03").loc["A", columns].tolist() == approx([12e8, 12e8 * 108.7 / 109.8])


def test_each_action_has_its_treatment_and_figures(fund):
    figures = ["price_factor", "shares_before", "shares_after"]
    for day, status in ((8, "expected"), (12, "confirmed")):
        split = actions(fund, day).loc["A", "split"]
        assert split[["isin", "ticker", "status", *figures]].tolist() == approx(
            ["US0000000010", "AAA", status, 0.5, 600 * MILLION, 1200 * MILLION]
        )
    dividend = actions(fund, 6).loc["B", "cash_dividend"]
    assert dividend["treatment"].endswith("1 a share in the gross series, 0.7 a share in the net series.")
    assert ("B", "cash_dividend") not in actions(fund, 1).index
    coming = actions(fund, 8)
    # An entrant's action comes after the rebalance, and so applies to its new index shares.
    assert coming.loc[("E", "special_dividend"), figures].tolist() == approx([0.9, 700 * MILLION, 700 * MILLION])
    merger = coming.loc["G", "merger"][[*figures[1:], "other_shares_before", "other_shares_after"]]
    assert (merger / MILLION).tolist() == approx([300, 0, 400, 580])


def test_decisions_are_listed_without_their_reasons_and_a_reviews_only_once_it_is_announced(fund):
    assert ("D", "committee_delete") not in actions(fund, 7).index
    assert "E" not in actions(fund, 7).index.get_level_values(0)
    by_review = actions(fund, 8).loc["D", "committee_delete"]
    assert by_review[["ex_date", "treatment"]].tolist() == ["2024-03-18", "Review 2024-03 carries it out."]
    listed = actions(fund, 20)
    # F gets a tenth: a ninth of the others' 62.4 + 30.74 + 10.441 + 9.8 billion, at 10 a share.
    assert listed.loc[("F", "committee_add"), ["shares_before", "shares_after"]].tolist() == approx([0, 113.381e9 / 90])
    assert listed.at[("A", "committee_price"), "treatment"] == "A counts in this close at 52.5."
    assert listed.loc[("E", "committee_delete"), ["price", "shares_after"]].tolist() == [12, 0]
    assert not [path for path in fund.rglob("*.csv") if SECRET in path.read_text()]


def test_each_level_has_its_ticker_currency_and_status(fund):
    history = pd.read_csv(fund / "levels.csv", index_col=["date", "series"])
    labels = ["ticker", "currency", "status", "restated"]
    assert history.loc[("2024-02-29", "price"), labels].tolist() == ["SM5", "USD", "back_tested", False]
    assert history.loc[("2024-03-01", "euro"), labels].tolist() == ["SM5E", "EUR", "live", False]
    assert history.index.get_level_values("date").is_monotonic_increasing
    assert read(fund, 8, "levels", "series")["fx"].tolist() == approx([1, 1, 1, 1 / 1.05])


def test_a_restatement_changes_only_the_files_of_the_day_that_moved(db, home, live, load_text):
    def contents():
        daily = home / "published/SMALL/daily"
        return {str(path.relative_to(daily)): path.read_bytes() for path in daily.glob("*/*.csv")}

    shutil.copytree(live[1], home, ignore=shutil.ignore_patterns("clients.yaml"))
    before = contents()
    # News that came after those days closed, which their files must not take in.
    load_text("security_id,name,exchange,currency,security_type,country\nB,Renamed,XNYS,USD,common,US\n")
    load_text("ex_date,security_id,action,amount\n2024-04-02,B,cash_dividend,1\n")
    load_text("date,security_id,close\n2024-03-04,D,10.11\n")  # the later euro levels then differ in their last bit
    succeed("restate", "SMALL", "--publish", "--reason", "A wrong close")
    changed = {name[8:] for name, content in contents().items() if content != before[name]}
    # The last evening's files take in each load, until the next day has closed.
    assert {name for name in changed if name[:2] != "22"} == {
        f"04/{name}.csv" for name in ("close", "levels", "next_open", "corporate_actions")
    }
    history = pd.read_csv(home / "published/SMALL/levels.csv")
    assert history.loc[history["restated"], "date"].tolist() == ["2024-03-04"] * 4
    assert_described(home / "published/SMALL", home / "published/SMALL/corrections/correction_1.csv")


@pytest.mark.long
def test_a_postponed_and_phased_rebalance_leaves_earlier_days_alone(server, home):
    write_rulebook(home, RULEBOOK.replace("{calendar: XNYS,", "{calendar: XNYS, phase_sessions: 2,"))
    folder = home / "published/SMALL"
    with server.database(home):
        go_live(through="2024-03-08")
        succeed("review", "SMALL", "2024-03")
        succeed("run", "SMALL", "--to", "2024-03-15")
        before = {path: path.read_bytes() for path in folder.glob("daily/2024-03-14/*")}
        succeed("postpone", "SMALL", "2024-03", "--to", "2024-03-19", "--reason", "The exchange is closed")
        succeed("run", "SMALL", "--to", "2024-03-19")
        succeed("publish", "SMALL")
    assert {path: path.read_bytes() for path in before} == before
    terms = ["implementation_date", "effective_date", "phase_sessions"]
    assert read(folder, 14, "trades_2024-03").loc["D", terms].tolist() == ["2024-03-15", "2024-03-18", 2]
    assert read(folder, 15, "trades_2024-03").loc["D", terms].tolist() == ["2024-03-19", "2024-03-20", 2]
    assert actions(folder, 18).at[("D", "committee_delete"), "ex_date"] == "2024-03-20"
    # G has merged into B meanwhile, and E's dividend finds half of its shares phased in.
    assert read(folder, 18, "trades_2024-03").at["G", "change"] == "delete"
    assert "G" not in read(folder, 19, "trades_2024-03").index
    for day in (15, 19):
        assert actions(folder, day).at[("E", "special_dividend"), "shares_before"] == approx(350 * MILLION)


def test_the_manual_describes_every_column(fund):
    files = list(fund.rglob("*.csv"))
    assert len({path.name for path in files}) == 8
    for path in files:
        assert_described(fund, path)


def assert_described(folder, path):
    page = (Path(__file__).parents[2] / "docs/reference/published-files.md").read_text()

    def columns_under(heading):
        section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
        return set(re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))))

    name = path.relative_to(folder).as_posix()
    for pattern, word in ((r"\d{4}-\d\d-\d\d", "DATE"), (r"\d{4}-\d\d", "REVIEW"), (r"\d+", "N")):
        name = re.sub(pattern, word, name)
    shared = columns_under("Columns that files share") | {"imported"}
    assert set(path.read_text().splitlines()[0].split(",")) - shared == columns_under(f"`{name}`") - shared, name
