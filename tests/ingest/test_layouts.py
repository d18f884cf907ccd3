"""Made-up files in the shapes that vendors and spreadsheets give."""

import pytest

YAHOO = (
    "Date,Open,High,Low,Close,Adj Close,Volume\n"
    "2024-01-02,9,11,8,10.5,7.25,300\n2024-01-03,null,null,null,null,null,null\n"
)
LSEG = """\ufeffAcme | Price History;;;
ACME.N;;;
Price;Volume;%Volume;Count
10.00 - 20.00;67.639.410;0,36%;4
;;;
Exchange Date;Close;Net;Volume
02-Jan-2024;10,5;-1,22;12.679.708
"""
SEVERAL = """Price,Close,Close,Dividends,Dividends,Volume,Volume
Ticker,ACME,BOLT,ACME,BOLT,ACME,BOLT
Date,,,,,,
2024-01-02,10.5,,0.0,,300,
2024-01-03,11,20,0.25,0.0,400,500
"""
SPLITS = """Date,Open,High,Low,Close,Volume,Dividends,Stock Splits
2024-01-02 00:00:00-05:00,1,1,1,10.5,600,0.1,0
2024-01-03 00:00:00-05:00,1,1,1,11,700,0.0,2.0
"""
HOLDINGS = """A Made-up Fund
Fund Holdings as of,"Jan 02, 2024"
Shares Outstanding,"45,550,000.00"
\u00a0
Ticker,Name,Sector,Asset Class,Weight (%),Quantity,Price,Location,Exchange,Currency,Market Currency
"NEW","NEW CORP","Energy","Equity","6.47","6,303.00","1,195.74","United States","Nyse Mkt Llc","USD","USD"
"FAR","FAR AG","Energy","Equity","1.00","6,303.00","11.00","Germany","Xetra","USD","EUR"
"USD","USD CASH","Cash","Cash","0.10","1.00","100.00","United States","-","USD","USD"

"The content contained herein is owned or licensed by someone, and is made up."
"""
SCREENER = """Symbol,Name,Last Sale,Net Change,Market Cap,Country,IPO Year,Volume,Sector
NEW,New Inc. Common Stock,$12.50 ,0.5,2500000,United States,1999,900,Finance
FAR,Far American Depositary Shares,$4.00 ,0.5,0,,,100,Finance
NEWW,New Inc. Warrant,$0.75 ,0.5,0,United States,,1,Finance
"""
ONE_CLOSE = ["2024-01-02,S1,10.5,300"]


@pytest.mark.parametrize(
    ("name", "content", "options", "prices", "warning"),
    [
        ("ACME.csv", YAHOO, [], ONE_CLOSE, "Yahoo's layout"),
        ("a.csv", YAHOO, ["--security", "US0000000001"], ONE_CLOSE, "adjusted for splits"),
        ("acme_us_d.csv", "Date,Open,High,Low,Close,Volume\n2024-01-02,1,1,1,10.5,300\n", [], ONE_CLOSE, "Stooq"),
        ("ACME.csv", 'Date,Close/Last,Volume\n01/31/2024,"$1,010.50","1,300"\n', [],
         ["2024-01-31,S1,1010.5,1300"], "Nasdaq"),
        ("a.csv", LSEG, [], ["2024-01-02,S1,10.5,12679708"], "LSEG"),
        ("a.csv", "observation_date,ACME\n2024-01-01,\n2024-01-02,10.5\n2024-01-03,.\n", [],
         ["2024-01-02,S1,10.5"], ""),
        ("a.csv", ",ACME,BOLT\n2024-01-02,10.5,\n2024-01-03,,20\n", [], ["2024-01-02,S1,10.5", "2024-01-03,S2,20"], ""),
        ("a.csv", "Day,Name,Settle\n2024-01-02,ACME,10.5\n",
         ["--column", "close=Settle", "--column", "security_id=Name"],
         ["2024-01-02,S1,10.5"], ""),
        ("a.csv", "Ticker,Last\nACME,10.5\n", ["--as-of", "2024-01-02"], ["2024-01-02,S1,10.5"], ""),
        ("a.csv", "date,id,close\n2024-01-02,S3,£12.345\n2024-01-02,S4,250p\n", [],
         ["2024-01-02,S3,1234.5", "2024-01-02,S4,2.5"], ""),
        ("CRN.L.csv", YAHOO, [], ["2024-01-02,S3,10.5,300"], "Yahoo"),
        ("DUK.L.csv", YAHOO, ["--currency", "GBp"], ["2024-01-02,S4,0.105,300"], "Yahoo"),
        ("a.csv", "date,id,close\n01/02/2024,S1,1\n", ["--date-format", "DD/MM/YYYY"], ["2024-02-01,S1,1"], ""),
        ("a.csv", "date,id,close\n2024-01-01T23:00:00Z,S1,1\n", ["--timezone", "Asia/Tokyo"], ["2024-01-02,S1,1"], ""),
        ("a.csv", "date;id;close\n2024-01-02;S1;1.234\n", ["--decimal", "comma"], ["2024-01-02,S1,1234"], ""),
    ],
)  # fmt: skip
def test_price_layouts(load, stored, name, content, options, prices, warning):
    outcome = load(content, *options, name=name)
    assert (outcome.code, stored("prices")) == (0, prices), outcome.stderr
    assert warning in outcome.stderr


