"""What a review keeps of the events since its cut-off. Whole indexes, in memory.

The March review is cut off on 29 February, weights on 6 March, is announced on the 8th and implemented on the 15th.
"""

import numpy as np
import pytest
import yaml
from pytest import approx

from index_core.lifecycle.reviews.changes import as_announced
from tests.in_memory import MemoryIndex
from tests.markets import Sketch

SCHEDULE = {
    "calendar": "XNYS",
    "months": [3, 12],
    "reference": {"month": -1, "day": "last"},
    "weighting": {"day": "second friday", "days": -2},
    "announcement": {"day": "second friday"},
    "implementation": {"day": "third friday"},
}
FOLLOWS = {"spin_off": "add_at_zero", "child_trading_days": 2, "stock_merger": "follow_terms"}
FIT = {"screens": {"fit": {"field": "sector", "none_of": ["unfit"], "if_missing": "pass"}}, "between_reviews": ["fit"]}
MARCH, LAST = "2024-03", "2024-03-28"


def four(first="2023-09-01", **prices):
    """A to D, at 1bn each, and two smaller outsiders."""
    sketch = Sketch(first)
    for name, cap in {"A": 1e9, "B": 1e9, "C": 1e9, "D": 1e9, "X": 5e8, "Y": 4e8}.items():
        sketch.add(name, cap, {first: 10} | prices.get(name, {}))
    return sketch


def lived(sketch, schedule=None, calculation=None, **sections):
    book = {
        "code": "T",
        "name": "T",
        "base_date": "2023-12-15",
        "base_value": 1000,
        "schedule": SCHEDULE | (schedule or {}),
        "eligibility": FIT,
        "selection": {"method": "top", "count": 4},
        "weighting": {"method": "float_market_cap"},
        "calculation": {"days": "XNYS", "series": ["price"]} | FOLLOWS | (calculation or {}),
    }
    return MemoryIndex(yaml.safe_dump(book | sections), sketch.market()).run(LAST)


def announced(index):
    return as_announced(index.frame(MARCH, "weight", "changes"), index.ledger.stages(MARCH)["announce"])


@pytest.mark.parametrize(
    ("ex_date", "sector"),
    [
        ("2024-03-01", "fit"),
        ("2024-03-05", "fit"),
        ("2024-03-06", "fit"),
        ("2024-03-05", "unfit"),
        ("2024-03-06", "unfit"),
    ],
)
def test_a_child_stays_through_a_review_if_it_passes_its_test(ex_date, sector):
    sketch = four(A={ex_date: 7.5}).add("KID", None, 2.5, first=ex_date, sector=sector)
    index = lived(sketch.action(ex_date, "A", "spin_off", 1, 1, "KID"))
    assert index.levels()[LAST] == approx(1000)
    assert index.weights(LAST).get("KID") == (approx(1 / 16) if sector == "fit" else None)


@pytest.mark.parametrize(("ex_date", "sector"), [("2024-02-28", "fit"), ("2024-02-29", "fit"), ("2024-02-29", "unfit")])
def test_a_child_that_is_passing_its_test_at_the_cut_off_is_judged_as_a_member(ex_date, sector):
    sketch = four(A={ex_date: 7.5}).add("KID", None, 2.5, first=ex_date, sector=sector)
    seasoned = {"seasoned": {"field": "months_listed", "at_least": 12, "applies_to": "entrants"}}
    rules = {"eligibility": FIT | {"screens": FIT["screens"] | seasoned}, "selection": {"method": "all"}}
    index = lived(sketch.action(ex_date, "A", "spin_off", 1, 1, "KID"), **rules)
    assert index.weights(LAST).get("KID") == (approx(0.25 / 4.9) if sector == "fit" else None)


@pytest.mark.parametrize(
    ("ex_date", "trades_from", "selection_months"),
    [("2024-02-01", "2024-03-04", [3, 12]), ("2024-02-01", "2024-03-11", [12]), ("2024-02-01", "2024-03-21", [3, 12]),
     ("2024-03-04", "2024-03-21", [12])],
)  # fmt: skip
def test_a_child_that_has_not_traded_keeps_its_value_and_its_test(ex_date, trades_from, selection_months):
    sketch = four(A={ex_date: 7.5}).add("KID", None, 2.5, first=trades_from)
    index = lived(sketch.action(ex_date, "A", "spin_off", 1, 1, "KID"), {"selection_months": selection_months})
    assert (index.levels()[LAST], index.weights(LAST)["KID"]) == approx((1000, 1 / 16))
    assert (announced(index).at["KID", "change"], index.verify()) == ("keep", [])


