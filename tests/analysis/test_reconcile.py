"""Reconciling a made-up index of 20 names with levels and holdings worked out beside it."""

import numpy as np
import pandas as pd
import pytest
import yaml
from pytest import approx

from index_core import back_test
from index_core.analysis.reconciliation import reconcile_holdings, reconcile_levels
from index_core.data.calendars import sessions
from index_core.errors import InputError
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.references import read_reference
from tests.conftest import succeed, table
from tests.in_memory import MemoryIndex
from tests.markets import Sketch, day

DAYS = pd.DatetimeIndex(sessions("XNYS", day("2024-01-02"), day("2024-03-28")).astype("datetime64[s]"), name="date")
NAMES = [f"N{number:02}" for number in range(20)]
CLOSES = pd.DataFrame(
    100 * np.exp(np.random.default_rng(1).normal(0, 0.01, (len(DAYS), 20)).cumsum(axis=0)), DAYS, NAMES
)
# One million shares of each, bought and held.
OFFICIAL = (1000 * CLOSES.sum(axis=1) / CLOSES.iloc[0].sum()).round(2).to_frame("price")
RULEBOOK = """\
code: HELD
name: Bought and held
base_date: 2024-01-02
base_value: 1000
weighting: {method: market_cap}
calculation: {days: XNYS, series: [price]}
"""


def sketch(closes=CLOSES):
    made = Sketch("2024-01-02", "2024-03-28")
    for name in NAMES:
        made.add(name, 1e6 * closes[name].iloc[0], lambda days, name=name: closes[name], ticker=f"T{name}")
    return made


def session(made):
    return MemoryIndex(RULEBOOK, made.market()).run().session()


def read(tmp_path, text, **options):
    (tmp_path / "theirs.csv").write_text(text)
    return read_reference(tmp_path / "theirs.csv", LoadOptions(**options))


def test_rounding_is_no_gap_and_another_base_is_rebased():
    found = reconcile_levels(session(sketch()), OFFICIAL * 3)
    assert found.table.empty and "rebased by 0.333333" in found.summary[1]


def test_a_wrong_price_opens_a_gap_and_closes_it():
    spoiled = CLOSES.copy()
    spoiled.loc["2024-02-06", "N07"] *= 1.08
    rows = reconcile_levels(session(sketch(spoiled)), OFFICIAL).table
    assert rows["date"].astype(str).tolist() == ["2024-02-06", "2024-02-07"]
    assert rows["gap_bp"].tolist() == approx(
        [800 * CLOSES.at["2024-02-06", "N07"] / CLOSES.loc["2024-02-06"].sum(), 0], abs=0.06
    )
    assert rows["suspects"].str.startswith("N07 moved").all()


def test_a_wrong_split_opens_a_gap_that_stays():
    closes = CLOSES.copy()
    closes.loc["2024-02-06":, "N11"] /= 2
    (row,) = reconcile_levels(
        session(sketch(closes).action("2024-02-06", "N11", "split", 3, 2)), OFFICIAL
    ).table.itertuples()
    assert (str(row.date.date()), row.suspects[:3], row.events) == ("2024-02-06", "N11", "split of N11")


def test_a_funds_holdings_are_matched_by_ticker_and_its_cash_is_left_out(tmp_path):
    values = CLOSES.loc["2024-02-06"].rename(lambda name: f"T{name}").drop("TN00")
    lines = "".join(f'{ticker},Equity,"{value * 1e3:,.2f}"\n' for ticker, value in values.items())
    text = (
        f'A fund\nHoldings as of,"Feb 6, 2024"\n\nTicker,Asset Class,Market Value\n{lines}USD,Cash,500\nZZZ,Equity,1\n'
    )
    rows = reconcile_holdings(session(sketch()), read(tmp_path, text).holdings).table.set_index("security_id")
    assert rows.index[0] == "N00" and rows.at["N00", "gap_points"] == approx(
        100 * CLOSES.at["2024-02-06", "N00"] / CLOSES.loc["2024-02-06"].sum()
    )
    assert "no loaded security" in rows.at["ZZZ", "events"] and len(rows) == 21


