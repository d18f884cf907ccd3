"""The March 2024 review screens on 15 February, weights on the 29th and takes effect on 18 March."""

import pytest
from pytest import approx

from index_core.errors import InfeasibleError, MissingDataError
from tests.markets import Sketch
from tests.rules.reviewing import INCLUSIVE, TRIO, Review, around, edited


def firm(sketch, name, **changes):
    return sketch.add(name, **{"business": "broker_dealer", "options_eligible": True} | changes)


def members(caps, sketch=None):
    sketch = sketch or Sketch()
    names = [f"M{rank:02}" for rank in range(1, len(caps) + 1)]
    for name, cap in zip(names, caps, strict=True):
        firm(sketch, name, cap=cap * 1e9)
    return sketch, names


@pytest.mark.parametrize(
    ("rule", "key", "value", "step"),
    [("size", "cap", 5e9, 1), ("volume", "volume", 100_000, 1), ("entrant_price", "price", 2, 0.0001),
     ("free_float", "free_float", 0.2, 0.0001)],
)  # fmt: skip
def test_entrant_thresholds(rule, key, value, step):
    sketch = around(firm(Sketch(), "MEMBER", cap=5e9), lambda s, n, v: firm(s, n, **{key: v}), value, step)
    review = Review("KSX", sketch, incumbents=["MEMBER"])
    assert review.eligible & TRIO == INCLUSIVE
    assert review.failed("UNDER") == {rule}


def test_three_months_of_trading():
    sketch = Sketch()
    for name, first in (("UNDER", "2023-11-16"), ("AT", "2023-11-15"), ("OVER", "2023-11-14")):
        firm(sketch, name, first=first)
    assert Review("KSX", sketch).eligible == INCLUSIVE


def test_incumbent_price_threshold():
    sketch = around(Sketch(), lambda s, n, v: firm(s, n, price=v), 2, 0.0001)
    assert Review("KSX", sketch, incumbents=TRIO).eligible == INCLUSIVE


def test_a_mean_that_is_two_in_decimals_passes():
    # The 22 sessions of the window alternate 1.9 and 2.1.
    sketch = firm(Sketch(), "A", price=lambda days: [(1.9, 2.1)[at % 2] for at in range(len(days))])
    assert Review("KSX", sketch).eligible == {"A"}


@pytest.mark.parametrize(
    ("changes", "rule"),
    [({"security_type": "adr"}, "common_stock"), ({"exchange": "XTSE"}, "exchange"), ({"business": "bank"}, "business"),
     ({"business": None}, "business"), ({"options_eligible": False}, "options"), ({"bankrupt": True}, "not_bankrupt"),
     ({"pending_deal": True}, "no_pending_deal"), ({"audit_opinion_withdrawn": True}, "audit_opinion")],
)  # fmt: skip
def test_entrant_screens(changes, rule):
    assert Review("KSX", firm(Sketch(), "A", **changes)).failed("A") == {rule}


def test_incumbents_face_no_size_volume_or_float_test():
    sketch = firm(firm(Sketch(), "BIG"), "THIN", cap=1e6, volume=1, free_float=0.01, pending_deal=True)
    assert Review("KSX", sketch, incumbents=["BIG", "THIN"]).eligible == {"BIG", "THIN"}


def test_volume_is_in_shares_and_restated_for_a_split():
    sketch = Sketch()
    firm(sketch, "DEAR", price=5000, volume=99_000)
    firm(sketch, "SPLIT", price={"2023-09-01": 20, "2024-02-12": 10}, volume={"2023-09-01": 6e4, "2024-02-12": 12e4})
    review = Review("KSX", sketch.action("2024-02-12", "SPLIT", "split", 2, 1))
    assert review.eligible == {"SPLIT"}
    assert review.facts.loc["SPLIT", ["volume_1m", "close_30d"]].tolist() == [120_000, 10]


def test_a_later_reverse_split_does_not_leak_into_the_price_screen():
    sketch = firm(Sketch(), "A", price={"2023-09-01": 1, "2024-02-20": 10})
    sketch.action("2024-02-20", "A", "split", 1, 10, announced_on="2024-02-01")
    assert Review("KSX", sketch).failed("A") == {"entrant_price"}


def test_one_line_an_issuer_by_share_volume():
    sketch = firm(firm(Sketch(), "A", issuer_id="X", price=100, volume=2e5), "B", issuer_id="X", price=5, volume=3e5)
    assert Review("KSX", sketch).eligible == {"B"}
    assert Review("KSX", sketch, incumbents=["A"]).eligible == {"A"}


