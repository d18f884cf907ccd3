"""What corrections do to published closes, on the index that `five.py` describes."""

from datetime import date

import pandas as pd
import pytest
from pytest import approx

from index_core.errors import WorkflowError
from index_core.lifecycle.corrections.comparing import frame_differences
from index_core.lifecycle.workflows import restate
from tests.lifecycle.five import MARCH, RULEBOOK, decided, e_entering, five, index


def once(day, after, price):
    return {"2023-11-20": 100, day: price, after: 100}


def in_euros(name, rate=1.1):
    sketch = e_entering().fx("EUR", rate)
    next(row for row in sketch.rows["securities"] if row["security_id"] == name)["currency"] = "EUR"
    return sketch


@pytest.mark.parametrize(
    ("corrected", "first", "level"),
    [
        (e_entering(A=once("2024-01-10", "2024-01-11", 101)), "2024-01-10", 1000),
        (e_entering(E=once("2024-03-15", "2024-03-18", 90)), "2024-03-18", 1000 * 14 / 13.5),
        (e_entering(E=once("2024-01-10", "2024-01-11", 90)), None, 1000),
        (e_entering().attribute("C", "barred_now", True, "2024-01-10"), "2024-01-11", 1000),
        (e_entering().attribute("D", "barred_now", True, "2024-03-18"), None, 1000),
        (e_entering().action("2024-03-11", "E", "delisting"), "2024-03-18", 1000),
        (e_entering().count("B", 1e6, as_of="2024-01-10"), None, 1000),
        (decided(e_entering(), "delete", "B", "2024-02-05", price=0), "2024-02-05", 700),
        (decided(e_entering(), "exclude", "B", "2024-02-05"), None, 1000),
        (in_euros("E"), "2024-03-18", 1000),
    ],
)
def test_a_load_says_what_the_restatement_then_finds(corrected, first, level):
    run = index(e_entering(), "2024-03-19")
    assert run.load(corrected.market()) == first
    assert str(run.restate().first) == str(first)
    assert (run.levels()["2024-03-19"], run.ledger.restatement_due(), run.preview().first) == (
        approx(level),
        None,
        None,
    )
    assert run.verify() == []


def test_a_correction_that_is_itself_undone_leaves_nothing_due():
    run = index(to="2024-01-31")
    assert run.load(five(A=once("2024-01-10", "2024-01-11", 101)).market()) == "2024-01-10"
    assert run.load(five().market()) is None


def test_a_members_corrected_currency_holds_the_next_close_until_it_is_restated():
    run = index(e_entering().fx("EUR", 1.1), "2024-01-31")
    run.load(in_euros("A").market())
    with pytest.raises(WorkflowError, match=r"currency of A .* `indexctl restate FIVE`"):
        run.run("2024-02-01")
    run.restate()
    assert run.run("2024-02-01").levels()["2024-02-01"] == approx(1000)


def test_a_corrected_currency_that_was_at_par_holds_nothing_up():
    run = index(e_entering().fx("EUR", 1.0), "2024-01-31")
    assert run.load(in_euros("A", 1.0).market()) is None
    assert run.run("2024-02-01").levels()["2024-02-01"] == approx(1000)


def test_an_implemented_basket_takes_in_a_correction_until_its_first_close():
    run = index(e_entering(), "2024-03-15")
    assert run.load(e_entering(E=once("2024-03-15", "2024-03-18", 90)).market()) is None
    assert (run.run("2024-03-18").levels()["2024-03-18"], run.preview().first) == (approx(1000 * 14 / 13.5), None)


@pytest.mark.parametrize("action", ["delisting", "merger"])
def test_a_name_restated_out_does_not_come_back_with_the_next_review(action):
    run = index(to="2024-03-19")
    run.load(five().action("2024-02-06", "D", action).market())
    assert "membership of D at the cut-off of review 2024-03" in run.restate().summary
    assert set(run.weights("2024-03-19")) == set("ABC")


def test_a_name_that_has_listed_anew_is_not_taken_for_gone():
    sketch = five().action("2019-02-06", "D", "bankruptcy")
    sketch.rows["securities"][3]["listed_on"] = "2020-01-02"
    assert "D" in index(sketch, "2024-03-19").weights("2024-03-19")


def test_a_restatement_keeps_each_close_live_or_back_tested():
    run = index(to="2024-03-12", rulebook=RULEBOOK + "approval: {mode: automatic}\n")
    run.implement(MARCH)
    run.load(five(A=once("2024-03-11", "2024-03-12", 101)).market())
    run.restate()
    labels = [(str(stored.last_date), stored.back_test) for stored in run.ledger.calculations()]
    assert labels[-2:] == [("2024-03-12", True), ("2024-03-15", False)]


def test_only_what_was_previewed_is_published():
    run = index(to="2024-01-31")
    run.load(five(A=once("2024-01-10", "2024-01-11", 101)).market())
    shown = run.preview()
    assert (shown.largest_bp, run.levels()["2024-01-10"]) == approx((40, 1000))
    run.load(five(A=once("2024-01-10", "2024-01-11", 102)).market())
    with pytest.raises(WorkflowError, match="preview again"):
        restate.publish(run.session(), "A wrong close", shown.reference)
    assert run.levels()["2024-01-10"] == approx(1000)


def test_an_amended_review_holds_the_closes_until_they_are_restated():
    run = index(to="2024-03-19")
    run.load(e_entering().market())
    run.amend(MARCH)
    run.implement(MARCH)
    with pytest.raises(WorkflowError, match="has been amended"):
        run.run("2024-03-20")
    assert "no level moves" in run.restate().summary
    assert run.run("2024-03-20").weights("2024-03-18")["E"] == approx(5 / 14)


def test_a_review_inherits_the_memory_of_the_one_before():
    """A seat that falls empty in a month that fills none is owed until April."""
    committee = "{method: committee, fill_by: market_cap, opening_count: 4, fill_in_months: [4]}"
    rulebook = RULEBOOK.replace("{method: top, count: 4}", committee).replace("[3, 6, 9, 12]", "[2, 3, 4, 12]")
    run = index(five().action("2024-01-10", "D", "delisting"), "2024-04-22", rulebook)
    assert (set(run.weights("2024-03-19")), set(run.weights("2024-04-22"))) == (set("ABC"), set("ABCE"))


def test_the_last_calculation_through_a_day_includes_one_that_ends_on_it():
    ledger = index(to="2024-01-10").run("2024-01-12").ledger
    assert ledger.last_calculation(date(2024, 1, 10)).last_date == date(2024, 1, 10)


def test_a_difference_names_its_day_and_security():
    rows = pd.MultiIndex.from_tuples([(pd.Timestamp("2024-01-10"), "ACME")])
    stored, again = (pd.DataFrame({"price": [price]}, rows) for price in (1.0, 2.0))
    assert list(frame_differences(stored, again)) == ["price of 2024-01-10 ACME is stored as 1.0 but comes to 2.0."]
