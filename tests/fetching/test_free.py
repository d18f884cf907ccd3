"""The free services and the starter, against made-up replies on loopback."""

import io
import sys
import zipfile

import pytest

from index_core.pipeline.fetching.fetch import read_sources
from index_core.pipeline.fetching.free.splits import split_terms
from index_core.remote import access
from index_core.rules.catalog import all_rulebooks
from tests.conftest import refused, run_indexctl, succeed
from tests.fetching.free_services import set_clock, stand_in, stored  # noqa: F401

DAYS = ["2024-03-04", "2024-03-05", "2024-03-06", "2024-03-07", "2024-03-08"]
YAHOO = {"service": "yahoo", "since": DAYS[0], "wait_minutes": 1}
SEC = {"service": "sec", "contact": "A Tester tester@example.com"}


def daily(*closes):
    return dict(zip(DAYS, closes, strict=False))


@pytest.fixture(autouse=True)
def _friday_evening(monkeypatch):
    set_clock(monkeypatch, "2024-03-08 20:00")


@pytest.fixture
def listed(db, load_text):
    def describe(*names, currency="USD", exchange="XNYS"):
        rows = "".join(f"{name},{name},{exchange},{currency},common,US,{name[0]}\n" for name in names)
        load_text("security_id,name,exchange,currency,security_type,country,issuer_id\n" + rows)

    return describe


def closes_of(db, name):
    return [close for security, _, close in stored(db, "prices", "security_id", "date", "close") if security == name]


@pytest.mark.parametrize(("ratio", "terms"), [(1.5, (3, 2)), (1 / 30, (1, 30)), (0.33333, (1, 3)), (1.046, None)])
def test_terms_of_a_split(ratio, terms):
    assert split_terms(ratio) == terms


def test_yahoos_splits_are_undone_even_those_after_the_last_day_asked(services, listed, db, home):
    listed("A.B", "JEF")
    services.chart("A-B", daily(300.01, 301.03, 100.07, 101.11, 50.57), {DAYS[1]: 0.25}, {DAYS[2]: 3, DAYS[4]: 2})
    services.chart("JEF", daily(41, 41.84, 40, 40.1, 40.2), splits={DAYS[2]: 1.046})
    services.write_sources(home, prices=YAHOO | {"symbols": ["A.B", "JEF"]})
    assert "taken for a spin-off" in succeed("fetch", "--to", DAYS[3]).stderr
    assert closes_of(db, "A.B") == [300.01, 301.03, 100.07, 101.11]
    assert set(stored(db, "prices", "volume")) == {(1000,)}
    assert stored(db, "corporate_actions", "ex_date", "action", "amount", "new_shares", "old_shares") == [
        (DAYS[1], "cash_dividend", 0.25, 0, 0),
        (DAYS[2], "spin_off", 1.84, 0, 0),  # 41.84 - 41.84 / 1.046
        (DAYS[2], "split", 0, 3, 1),
    ]
    succeed("fetch")
    assert closes_of(db, "A.B")[-1] == 50.57
    assert db.read_scalar("SELECT count(*) FROM input.prices_history") == 0


def test_a_live_price_is_left_out_and_pence_become_pounds(services, listed, db, home, monkeypatch):
    set_clock(monkeypatch, "2024-03-08 12:00")
    listed("III.L", currency="GBP", exchange="XLON")
    services.chart("III.L", daily(2500, 2510, 2520, 2530.5, 2540), {DAYS[1]: 26.5}, currency="GBp")
    services.write_sources(home, prices=YAHOO | {"symbols": ["III.L"]})
    succeed("fetch")
    assert closes_of(db, "III.L") == [25, 25.1, 25.2, 25.305]
    assert stored(db, "corporate_actions", "amount") == [(0.265,)]


