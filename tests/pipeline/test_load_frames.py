"""What a load does to the store. All data here is made up."""

import threading

import numpy as np
import pandas as pd
import pytest

from index_core.data.datasets import DATASETS
from index_core.errors import InputError
from index_core.pipeline.loading.load import load_frames
from index_core.store.market.inputs import read_dataset
from index_core.store.market.loading import Counts
from index_core.store.postgres.opening import open_database


def securities(*ids, **more):
    common = {"exchange": "XNYS", "currency": "USD", "security_type": "common", "country": "US"}
    return pd.DataFrame({"security_id": ids, "name": ids} | common | more)


def prices(*rows):
    return pd.DataFrame(rows, columns=["date", "security_id", "close", "volume"][: len(rows[0])])


def long_prices(days=12_000):
    """Enough rows to be copied straight into the table."""
    dates = pd.date_range("1990-01-01", periods=days)
    return pd.DataFrame({"date": dates, "security_id": "A", "close": np.arange(days) + 1.0})


def load(db, **frames):
    return load_frames(db, frames, actor="ann", source="test")


def stored(db, sql):
    return [tuple(row) for row in db.rows(sql)]


def test_datasets_load_in_dependency_order_with_one_audit_row(db):
    report = load(db, prices=prices(("2024-01-02", "A", 10.5)), securities=securities("A"))
    assert report.counts == {"securities": Counts(added=1), "prices": Counts(added=1)}
    assert stored(db, "SELECT close, volume, load_id FROM input.prices") == [(10.5, None, report.load_id)]
    assert stored(db, "SELECT actor, action FROM core.audit_log") == [("ann", "load")]


@pytest.mark.parametrize("days", [3, 12_000])
def test_repeating_a_load_stores_nothing(db, days):
    first = load(db, securities=securities("A"), prices=long_prices(days))
    again = load(db, securities=securities("A"), prices=long_prices(days))
    assert (again.load_id, again.counts["prices"]) == (None, Counts(unchanged=days))
    assert stored(db, "SELECT load_id FROM input.loads") == [(first.load_id,)]
    assert stored(db, "SELECT DISTINCT load_id FROM input.prices") == [(first.load_id,)]
    assert db.scalar("SELECT count(*) FROM core.audit_log") == 1


def test_long_batches_arrive_exactly(db, monkeypatch):
    monkeypatch.setattr("index_core.ingest.feeds.frames._BATCH_ROWS", 10_000)
    closes = long_prices(20_000)[::-1].assign(
        security_id="Ä", close=lambda rows: rows["close"] / 7, volume=[np.nan, 5] * 10_000
    )
    notes = closes[["date", "security_id"]].rename(columns={"date": "as_of"})
    notes = notes.assign(
        attribute=["bankrupt"] * 10_000 + ["note"] * 10_000, value=[None] * 10_000 + ['é, "so"'] * 10_000
    )
    load(db, securities=securities("Ä"), prices=closes, attributes=notes)
    for name, given in (("prices", closes), ("attributes", notes)):
        found = read_dataset(db, name).sort_values(given.columns[0], ascending=False, ignore_index=True)
        pd.testing.assert_frame_equal(found, DATASETS[name].conform(given).reset_index(drop=True), check_exact=True)


def test_a_correction_keeps_the_old_row_in_history(db):
    first = load(db, securities=securities("A"), prices=prices(("2024-01-02", "A", 10), ("2024-01-03", "A", 11)))
    second = load(db, prices=prices(("2024-01-02", "A", 10), ("2024-01-03", "A", 12), ("2024-01-04", "A", 13)))
    assert second.counts == {"prices": Counts(added=1, corrected=1, unchanged=1)}
    current = stored(db, "SELECT close, load_id FROM input.prices ORDER BY date")
    assert current == [(10, first.load_id), (12, second.load_id), (13, second.load_id)]
    history = stored(db, "SELECT close, load_id, superseded_by FROM input.prices_history")
    assert history == [(11, first.load_id, second.load_id)]
    assert sorted(read_dataset(db, "prices", first.load_id)["close"]) == [10, 11]


def test_a_lacking_column_keeps_its_values_but_a_blank_cell_clears_them(db):
    load(db, securities=securities("A", sector="Banks"), prices=prices(("2024-01-02", "A", 10, 500)))
    load(db, securities=securities("A", name="Alpha"), prices=prices(("2024-01-02", "A", 11)))
    assert stored(db, "SELECT name, sector FROM input.securities") == [("Alpha", "Banks")]
    assert stored(db, "SELECT close, volume FROM input.prices") == [(11, 500)]
    load(db, prices=prices(("2024-01-02", "A", 11, None)))
    assert stored(db, "SELECT close, volume FROM input.prices") == [(11, None)]


