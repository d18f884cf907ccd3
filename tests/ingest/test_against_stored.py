"""New values beside those of earlier loads, and saved profiles. All data here is made up."""

import os
import time

from index_core.pipeline.loading.inbox import load_inbox
from index_core.retired import hundredfold_corrections, hundredfold_steps
from index_core.store.market.inputs import latest_load, read_dataset
from tests.small_index import write_rulebook

PRICES, SHARES = "date,security_id,close\n", "as_of,security_id,shares\n"
ACTIONS = "ex_date,security_id,action,amount,tranche\n"
LIST = "Ticker,Name,Exchange,Currency,Type,Country\n"


def said(outcome, code=0):
    assert outcome.code == code, outcome.stderr
    return outcome.stderr


def test_closes_of_another_quantity_or_in_bulk(load, db, stored):
    def week(close):
        return PRICES + "".join(f"2024-06-0{day},S1,{close}\n" for day in range(3, 8))

    load(week(100))
    assert "100 becomes 1200000.5" in said(load(PRICES + "2024-06-03,S1,1200000.5\n"), 1)
    assert "as if these were volumes" in said(load(PRICES + "2024-06-10,S1,1200000.5\n"), 1)
    assert "Warning" not in said(load(PRICES + "2024-06-03,S1,101\n"))
    assert "overwrites 5 stored values of `close`" in said(load(week(104)))
    assert "hundredfold" in said(load(PRICES + "2024-06-07,S1,1.04\n", "--accept-suspect-prices"))
    last, day = latest_load(db), read_dataset(db, "prices")["date"].max().date()
    assert [row.security_id for row in hundredfold_corrections(db, last)] == ["S1"]
    assert [(row.date, row.later) for row in hundredfold_steps(db, last, (day, day))] == [(day, 1.04)]


def test_share_counts_in_thousands(load, stored):
    def counts(day, shares):
        return SHARES + "".join(f"{day},S{n},{shares}\n" for n in (1, 2, 3))

    load(counts("2024-01-31", 30_000_000))
    assert "--scale shares=FACTOR" in said(load(counts("2024-02-29", 30_100)), 1)
    assert "names no number" in said(load(counts("2024-02-29", 30_100), "--scale", "share=1000"), 1)
    assert "Warning" not in said(load(counts("2024-02-29", 30_100), "--scale", "shares=1000"))
    assert stored("shares")[1] == "2024-02-29,S1,30100000"


def test_dividends_that_replace_or_join_a_stored_one(load, indexctl, db, stored, tmp_path):
    load(ACTIONS + "2024-06-04,S3,cash_dividend,12.5,\n")
    told = said(load(ACTIONS + "2024-06-04,S3,cash_dividend,0.125,\n"))
    assert "hundredfold" in told and "S3's dividend of 12.5 on 2024-06-04 is replaced by 0.125" in told
    assert "Warning" not in said(load(ACTIONS + "2024-06-04,S3,cash_dividend,4,interim\n"))
    assert [row.split(",")[3] for row in stored("corporate_actions")] == ["0.125", "4"]
    both = latest_load(db)
    said(indexctl("retract", tmp_path / "download.csv", "--reason", "Cancelled"))
    assert stored("corporate_actions") == ["2024-06-04,S3,cash_dividend,0.125"]
    assert sorted(read_dataset(db, "corporate_actions", both)["amount"]) == [0.125, 4]
    assert "and another on 2024-06-04" in said(load(ACTIONS + "2024-06-06,S3,cash_dividend,0.13,\n"))


def test_a_list_never_turns_one_company_into_another(load, stored):
    abroad, moved = "ACME,Akme AG,Xetra,EUR,common,DE\n", "ACME,Acme,NASDAQ,USD,common,US\n"
    assert "another security: ACME.XETR" in said(load(LIST + abroad))
    assert "Warning" not in said(load(LIST + abroad + moved))
    assert [row.split(",")[:3] for row in stored("securities")[:2]] == [
        ["ACME.XETR", "Akme AG", "XETR"],
        ["S1", "Acme", "XNAS"],
    ]
    assert "S2 was Bolt on XNAS" in said(load(LIST.replace("Ticker", "id") + "S2,Bolz,XETR,EUR,common,DE\n"))