def test_an_entrants_child_that_has_a_price_is_bought_while_it_is_on_test():
    # X enters with 2 of 5 billion, and a quarter of it is spun off on the day of the implementation.
    sketch = four(X={"2024-03-15": 7.5}).count("X", 2e8, as_of="2024-02-01")
    sketch.add("KID", None, 2.5, first="2024-03-15").action("2024-03-15", "X", "spin_off", 1, 1, "KID")
    assert lived(sketch).weights("2024-03-18")["KID"] == approx(0.1)


@pytest.mark.parametrize(("ex_date", "weight"), [("2024-03-04", 1.5 / 4.5), ("2024-03-11", 0.25)])
def test_a_buyer_keeps_the_seat_and_is_weighted_with_the_shares_that_it_issued(ex_date, weight):
    index = lived(four(A={ex_date: np.nan}).action(ex_date, "A", "merger", 1, 1, "X"))
    assert index.weights(LAST) == approx({"X": weight} | dict.fromkeys("BCD", (1 - weight) / 3))
    assert index.verify() == []


def test_a_buyer_that_the_review_deletes_keeps_no_seat():
    sketch = four().action("2024-03-04", "A", "merger", 1, 1, "X").decide("2024-03-18", "T", "X", "delete")
    assert set(lived(sketch).weights(LAST)) == set("BCD")


@pytest.mark.parametrize(("since", "held"), [("2024-02-29", "BCDY"), ("2024-03-06", "BCDY"), ("2024-03-07", "BCD")])
def test_a_committee_refills_the_seat_of_a_flagged_member_with_a_name_that_is_not_flagged(since, held):
    sketch = four().attribute("A", "bankrupt", True, since).attribute("X", "bankrupt", True, "2024-03-01")
    committee = {"method": "committee", "opening_count": 4}
    index = lived(sketch, calculation={"exit_when": {"bankrupt": True}}, selection=committee)
    assert set(index.weights(LAST)) == set(held)


@pytest.mark.parametrize(
    ("ex_date", "known_on", "added"),
    [("2024-03-08", None, False), ("2024-03-14", "2024-03-08", False), ("2024-03-14", "2024-03-11", True)],
)
def test_an_announcement_leaves_out_the_names_known_to_be_going(ex_date, known_on, added):
    sketch = four(X={"2024-02-01": 30}).action(ex_date, "X", "delisting", announced_on=known_on)
    changes = announced(lived(sketch.action("2024-03-07", "A", "delisting")))
    expected = {"A": "delete", "B": "keep", "C": "keep", "D": "delete"} | ({"X": "add"} if added else {})
    assert changes["change"].to_dict() == expected
    assert changes.at["B", "new_weight"] == approx(1 / 3.5 if added else 1 / 2)


def test_a_member_halted_for_longer_than_any_window_is_weighted_at_its_last_close():
    sketch = four("2021-01-04", A={"2021-06-01": np.nan})
    for name in "ABCD":
        sketch.decide("2021-01-04", "T", name, "add")
    assert lived(sketch, selection={"method": "decisions"}).weights(LAST) == approx(dict.fromkeys("ABCD", 0.25))


@pytest.mark.parametrize(("retest", "weight"), [(True, 0.45 / 1.15), ("cap_again", 0.3)])
def test_a_limit_broken_by_drift_can_be_restored_at_implementation(retest, weight):
    weighting = {"method": "market_cap", "cap": 0.3, "retest_at_implementation": retest}
    index = lived(four(A={"2024-02-01": 20, "2024-03-11": 30}), weighting=weighting)
    assert (index.weights("2024-03-18")["A"], index.levels()[LAST]) == approx((weight, 1500))


def test_a_run_says_once_which_inputs_were_never_loaded():
    flags = {"exit_when": {"bankrupt": True, "pending_deal": True, "exit_announced": True}}
    screens = {"screens": {"clean": {"field": "fined", "must_be": False, "if_missing": "pass"}}}
    attributes = {"fined": "flag", "unread": "flag"}
    index = lived(
        four().attribute("Y", "bankrupt", False), calculation=flags, eligibility=screens, attributes=attributes
    )
    (notice,) = (line for line in index.said if "never loaded" in line)
    assert "read `fined`, `pending_deal`, never" in notice