def test_the_version_follows_the_effective_date():
    sketch = firm(Sketch("2024-04-01", "2024-12-31"), "BANK", business="trust_custody_bank")
    assert Review("KSX", sketch, "2024-09", ["BANK"]).eligible == {"BANK"}
    assert Review("KSX", sketch, "2024-12", ["BANK"]).failed("BANK") == {"business"}


def test_vacancies_are_filled_by_size_up_to_the_previous_count():
    sketch, names = members([9, 8, 1])
    for name, cap in (("X", 20e9), ("Y", 30e9), ("Z", 10e9)):
        firm(sketch, name, cap=cap)
    assert Review("KSX", sketch, incumbents=names, count=3).selected == set(names)
    assert Review("KSX", sketch, incumbents=names, count=5).selected == {*names, "X", "Y"}


@pytest.mark.parametrize(("leaves_on", "last"), [("2024-02-29", "Y"), ("2024-03-01", "M01")])
def test_a_seat_left_empty_by_the_weighting_date_is_refilled(leaves_on, last):
    sketch, names = members([1] * 25)
    firm(firm(firm(sketch, "X", cap=3e9), "Y", cap=2e9), "Z", cap=1e9)
    sketch.action(leaves_on, "M01", "delisting").action("2024-02-20", "X", "bankruptcy")
    assert set(Review("KSX", sketch, incumbents=names, count=25).weights.index) == {*names} - {"M01"} | {last}


def test_decisions_change_the_count_and_override_a_screen_with_a_warning():
    sketch, names = members([9, 8])
    firm(firm(sketch, "X", volume=5), "Y")
    sketch.decide("2024-03-18", "KSX", "X", "add").decide("2024-03-18", "KSX", "Y", "add")
    review = Review("KSX", sketch.decide("2024-03-18", "KSX", "M02", "delete"), incumbents=names, count=2)
    assert review.selected == {"M01", "X", "Y"}
    assert "shares traded" in review.selection.warnings["X"]


def test_with_no_members_it_asks_for_decisions():
    with pytest.raises(MissingDataError, match="Load `add` decisions"):
        _ = Review("KSX", members([9, 8])[0]).selection


def weights_of(caps, index="KSX"):
    sketch, names = members(caps)
    return Review(index, sketch, incumbents=names).weights.tolist()


def test_the_top_five_take_none_of_the_second_stage_excess():
    # After four names take 8%, the other 495 of capitalisation share 68%; the fifth has 55 of it.
    weights = weights_of([200, 150, 100, 60, 55, 50, 48, 46, 44, 42] + [15] * 14)
    fifth = 0.68 * 55 / 495
    assert weights == approx([0.08] * 4 + [fifth] + [0.04] * 5 + [(0.48 - fifth) / 14] * 14, rel=1e-12)
    assert (round(weights[4], 6), round(weights[-1], 6)) == (0.075556, 0.028889)


def test_the_top_five_are_ranked_by_uncapped_size():
    sketch, names = members([100, 101, 102, 103, 104, 105, 106] + [1] * 18)
    weights = Review("KSX", sketch, incumbents=names).weights
    assert weights.iloc[:7].tolist() == approx([0.04] * 2 + [0.08] * 5)


def test_a_top_five_name_under_the_caps_is_left_alone():
    assert weights_of([6, 5, 3, 3, 3] + [2] * 40) == approx([0.06, 0.05, 0.03, 0.03, 0.03] + [0.02] * 40)


def test_with_twenty_names_the_top_five_must_absorb():
    assert weights_of([7] * 5 + [5] * 15) == approx([0.08] * 5 + [0.04] * 15)


def test_nineteen_names_stop_unless_the_cap_may_be_relaxed():
    with pytest.raises(InfeasibleError, match=r"96\.00%.*need 20 constituents"):
        weights_of([7] * 5 + [5] * 14)
    relaxed = edited("KSX", "if_infeasible: stop", "if_infeasible: relax_others")
    assert weights_of([7] * 5 + [5] * 14, relaxed) == approx([0.08] * 5 + [0.6 / 14] * 14)


def test_weights_use_month_end_prices_and_full_shares():
    sketch, names = members([1] * 39)
    firm(sketch, "A", cap=5e8, free_float=0.3, price={"2023-09-01": 10, "2024-02-20": 20, "2024-03-01": 99})
    basket = Review("KSX", sketch, incumbents=[*names, "A"]).weighting.basket
    assert basket.loc["A", ["weight", "index_shares"]].tolist() == approx([1 / 40, 5e7])
