"""Five published indexes, rebuilt from real inputs and held against official figures. They skip without the data.

Each tolerance is just above what a plain calculation reaches on the same inputs. See docs/explanation/evidence.md.
"""

import pandas as pd
import pytest
from pytest import approx

from index_core.data.datasets import DATASETS
from index_core.data.market import Market
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.memory_ledger import MemoryLedger
from index_core.lifecycle.storage.memory_markets import MemoryMarkets
from index_core.lifecycle.workflows import back_test
from index_core.rules.catalog import find_rulebook


@pytest.fixture
def reproduce(shared_data):
    def run(name):
        if not (folder := shared_data / "official" / name).is_dir():
            pytest.skip(f"{name} is not in ../shared/data/official")
        frames = {path.stem: DATASETS[path.stem].conform(pd.read_csv(path)) for path in folder.glob("inputs/*.csv")}
        (rulebook,) = (find_rulebook(str(path)) for path in folder.glob("*.yaml"))
        markets = MemoryMarkets(Market.from_frames(**frames))
        session = IndexSession(MemoryLedger(), markets, rulebook, "test", run_gate=None)
        back_test.run(session)
        return session, folder

    return run


def closed(session, table):
    rows = session.ledger.closed(table, *session.markets.price_span())
    return rows.assign(date=pd.to_datetime(rows["date"]).dt.strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("name", "worst_bp", "median_bp"),
    [("djia_total_return", 0.003, 0.001), ("micex10_equal", 0.16, 0.05), ("moex_russia", 0.24, 0.06),
     ("sox_capped", 4.9, 1.45)],
)  # fmt: skip
def test_every_official_close_is_met(reproduce, name, worst_bp, median_bp):
    session, folder = reproduce(name)
    official = pd.read_csv(folder / "expected.csv", index_col="date")
    ours = closed(session, "levels").pivot(index="date", columns="series", values="level")
    assert (list(ours.index), set(ours)) == (list(official.index), set(official))
    gaps_bp = (ours / official - 1).abs() * 1e4
    assert gaps_bp.max().max() <= worst_bp and gaps_bp.median().max() <= median_bp


def test_the_weights_of_moex_russia_are_the_published_ones(reproduce):
    session, folder = reproduce("moex_russia")
    bases = pd.read_csv(folder / "published_bases.csv", index_col="security_id")
    assert bases["effective_date"].nunique() == 5
    for day, base in bases.groupby("effective_date"):
        ours = session.frame(session.ledger.stages(day[:7])["weight"], "weights")["weight"]
        assert ours.to_dict() == approx(base["weight"].to_dict(), abs=6e-6), day


def test_the_weights_of_kbw_bank_are_those_of_a_fund_that_tracks_it(reproduce):
    session, folder = reproduce("kbw_bank_capped")
    fund = pd.read_csv(folder / "expected.csv", index_col="security_id")["weight"]
    ours = closed(session, "holdings").query("date == '2026-05-29'").set_index("security_id")["weight"]
    gaps = (ours - fund).abs().sort_values()
    assert gaps.notna().all() and gaps.index[-1] == "FHN"  # whose share count in the source is stale
    assert gaps.iloc[-2] <= 0.000052 and gaps.iloc[-1] <= 0.00026
