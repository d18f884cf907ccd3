"""The free services' stand-in, serving recorded replies and real markets."""

import json
import shutil
import zipfile
from datetime import date

import pandas as pd
import pytest
import yaml

from index_core.errors import MissingDataError
from index_core.pipeline.fetching.free.sec import share_counts
from index_core.pipeline.fetching.free.splits import require_whole_adjustment
from index_core.store.postgres.opening import open_database
from tests.conftest import refused, run_indexctl, succeed, table
from tests.fetching.free_services import set_clock, stand_in, stored  # noqa: F401


def test_a_half_applied_split_is_told_from_a_whole_one(shared_data):
    def frame(name):
        rows = pd.read_csv(shared_data / f"replies/yahoo/frame_4063.T_split_{name}.csv", index_col="Date").sort_index()
        return pd.DataFrame({"close": rows["Close"], "split": rows["Stock Splits"].replace(0, 1)})

    require_whole_adjustment(frame("applied"))
    with pytest.raises(MissingDataError, match="on 2023-03-29"):
        require_whole_adjustment(frame("half_applied"))


def test_recorded_filings(shared_data, monkeypatch):
    set_clock(monkeypatch, "2026-08-01")

    def counts(name, split):
        facts = json.loads((shared_data / f"replies/sec/companyfacts_{name}.json").read_text())["facts"]
        return share_counts(facts, [split], date(2019, 1, 1))

    apple = counts("AAPL", (date(2020, 8, 31), 4))
    assert apple[date(2020, 7, 31)] == 4_275_634_000
    assert apple[date(2020, 10, 30)] == 17_001_802_000
    # Alphabet has only the balance sheet's. That of June 2022 was filed after the split, and already shows it.
    alphabet = counts("GOOGL", (date(2022, 7, 18), 20))
    assert all(6.5e8 < shares < 7e8 for day, shares in alphabet.items() if day < date(2022, 7, 18))
    assert all(1.2e10 < shares < 1.31e10 for day, shares in alphabet.items() if day > date(2022, 7, 18))
    assert len(alphabet) > 25


@pytest.mark.long
def test_recorded_directory_chart_and_rates(shared_data, services, db, home, monkeypatch, tmp_path):
    set_clock(monkeypatch, "2025-03-28 20:00")
    for name in ("nasdaqlisted.txt", "otherlisted.txt"):
        services.replies[name] = (shared_data / "replies/nasdaq_trader" / name).read_bytes()
    services.replies["chart/AAPL"] = (shared_data / "replies/yahoo/chart_AAPL_2025.json").read_bytes()
    with zipfile.ZipFile(tmp_path / "rates.zip", "w") as archive:
        archive.write(shared_data / "vendor_files/ecb_eurofxref-hist.csv", "eurofxref-hist.csv")
    services.replies["eurofxref-hist.zip"] = (tmp_path / "rates.zip").read_bytes()
    services.write_sources(
        home,
        listings={"service": "nasdaq_trader"},
        prices={"service": "yahoo", "symbols": ["AAPL"], "since": "2025-05-01"},
        rates={"service": "ecb"},
    )
    succeed("fetch", "listings")
    kinds = dict(stored(db, "securities", "security_id", "security_type"))
    expected = {"NA": "common", "BRK.B": "common", "V": "common", "PFBC": "common", "AACG": "adr", "ASML": "adr"}
    expected |= {"ET": "limited_partnership", "JPM$C": None, "AACBU": None, "AAA": None, "ZXIET": None}
    assert {symbol: kinds.get(symbol) for symbol in expected} == expected
    issuers = dict(stored(db, "securities", "security_id", "issuer_id"))
    assert (issuers["GOOG"], issuers["BRK.A"]) == (issuers["GOOGL"], issuers["BRK.B"])

    set_clock(monkeypatch, "2025-10-29 20:00")
    succeed("fetch", "prices")
    succeed("fetch", "rates", "--from", "2025-01-01")
    assert stored(db, "prices", "date", "close")[-2:] == [("2025-10-28", 269.0), ("2025-10-29", 269.7)]
    assert stored(db, "corporate_actions", "ex_date", "amount") == [("2025-05-12", 0.26), ("2025-08-11", 0.26)]


def serve_market(services, prices, actions):
    for symbol, rows in prices.set_index("date").groupby("security_id"):
        own = actions[actions["security_id"] == symbol].set_index("ex_date")
        splits = own[own["action"] == "split"]
        ratios = dict(splits["new_shares"] / splits["old_shares"])
        ratios |= dict.fromkeys(own.index[own["action"] == "spin_off"], 1.237)
        dividends = dict(own.loc[own["action"] == "cash_dividend", "amount"])
        services.chart(symbol.replace(".", "-"), rows["close"], dividends, ratios, rows["volume"].fillna(0))


