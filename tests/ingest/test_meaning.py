"""Files whose numbers are easy to read and easy to mistake. All data here is made up."""

from datetime import date

import pytest

from tests.ingest.conftest import SECURITIES

ACTIONS = "ex_date,security_id,action,amount,new_shares,old_shares\n"
YAHOO = "Date,Open,High,Low,Close,Adj Close,Volume,Dividends,Stock Splits\n"
LISTED = "security_id,name,exchange,currency,security_type,country,as_of,ticker\n"
FUND = 'Fund Holdings as of,"Jun 03, 2024"\nTicker,Name,Asset Class,Price,Location,Exchange,Market Currency\n'


def closes(security, *values, first=3):
    return "date,security_id,close\n" + "".join(
        f"2024-06-{first + n:02},{security},{v}\n" for n, v in enumerate(values)
    )


def yahoo(*days):
    return YAHOO + "".join(f"{day},1,1,1,{close},1,100,{paid},{split}\n" for day, close, paid, split in days)


@pytest.mark.parametrize("raw", ["unadjusted_close", "closeunadj", "Raw Close", "uClose"])
def test_a_raw_close_comes_before_the_plain_name(read, raw):
    reading = read(f"date,ticker,close,adjClose,{raw}\n2024-06-03,ACME,25,24,100\n")
    assert reading.rows("prices") == ["2024-06-03,S1,100"] and "Yahoo" not in reading.said


@pytest.mark.parametrize(
    ("actions", "later", "outcome"),
    [
        ("split,,5,4", 100.5, "refused"),
        ("split,,5,4", 80.5, "quiet"),
        ("stock_dividend,,1,8", 100.2, "queried"),
        ("stock_dividend,,1,20", 100.2, "queried"),
        ("stock_dividend,,1,20", 97, "quiet"),
        ("stock_dividend,,1,50", 100.2, "quiet"),
        ("split,,1,2", 101, "refused"),
        ("split,,1,2|special_dividend,50,,", 101, "quiet"),  # (100 - 50) x 2
        ("split,,1,2|distribution,50,,", 101, "quiet"),
        ("split,,1,2|cash_dividend,1,,", 101, "refused"),
        ("split,,2,1|special_dividend,50,,", 101, "refused"),
    ],
)
def test_closes_must_show_their_split(read, actions, later, outcome):
    rows = "".join(f"2024-06-04,S1,{terms}\n" for terms in actions.split("|"))
    reading = read(closes("S1", 100, later), others=[ACTIONS + rows])
    queried = "queried" if "seem adjusted" in reading.said else "quiet"
    assert (queried if reading.frames else "refused") == outcome


def test_any_split_in_an_adjusting_vendors_file_must_be_undone(read):
    text = yahoo(("2024-06-03", 100, 1, 0), ("2024-06-04", 98, 0.5, 1.02))
    assert "--undo-splits" in read(text, "ACME.csv").refusal
    reading = read(text, "ACME.csv", undo_splits=True)
    assert reading.rows("prices", "close") == ["102", "98"]
    assert reading.rows("corporate_actions", "action", "amount") == ["cash_dividend,1.02", "cash_dividend,0.5", "split"]
    assert "dividend of 0.5 goes ex with a split on 2024-06-04" in reading.said


def test_adjusted_dividends_are_undone_by_splits_from_another_file(read):
    text, split = "Date,Dividends\n2024-02-13,0.25\n2024-08-13,0.3\n", ACTIONS + "2024-06-04,S1,split,,4,1\n"
    assert "adjusts them for the split of 2024-06-04" in read(text, "ACME.csv", [split]).said
    assert read(text, "ACME.csv", [split], undo_splits=True).rows("corporate_actions", "amount") == ["1", '""', "0.3"]


def test_a_close_beside_a_factor_is_not_taken_as_it_stands(read):
    text = "date,symbol,close,volume,factor\n2024-06-03,ACME,1.0,50000,0.02\n"
    assert "--column factor=factor" in read(text).refusal
    assert read(text, columns={"factor": "factor"}).rows("prices") == ["2024-06-03,S1,50,1000"]
    assert read(text, columns={"close": "close"}).rows("prices") == ["2024-06-03,S1,1,50000"]


def test_weekly_and_monthly_bars(read):
    def bars(*days):
        return read(yahoo(*((f"2024-{day}", 100, 0, 0) for day in days)), "ACME.csv")

    assert "not daily" in bars("06-03", "06-10", "06-17", "06-24").refusal
    assert "not daily" in bars("03-01", "04-01", "05-01", "06-01").refusal
    fridays = bars("06-07", "06-14", "06-21", "06-28")
    assert "not daily" in fridays.said and len(fridays.rows("prices")) == 4
    assert "not daily" not in bars("06-03", "06-04", "06-10", "06-11").said


def test_volumes_are_not_closes_whatever_the_file_is_called(read):
    assert "as volumes are" in read("Date,ACME,BOLT\n2024-06-03,1200000,800000\n").refusal
    assert "'turnover'" in read("Date,ACME,BOLT\n2024-06-03,12.5,80.5\n", "turnover.csv").refusal


