"""`skip_unknown`, `where` and `set`, and lists of membership changes."""

import pandas as pd
import pytest

from index_core.errors import InputError
from index_core.ingest.feeds.frames import frame_feeds
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.reading import FrameLoader
from tests.conftest import succeed
from tests.ingest.conftest import SECURITIES
from tests.small_index import write_rulebook

PRICES = "date,ticker,close\n"


def test_unknown_rows_are_listed_and_their_faults_refuse_nothing(read):
    found = read(PRICES + "2024-02-01,ZED,high\n2024-02-01,ACME,10\n2024-02-01,YAK,-1\n", skip_unknown=True)
    assert found.rows("prices") == ["2024-02-01,S1,10"] and "sets aside 2 of its rows: ZED, YAK." in found.said
    wide = read("date,ZED,ACME\n2024-02-01,5,10\n", skip_unknown=True)
    assert wide.rows("prices") == ["2024-02-01,S1,10"] and "rows: ZED." in wide.said


@pytest.mark.parametrize("options", [{"skip_unknown": True}, {"where": {"ticker": "ACME"}}])
def test_a_file_with_no_row_left_is_refused(read, options):
    assert "every row is set aside" in read(PRICES + "2024-02-01,ZED,5\n", **options).refusal


def test_a_days_dividends_may_all_be_of_other_companies(read):
    found = read("ex_date,ticker,dividend\n2024-02-01,ZED,1\n2024-02-01,AC-ME,1\n", skip_unknown=True)
    assert found.frames and "rows: ZED, AC-ME." in found.said and "AC-ME for S1" in found.said


def test_a_changed_ticker_shows_as_a_missing_close_on_an_open_exchange(read):
    said = read(PRICES + "2024-02-01,CRN,10\n2024-02-01,NEW,5\n", skip_unknown=True).said
    assert "no close for 2024-02-01" in said and "ticker: S4." in said


@pytest.mark.parametrize("row", ["ACMX,US0000000001,", "AC-ME,,", "NYSE:ACME,,", "ACMX,,ACME"])
def test_a_row_that_may_be_a_known_securitys_is_named(read, row):
    text = f"ex_date,dividend,ticker,isin,company\n2024-02-01,1,BOLT,,\n2024-02-01,2,{row}\n"
    assert f"{row.split(',')[0]} for S1" in read(text, skip_unknown=True).said


def test_a_constituents_row_is_refused_until_its_ticker_is_explained(read, monkeypatch):
    monkeypatch.setattr("index_core.ingest.cleaning.directory.SecurityMaster.constituents", {"S1"})
    text = "date,ticker,isin,close\n2024-02-01,BOLT,,5\n2024-02-01,ACMX,US0000000001,10\n"
    assert "--code ACMX=S1" in read(text, skip_unknown=True).refusal
    assert read(text, skip_unknown=True, codes={"ACMX": "S1"}).rows("prices", "security_id") == ["S1", "S2"]
    assert read(text + "2024-02-01,ACME,,9\n", skip_unknown=True).rows("prices", "close") == ["9", "5"]
    assert "rows of constituents: S1." in read(text.replace("ACMX", "ACME"), where={"ticker": "BOLT"}).said


def test_a_basket_and_an_acquirer_are_never_skipped(read):
    basket = "effective_date,index,security_id,weight\n2024-02-01,X,S1,0.5\n2024-02-01,X,ZED,0.5\n"
    merger = "ex_date,security_id,action,other_security_id\n2024-02-01,S1,merger,ZED\n"
    assert all("'ZED'" in read(text, skip_unknown=True).refusal for text in (basket, merger))


def test_where_keeps_the_values_named_and_needs_its_column(read):
    text = "date,ticker,Series,close\n2024-02-01,ACME,EQ,10\n2024-02-01,ACME,BL,11\n2024-02-01,BOLT,be,5\n"
    assert read(text, where={"series": "EQ|BE"}).rows("prices", "close") == ["10", "5"]
    assert "no column 'Kind'" in read(text, where={"Kind": "EQ"}).refusal