def test_one_symbols_trouble_stops_no_other(services, listed, db, home, monkeypatch):
    monkeypatch.setattr(access, "TIMEOUT_SECONDS", 0.3)
    names = ["CUT", "DENIED", "EURO", "GAP", "GONE", "HALF", "HANG", "OK", "SICK", "ZERO"]
    listed(*names)
    for name in set(names) - {"GONE"}:
        services.chart(name, daily(10, 11, 12, 13, 14), currency="EUR" if name == "EURO" else "USD")
    services.chart("GAP", {day: 10 for day in DAYS if day != DAYS[2]})
    services.chart("HALF", daily(50, 10, 10, 10, 10), splits={DAYS[3]: 5}, adjust=False)
    services.chart("ZERO", daily(10, 11, -12, 13, 14))
    services.faults = {"/CUT": "cut", "/DENIED": 403, "/HANG": "hang", "/SICK": 500}
    services.write_sources(home, prices=YAHOO | {"symbols": [*names, "TYPO"]})
    message = refused("fetch")
    assert {name for (name,) in stored(db, "prices", "security_id")} == {"GAP", "OK"}
    for words in (
        "CUT, DENIED: Yahoo's reply is cut short",
        "EURO: Yahoo quotes it in EUR",
        "GAP: the reply has no close for 2024-03-06",
        "GONE: The service has no prices",
        "HALF: The split of 2024-03-07 seems applied to only part",
        "HANG: ",
        "SICK: Yahoo answered 500",
        "yahoo:ZERO/prices.csv was refused",
        "`symbols` names TYPO",
    ):
        assert words in message
    assert message.count("was refused") == 1


def test_it_goes_on_after_a_rate_limit_and_notices_an_unlisted_split(services, listed, db, home):
    listed("A", "B", "C")
    for name in "ABC":
        services.chart(name, daily(10, 11, 12, 13, 14))
    services.faults = {"chart/B": 429}
    services.write_sources(home, prices=YAHOO | {"symbols": list("ABC")})
    outcome = run_indexctl("fetch", "--to", DAYS[3])
    assert "Trying again in a minute" in outcome.stderr
    assert "1 of 3 securities still to ask for" in outcome.stderr
    services.faults = {}
    services.asked.clear()
    succeed("fetch", "--to", DAYS[3])
    assert services.times_asked("chart/A") == 0
    assert closes_of(db, "A") == closes_of(db, "C") == [10, 11, 12, 13]

    services.chart("A", daily(5, 5.5, 6, 6.5, 7))
    assert "A: Its closes are 0.5 times the stored ones" in refused("fetch")
    assert closes_of(db, "A") == [10, 11, 12, 13]


def test_a_new_ticker_is_fetched_from_the_day_of_the_change(services, listed, db, home, load_text):
    listed("OLD", "NEW")
    load_text(f"date,security_id,close\n{DAYS[1]},OLD,11\n")
    load_text(f"ex_date,security_id,action,other_security_id\n{DAYS[2]},OLD,id_change,NEW\n")
    services.chart("NEW", daily(10, 11, 12, 13, 14))
    services.write_sources(home, prices=YAHOO)
    succeed("fetch")
    assert closes_of(db, "NEW") == [12, 13, 14]


