"""What matters only in a long file: how far the load is, and which closes are looked at again. All data is made up."""

import io
from datetime import date, timedelta
from itertools import pairwise

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from index_core.cli.main import main
from index_core.data.market import Prices
from index_core.ingest.feeds.frames import as_text
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.parsing.rows import Rows
from index_core.ingest.plausibility.closes import wide_ranging
from index_core.ingest.plausibility.evidence import FrameEvidence, Tally
from index_core.ingest.readers import delimited
from index_core.pipeline.loading.load_files import load_files
from tests.ingest.conftest import SECURITIES

PRICES = "date,security_id,close\n" + "".join(f"{date(2020, 1, 1) + timedelta(n)},S1,10\n" for n in range(1000))


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def files(tmp_path):
    (tmp_path / "securities.csv").write_text(SECURITIES)
    (tmp_path / "prices.csv").write_text(PRICES)
    return [tmp_path / "securities.csv", tmp_path / "prices.csv"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_share_done_follows_the_rows_read(db, files, monkeypatch, encoding):
    monkeypatch.setattr(delimited, "_BLOCK", 4250)  # 250 rows
    monkeypatch.setattr(delimited, "_SAMPLE", 3000)
    files[1].write_text(PRICES, encoding)
    steps = []
    load_files(db, files, LoadOptions(), actor="tester", advance=lambda *step: steps.append(step))
    shares = [done / total for doing, done, total in steps if doing.startswith("prices")]
    assert shares == pytest.approx([0.25, 0.5, 0.75, 1, 1, 1], abs=0.02)


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_only_a_terminal_is_shown_the_bar(db, files, monkeypatch, stream):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", said := stream())
    with pytest.raises(SystemExit, match="0"):
        main(["load", *map(str, files)])
    assert said.getvalue().endswith("securities: 4 added.\nprices: 1,000 added.\n")
    assert ("100%" in said.getvalue()) == ("prices: comparing" in said.getvalue()) == (stream is Terminal)


def looked_at_again(*batches):
    tally = Tally()
    for batch in filter(None, batches):
        days, closes = zip(*batch, strict=True)
        frame = pd.DataFrame({"date": pd.to_datetime(days, unit="D"), "security_id": "A", "close": closes})
        tally.add("prices", Rows("made up", "row", frame, frame.index.to_numpy(), Findings()))
    return wide_ranging(FrameEvidence(pd.DataFrame(), pd.DataFrame(), Prices(*[None] * 4)), tally) == ["A"]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.dictionaries(st.integers(0, 700), st.sampled_from([1.0, 9.0, 80.0]), min_size=2, max_size=5), st.integers(0, 5)
)
def test_no_hundredfold_step_escapes_in_any_order_of_rows(closes, cut):
    has_step = any({a, b} == {1, 80} for (_, a), (_, b) in pairwise(sorted(closes.items())))
    rows = list(closes.items())
    assert looked_at_again(rows[:cut], rows[cut:]) or not has_step


def test_a_slow_hundredfold_rise_is_not_read_again():
    assert not looked_at_again([(0, 1.0), (200, 9.0), (400, 80.0)])


@pytest.mark.parametrize("kind", ["category", "Int64"])
def test_repeated_labels_become_text_with_their_blanks(kind):
    labels = pd.Series([7, None, 10, 7], dtype="Int64").astype(kind)
    pd.testing.assert_series_equal(as_text(labels), pd.Series(["7", None, "10", "7"], dtype="str"))
