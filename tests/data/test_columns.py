"""The quick look-ups and frames give what pandas gives, and a market's views what a plain filter gives."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from index_core.common.lazy import Lazy, value_of
from index_core.data.columns import arrays_of, frame_of, joined, names_index, stacked
from index_core.data.lookups import get_indexer, in_order, isin, rows_for
from index_core.data.market import Market

seeded = settings(max_examples=60, derandomize=True, deadline=None)
NAMES = st.lists(st.text('AB é"\\', max_size=2), unique=True, max_size=8)
DAYS = st.integers(1, 9).map(lambda day: date(2024, 1, day))
KINDS = ["split", "halt", "merger"]


def described(names):
    count = np.arange(len(names))
    columns = {
        "text": pd.array([name or None for name in names], "str"),
        "number": count / 2,
        "day": count.astype("datetime64[D]").astype("datetime64[s]"),
    }
    return pd.DataFrame(columns, names_index(names))


@seeded
@given(NAMES, NAMES, st.integers(0, 2))
def test_look_ups(known, wanted, skipped):
    frame = described(known).iloc[skipped:]
    for names in (names_index(wanted), frame.index, described(known).index[: len(frame)]):
        assert isin(names, frame.index).tolist() == [name in known[skipped:] for name in names]
        assert get_indexer(names, frame.index).tolist() == frame.index.get_indexer(names).tolist()
        assert_frame_equal(rows_for(frame, names), frame.reindex(names))
    assert_frame_equal(in_order(frame), frame.sort_index())
    assert bytes(joined(frame["text"], ",", "?")) == ",".join(name or "?" for name in known[skipped:]).encode()


@seeded
@given(st.lists(st.none() | st.integers(0, 60).map(str), max_size=5))
def test_a_few_names_among_many(wanted):
    known = [str(number) for number in range(50, 0, -1)]
    assert get_indexer(wanted, known).tolist() == [known.index(name) if name in known else -1 for name in wanted]


@seeded
@given(NAMES.filter(len), NAMES.filter(len))
def test_frames_with_other_columns_are_stacked(first, second):
    frames = [described(first)[["text", "number"]], described(second)[["day", "number"]]]
    assert_frame_equal(stacked(frames), pd.concat(frames, ignore_index=True))


def test_a_frame_shares_nothing_with_its_arrays():
    original = described(["A", "B"])
    built = frame_of(arrays_of(original), original.index)
    built.loc["A"] = ["changed", 9.0, pd.Timestamp("2024-01-01")]
    assert_frame_equal(original, described(["A", "B"]))


@seeded
@given(
    st.lists(st.tuples(DAYS, st.sampled_from("AB"), st.sampled_from(KINDS), st.none() | DAYS), max_size=12),
    st.sets(st.sampled_from(KINDS)),
    st.lists(DAYS, min_size=3, max_size=3),
)
def test_a_view_knows_only_the_actions_that_were_announced_or_ex(rows, kinds, days):
    after, through, horizon = days
    actions = pd.DataFrame(rows, columns=["ex_date", "security_id", "action", "announced_on"])
    view = Market.from_frames(corporate_actions=actions).until(horizon).until(horizon + timedelta(3))
    known = [row[:3] for row in rows if min(row[0], row[3] or date.max) <= horizon]

    def listed(frame):
        return sorted((row.ex_date.date(), row.security_id, row.action) for row in frame.itertuples())

    assert listed(view.corporate_actions) == listed(replace(view).corporate_actions) == sorted(known)
    due = [row for row in known if row[2] in kinds and after < row[0] <= through]
    assert listed(view.actions_of(sorted(kinds), after, through)) == sorted(due)
    assert view.without_events().actions_of(KINDS).empty


@seeded
@given(st.dictionaries(st.tuples(DAYS, st.sampled_from("CAB")), st.integers(1, 99)), DAYS, DAYS)
def test_each_name_has_its_latest_row(counts, day, horizon):
    shares = pd.DataFrame([(*key, count) for key, count in counts.items()], columns=["as_of", "security_id", "shares"])
    latest = {name: count for (as_of, name), count in sorted(counts.items()) if as_of <= min(day, horizon)}
    found = Market.from_frames(shares=shares).until(horizon).shares_on(day)["shares"]
    assert list(found.items()) == sorted(latest.items())


def test_a_lazy_value_is_worked_out_once_and_only_if_it_is_read():
    calls = []
    words = Lazy(lambda: calls.append(1) or "said")
    assert calls == []
    assert (words.get(), value_of(words), calls) == ("said", "said", [1])
