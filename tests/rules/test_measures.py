"""Computed measures. The expected figures are worked by hand."""

import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from index_core.errors import MissingDataError, RulebookError
from index_core.rules.model.formula import parse
from index_core.rules.model.measures import Measure
from index_core.rules.universe.formulas import work_out
from tests.markets import Sketch
from tests.rules.reviewing import Review, rulebook

TILT = {
    "z": {"kind": "z_score", "of": ["ratio"], "clip": 3},
    "tilted": {"kind": "formula", "is": "float_market_cap * if(z > 0, 1 + z, 1 / (1 - z))"},
}


def measured(sketch, **measure):
    book = rulebook(measures={"it": measure}, selection={"method": "top", "count": 1, "rank_by": "it"})
    return Review(book, sketch).facts["it"]


def ratios(**values):
    sketch = Sketch()
    for name, ratio in values.items():
        sketch.add(name, ratio=ratio)
    return sketch


def tilt(**sections):
    weighting = {"method": "attribute", "attribute": "tilted"}
    return rulebook(attributes={"ratio": "number"}, measures=TILT, weighting=weighting, **sections)


def test_return_and_volatility_see_through_a_split():
    closes = {"2024-02-26": 100, "2024-02-27": 110, "2024-02-28": 49.5, "2024-02-29": 54.45}
    sketch = Sketch().add("A", price=closes, first="2024-02-26").action("2024-02-28", "A", "split", 2, 1)
    assert measured(sketch, kind="return", months=1)["A"] == pytest.approx(0.089)
    assert measured(sketch, kind="volatility", months=1)["A"] == pytest.approx(1.8330, abs=5e-5)
    assert math.isnan(measured(sketch, kind="volatility", months=1, whole_window=True)["A"])


def test_a_skipped_month_moves_the_whole_window_back():
    closes = {"2023-09-01": 8, "2023-10-31": 10, "2023-11-01": 11, "2024-01-31": 15, "2024-02-01": 99}
    assert measured(Sketch().add("A", price=closes), kind="return", months=3, skip_months=1)["A"] == pytest.approx(0.5)


def test_another_exchanges_sessions_do_not_calm_a_volatility():
    sketch = Sketch().add("A", price=lambda days: [10 + at % 2 for at in range(len(days))])
    alone = measured(sketch, kind="volatility", months=3)["A"]
    assert measured(sketch.add("B", exchange="XLON"), kind="volatility", months=3)["A"] == pytest.approx(alone)


def test_yield_and_streak_count_dividends_for_one_of_todays_shares():
    sketch = Sketch().add("A", price=55).add("CUT").add("NONE").action("2022-09-01", "A", "split", 2, 1)
    for ex_date, amount in {"2021-06-01": 1.8, "2022-06-01": 2.0, "2023-06-01": 1.1}.items():
        sketch.action(ex_date, "A", "cash_dividend", amount=amount).action(
            ex_date, "CUT", "cash_dividend", amount=amount
        )
    sketch.action("2023-07-03", "A", "special_dividend", amount=5)
    assert measured(sketch, kind="dividend_growth_years").to_dict() == {"A": 2, "CUT": 0, "NONE": 0}
    assert measured(sketch, kind="dividend_yield", months=12).to_dict() == pytest.approx(
        {"A": 0.02, "CUT": 0.11, "NONE": 0}
    )


def test_z_scores_tilt_names_of_equal_size():
    review = Review(tilt(), ratios(A=1, B=2, C=6))
    assert review.facts["z"].tolist() == pytest.approx([-0.9258, -0.4629, 1.3887], abs=5e-5)
    assert review.weights.tolist() == pytest.approx([0.1446, 0.1903, 0.6651], abs=5e-5)


def test_z_scores_are_taken_over_the_names_that_pass_the_other_screens():
    screens = {"sane": {"field": "ratio", "below": 100}, "good": {"field": "z", "above": -0.5}}
    review = Review(tilt(eligibility={"screens": screens}), ratios(A=1, B=2, C=6, WILD=900))
    assert review.facts["z"].tolist() == pytest.approx([-0.9258, -0.4629, 1.3887, 3], abs=5e-5)
    assert review.selected == {"B", "C"}


def test_a_missing_score_stops_the_review_and_names_its_inputs():
    with pytest.raises(MissingDataError, match=r"tilted of C.*`float_market_cap`, `z`"):
        _ = Review(tilt(), ratios(A=1, B=2, C=None)).weights


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1 + 2 * x - 8 / 4 / 2", [4, 0, None]),
        ("-x * -(1 + 1)", [4, 0, None]),
        ("6 / x", [3, None, None]),
        ("if(x > 0, log(x), 7)", [math.log(2), 7, None]),
        ("min(x, 1) + max(x, 1, 0.5)", [3, 1, None]),
        ("sqrt(x - 1) + abs(0 - x)", [3, None, None]),
        ("x / sum(x + 1)", [0.5, 0, None]),
        ("0.1 + 0.2 <= 0.3", [1, 1, 1]),
        ("if(flag, 0.5, 1_000)", [0.5, 1000, None]),
    ],
)
def test_formulas(formula, expected):
    facts = pd.DataFrame({"x": [2, 0, math.nan], "flag": ["true", "false", None]})
    found = work_out(Measure.model_validate({"kind": "formula", "is": formula}), facts, facts.index >= 0)
    assert [None if math.isnan(value) else pytest.approx(value) for value in found] == expected


@pytest.mark.parametrize(
    ("formula", "told"),
    [
        ("__import__('os')", "in place of `_`"),
        ("price.real", "in place of `.`"),
        ("open(price)", "`open` is not a function"),
        ("price ** 2", "in place of `\\*`"),
        ("(" * 21 + "1" + ")" * 21, "nest 20 deep"),
        ("1+" * 250 + "1", "500 characters"),
        ("if(price, 1)", "takes 3"),
        ("prize * 2", "did you mean `price`"),
        ("sector + 1", "is a text field"),
        ("it + 1", "`it` needs `it`; break the circle"),
    ],
)
def test_a_formula_reaches_nothing_but_fields(formula, told):
    with pytest.raises(RulebookError, match=rf"measures\.it.*{told}"):
        rulebook(measures={"it": {"kind": "formula", "is": formula}})


def test_the_longest_formula_can_be_worked_out():
    measure = Measure.model_validate({"kind": "formula", "is": "1+" * 249 + "x"})
    assert work_out(measure, pd.DataFrame({"x": [1.0]})).tolist() == [250]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"+-*/(),<>=!.1e_ x\n٣", "if", "sum", "1e999"])).map("".join))
def test_any_text_parses_or_is_refused_in_words(text):
    try:
        parse(text)
    except ValueError as error:
        assert "formula" in str(error) or "function" in str(error) or "brackets" in str(error)
