from datetime import date

import pandas as pd
import pytest

from index_core.data.action_kinds import ACTIONS
from index_core.data.datasets import DATASETS
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.runs.demo import feed
from index_core.sample.market import known_on, sample_market
from index_core.store.market.inputs import has_made_up_data, read_dataset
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
    assert set(frames["corporate_actions"]["action"]) == set(ACTIONS) - {"id_change"}
    assert {"GBp", "ZAc", "JPY"} <= set(frames["securities"]["currency"])
    assert "made up" in (tmp_path / "files" / "README.txt").read_text() and has_made_up_data(db)


def test_the_demo_keeps_away_from_real_data(db):
    load_small(db)
    assert "your own data" in refused("demo")


def test_the_samples_files_keep_away_from_real_data(db, tmp_path):
    load_small(db)
    securities = sample_market(END, years=3).frames["securities"]
    securities.to_csv(tmp_path / "securities.csv", index=False)
    assert "your own data" in refused("load", tmp_path / "securities.csv")


def test_a_longer_market_keeps_its_past_within_its_story_and_beyond_it():
    ends = (date(2022, 3, 15), date(2024, 2, 29), END)
    *shorter, longest = (sample_market(end, first=date(2019, 1, 2), securities=900).frames for end in ends)
    for end, frames in zip(ends, shorter, strict=False):
        for name, frame in frames.items():
            past = longest[name][known_on(name, longest[name]) <= pd.Timestamp(end)]
            key = list(DATASETS[name].key)
            pd.testing.assert_frame_equal(*(each.sort_values(key, ignore_index=True) for each in (frame, past)))
    assert "split" in set(longest["corporate_actions"].query("ex_date > '2024-06-30'")["action"])


def test_the_demo_is_fed_each_new_day_until_the_home_holds_real_data(db, load_text):
    first, friday = date(2022, 12, 1), date(2025, 6, 27)
    assert feed(db, END) is None
    frames = sample_market(friday, first=first).frames
    frames["prices"] = frames["prices"].query("date >= '2025-06-01'")  # the feed reads no earlier ones
    load_frames(db, frames, actor="tester", source="the sample market", made_up=True)
    load_text(f"date,security_id,close\n{friday},INDEX.US,1234\n", "--accept-suspect-prices")
    assert feed(db, date(2025, 6, 29)) is None and "2025-06-30" in feed(db, END) and feed(db, END) is None
    assert db.scalar("SELECT count(*) FROM input.prices WHERE date = :day", day=END) > 800
    assert db.scalar("SELECT count(*) FROM input.prices_history") == 1  # the person's own correction stands
    load_text("security_id,name,exchange,currency,security_type,country\nMINE,Mine,XNYS,USD,common,US\n")
    assert feed(db, date(2025, 7, 1)) is None and db.scalar("SELECT max(date) FROM input.prices") == END
