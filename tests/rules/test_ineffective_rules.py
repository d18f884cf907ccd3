"""A rule that can do nothing says so, and one that works says nothing."""

import pytest

from index_core.lifecycle.workflows.review import run_stage
from index_core.rules.diagnostics.ineffective_rules import ineffective_rules, no_dividends, overlooked_issuers
from tests.five_companies import five, screens, text
from tests.in_memory import MemoryIndex
from tests.markets import Sketch, day
from tests.rules.reviewing import Review, rulebook

LISTED = {
    "attributes": {"listed": "flag"},
    "eligibility": screens(parent={"field": "listed", "must_be": True, "if_missing": "fail"}),
}


def notices(sketch, **sections):
    review = Review(rulebook(**sections), sketch)
    cut_off = review.context.dates.cut_off
    return ineffective_rules(review.book, review.market.until(cut_off), review.facts, cut_off)


def lists(**names_by_day):
    sketch = five()
    for as_of, names in names_by_day.items():
        for name in names:
            sketch.attribute(name, "listed", True, as_of)
    return sketch


def test_a_value_that_matches_no_security():
    sketch = five(A={"sector": "Tobacco"})
    found = notices(sketch, eligibility=screens(clean={"field": "sector", "none_of": ["tobacco"]}))
    assert found == {"eligibility.screens.clean": "No security's `sector` is 'tobacco'. The data has 'Tobacco'."}
    spelt = screens(
        clean={"field": "sector", "none_of": ["Tobacco"]}, venue={"field": "exchange", "one_of": ["XNYS", "XNAS"]}
    )
    assert notices(sketch, eligibility=spelt) == {}


def test_an_issuer_cap_with_no_issuers():
    capped = {"method": "equal", "issuer_cap": 0.5}
    assert list(notices(five(), weighting=capped)) == ["weighting.issuer_cap"]
    assert notices(five(A={"issuer_id": "A"}), weighting=capped) == {}


def test_a_name_that_a_newer_list_leaves_out():
    assert notices(lists(**{"2023-11-30": "ABCD", "2024-02-29": "BCDE"}), **LISTED)["listed"].startswith("A had no row")
    assert notices(lists(**{"2023-11-30": "ABCD", "2024-02-29": "E"}), **LISTED) == {}


def test_a_whole_list_that_was_never_renewed():
    whole = LISTED | {"attributes": {"listed": {"kind": "flag", "whole_list": True}}}
    assert notices(lists(**{"2022-11-30": "AB"}), **whole) == {
        "listed": "This list has not been renewed since 2022-11-30."
    }
    assert notices(lists(**{"2023-11-30": "AB"}), **whole) == {}


@pytest.mark.parametrize(("months", "told"), [(3, []), (12, ["gain"])])
def test_a_window_that_opens_before_the_prices(months, told):
    sections = {"measures": {"gain": {"kind": "return", "months": months}}}
    assert list(notices(five(), **sections, selection={"method": "top", "count": 2, "rank_by": "gain"})) == told


def test_a_reserve_that_would_take_the_leavers_weight_unasked():
    sized = {"method": "market_cap"}
    assert list(notices(five(), weighting=sized, calculation={"minimum_count": 4})) == ["calculation.minimum_count"]
    assert (
        notices(five(), weighting=sized, calculation={"minimum_count": 4, "replacement": {"size": "leavers_weight"}})
        == {}
    )


def test_a_total_return_series_with_no_dividends():
    book, since = rulebook(), day("2023-11-01")
    assert list(no_dividends(book, five().market().corporate_actions, since)) == ["series.gross"]
    paying = five().action("2024-03-20", "E", "cash_dividend", amount=1).market()
    assert no_dividends(book, paying.corporate_actions, since) == {}


def test_a_concentration_limit_that_overlooks_an_issuers_second_line():
    sketch = Sketch().add("A", cap=30e9).add("B1", cap=10e9, issuer_id="B").add("B2", cap=10e9, issuer_id="B")
    for name in "CDEFG":
        sketch.add(name, cap=10e9)
    rule = {"threshold": 0.15, "limit": 0.4, "cut_to": 0.14}
    review = Review(rulebook(weighting={"method": "market_cap", "concentration": rule}), sketch)
    assert "total 50.00%" in overlooked_issuers(review.book, review.weights, review.facts)["B"]


def test_the_selections_gate_warns_of_them():
    book = text("T", {"series": ["gross"]}, eligibility=screens(clean={"field": "name", "none_of": ["a"]}))
    session = MemoryIndex(book, five().market(), gated=True).session()
    told = []
    for stage in ("snapshot", "screen", "select"):
        run_stage(session.derived(progress=told.append), "2023-12", stage)
    (warning,) = (line for line in told if "idle_rule" in line)
    assert "The data has 'A'" in warning and "series.gross" in warning
