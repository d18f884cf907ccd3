"""A rule stays in force, or the user is told, where another change might have voided it. All data is made up."""

import pytest
from pytest import approx

from index_core import load_rulebook
from index_core.calculation import revisions
from index_core.rules.diagnostics.ineffective_rules import ineffective_rules
from tests.five_companies import five, screens, text, top
from tests.in_memory import MemoryIndex
from tests.markets import day
from tests.rules.reviewing import QUARTERLY, Review, rulebook

CAPPED = {"method": "market_cap", "cap": 0.3}
FLOATING = {"weighting": {"method": "float_market_cap"}}


@pytest.mark.parametrize(
    "book",
    [
        rulebook(weighting=CAPPED, versions=[{"effective_from": "2024-01-01"} | FLOATING]),
        rulebook(weighting=CAPPED, by_month=[{"months": [3]} | FLOATING]),
        load_rulebook(rulebook(weighting=CAPPED), **FLOATING),
    ],
    ids=["version", "month", "variant"],
)
def test_a_new_method_keeps_the_cap(book):
    assert Review(book, five()).weights["A"] == approx(0.3)


def test_a_review_stored_before_that_correction_is_verified_without_the_cap():
    book = rulebook(weighting=CAPPED, versions=[{"effective_from": "2024-01-01"} | FLOATING])
    assert Review(book.at_revision(revisions.LIMITS_OUTLIVE_METHOD - 1), five()).weights["A"] == approx(400 / 1050)


def test_a_new_method_drops_only_what_belongs_to_the_old_one():
    changed = load_rulebook("INW", weighting={"method": "equal"}).weighting
    assert (changed.groups, changed.cap, changed.concentration.limit) == (None, 0.24, 0.5)
    coverage = {"method": "coverage", "take": 0.8, "keep": 0.9, "target": 0.85}
    assert (
        load_rulebook(rulebook(selection=top(3) | {"rank_by": "price"}), selection=coverage).selection.rank_by
        == "price"
    )


def test_a_version_whose_limits_contradict_the_old_ones_replaces_them():
    ranked = {"method": "equal", "limits": [{"ranked_caps": [0.5], "cap": 0.3}]}
    book = rulebook(weighting=CAPPED, versions=[{"effective_from": "2024-01-01", "weighting": ranked}])
    assert book.in_force(day("2024-03-18")).weighting.cap is None


@pytest.mark.parametrize(("priced_from", "held"), [("2024-01-09", "ABDEH"), ("2024-02-01", "ABDE")])
def test_with_no_screens_between_reviews_any_priced_acquirer_replaces_its_target(priced_from, held):
    sketch = (
        five(C={"last": "2024-01-09"}).add("H", 2e8, first=priced_from).action("2024-01-10", "C", "merger", 1, 1, "H")
    )
    index = MemoryIndex(text(calculation={"stock_merger": "follow_terms"}), sketch.market()).run("2024-01-12")
    assert set(index.weights("2024-01-12")) == set(held)


def test_screens_that_no_acquirer_has_to_pass_are_pointed_out():
    book = rulebook(
        calculation={"stock_merger": "follow_terms"}, eligibility=screens(dear={"field": "price", "at_least": 1})
    )
    review = Review(book, five())
    assert (
        "between_reviews"
        in ineffective_rules(review.book, review.market, review.facts, day("2024-02-29"))["calculation.stock_merger"]
    )


def test_an_add_stops_a_phased_exit():
    sketch = five().count("E", 15e6, as_of="2024-02-01").decide("2024-03-20", "T", "D", "add", weight=0.1)
    index = MemoryIndex(text(selection=top(4), schedule=QUARTERLY | {"phase_sessions": 5}), sketch.market()).run()
    assert index.weights("2024-03-20")["D"] == approx(0.1) and "D" in index.weights("2024-03-28")
    assert index.fates()["D add"] == "applied: at the close of 2024-03-20."
    assert list(index.levels().values()) == approx([1000] * len(index.levels()))
