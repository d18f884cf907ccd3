"""Inputs that each look sound, but that contradict each other, are old or cover too little. All data is made up."""

import numpy as np
import pytest
import yaml

import index_core as ic
from index_core.rules.diagnostics.stale_inputs import series_last_priced
from tests.five_companies import five, text, top
from tests.markets import day
from tests.rules.reviewing import Review, edited
from tests.rules.test_dwacsm import COUNTRIES, SUPPLIED, world

pytestmark = pytest.mark.filterwarnings("ignore:.*would stop a stored run")


def findings(sketch, check, start=None, book=None, **sections):
    found = ic.back_test(book or yaml.safe_load(text(**sections)), sketch.market(), start=start).findings
    return found[found["check"] == check]


def blocked(found):
    return found.loc[found["blocking"], "security_id"].tolist()


def test_an_entrants_prices_are_searched_back_to_its_share_count():
    """E's unrecorded 1-for-20 split is seven weeks before the cut-off, and makes it seem the largest."""
    sketch = five(E={"price": {"2023-11-01": 10, "2024-01-10": 200}})
    assert blocked(findings(sketch, "price_jump", selection=top(4))) == ["E"]
    assert not blocked(findings(sketch.count("E", 5e6, as_of="2024-01-15"), "price_jump", selection=top(4)))


def test_an_unrecorded_split_that_keeps_a_company_out_is_pointed_out():
    sketch = five().add("F", 5e7, {"2023-11-01": 10, "2024-01-10": 5})
    assert findings(sketch, "price_jump", selection=top(4))["security_id"].tolist() == ["F"]


@pytest.mark.parametrize(("counted_on", "names"), [("2023-12-31", ["A"]), ("2024-02-01", [])])
@pytest.mark.parametrize(("new", "old"), [(3, 2), (1, 10)])
def test_a_count_that_already_includes_a_later_split_blocks_the_weighting(counted_on, names, new, old):
    sketch = five(A={"price": {"2023-11-01": 10, "2024-02-01": 10 * old / new}})
    sketch.action("2024-02-01", "A", "split", new, old).count("A", 40e6 * new / old, as_of=counted_on)
    assert blocked(findings(sketch, "split_counted_twice")) == names


def test_it_blocks_the_close_of_an_index_that_follows_share_counts():
    sketch = five("2024-02-09", A={"price": {"2023-11-01": 10, "2024-02-05": 5}}).action(
        "2024-02-05", "A", "split", 2, 1
    )
    rules = {"share_changes": {"threshold": 0.1}}
    assert blocked(findings(sketch.count("A", 80e6, as_of="2024-01-10"), "split_counted_twice", calculation=rules)) == [
        "A"
    ]


@pytest.mark.parametrize(("count", "remedy"), [(300e6, "Likely a 10-for-1 split"), (30e6, "it is no split")])
def test_a_share_count_that_comes_early_is_evidence_of_a_split(count, remedy):
    sketch = five("2024-02-09", B={"price": {"2023-11-01": 10, "2024-01-12": 1}})
    sketch.count("B", count, as_of="2024-01-03").count("B", count, as_of="2024-02-01")
    assert remedy in findings(sketch, "price_jump")["message"].item()


@pytest.mark.parametrize("treatment", ["add_at_zero", "add_child"])
def test_a_constituent_that_another_hands_out_has_not_moved(treatment):
    sketch = five(A={"price": {"2023-11-01": 10, "2024-01-10": 5}})
    sketch.action("2024-01-10", "A", "distribution", 1, 2, "B", price=10)
    assert findings(sketch, "price_jump", calculation={"distribution": treatment}).query("blocking").empty


@pytest.mark.parametrize(("payers", "warned"), [("AB", True), ("ABC", False)])
def test_a_total_return_series_needs_the_dividends_of_most_constituents(payers, warned):
    sketch = five()
    for name in payers:
        sketch.action("2023-11-15", name, "cash_dividend", amount=0.01)
    said = " ".join(findings(sketch, "idle_rule", calculation={"series": ["gross"]})["message"])
    assert ("3 of 5 constituents have none" in said) == warned


def test_a_score_that_the_newer_file_leaves_out_is_named():
    sketch = five(**{name: {"rating": 50} for name in "ABCDE"})
    for name in "ACDE":
        sketch.attribute(name, "rating", 60, "2024-02-28")
    found = findings(sketch, "idle_rule", attributes={"rating": "number"}, selection=top(4) | {"rank_by": "rating"})
    assert "B had no row on 2024-02-28" in found["message"].item()


def stopped(sketch, name):
    kept = f"security_id != '{name}' or date <= '2024-01-31'"
    sketch.prices = [frame.query(kept) for frame in sketch.prices]
    return sketch


def dwacsm(sketch, check):
    book = ic.load_rulebook(SUPPLIED, calculation={"series": ["price"]})
    return findings(sketch, check, "2024-01-01", book)


def test_the_series_of_a_held_country_must_not_stop_and_that_of_another_gets_a_warning():
    """In December the charts are in their first reversal, so Norway is held and Germany is not."""
    sketch = stopped(stopped(world(countries=COUNTRIES[:13], last="2024-04-02"), "IDE"), "INO")
    assert blocked(dwacsm(sketch, "stale_series")) == ["INO"]
    assert "no close since 2024-01-31" in " ".join(dwacsm(sketch, "idle_rule")["message"])


def test_a_benchmark_must_not_be_stale():
    sketch = stopped(world(countries=COUNTRIES[:10]).add("NQGXUS", None, 100, security_type="index"), "NQGXUS")
    review = Review(edited("DWACSM", "min_score: 0.5", "min_score: 0"), sketch, "2024-04")
    series = series_last_priced(review.book, review.market.until(day("2024-03-18")), day("2024-03-18"))
    assert series.loc[series["country"].isna(), "priced_on"].to_dict() == {"NQGXUS": np.datetime64("2024-01-31")}