def test_without_yfinance_the_error_names_the_extra(services, db, home, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    services.write_sources(home, prices=YAHOO)
    assert "Install index-core[free]" in refused("fetch")


def test_tiingo_keeps_its_key_to_itself(services, listed, db, home, monkeypatch):
    monkeypatch.setenv("TIINGO_KEY", "very-secret")
    listed("A", "B", "C")
    head = "date,close,volume,adjClose,divCash,splitFactor\n2024-03-07,20,5,1,0.5,1.0\n"
    services.replies |= {"A/prices": head + "2024-03-08,10.1,9,1,0.0,2.0", "B/prices": head + "2024-03-08,1"}
    services.replies["C/prices"] = "Error: very-secret is not a token"
    services.faults = {"A/prices": [429, 429, 500, "cut"]}
    monkeypatch.setattr(access, "PAUSES", (0, 0, 0, 0))
    keys = {"service": "tiingo", "key": "${TIINGO_KEY}", "symbols": list("ABC"), "since": DAYS[3]}
    services.write_sources(home, prices=keys)
    outcome = run_indexctl("fetch")
    assert "B: The reply is cut short" in outcome.stderr
    assert "very-secret" not in outcome.stdout + outcome.stderr
    assert services.asked[0][1]["Authorization"] == "Token very-secret"
    assert stored(db, "prices", "security_id", "close") == [("A", 10.1), ("A", 20)]
    assert stored(db, "corporate_actions", "amount", "new_shares") == [(0, 2), (0.5, 0)]


def test_counts_come_from_the_sec_and_its_gaps_from_yahoo(services, listed, db, home, load_text):
    names = ["A", "G", "GL", "M", "T"]
    listed(*names)
    rows = "".join(f"{DAYS[0]},{name},10,{len(name)}\n" for name in names)
    load_text("date,security_id,close,volume\n" + rows)
    load_text(f"ex_date,security_id,action,new_shares,old_shares\n{DAYS[2]},A,split,2,1\n")
    services.companies({"A": 1, "G": 2, "GL": 2, "M": 3, "T": 4})
    services.filings(1, [(DAYS[1], DAYS[3], 1000), (DAYS[1], DAYS[4], 1000)])
    balance_sheets = [(DAYS[0], DAYS[1], 700), (DAYS[0], DAYS[4], 14000)]
    services.filings(2, balance_sheets, concept="us-gaap.CommonStockSharesOutstanding")
    services.filings(3, [("2010-10-01", "2010-11-01", 130)])
    services.filings(4, [(DAYS[0], DAYS[1], 25000)], form="20-F")
    for name in names:
        services.yahoo_counts(name, {DAYS[1]: 5000, DAYS[2]: 5001})
    services.write_sources(home, counts=SEC)
    assert "M, T: the SEC has no recent count" in refused("fetch")
    assert services.asked[0][1]["User-Agent"] == SEC["contact"]
    services.write_sources(home, counts=SEC | {"allow_gaps": True}, others={"service": "yahoo", "dataset": "shares"})
    succeed("fetch")
    assert services.times_asked("CIK0000000001.json") == 1
    assert stored(db, "shares", "security_id", "as_of", "shares") == [
        ("A", DAYS[3], 2000),
        ("GL", DAYS[1], 700),
        ("M", DAYS[1], 5000),
        ("T", DAYS[1], 5000),
    ]
    assert dict(stored(db, "attributes", "security_id", "value")) == dict.fromkeys(["A", "GL", "M"], "false") | {
        "T": "true"
    }
    services.faults = {"exchange.json": "page"}
    assert "web page" in refused("fetch", "counts")


def test_the_directory_must_be_whole_and_tells_what_has_gone(services, db, home, load_text):
    services.directory({"NA": "Nano Ltd - Ordinary Shares", "B": "B Inc.", "B$A": "B Inc.", "BW": "B Inc. - Warrants"})
    services.write_sources(home, listings={"service": "nasdaq_trader"})
    services.faults = {"otherlisted.txt": "cut"}
    assert "closing line" in refused("fetch")
    services.faults = {}
    succeed("fetch")
    assert stored(db, "securities", "security_id", "exchange") == [("B", "XNYS"), ("NA", "XNYS")]
    load_text(f"date,security_id,close\n{DAYS[0]},B,10\n")
    services.directory({"NA": "Nano Ltd - Ordinary Shares"})
    assert "B: no longer in the directory" in refused("fetch")


def test_ecb_rates_become_dollars_and_a_holiday_is_not_late(services, db, home, monkeypatch):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        files.writestr("eurofxref-hist.csv", "Date,USD,GBP,CYP,\n2024-03-28,1.08,0.864,N/A,\n")
    services.replies["eurofxref-hist.zip"] = archive.getvalue()
    services.write_sources(home, rates={"service": "ecb"})
    set_clock(monkeypatch, "2024-04-02 08:00")
    succeed("fetch", "--from", "2024-03-28")
    assert dict(stored(db, "fx", "currency", "usd_per_unit")) == pytest.approx({"EUR": 1.08, "GBP": 1.25})
    set_clock(monkeypatch, "2024-04-03 08:00")
    assert "no rates for 2024-04-02." in refused("fetch", "--from", "2024-03-28")
    services.faults = {".zip": "cut"}
    assert "zip" in refused("fetch")


def test_the_starter_writes_usable_files_and_overwrites_none(home):
    assert "SUGGESTION" in succeed("starter", "us", "--contact", "Jo O'Neil jo@example.com").stderr
    sources = read_sources()
    assert [source.service for source in sources.values()] == ["nasdaq_trader", "yahoo", "sec", "yahoo"]
    assert sources["counts"].contact == "Jo O'Neil jo@example.com"
    rulebooks, errors = all_rulebooks()
    assert not errors
    launches = {book.code: str(book.base_date) for book in rulebooks if "only survivors" in book.description}
    assert launches == {"US100": "2022-09-16", "KSXFREE": "2022-09-16"}
    (home / "sources.yaml").write_text("mine")
    assert "Kept" in succeed("starter", "us").stderr
    assert (home / "sources.yaml").read_text() == "mine"
    assert "--contact" in refused("starter", "us", "--contact", "Jo")