@pytest.mark.parametrize(
    "text",
    [
        "observation_date,DJIA\n2024-01-15,\n2024-01-16,1234.5\n",
        "Date;Open;Close;Adj Close\n16.01.2024;1.200,0;1.234,5;9,9\n",
        'Trade Date,Index Value,Net Change\n1/16/2024,"1,234.50",3\nSource: a provider\n',
        'As of:,"Jan 17, 2024"\nEffective date,An Index (USD)\n2024-01-16,1234.5\n2024-01-17,0\n',
    ],
)
def test_files_of_levels(tmp_path, text):
    assert read(tmp_path, text).levels["level"].to_dict() == {pd.Timestamp("2024-01-16"): 1234.5}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("date,level\n2024-01-16,1\n2024-01-16,2\n", "twice"),
        ("date,series,level\n2024-01-16,net,1\n2024-01-16,net,2\n", "twice"),
        ("ticker,weight\nA,inf\n", "finite"),
        ("date,level\n2024-01-16,1,234.5\n", "more cells"),
        ("date,level\n2024-01-16,-0.01\n", "Are they returns"),
        ("date,level\n2024-01-16,high\n", "line 2: the level 'high'"),
        ("date,level\n01/02/2024,1\n", "--date-format"),
        ("a,b,c\n1,2,3\n", "--column"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, text)


def theirs(tmp_path, text):
    made = Sketch("2024-01-02", "2024-01-05")
    made.add("MRX", 1e6, ticker="MRX")
    made.add("CLASS.B", 1e6, ticker="CLASS.B")
    found = reconcile_holdings(session(made), read(tmp_path, text).holdings)
    return found.table.dropna(subset="theirs").set_index("security_id")["theirs"].to_dict()


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("Ticker,Exchange,Weight\nMRX,NYSE,60\nMRX,Xetra,40\n", {"MRX": 0.6, "MRX (XETR)": 0.4}),
        ("Ticker,Name,Weight\nMRX,Bavaria AG,40\nMRX,MRX INC,60\n", {"MRX": 0.6, "MRX (Bavaria AG)": 0.4}),
        ("ISIN,Ticker,Weight\nUS01,MRX,75\nUS02,CLASSB,25\nTotal,,100\n", {"MRX": 0.75, "CLASS.B": 0.25}),
        ("Ticker,Weight,Market Value\nMRX,100.00,99999\nCLASS/B,0.00,1\n", {"MRX": 0.99999, "CLASS.B": 0.00001}),
        ("Ticker,Weight,Market Value\nMRX,50,100\nCLASS-B,50,15000\n", {"MRX": 0.5, "CLASS.B": 0.5}),
        ("Ticker,% of funds\nMRX,99%\nCLASS B,<0.01%\nTicker,Coupon,% of funds\nT,4,1%\n", {"MRX": 1, "CLASS.B": 0}),
    ],
    ids=["two exchanges", "two names", "ticker beside ISIN", "rounded to zero", "local values", "second table"],
)
def test_the_lines_of_a_funds_file(tmp_path, text, weights):
    assert theirs(tmp_path, text) == approx(weights)


def test_what_is_left_out_of_a_funds_file_is_told(tmp_path):
    found = read(tmp_path, "Ticker,Asset Class,Weight\nA,Equity.,90\nB,Equity,n/a\nUSD,Cash,1\n")
    assert found.notes == ("Left out by asset class: Cash.", "Left out, with no weight or a negative one: B.")


def test_an_official_series_that_is_not_there_is_pointed_out():
    found = back_test(
        yaml.safe_load(RULEBOOK) | {"quality": {"official": {"price": "THIERS"}}}, sketch().market()
    ).findings
    assert set(found["check"]) == {"official_unknown"} and "THIERS is not loaded" in found.at[0, "message"]


def test_a_close_warns_past_the_limit_of_its_official_series_and_the_command_explains(db, home, tmp_path):
    from index_core.pipeline.loading.load import load_frames
    from tests.small_index import write_rulebook

    official = OFFICIAL["price"].copy()
    official["2024-02-06"] *= 1.00031
    official["2024-02-13"] *= 1.00029
    made = sketch().add("THEIRS", None, lambda days: official, security_type="index")
    load_frames(db, made.frames(), actor="alice", source="a made-up market")
    write_rulebook(home, RULEBOOK + "quality: {official: {price: THEIRS}, warn_official_bp: 3}\n", "HELD")
    assert "official_gap, 1 time: price on 2024-02-06" in succeed("run", "HELD").stderr
    official.to_csv(tmp_path / "theirs.csv")
    assert table("reconcile", "HELD", tmp_path / "theirs.csv", "--limit", 3)["date"].tolist() == [
        "2024-02-06",
        "2024-02-07",
    ]
