"""Reading with no database gives what a load into an empty one does. All data here is made up."""

from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from index_core.data.datasets import DATASETS
from index_core.data.market import Prices
from index_core.errors import InputError
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.reading import market_of_frames
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.loading.load_files import load_files
from index_core.retired import read_datasets
from index_core.sample.market import sample_market
from index_core.store.market.inputs import read_dataset
from tests.ingest.conftest import SECURITIES
from tests.ingest.test_forms import TABLES

LISTING = {"name": "Acme", "exchange": "NYSE", "currency": "USD", "security_type": "common", "country": "United States"}
LISTINGS = pd.DataFrame({"security_id": ["A", "B"]} | LISTING)


def in_order(frames):
    return {n: f.sort_values(list(DATASETS[n].key), ignore_index=True) for n, f in frames.items() if len(f)}


def assert_same(frames, db):
    ours, stored = in_order(frames), in_order({name: read_dataset(db, name) for name in frames})
    assert ours.keys() == stored.keys()
    for name, frame in ours.items():
        pd.testing.assert_frame_equal(frame, stored[name], check_exact=True)


class Undo(Exception):
    pass


@st.composite
def overlapping_files(draw):
    """Few keys and few values, so that rows repeat, conflict and leave columns to be carried forward."""
    header, optional, values = draw(
        st.sampled_from(
            [
                ("as_of,security_id,shares", "free_float", ["0.5", "1", ""]),
                ("date,security_id,close", "volume", ["5", ""]),
            ]
        )
    )
    row = st.tuples(
        st.integers(3, 7), st.sampled_from(["S1", "S3"]), st.sampled_from([10, 10, 10, 1000]), st.sampled_from(values)
    )
    files = draw(st.lists(st.tuples(st.booleans(), st.lists(row, min_size=1, max_size=3)), min_size=1, max_size=3))
    return [
        f"{header},{optional * full}\n"
        + "".join(f"2024-06-0{day},{who},{size},{more * full}\n" for day, who, size, more in rows)
        for full, rows in files
    ]


@settings(max_examples=20, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(texts=overlapping_files())
def test_files_are_merged_carried_and_refused_as_in_a_load(db, tmp_path, texts):
    paths = [tmp_path / f"file{number}.csv" for number in range(len(texts) + 1)]
    for path, text in zip(paths, [SECURITIES, *texts], strict=True):
        path.write_text(text)
    with suppress(Undo), db.transaction():
        try:
            report = load_files(db, paths, LoadOptions(), actor="tester")
        except InputError as refusal:
            with pytest.raises(InputError) as ours:
                read_datasets(paths)
            assert str(ours.value) == str(refusal)
        else:
            frames, warnings = read_datasets(paths)
            assert_same(frames, db)
            assert warnings == report.warnings
        raise Undo


def test_frames_of_every_dataset_are_read_as_they_are_loaded(db):
    made = {name: pd.DataFrame(table) for name, table in TABLES.items()}
    market, warnings = market_of_frames(made, LoadOptions())
    report = load_frames(db, made, actor="tester", source="the frame", options=LoadOptions())
    assert_same({name: getattr(market, name) for name in made if name != "prices"}, db)
    stored = Prices.from_frame(read_dataset(db, "prices"), market.prices.security_ids)
    for name in ("days", "close", "volume"):
        np.testing.assert_equal(getattr(market.prices, name), getattr(stored, name))
    assert warnings == [warning for warning in report.warnings if "no rulebook" not in warning]


def test_the_sample_market_raises_no_alarm(home):
    assert market_of_frames(sample_market(date(2024, 6, 28)).frames, LoadOptions())[1] == []


@pytest.mark.parametrize("folder", ["capital_markets", "djia", "official/moex_russia/inputs"])
def test_real_data_raises_no_alarm(home, shared_data, folder):
    assert read_datasets([shared_data / folder])[1] == []


def test_wide_prices_with_zoned_stamps(home):
    days = pd.DatetimeIndex(["2024-06-03 00:00", "2024-06-04 15:00"], tz="Asia/Tokyo")
    wide = pd.DataFrame({"B": [np.nan, 3], "A": [1, 2]}, days)
    market, _ = market_of_frames({"securities": LISTINGS, "prices": wide}, LoadOptions())
    assert market.prices.days.tolist() == [date(2024, 6, 3), date(2024, 6, 4)]
    np.testing.assert_equal(market.prices.close, [[1, np.nan], [2, 3]])
    assert market.securities.loc[0, ["exchange", "country"]].tolist() == ["XNYS", "US"]


@pytest.mark.parametrize(
    ("prices", "said"),
    [
        (pd.DataFrame({"date": ["01/02/2024"], "security_id": "A", "close": 1}), "could be 2024-01-02 or 2024-02-01"),
        (pd.DataFrame({"date": "2024-01-02", "security_id": "A", "close": [1, 2]}), "Conflicting duplicates"),
        (pd.DataFrame({"C": [1.0]}, pd.to_datetime(["2024-01-02"])), "'C': is not the id"),
        (pd.DataFrame({"A": [1.0]}), "a date index"),
        ([1.0], "must be a pandas DataFrame"),
    ],
)
def test_frames_are_refused_as_files_are(home, prices, said):
    with pytest.raises(InputError, match=said):
        market_of_frames({"securities": LISTINGS, "prices": prices}, LoadOptions())