@pytest.mark.long
def test_yahoos_form_gives_the_raw_figures_and_the_same_levels(shared_data, services, server, tmp_path, monkeypatch):
    set_clock(monkeypatch, "2026-08-21 20:00")
    folder = shared_data / "capital_markets"
    prices, actions = (pd.read_csv(folder / f"{name}.csv") for name in ("prices", "corporate_actions"))
    serve_market(services, prices, actions)
    # No price service tells of delistings, or of what a spin-off distributes.
    others = tmp_path / "others"
    others.mkdir()
    actions[actions["action"].isin(["delisting", "spin_off"])].to_csv(others / "corporate_actions.csv", index=False)
    for name in ("securities", "shares", "attributes", "decisions"):
        shutil.copy(folder / f"{name}.csv", others)

    def results(way):
        with server.database(tmp_path / way), open_database() as db:
            succeed("load", folder if way == "files" else others)
            if way == "fetched":
                yahoo = {"service": "yahoo", "since": "2021-01-29", "symbols": sorted(set(prices["security_id"]))}
                services.write_sources(tmp_path / way, prices=yahoo)
                assert "NDAQ: the reply has no close for 2026-03-05, 2026-03-06." in refused("fetch")
            figures = (
                stored(db, "prices", "date", "security_id", "close"),
                stored(db, "corporate_actions", "ex_date", "security_id", "action", "amount", "new_shares"),
            )
            succeed("run", "KSX", "--from", "2021-06-18")
            return *figures, table("levels", "KSX")

    closes, events, levels = results("fetched")
    assert closes == sorted(prices[["date", "security_id", "close"]].itertuples(index=False, name=None))
    _, raw_events, raw_levels = results("files")
    assert events == raw_events
    pd.testing.assert_frame_equal(levels, raw_levels, check_exact=True)


def follow_remedies(folder, code):
    if run_indexctl("check", code, "--actions", folder / "actions.csv").code:
        succeed("load", folder / "actions.csv")
    found = run_indexctl("check", code, "--format", "csv")
    if found.code:
        (folder / "findings.csv").write_text(found.stdout)
        succeed("waive", code, "--file", folder / "findings.csv", "--reason", "The data is as the vendor gave it")


@pytest.mark.long
def test_a_newcomer_gets_both_indexes(shared_data, services, db, home, tmp_path, monkeypatch):
    set_clock(monkeypatch, "2026-08-21 20:00")
    large, markets = shared_data / "us_large", shared_data / "capital_markets"
    prices, shares = (
        pd.concat([pd.read_csv(path, keep_default_na=False, na_values=[""]) for path in paths]).drop_duplicates(key)
        for paths, key in (
            ((markets / "prices.csv", large / "prices.csv.gz"), ["date", "security_id"]),
            ((markets / "shares.csv", large / "shares.csv.gz"), ["as_of", "security_id"]),
        )
    )
    prices = prices[prices["date"].between("2024-12-01", "2026-08-21")].sort_values("date")
    shares = shares.sort_values("as_of")
    for rows in (prices, shares):
        rows["security_id"] = rows["security_id"].str.replace("/", ".")
    last = prices[prices["date"] == "2026-08-21"].set_index("security_id")["close"]
    sizes = (last * shares.groupby("security_id")["shares"].last()).dropna().sort_values(ascending=False)
    succeed("starter", "us", "--contact", "A Tester tester@example.com", "--from", "2025-01-01")
    sources = yaml.safe_load((home / "sources.yaml").read_text())
    services.write_sources(home, **sources)
    served = list(dict.fromkeys([*sizes.index[:250], *sources["prices"]["symbols"]]))
    serve_market(services, prices[prices["security_id"].isin(served)], pd.read_csv(markets / "corporate_actions.csv"))
    services.directory({symbol: f"{symbol} Inc. Common Stock" for symbol in last.index})
    services.ranking([symbol.replace(".", "-") for symbol in sizes.index[:250]])
    services.companies({symbol.replace(".", "-"): cik for cik, symbol in enumerate(served)})
    for cik, symbol in enumerate(served):
        counts = dict(shares.loc[shares["security_id"] == symbol, ["as_of", "shares"]].to_numpy())
        services.yahoo_counts(symbol.replace(".", "-"), counts)
        if cik % 10:  # the others stand for companies with several share classes
            services.filings(cik, [(day, day, count) for day, count in counts.items()])

    assert "`symbols` names CBOE" in refused("fetch")  # the data has no listing of Cboe's own exchange
    succeed("load", home / "suggested_attributes.csv", "--skip-unknown")
    assert len({path for path, _ in services.asked if "chart/" in path}) < 250
    for code, count in (("US100", 100), ("KSXFREE", 24)):
        follow_remedies(tmp_path, code)
        succeed("run", code)
        assert table("levels", code)["date"].max() == "2026-08-21"
        succeed("report", code)
        page = next(home.rglob(f"{code}/factsheet.html")).read_text()
        assert "holds only survivors" in page
        assert f">{count}<" in page
