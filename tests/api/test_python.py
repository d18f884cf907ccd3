"""The Python interface, on the indexes that `small_index.py` and `lifecycle/five.py` describe."""

import logging
import subprocess
import sys
from datetime import date

import empyrical
import numpy as np
import pandas as pd
import pytest
import yaml
from pandas.testing import assert_frame_equal
from pytest import approx

import index_core
from index_core import IndexCoreError, back_test, compare, connect, load_rulebook, market_from_frames, read_market
from tests import small_index
from tests.conftest import succeed
from tests.lifecycle import five

SMALL, FIVE = yaml.safe_load(small_index.RULEBOOK), yaml.safe_load(five.RULEBOOK)


@pytest.fixture
def template(finished_template):
    return finished_template


@pytest.fixture(scope="module")
def market():
    return market_from_frames(**small_index.small_market().frames())


@pytest.fixture(scope="module")
def small_run(market):
    return back_test(SMALL, market)


def test_importing_starts_nothing_and_an_unchecked_back_test_needs_no_gates_or_database(tmp_path):
    for name, frame in small_index.small_market().frames().items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    script = f"""
import sys, index_core
assert not {{"pandas", "numpy"}} & sys.modules.keys()
market = index_core.read_market(r"{tmp_path}")
levels = index_core.back_test({SMALL | {"base_date": "2023-12-15"}}, market, check=False).levels
assert not {{"great_expectations", "sqlalchemy", "airflow"}} & sys.modules.keys()
print(levels.shape)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "(71, 3)"
    assert all(getattr(index_core, name).__doc__ for name in index_core.__all__)


def test_a_back_test_equals_the_stored_run_to_the_bit(small, small_run):
    stored = connect()
    assert_frame_equal(small_run.levels, stored.levels("SMALL"), check_exact=True)
    assert_frame_equal(small_run.holdings("2024-03-18"), stored.constituents("SMALL", "2024-03-18"), check_exact=True)
    assert_frame_equal(back_test("SMALL", stored.market(), check=False).levels, small_run.levels, check_exact=True)
    targets = stored.sql("SELECT review, security_id, weight, index_shares FROM review_weights ORDER BY 1, 2")
    assert_frame_equal(small_run.weights, targets, check_exact=True)
    assert (
        str(small_run.explain("=1+1")).splitlines()[1:][1:] == succeed("explain", "SMALL", "E").stdout.splitlines()[2:]
    )


def test_the_factsheet_in_memory_has_the_figures_of_the_views(small, small_run, tmp_path):
    page = small_run.report(tmp_path / "factsheet.html").read_text()
    rows = connect().sql("SELECT total_return, volatility FROM performance WHERE period = 'since launch'")
    assert all(f"{row.total_return:+.2%}" in page and f"{row.volatility:.2%}" in page for row in rows.itertuples())
    assert "<script>alert" not in page


def test_frames_are_loaded_with_checks_and_a_correction_is_logged(small, caplog):
    stored, row = connect(), {"date": ["2024-01-22"], "security_id": ["A"]}
    with caplog.at_level(logging.WARNING, "index_core"):
        assert stored.load(prices=pd.DataFrame(row | {"close": [111.0]}), reason="A fix").at["prices", "corrected"] == 1
    assert "touches the level published for 2024-01-22" in caplog.text
    with pytest.raises(IndexCoreError, match="close"):
        stored.load(prices=pd.DataFrame(row | {"close": [-1.0]}))
    with pytest.raises(IndexCoreError, match="refused"):
        stored.sql("DELETE FROM input.prices")
    with pytest.raises(IndexCoreError, match="`url` is not a Postgres URL"):
        connect("sqlite:///x")


def test_prices_may_be_wide(small_run):
    frames = small_index.small_market().frames()
    frames["prices"] = frames["prices"].pivot(index="date", columns="security_id", values="close")
    assert_frame_equal(back_test(SMALL, market_from_frames(**frames), check=False).levels, small_run.levels)


def test_changes_merge_as_a_version_does():
    changed = load_rulebook(SMALL, weighting={"cap": np.float64(0.3)}, eligibility={"screens": {"size": None}})
    assert (changed.weighting.method, changed.weighting.cap, changed.eligibility.screens) == ("market_cap", 0.3, {})
    assert load_rulebook(changed, weighting={"method": "equal"}, base_date=date(2024, 1, 2)).weighting.cap == 0.3
    assert load_rulebook("ksx", name="Mine").name == "Mine"
    with pytest.raises(IndexCoreError, match=r"weighting\.kap"):
        load_rulebook(SMALL, weighting={"kap": 0.3})


def test_start_end_and_base_value(market):
    levels = back_test(
        SMALL, market, start="2024-01-09", end=pd.Timestamp("2024-01-10"), base_value=50, check=False
    ).levels
    assert (levels.index.astype(str).tolist(), levels["price"].iloc[0]) == (["2024-01-09", "2024-01-10"], 50)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"start": "2024-01-01"}, "Use `start='2023-12-29'`"),
        ({"start": "2024-02-01", "end": "2024-01-10"}, "`end='2024-01-10'` is before"),
        ({"start": "01/02/2024"}, "`start` is '01/02/2024', which is no date"),
        ({"base_value": -1}, "`base_value` must be above zero"),
    ],
)
def test_errors_are_in_pythons_terms(market, arguments, said):
    with pytest.raises(IndexCoreError, match=said):
        back_test(SMALL, market, **arguments)


def test_a_files_error_names_the_argument_that_settles_it(tmp_path):
    with pytest.raises(IndexCoreError, match="no option decimals"):
        read_market(tmp_path, decimals="comma")
    (tmp_path / "fx.csv").write_text("date,currency,usd_per_unit\n01/02/2024,EUR,1.1\n")
    with pytest.raises(IndexCoreError, match="`date_format`"):
        read_market(tmp_path)
    assert read_market(tmp_path, date_format="dmy").fx.at[0, "date"] == pd.Timestamp("2024-02-01")


def test_no_finding_stops_a_back_test_and_it_warns_once():
    sketch = five.five(A={"2023-11-20": 100, "2024-01-10": 50}, D={"2023-11-20": 100, "2024-04-10": np.nan})
    with pytest.warns(UserWarning, match="2 findings would stop") as warned:
        run = back_test(FIVE, sketch.market())
    assert (len(warned), run.levels["price"].iloc[-1]) == (1, approx(800))
    assert run.findings.columns.tolist() == ["check", "security_id", "date", "blocking", "message"]
    assert run.findings.query("blocking")[["check", "security_id"]].to_numpy().tolist() == [
        ["price_jump", "A"],
        ["stale_price", "D"],
    ]
    mended = sketch.frames() | {"corporate_actions": run.likely_actions}
    assert back_test(FIVE, market_from_frames(**mended)).levels["price"].iloc[-1] == approx(1000)


def test_statistics_agree_with_empyrical(small_run, market):
    figures, returns = small_run.statistics(benchmark="C")["gross"], small_run.levels["gross"].pct_change().dropna()
    closes = pd.Series(market.prices.close[:, 2] * market.usd_rates("EUR", market.prices.days), market.prices.days)
    active = returns - closes.pct_change().reindex(returns.index)
    assert figures[["total_return", "volatility", "max_drawdown", "tracking_error"]].tolist() == approx(
        [
            empyrical.cum_returns_final(returns),
            empyrical.annual_volatility(returns),
            empyrical.max_drawdown(returns),
            empyrical.annual_volatility(active),
        ]
    )
    assert figures["annualised_return"] == approx((1 + figures["total_return"]) ** (365.25 / 104) - 1)


def test_back_tests_side_by_side(tmp_path):
    """A gains 10% at 40% of one index and a third of the other, which has only A, B and C."""
    market = five.e_entering(A={"2023-11-20": 100, "2024-01-10": 110}).market()
    three = load_rulebook(FIVE, selection={"count": 3}, weighting={"method": "equal"})
    runs = {"<four>": back_test(FIVE, market, check=False), "three": back_test(three, market, check=False)}
    found = compare(runs, benchmark="A")
    assert found.table.loc["total_return"].to_dict() == approx({"<four>": 0.04, "three": 0.1 / 3, "A": 0.1})
    assert found.table.loc[["names", "effective_names"], "three"].tolist() == approx([3, 3])
    # At the end they hold A, B, C and E at 4.4, 3, 2 and 5 of 14.4, and A, B and E equally.
    assert found.members.index.tolist() == ["C"]
    assert found.overlap.at["three", "<four>"] == approx(7.4 / 14.4 + 1 / 3)
    assert found.table.at["annual_turnover", "<four>"] == approx(5 / 14.4 * 365.25 / 137)
    assert all(
        "&lt;four&gt;" in page and "<four>" not in page
        for page in (found.report(tmp_path / "c.html").read_text(), found._repr_html_())
    )
    with pytest.raises(IndexCoreError, match="that all of them have: price, gross"):
        compare(runs, series="net")


def test_an_unchecked_back_test_explains_as_much(market, small_run):
    unchecked = back_test(SMALL, market, check=False)
    for table in ("levels", "weights"):
        assert_frame_equal(getattr(unchecked, table), getattr(small_run, table), check_exact=True)
    assert str(unchecked.explain("D")) == str(small_run.explain("D"))
