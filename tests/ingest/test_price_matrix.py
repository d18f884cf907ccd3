"""Prices that go straight into the matrix give what they would row by row. All data here is made up."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from index_core.data.market import Prices
from index_core.errors import InputError
from index_core.ingest import reading
from index_core.ingest.feeds import price_matrix
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.plausibility.evidence import FrameEvidence

LISTING = {"name": "Acme", "exchange": "XNYS", "currency": "USD", "security_type": "common", "country": "US"}
LISTINGS = pd.DataFrame({"security_id": ["7", "10", "12"], "ticker": ["SEV", "TEN", "7"]} | LISTING)
SPLIT = pd.DataFrame(
    [{"ex_date": "2024-06-05", "security_id": "7", "action": "split", "new_shares": 2, "old_shares": 1}]
)
DAYS = pd.to_datetime(["2024-05-20 00:00", "2024-06-03 00:00", "2024-06-04 22:00", "2024-06-05 00:00"])
DATE_FORMS = {
    "stamps": lambda days: days,
    "nanoseconds": lambda days: days.astype("datetime64[ns]"),
    "zoned": lambda days: days.dt.tz_localize("Asia/Tokyo"),
    "utc": lambda days: days.dt.tz_localize("UTC"),
    "dates": lambda days: days.dt.date,
    "objects": lambda days: days.astype(object),
    "text": lambda days: days.dt.strftime("%F"),
    "day first": lambda days: days.dt.strftime("%d/%m/%Y"),
    "category": lambda days: days.astype("category"),
}
FAULTS = [
    *(("close", value) for value in (0, -1, np.nan, np.inf)),
    *(("volume", value) for value in (-1, np.inf)),
    *(("security_id", value) for value in ("TEN", "99", None)),
    ("date", pd.NaT),
    ("date", pd.Timestamp("2024-06-04 09:00")),
]


def outcome(frames):
    try:
        market, warnings = reading.market_of_frames(frames, LoadOptions())
    except InputError as refusal:
        return str(refusal)
    prices = market.prices
    return prices.days.tolist(), prices.security_ids.tolist(), prices.close.tobytes(), prices.volume.tobytes(), warnings


def row_by_row(frames):
    with patch.object(reading, "plain_prices", return_value=None):
        return outcome(frames)


def four_rows():
    rows = {"date": DAYS[[1, 2, 3, 1]], "security_id": ["7", "7", "7", "10"], "close": [10, 11, 1100, 4.5]}
    return pd.DataFrame(rows | {"volume": [0, np.nan, 5, 6]})


@settings(max_examples=30, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from(list(DAYS)),
            st.sampled_from(["7", "10", "12"]),
            st.sampled_from([10, 10.5, 5, 1000]),
            st.sampled_from([0, 5, np.nan]),
        ),
        min_size=1,
        max_size=6,
        unique_by=lambda row: row[:2],
    ),
    repeated=st.sampled_from([0, 0, 0, 1]),
    dates=st.sampled_from(list(DATE_FORMS)),
    ids=st.sampled_from(["str", "object", "category", "int64", "string[python]"]),
    has_volume=st.booleans(),
    has_split=st.booleans(),
)
def test_any_frame_gives_the_same_market_warnings_or_refusal(home, rows, repeated, dates, ids, has_volume, has_split):
    prices = pd.DataFrame(rows + rows[:repeated], columns=["date", "security_id", "close", "volume"])
    prices = prices.assign(date=DATE_FORMS[dates](prices["date"])).astype({"security_id": ids})
    frames = {"securities": LISTINGS, "prices": prices.iloc[:, : 3 + has_volume]}
    frames |= {"corporate_actions": SPLIT} if has_split else {}
    with patch.object(price_matrix, "_PIECE", 4):
        assert outcome(frames) == row_by_row(frames)


@pytest.mark.parametrize(("column", "value"), FAULTS)
def test_one_odd_cell_is_treated_as_it_is_row_by_row(home, column, value):
    prices = four_rows()
    prices.loc[0, column] = value
    frames = {"securities": LISTINGS, "prices": prices.astype({"security_id": "category"})}
    assert outcome(frames) == row_by_row(frames)


@pytest.mark.parametrize("ids", ["str", "object", "category", "int64"])
@pytest.mark.parametrize("dates", ["stamps", "zoned", "dates", "text"])
def test_sound_prices_are_not_copied_as_rows_and_are_still_queried(home, dates, ids):
    prices = four_rows().assign(date=lambda rows: DATE_FORMS[dates](rows["date"])).astype({"security_id": ids})
    with patch.object(Prices, "from_frame", side_effect=AssertionError):
        market, warnings = reading.market_of_frames({"securities": LISTINGS, "prices": prices}, LoadOptions())
    np.testing.assert_equal(market.prices.close, [[4.5, np.nan, 10], [np.nan, np.nan, 11], [np.nan, np.nan, 1100]])
    assert [warning[:36] for warning in warnings] == ["7 goes from 11 to 1100 on 2024-06-05"]


def test_a_neighbour_is_the_nearest_close_within_ten_days():
    days = np.array(["2024-06-03", "2024-06-04", "2024-06-14", "2024-06-25"], "datetime64[D]")
    close = np.array([[1], [np.nan], [3], [4]])
    evidence = FrameEvidence(LISTINGS, SPLIT, Prices(days, pd.Index(["7"]), close, close))
    asked = pd.to_datetime(["2024-05-23", "2024-06-03", "2024-06-04", "2024-06-13", "2024-06-14", "2024-06-26"])
    found = evidence.neighbours(pd.DataFrame({"security_id": "7", "ex_date": asked}))
    np.testing.assert_equal(found["earlier"].to_numpy(), [np.nan, np.nan, 1, 1, np.nan, 4])
    np.testing.assert_equal(found["later"].to_numpy(), [np.nan, 1, 3, 3, 3, np.nan])