def test_a_list_does_not_give_a_reused_ticker_to_its_former_holder(load, stored):
    renamed = "id,name,exchange,currency,type,country,ticker,as_of\nS1,Acme,XNYS,USD,common,US,ACMX,2024-01-02\n"
    load(renamed)
    load("ex_date,security_id,action\n2024-01-02,S2,delisting\n")
    told = said(load(LIST + "ACME,Heir One,XNYS,USD,common,US\nBOLT,Heir Two,XNAS,USD,common,US\n"))
    assert "another security: ACME.XNYS, BOLT.XNAS" in told and "corrected" not in told


def test_a_list_with_no_exchanges_only_adds(load, stored):
    before = stored("securities")
    text = "date,fund,company,ticker,cusip,shares,market value ($),weight (%)\n6/3/2024,F,ACME INC,ACME,0,12,1200,9\n"
    assert "known already" in said(load(text))
    assert "--exchange" in said(load(text.replace("ACME", "NEW")), 1)
    assert (stored("securities"), stored("shares")) == (before, [])


def test_a_ticker_after_its_security_has_gone(load, stored):
    load("ex_date,security_id,action\n2024-01-02,S1,delisting\n")
    assert "may be another's" in said(load("date,ticker,close\n2024-06-03,ACME,7\n", "--dry-run"))
    load("security_id,name,exchange,currency,security_type,country,ticker\nS9,Heir,XNYS,USD,common,US,ACME\n")
    said(load("date,ticker,close\n2024-06-03,ACME,7\n"))
    assert stored("prices") == ["2024-06-03,S9,7"]


def test_a_decision_for_an_unknown_index(load, home):
    write_rulebook(home)
    decision = "effective_date,index,security_id,decision,reason\n2024-06-03,{},S1,delete,Taken over\n"
    assert "code SMAL, so nothing will apply them. If you meant SMALL" in said(load(decision.format("SMAL")))
    assert "Warning" not in said(load(decision.format("small")))


def test_an_attribute_keeps_its_stored_name_and_scale(load, db, stored):
    db.execute("INSERT INTO input.attributes VALUES ('2024-01-02', 'S1', 'Old Name', '1.200', 1)")
    load("as_of,id,esg_score\n2024-01-02,S1,45\n2024-01-02,S2,60\n", name="attributes.csv")
    told = said(load("as_of,id,ESGscore,old_name\n2024-06-03,S1,46%,2\n2024-06-03,S2,61%,\n", name="attributes.csv"))
    assert "`esg_score` is on another scale" in told
    assert stored("attributes")[:4] == [
        "2024-01-02,S1,Old Name,1.200",
        "2024-06-03,S1,Old Name,2",
        "2024-01-02,S1,esg_score,45",
        "2024-06-03,S1,esg_score,0.46",
    ]


def test_a_profile_gives_a_daily_file_its_options_in_the_inbox_too(load, db, home, stored):
    text, options = "Name;Settle\nACME;1.250\n", ("--column", "close=Settle", "--column", "security_id=Name")
    saving = (*options, "--dataset", "prices", "--decimal", "comma", "--save-profile", "eod_{date}.csv")
    assert "does not match" in said(load(text, *saving), 1)
    assert "Saved" in said(load(text, *saving, name="eod_20240603.csv"))
    said(load(text, "--decimal", "point", "--dry-run", "--no-profile", name="eod_20240604.csv"), 1)
    assert "2024-06-04,S1,1.25\n" in load(text, "--decimal", "point", "--dry-run", name="eod_20240604.csv").stdout

    (inbox := home / "inbox").mkdir()
    (inbox / "EOD_2024-06-04.csv").write_text(text)
    os.utime(inbox / "EOD_2024-06-04.csv", (time.time() - 60,) * 2)
    assert load_inbox(db, actor="tester").loaded == ["EOD_2024-06-04.csv"]
    assert stored("prices") == ["2024-06-03,S1,1250", "2024-06-04,S1,1250"]

    (home / "load_profiles" / "other.yaml").write_text("match: x*.csv\ndecimals: comma\n")
    assert "other.yaml cannot be used: `decimals` is not one of" in said(load(text), 1)
