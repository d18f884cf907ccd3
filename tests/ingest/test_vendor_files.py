"""Real downloads, where they are at hand. Each close is checked against a plain reading of its file."""

import csv

import pytest
from pytest import approx

from index_core.store.market.inputs import read_dataset

HEADER = "security_id,name,exchange,currency,security_type,country\n"


@pytest.fixture
def vendor(load, indexctl, shared_data):
    names = ("HLI", "GS", "IBM", "KKR", "AAPL", "DJIA", "^DJI")
    load(HEADER + "".join(f"{name},{name},XNYS,USD,common,US\n" for name in names) + "III,3i,XLON,GBp,common,GB\n")

    def run(pattern, *options):
        (path,) = (shared_data / "vendor_files").glob(pattern)
        return indexctl("load", path, *options), path

    return run


@pytest.mark.parametrize(
    ("pattern", "security", "options", "column", "warned"),
    [
        ("yahoo_HLI*", "HLI", [], 4, True),
        ("yahoo_LSE*", "III", ["--security", "III"], 4, True),
        ("stooq*", "IBM", [], 4, True),
        ("nasdaq_com*", "GS", [], 1, True),
        ("yfinance_history*", "KKR", [], 4, True),
        ("yfinance_multi*", "^DJI", [], 1, True),
        ("refinitiv*", "AAPL", [], 1, True),
        ("fred*", "DJIA", [], 1, False),
    ],
)
def test_price_histories(vendor, db, pattern, security, options, column, warned):
    outcome, path = vendor(pattern, *options)
    assert (outcome.code, "adjusted" in outcome.stderr) == (0, warned), outcome.stderr
    rows = csv.reader(path.read_text().splitlines(), delimiter=";" if security == "AAPL" else ",")
    cells = [row[column] for row in rows if row[0][:2].isdigit() and len(row[0]) in (10, 11)]
    expected = [float(cell.strip("$").replace(",", ".")) for cell in cells if cell not in ("", "null")]
    prices = read_dataset(db, "prices")
    assert sorted(prices["close"]) == sorted(expected)
    assert set(prices["security_id"]) == {security} and (prices["date"].dt.day_of_week < 5).all()


def test_ecb_rates(vendor, db):
    outcome, path = vendor("ecb*")
    first = next(csv.DictReader(path.read_text().splitlines()))
    rates = read_dataset(db, "fx", where="date = :day", day=first["Date"]).set_index("currency")["usd_per_unit"]
    assert rates[["EUR", "JPY"]].tolist() == approx([float(first["USD"]), float(first["USD"]) / float(first["JPY"])])
    assert "per euro" in outcome.stderr


def test_lists_of_securities(vendor, db):
    assert "--exchange" in vendor("nasdaq_screener*")[0].stderr
    for outcome, _ in (vendor("nasdaq_screener*", "--exchange", "XNAS", "--as-of", "2021-04-01"), vendor("ishares*")):
        assert outcome.code == 0, outcome.stderr
    described = read_dataset(db, "securities").set_index("security_id")
    assert (described.at["AACG", "security_type"], described.at["UUUU", "exchange"]) == ("adr", "XASE")
    assert len(described) > 1800


def test_a_sheet_with_no_dates_is_refused(vendor):
    outcome, _ = vendor("bloomberg*")
    assert outcome.code == 1 and "no date column" in outcome.stderr
