"""Files that could be stored wrongly with nothing said."""

import pytest

from tests.ingest.conftest import SECURITIES

ACTIONS = "ex_date,ticker,action,ratio\n"
PRICES = "date,ticker,close\n"


@pytest.mark.parametrize(
    ("action", "ratio", "terms"),
    [("Reverse Split", "8:1", "1,8"), ("consolidation", "1-for-8", "1,8"), ("split", "1,5", "1.5,1")],
)
def test_a_ratio_is_read_as_its_action_says(read, action, ratio, terms):
    found = read(ACTIONS + f'2024-02-01,ACME,{action},"{ratio}"\n')
    assert found.rows("corporate_actions", "new_shares", "old_shares") == [terms]


def test_unclear_terms_are_refused(read):
    text = ACTIONS + '2024-02-01,ACME,split,"1:2,000"\n'
    assert "--decimal" in read(text).refusal
    assert read(text, decimal="point").rows("corporate_actions", "old_shares") == ["2000"]
    assert "Swap" in read("ex_date,ticker,action,new,old\n2024-02-01,ACME,reverse split,8,1\n").refusal


@pytest.mark.parametrize("ex_date", ["2024-02-02", "2024-02-06"])
def test_a_split_on_the_wrong_day_points_to_the_right_one(read, ex_date):
    closes = "2024-02-01,ACME,30\n2024-02-02,ACME,30\n2024-02-05,ACME,10\n2024-02-06,ACME,10\n"
    said = read(PRICES + closes, others=[ACTIONS + f"{ex_date},ACME,split,3:1\n"]).refusal
    assert "that ratio on 2024-02-05" in said and "undo" not in said


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (PRICES + "2099-02-02,ACME,10\n", "in the future"),
        (PRICES + "2024-02-04,ACME,10\n", "on Sundays, from 2024-02-04, for S1"),
        ("ex_date,ticker,dividend\n2024-02-01,ACME,n.a.\n", "dividend with no amount"),
        ("date,ticker,close,dividends\n2024-02-01,ACME,10,n.a.\n", "not available"),
        ("Ticker,Date,Dividends\nACME,2024-02-01,0.1\n", "adjusted for later splits"),
    ],
)
def test_what_is_queried(read, text, said):
    assert said in read(text).said


def test_yahoos_table_of_several_tickers_is_known_to_be_adjusted(read):
    header = "Price,Close,Close,Stock Splits,Stock Splits\nTicker,ACME,BOLT,ACME,BOLT\nDate,,,,\n"
    assert "--undo-splits" in read(header + "2024-02-01,30,5,0,0\n2024-02-02,30,5,1.04,0\n").refusal


@pytest.mark.long
def test_a_table_that_does_not_say_what_it_holds_replaces_no_closes(load):
    load(PRICES + "2024-02-01,ACME,50\n")
    assert "50 becomes 12" in load("Date,ACME\n2024-02-01,12\n", name="multiples.csv").stderr
    assert load("Date,ACME\n2024-02-01,12\n", name="closes.csv").code == 0


def test_a_column_of_interest_rates_needs_its_unit(read):
    text = "observation_date,ESTR\n2021-02-01,0.05\n2021-02-02,.\n"
    assert "--scale rate=0.01" in read(text, dataset="interest_rates").refusal
    found = read(text, dataset="interest_rates", scales={"rate": 0.01})
    assert found.rows("interest_rates") == ["2021-02-01,ESTR,0.0005"]


def test_a_share_class_may_have_any_separator(read):
    known = SECURITIES.replace("BOLT", "BOLT.B")
    found = read(PRICES + "2024-02-01,BOLT/B,1\n2024-02-02,BOLT-B,2\n", known=known)
    assert found.rows("prices", "security_id") == ["S2", "S2"]
    assert "--code BOLTB=S2" in read(PRICES + "2024-02-01,BOLTB,1\n", known=known).refusal