def test_a_funds_positions_are_not_share_counts(read):
    text = "Date,Ticker,Shares,Market Value,% of Net Assets\n2024-06-03,ACME,12000,1200000,3.5\n"
    assert "a fund's position" in read(text).refusal
    for reading in (read(text, columns={"shares": "Shares"}), read(text.replace("Shares", "Shares Outstanding"))):
        assert reading.rows("shares") == ["2024-06-03,S1,12000"]


def test_a_scale_for_a_column(read):
    lots = read("date,id,close,volume\n2024-06-03,S1,10,1.1\n", scales={"volume": 100.0})
    assert lots.frames["prices"]["volume"].tolist() == [110]
    millions = read("as_of,id,Shares (m)\n2024-06-03,S1,4.35\n", scales={"shares": 1e6})
    assert millions.frames["shares"]["shares"].tolist() == [4_350_000] and "--scale" not in millions.said
    assert "--scale shares" in read("as_of,id,shares\n2024-06-03,S1,4.35\n").said


@pytest.mark.parametrize(
    ("security", "prices", "amount", "currency", "queried"),
    [
        ("S4", (25, 24.9), 7.5, "", True),
        ("S4", (25, 24.9), 7.5, "GBp", False),
        ("S4", (25, 17.6), 7.5, "", False),  # the close falls by as much
        ("S3", (900, 890), 0.125, "", True),
        ("S3", (900, 890), 0.125, "GBP", False),
        ("S1", (40, 40), 55, "", True),
    ],
)
def test_a_dividend_is_checked_against_its_close(read, security, prices, amount, currency, queried):
    dividend = f"ex_date,security_id,action,amount,currency\n2024-06-04,{security},cash_dividend,{amount},{currency}\n"
    assert ("pence for pounds" in read(dividend, others=[closes(security, *prices)]).said) == queried


def test_a_stamp_with_no_zone_near_midnight(read):
    text = "date,id,close\n2024-06-03 22:00:00,S1,10\n"
    assert "--stamped-in" in read(text).said
    assert "Sunday" in read(text.replace("06-03", "06-02")).refusal
    assert read(text, stamped_in="UTC", timezone="Europe/Paris").rows("prices") == ["2024-06-04,S1,10"]
    assert "--stamped-in" not in read(text.replace("22:00", "16:00")).said


def test_a_ticker_holds_only_while_its_security_had_it(read):
    history = LISTED + "P,Pine,XNYS,USD,common,US,2020-01-02,OLD\nP,Pine,XNYS,USD,common,US,2024-02-01,NEW\n"

    def row(day, ticker, **options):
        return read(f"date,ticker,close\n{day},{ticker},7\n", known=history, **options)

    for day, ticker in (("2019-06-03", "OLD"), ("2024-01-31", "OLD.N"), ("2024-02-01", "NEW")):
        assert row(day, ticker).rows("prices") == [f"{day},P,7"]
    assert "was not the ticker of P" in row("2024-02-01", "OLD", current_tickers=True).refusal
    assert "--current-tickers" in row("2024-01-31", "NEW").refusal
    assert row("2024-01-31", "NEW", current_tickers=True).rows("prices") == ["2024-01-31,P,7"]
    assert read("Date,Close\n2024-01-31,7\n", "NEW.csv", known=history).rows("prices") == ["2024-01-31,P,7"]


def test_a_ticker_holds_only_on_its_exchange(read):
    text = "date,ticker,exchange,close\n2024-06-03,ACME,NASDAQ,10\n2024-06-03,ACME,Xetra,20\n"
    assert "is known on XNYS, but this row is of XETR" in read(text).refusal
    known = SECURITIES + "S5,Akme,XETR,EUR,common,DE,ACME,\n"
    assert read(text, known=known).rows("prices") == ["2024-06-03,S1,10", "2024-06-03,S5,20"]


def test_one_isin_on_two_exchanges_is_two_securities(read):
    text = "ISIN,Name,Exchange,Currency,Type\nGB0000000001,Twin,XLON,GBp,common\nGB0000000001,Twin,XAMS,EUR,common\n"
    assert "--country" in read(text, known=None).refusal
    assert read(text, known=None, country="UK").rows("securities", "security_id", "exchange", "country") == [
        "GB0000000001,XLON,GB",
        "GB0000000001.XAMS,XAMS,GB",
    ]


def test_a_funds_prices_need_its_currency(read):
    home, abroad = "NEW,NEW CORP,Equity,100,United States,NYSE,USD\n", "9991,KAWA,Equity,20,Japan,Tokyo,JPY\n"
    assert read(FUND + home).rows("prices") == ["2024-06-03,NEW,100"]
    for rows in (abroad, home + abroad):
        reading = read(FUND + rows)
        assert reading.rows("prices") == [] and "--currency" in reading.said
    assert read(FUND + home + abroad, currency="USD").rows("prices") == ["2024-06-03,NEW,100"]


def test_an_unlisted_line_may_share_a_ticker(read):
    rows = "NEW,NEW CORP,Equity,100,United States,NYSE,USD\nNEW,NEW CVR,Equity,1,United States,Unlisted,USD\n"
    assert read(FUND + rows).rows("prices") == ["2024-06-03,NEW,100", "2024-06-03,NEW.XXXX,1"]


