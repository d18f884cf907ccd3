from datetime import date

import pytest

from index_core.data.datasets import ACTIONS, DATASETS
from index_core.sample.market import sample_market
from index_core.store.inputs import has_made_up_data, read_dataset
from tests.conftest import refused, succeed
from tests.small_index import load_small

pytestmark = pytest.mark.xdist_group("sample")
END = date(2025, 6, 30)


def test_the_written_files_load_back_as_the_seeded_market(db, tmp_path):
    succeed("sample", tmp_path / "files", "--years", "3", "--to", END)
    assert "Warning" not in succeed("load", tmp_path / "files").stderr
    frames = sample_market(END, years=3).frames
    for name in ("securities", "corporate_actions", "attributes", "fx"):
        key = list(DATASETS[name].key)
        stored, made = (
            f.sort_values(key, ignore_index=True)
            for f in (read_dataset(db, name), DATASETS[name].conform(frames[name]))
        )
        assert stored.equals(made), name
    assert db.scalar("SELECT count(*) FROM input.prices") == len(frames["prices"])
    assert set(frames["corporate_actions"]["action"]) == set(ACTIONS)
    assert {"GBp", "ZAc", "JPY"} <= set(frames["securities"]["currency"])
    assert "made up" in (tmp_path / "files" / "README.txt").read_text() and has_made_up_data(db)


def test_the_demo_keeps_away_from_real_data(db):
    load_small(db)
    assert "your own data" in refused("demo")