def test_a_newer_row_takes_lacking_columns_from_the_one_before(db):
    count = pd.DataFrame({"as_of": ["2024-01-02"], "security_id": "A", "shares": 100})
    load(db, securities=securities("A", sector="Banks"), shares=count.assign(free_float=0.4))
    load(
        db,
        securities=securities("A", as_of="2024-06-03"),
        shares=count.assign(as_of="2024-06-03", shares=120),
    )
    assert stored(db, "SELECT sector FROM input.securities") == [("Banks",), ("Banks",)]
    assert stored(db, "SELECT shares, free_float FROM input.shares ORDER BY as_of") == [
        (100, 0.4),
        (120, 0.4),
    ]


def test_one_bad_row_stores_nothing_at_all(db):
    with pytest.raises(InputError, match=r"row 2, column 'close', value '0.0': must be above zero"):
        load(db, securities=securities("A"), prices=prices(("2024-01-02", "A", 10), ("2024-01-03", "A", 0)))
    for table in ("input.loads", "input.securities", "input.security_ids", "input.prices", "core.audit_log"):
        assert db.scalar(f"SELECT count(*) FROM {table}") == 0


def test_a_conflict_is_refused_even_when_one_side_is_already_stored(db):
    load(db, securities=securities("A"), prices=prices(("2024-01-02", "A", 10)))
    with pytest.raises(InputError, match=r"Conflicting.*1 has close '10.0'.*2 has close '11.0'"):
        load(db, prices=prices(("2024-01-02", "A", 10), ("2024-01-02", "A", 11)))


def test_duplicates_are_found_across_batches(db, monkeypatch):
    monkeypatch.setattr("index_core.ingest.feeds.frames._BATCH_ROWS", 12_000)
    load(db, securities=securities("A"))
    with pytest.raises(InputError, match=r"an earlier row has close '1.0'.*12001 has close '7.0'"):
        load(db, prices=pd.concat([long_prices(), long_prices(1).assign(close=7.0)]))
    report = load(db, prices=pd.concat([long_prices(), long_prices(1).assign(volume=9.0)]))
    assert report.counts["prices"] == Counts(added=12_000)
    assert report.warnings == ["prices: rows that only repeat another are counted once (1)."]
    assert stored(db, "SELECT close, volume FROM input.prices WHERE volume IS NOT NULL") == [(1, 9)]


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ({"action": "split"}, "a split needs new_shares and old_shares"),
        ({"action": "rights", "new_shares": 1}, "a rights needs old_shares"),
        ({"action": "spin_off", "new_shares": 1, "old_shares": 4}, "needs its value per share"),
        ({"action": "cash_dividend"}, "needs a column `amount`"),
        ({"action": "cash_dividend", "amount": -1}, "cannot be negative"),
        ({"action": "cash_dividend", "amount": 1, "final_amount": 2}, "needs final_on"),
        ({"action": "merger", "other_security_id": "Z"}, "'Z': is not the id, ticker or ISIN"),
        ({"action": "merger", "other_security_id": "A"}, "is the security itself"),
        ({"action": "buyback"}, "is not one of cash_dividend"),
    ],
)
def test_an_action_without_its_terms_is_refused(db, terms, complaint):
    actions = pd.DataFrame([{"ex_date": "2024-01-02", "security_id": "A"} | terms])
    with pytest.raises(InputError, match=complaint):
        load(db, securities=securities("A"), corporate_actions=actions)


def test_attributes_and_index_codes_get_one_spelling(db):
    pairs = {"bankrupt": "TRUE", "controller_wealth_usd": "2.5e+21", "note": "1.50", "sp_score": "1.50"}
    attributes = pd.DataFrame(
        {"as_of": "2024-01-02", "security_id": "A", "attribute": pairs.keys(), "value": pairs.values()}
    )
    decision = {
        "effective_date": "2024-01-02",
        "index": "ksx",
        "security_id": "A",
        "decision": "add",
        "reason": "r",
    }
    load(db, securities=securities("A"), attributes=attributes, decisions=pd.DataFrame([decision]))
    values = stored(db, "SELECT value FROM input.attributes ORDER BY attribute")
    assert values == [("true",), ("2500000000000000000000",), ("1.50",), ("1.5",)]
    assert db.scalar('SELECT "index" FROM input.decisions') == "KSX"


def test_the_same_load_from_several_connections_at_once_is_stored_once(db):
    reports = []

    def work():
        with open_database() as own:
            reports.append(load(own, securities=securities("A"), prices=long_prices()))

    threads = [threading.Thread(target=work) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(report.load_id is None for report in reports) == [False, True, True]
    assert db.scalar("SELECT count(*) FROM input.prices") == 12_000