def test_an_unknown_exchange_can_be_named(read):
    text = FUND + "NEW,NEW CORP,Equity,100,Kenya,Nairobi Bourse,KES\n"
    assert "--code" in read(text).refusal
    assert read(text, codes={"Nairobi Bourse": "XNAI"}).rows("securities", "exchange")[0] == "XNAI"


def test_two_dividends_on_one_day(read):
    text = ACTIONS + "2024-06-04,S1,cash_dividend,1.1,,\n2024-06-04,S1,cash_dividend,2.4,,\n"
    assert "--keep-both-dividends" in read(text).refusal
    assert read(text, keep_both_dividends=True).rows("corporate_actions", "amount", "tranche") == ["1.1,2", "2.4"]
    assert "tranche" in read("ex_date,id,action,ratio,tranche\n2024-06-04,S1,split,2,final\n").refusal


@pytest.mark.parametrize(
    ("days", "amounts", "queried"),
    [
        ((3, 4), (0.8, 0.8), True),
        ((3, 18), (0.8, 0.8), True),
        ((3, 4), (0.8, 0.79), True),
        ((3, 18), (0.8, 0.3), False),
        ((3, 10, 17, 24), (0.1,) * 4, False),
    ],
)
def test_one_dividend_under_two_dates(read, days, amounts, queried):
    rows = "".join(f"2024-06-{day:02},S1,cash_dividend,{paid},,\n" for day, paid in zip(days, amounts, strict=True))
    assert ("and another on 2024-06-03" in read(ACTIONS + rows).said) == queried


@pytest.mark.parametrize(
    "sheet",
    [
        ",ACME US Equity,,BOLT US Equity,\nDates,PX_VOLUME,PX_LAST,PX_VOLUME,PX_LAST\n2024-06-03,5,100,6,50\n",
        "Start Date,2024-06-03,,,\n,ACME UN Equity,,BOLT UW Equity,\n,Last Price,Volume,Last Price,Volume\n"
        "Dates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME\n2024-06-03,100,5,50,6\n2024-06-04,#N/A N/A,#N/A N/A,,\n",
        "ACME US Equity,,,,BOLT US Equity,,\nDate,PX_LAST,PX_VOLUME,,Date,PX_LAST,PX_VOLUME\n"
        "2024-06-03,100,5,,2024-06-03,50,6\n",
    ],
)
def test_bloomberg_sheets(read, sheet):
    assert read(sheet).rows("prices") == ["2024-06-03,S1,100,5", "2024-06-03,S2,50,6"]


def test_each_bloomberg_block_keeps_its_own_dates(read):
    sheet = "ACME US Equity,,CRN LN Equity,\nDate,PX_LAST,Date,PX_LAST\n2024-07-03,1,2024-07-04,2\n,,2024-07-05,3\n"
    assert read(sheet).rows("prices") == ["2024-07-03,S1,1", "2024-07-04,S3,2", "2024-07-05,S3,3"]


def test_stray_headers(read):
    header, row = "Date,Ticker,Close,Volume\n", "2024-06-03,ACME,10,500\n"
    for stray in (",,ACME,ACME\n", "Ticker,,ACME,ACME\nDate,,,\n", header.upper()):
        assert read(header + stray + row).rows("prices") == ["2024-06-03,S1,10,500"]
    assert "line 2" in read(header + ",,GBX,GBX\n" + row).refusal
    assert "another header" in read(header + row + "Date,Ticker,Volume,Close\n2024-06-04,ACME,500,10\n").refusal


@pytest.fixture
def declared(home):
    from tests.small_index import RULEBOOK

    (home / "rulebooks").mkdir(parents=True)
    kinds = "attributes: {staff: number, code: text, barred_now: flag, relisted: date}\n"
    (home / "rulebooks" / "small.yaml").write_text(RULEBOOK + kinds)


def test_own_attributes_are_read_by_their_declared_kind(read, declared):
    text = "as_of;id;STAFF;Code;Barred now;relisted\n2024-06-03;S1;1.200;1.200;Ja;13.05.2024\n"
    assert "--decimal" in read(text, "attributes.csv").refusal
    assert read(text, "attributes.csv", decimal="comma").rows("attributes", "attribute", "value") == [
        "barred_now,true",
        "code,1.200",
        "relisted,2024-05-13",
        "staff,1200",
    ]
    assert "not a number" in read("as_of,id,staff\n2024-06-03,S1,many\n", "survey.csv").refusal


def test_an_undeclared_attribute_changes_only_where_a_rule_would_misread_it(read):
    text = 'id,Green Share,staff,sic,tier\nS1,45%,"1,250.5",0100,"1,2"\nS2,0.30,750,7370,none of them\n'
    assert read(text, "attributes.csv", as_of=date(2024, 6, 3)).rows("attributes", "attribute", "value") == [
        "green_share,0.45", "green_share,0.30", "sic,0100", "sic,7370", "staff,1250.5", "staff,750",
        'tier,"1,2"', "tier,none of them",
    ]  # fmt: skip
