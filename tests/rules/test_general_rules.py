"""The everyday rules from which a new index is made."""

import numpy as np
import pytest
from pytest import approx

from index_core.errors import InfeasibleError, InputError, MissingDataError, RulebookError
from index_core.quality.price_measures import staleness
from tests.markets import Sketch, day
from tests.rules.reviewing import Review, rulebook


def sized(**caps):
    sketch = Sketch()
    for name, cap in caps.items():
        sketch.add(name, cap * 1e9)
    return sketch


def test_top_n_with_a_rank_buffer():
    book = rulebook(selection={"method": "top", "count": 3, "enter_rank": 2, "keep_rank": 5})
    sketch = sized(A=9, B=8, C=7, D=6, E=5, F=4)
    assert Review(book, sketch).selected == set("ABC")
    assert Review(book, sketch, incumbents="AEF").selected == set("ABE")
    assert Review(book, sketch, incumbents="DEF").selected == set("ABD")
    assert Review(book, sketch, incumbents="F").selected == set("ABC")


def test_the_lowest_can_come_first():
    book = rulebook(selection={"method": "top", "count": 2, "order": "lowest_first"})
    choices = Review(book, sized(A=3, B=1, C=4, D=2)).selection.choices
    assert choices["selected"].tolist() == [False, True, False, True]
    assert choices["reserve_rank"].dropna().to_dict() == {"A": 1, "C": 2}


def test_ties_go_to_the_larger_name_and_then_the_identifier():
    book = rulebook(selection={"method": "top", "count": 2, "rank_by": "price"})
    assert Review(book, sized(C=1, B=1, Z=2)).selected == {"Z", "B"}


@pytest.mark.parametrize(
    ("weighting", "first"),
    [({"method": "equal"}, 1 / 2), ({"method": "price"}, 1 / 5), ({"method": "market_cap"}, 3 / 4),
     ({"method": "float_market_cap"}, 3 / 5), ({"method": "attribute", "attribute": "sales"}, 1 / 10)],
)  # fmt: skip
def test_weighting_methods(weighting, first):
    sketch = Sketch().add("A", 3e9, 10, free_float=0.5, sales=1).add("B", 1e9, 40, sales=9)
    basket = Review(rulebook(attributes={"sales": "number"}, weighting=weighting), sketch).weighting.basket
    value = basket["index_shares"] * basket["price"]
    assert basket["weight"].tolist() == approx([first, 1 - first]) == (value / value.sum()).tolist()


def test_a_cap_is_applied_until_it_settles():
    book = rulebook(weighting={"method": "market_cap", "cap": 0.3})
    assert Review(book, sized(A=60, B=25, C=10, D=5)).weights.tolist() == approx([0.3, 0.3, 0.8 / 3, 0.4 / 3])
    with pytest.raises(InfeasibleError, match=r"3 constituents can hold 90\.00%"):
        _ = Review(book, sized(A=1, B=1, C=1)).weights


def test_issuer_and_group_caps_together():
    sketch = Sketch().add("A1", 40e9, issuer_id="A", sector="X").add("A2", 20e9, issuer_id="A", sector="X")
    sketch.add("B", 20e9, sector="X").add("C", 15e9, sector="Y").add("D", 5e9, sector="Z")
    caps = {"issuer_cap": 0.3, "group_cap": {"by": "sector", "cap": 0.5}}
    weights = Review(rulebook(weighting={"method": "market_cap"} | caps), sketch).weights
    assert weights.tolist() == approx([0.2, 0.1, 0.2, 0.3, 0.2])


def test_exclude_bars_a_name_until_it_is_allowed():
    sketch = sized(A=1, B=1).decide("2024-01-02", "T", "B", "exclude")
    assert Review(rulebook(), sketch).failed("B") == {"not_barred"}
    assert Review(rulebook(), sketch.decide("2024-03-18", "T", "B", "allow")).selected == {"A", "B"}


@pytest.mark.parametrize(("since", "selected"), [("2024-03-18", "A"), ("2024-03-19", "AB")])
def test_an_exclusion_from_after_the_effective_date_waits(since, selected):
    assert Review(rulebook(), sized(A=1, B=1).decide(since, "T", "B", "exclude")).selected == set(selected)


def test_a_member_keeps_its_last_close_however_old():
    sketch = Sketch("2022-01-03").add("A", 1e9).add("HALTED", 1e9, last="2022-06-30")
    sketch.action("2022-09-01", "HALTED", "special_dividend", amount=2).action("2023-01-03", "HALTED", "split", 2, 1)
    book = rulebook(weighting={"method": "market_cap"})
    basket = Review(book, sketch, incumbents=["HALTED"]).weighting.basket
    assert basket.loc["HALTED", ["price", "shares", "weight"]].tolist() == approx([4, 2e8, 0.8 / 1.8])
    assert Review(book, sketch).selected == {"A"}


def test_a_payout_of_the_whole_price_stops_a_review_only_for_a_member():
    sketch = sized(A=1).add("SHELL", last="2024-02-20").action("2024-02-21", "SHELL", "special_dividend", amount=10.2)
    assert Review(rulebook(), sketch).failed("SHELL") == {"priced"}
    with pytest.raises(InputError, match="not below the price of 10"):
        _ = Review(rulebook(), sketch, incumbents=["SHELL"]).facts