def test_several_tickers_with_their_dividends(load, stored):
    assert "splits and dividends" in load(SEVERAL).stderr
    assert stored("prices") == [*ONE_CLOSE, "2024-01-03,S1,11,400", "2024-01-03,S2,20,500"]
    assert stored("corporate_actions") == ["2024-01-03,S1,cash_dividend,0.25"]


def test_closes_that_already_reflect_a_split_are_refused_or_made_raw(load, stored):
    assert "seem adjusted already" in load(SPLITS, "--security", "ACME").stderr
    assert stored("prices") == []
    assert load(SPLITS, "--security", "ACME", "--undo-splits").code == 0
    assert stored("prices") == ["2024-01-02,S1,21,300", "2024-01-03,S1,11,700"]
    assert stored("corporate_actions") == ["2024-01-02,S1,cash_dividend,0.2", "2024-01-03,S1,split,,,2,1"]


def test_files_of_dividends_and_of_splits(load, stored):
    load("Date,Dividends\n2024-01-02,0.25\n", name="ACME_dividends.csv")
    load("Date,Stock Splits\n2024-03-01,3:2\n", name="ACME.csv")
    assert stored("corporate_actions") == ["2024-01-02,S1,cash_dividend,0.25", "2024-03-01,S1,split,,,3,2"]


def test_fund_holdings_are_a_universe_and_never_share_counts(load, stored):
    assert load(HOLDINGS).code == 0
    assert stored("securities")[:2] == [
        "FAR,FAR AG,XETR,EUR,common,DE,,,FAR,,,,Energy",
        "NEW,NEW CORP,XASE,USD,common,US,,,NEW,,,,Energy",
    ]
    assert (len(stored("securities")), stored("prices"), stored("shares")) == (6, ["2024-01-02,NEW,1195.74"], [])


def test_a_screener_needs_its_exchange_and_gives_prices_and_shares_with_a_date(load, stored):
    assert "--exchange" in load(SCREENER).stderr
    assert load(SCREENER, "--exchange", "XNAS", "--as-of", "2024-01-02").code == 0
    assert [row.split(",")[4] for row in stored("securities")[:2]] == ["adr", "common"]
    assert stored("prices") == ["2024-01-02,FAR,4,100", "2024-01-02,NEW,12.5,900"]
    assert stored("shares") == ["2024-01-02,NEW,200000"]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Date,USD,JPY,CYP,GBP,CHF,\n2024-01-02,1.25,125,N/A,0.625,1,\n", []),
        ("Date,EURUSD=X,USD/JPY\n2024-01-02,1.25,100\n", []),
        ("observation_date,DEXUSEU,DEXJPUS\n2024-01-02,1.25,100\n", []),
        ("date,ccy,rate\n2024-01-02,EUR,0.8\n2024-01-02,JPY,100\n", ["--fx-per", "USD"]),
        ("date,EUR,JPY\n2024-01-02,1.25,0.01\n", []),
    ],
)
def test_rates_however_they_are_quoted(load, stored, content, options):
    assert load(content, *options).code == 0
    assert {"2024-01-02,EUR,1.25", "2024-01-02,JPY,0.01"} <= set(stored("fx"))


def test_units_in_headers_percents_and_a_column_an_attribute(load, stored):
    load("Ticker,Shares (millions),Free float %\nACME,1.5,27.5\n", "--as-of", "2024-01-02")
    load("as_of,country,rate\n2024-01-02,Namibia,12.5%\n")
    load('as_of,isin,Pending deal,controller_wealth_usd\n2024-01-02,US0000000001,Yes,"$1,500,000"\n')
    assert (stored("shares"), stored("withholding_tax")) == (["2024-01-02,S1,1500000,0.275"], ["2024-01-02,NA,0.125"])
    assert stored("attributes") == ["2024-01-02,S1,controller_wealth_usd,1500000", "2024-01-02,S1,pending_deal,true"]


def test_a_folder_with_a_file_a_security(load, indexctl, stored, tmp_path):
    (folder := tmp_path / "prices").mkdir()
    for name in ("ACME.csv", "BOLT.csv", "README.txt", ".DS_Store"):
        (folder / name).write_text(YAHOO)
    assert indexctl("load", folder).code == 0
    assert stored("prices") == [*ONE_CLOSE, "2024-01-02,S2,10.5,300"]
    assert "Nothing changed" in indexctl("load", folder).stderr


def test_a_dry_run_shows_the_reading_and_stores_nothing(load, stored):
    shown = load(LSEG, "--dry-run").stdout
    assert all(part in shown for part in ("semicolons", "line 6", "close <- column 'Close'", "2024-01-02,S1,10.5"))
    assert stored("prices") == []


def test_a_wrong_row_can_be_retracted(load, indexctl, stored, tmp_path):
    load("ex_date,security_id,action,amount\n2024-01-02,S1,cash_dividend,1\n")
    assert indexctl("retract", tmp_path / "download.csv", "--reason", "The date moved").code == 0
    assert stored("corporate_actions") == []