def test_set_gives_a_field_and_never_replaces_a_column(read):
    text = "date,ticker,shares\n2024-02-01,ACME,3000000\n"
    assert read(text, set={"free_float": "0.5"}).rows("shares") == ["2024-02-01,S1,3000000,0.5"]
    assert "has its own `shares`" in read(text, set={"shares": "1"}).refusal
    assert "no field `action`" in read(PRICES + "2024-02-01,ACME,10\n", set={"action": "delisting"}).refusal


def test_frames_take_the_same_options(home, tmp_path):
    (tmp_path / "securities.csv").write_text(SECURITIES)
    loader = FrameLoader(Findings())
    loader.store(frame_feeds({"securities": pd.read_csv(tmp_path / "securities.csv")}, "listed", LoadOptions()))
    frame = pd.DataFrame({"security_id": ["S1", "ZED", "S2"], "kind": ["a", "a", "b"], "shares": [1e6, 2e6, 3e6]})
    options = LoadOptions(skip_unknown=True, where={"kind": "a"}, set={"as_of": "2024-02-01"})
    loader.store(frame_feeds({"shares": frame}, "counts", options))
    assert loader.frames["shares"]["shares"].tolist() == [1e6]
    with pytest.raises(InputError, match="no column 'kind'"):
        frame_feeds({"shares": frame.drop(columns="kind")}, "counts", options)


@pytest.mark.parametrize(
    "text",
    [
        'date,add,remove\n2024-02-01,"ACME,BOLT",\n2024-03-01,,ACME\n',
        "date,added_tickers,removed_tickers\n2024-02-01,\"['ACME', 'BOLT']\",[]\n2024-03-01,nan,['ACME']\n",
        "Date,Added,,Removed,,Reason\n,Ticker,Security,Ticker,Security,\n2024-02-01,ACME,Acme,,,Large\n"
        "2024-02-01,BOLT,Bolt,,,\n2024-03-01,,,ACME,Acme,Small\n",
        "date,ticker,action,note\n2024-02-01,ACME,Added,a\n2024-02-01,BOLT,Added,b\n2024-03-01,ACME,Removed,c\n",
    ],
)
def test_lists_of_membership_changes(read, text):
    found = read(text, set={"index": "mine"}).rows("decisions", "effective_date", "index", "security_id", "decision")
    assert found == ["2024-02-01,MINE,S1,add", "2024-02-01,MINE,S2,add", "2024-03-01,MINE,S1,delete"]


def test_a_change_of_ticker_is_no_change_of_membership(read):
    assert "added and deleted" in read("date,add,remove\n2024-02-01,ACME,S1\n", set={"index": "MINE"}).refusal


def test_a_list_of_changes_must_be_told_its_index(read):
    assert "--set index=" in read("date,add,remove\n2024-02-01,ACME,BOLT\n").refusal


@pytest.mark.long
def test_the_constituents_of_stored_indexes_are_guarded(db, home, load):
    load("date,security_id,close\n2024-01-02,S1,10\n2024-01-02,S2,10\n")
    load("as_of,security_id,shares\n2024-01-02,S1,2000000\n2024-01-02,S2,1000000\n")
    rules = "selection: {method: top, count: 1}\nweighting: {method: market_cap}\n"
    rules += "calculation: {days: XNYS, series: [price]}\n"
    write_rulebook(home, "code: ONE\nname: One\nbase_date: 2024-01-02\nbase_value: 100\n" + rules, "ONE")
    succeed("run", "ONE")
    text = "date,ticker,series,close\n2024-01-03,CRN,EQ,5\n2024-01-03,BO_LT,BE,10\n2024-01-03,AC_ME,BL,10\n"
    flags = "--skip-unknown", "--where", "series=EQ", "--where"
    assert "points to S1, a constituent" in load(text, *flags, "series=BL").stderr
    assert load(text, *flags, "series=BE").code == 0