def test_a_close_in_an_old_currency_is_carried_into_the_new():
    sketch = sized(A=1).add("K", None, 150, last="2024-02-20", currency="HRK").fx("HRK", 0.14).fx("EUR", 1.05)
    sketch.row("securities", **sketch.rows["securities"][-1] | {"as_of": "2024-02-22", "currency": "EUR"})
    assert Review(rulebook(), sketch).weighting.basket.loc["K", ["price", "fx"]].tolist() == approx([20, 1.05])


def test_dead_and_long_unpriced_securities_get_a_reason():
    sketch = sized(A=1).add("DEAD", last="2024-02-09").add("QUIET", last="2024-01-02")
    review = Review(rulebook(), sketch.action("2024-02-12", "DEAD", "delisting"))
    assert (review.failed("DEAD"), review.failed("QUIET")) == ({"trading"}, {"priced"})


def test_a_carried_price_and_its_share_count_both_follow_a_split():
    sketch = sized(A=1).add("HALTED", 1e9, {"2023-09-01": 10, "2024-02-20": np.nan})
    review = Review(rulebook(weighting={"method": "market_cap"}), sketch.action("2024-02-26", "HALTED", "split", 2, 1))
    assert review.weighting.basket.loc["HALTED", ["price", "shares", "weight"]].tolist() == [5, 2e8, 0.5]


def test_a_price_override_sets_the_weighting_price():
    sketch = sized(A=1, B=1).decide("2024-02-29", "T", "B", "price", price=30)
    assert Review(rulebook(weighting={"method": "market_cap"}), sketch).weights.tolist() == [0.25, 0.75]


def test_pence_are_converted_and_an_index_can_be_in_another_currency():
    sketch = sized(A=1).add("L", 1e11, 500, currency="GBp", exchange="XLON").fx("GBP", 1.25).fx("EUR", 1.1)
    facts = Review(rulebook(currency="EUR"), sketch).facts
    assert facts["market_cap"].tolist() == approx([1e9 / 1.1, 1.25e9 / 1.1])


def test_a_missing_rate_stops_even_where_missing_values_fail():
    book = rulebook(eligibility={"screens": {"size": {"field": "market_cap", "above": 1, "if_missing": "fail"}}})
    assert Review(book, sized(A=1).add("UNCOUNTED", None)).eligible == {"A"}
    with pytest.raises(MissingDataError, match="rate of SEK in `fx`"):
        _ = Review(book, sized(A=1).add("S", currency="SEK")).screening


def test_a_blank_country_is_an_error_only_where_a_rule_needs_it():
    sketch = sized(A=1).add("B", country=None)
    assert Review(rulebook(), sketch).selected == {"A", "B"}
    with pytest.raises(MissingDataError, match="country of incorporation of B"):
        _ = Review(rulebook(eligibility={"screens": {"us": {"field": "country", "one_of": ["US"]}}}), sketch).screening


def test_a_run_of_closes_stands_in_for_a_missing_listing_date():
    sketch = Sketch().add("A", listed_on=None)
    screens = [{"screens": {"age": {"field": "months_listed", "at_least": months}}} for months in (3, 24)]
    assert Review(rulebook(eligibility=screens[0]), sketch).eligible == {"A"}
    with pytest.raises(MissingDataError, match="listed_on"):
        _ = Review(rulebook(eligibility=screens[1]), sketch).screening


def test_an_unreadable_attribute_names_the_security():
    book = rulebook(attributes={"sales": "number"}, weighting={"method": "attribute", "attribute": "sales"})
    with pytest.raises(InputError, match=r"A \('lots'\)"):
        _ = Review(book, Sketch().add("A", sales="lots")).facts


def test_a_value_near_its_threshold_is_shown_in_full():
    book = rulebook(eligibility={"screens": {"size": {"field": "market_cap", "at_least": 1e9}}})
    verdict = Review(book, Sketch().add("A", 1e9 - 0.25)).screening.verdicts.iloc[-1]
    assert verdict[["value", "threshold", "passed"]].tolist() == ["999,999,999.75", "at least 1,000,000,000", False]


@pytest.mark.parametrize(
    ("calculation", "problem"),
    [({"exit_unless": {"security_type": {"one_of": ["comon"]}}}, "'comon' is not a security type"),
     ({"exit_unless": {"exchange": {}}}, "either `one_of` or `none_of`"),
     ({"true_up_countries": ["UK"]}, "'UK' is not a country"), ({"live": {"only_when_open": ["NYC"]}}, "NYC")],
)  # fmt: skip
def test_a_misspelt_code_in_the_calculation_is_refused(calculation, problem):
    with pytest.raises(RulebookError, match=problem):
        rulebook(calculation=calculation)


@pytest.mark.parametrize(("halted_on", "missed"), [("2024-01-10", 7), ("2024-02-21", 0), ("2024-03-01", 7)])
def test_only_a_halt_since_the_last_close_explains_a_stale_price(halted_on, missed):
    review = Review(rulebook(), sized(A=1).add("B", last="2024-02-20").action(halted_on, "B", "halt"))
    assert staleness(review.market, review.facts["priced_on"], day("2024-02-29")).tolist() == [0, missed]
