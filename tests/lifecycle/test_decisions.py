"""Where decisions and exit flags meet reviews, on the index that `five.py` describes."""

import pytest
from pytest import approx

from index_core.errors import GateError, InputError
from tests.lifecycle.five import MARCH, RULEBOOK, decided, e_entering, five, index


def test_an_exit_price_on_a_review_day_is_borne_at_the_old_weight():
    run = index(decided(five(), "delete", "C", "2024-03-18", price=0), "2024-03-19")
    assert [run.levels()[day] for day in ("2024-03-15", "2024-03-18", "2024-03-19")] == approx([1000, 800, 800])
    assert set(run.weights("2024-03-19")) == set("ABDE")
    assert run.fates() == {"C delete": "applied: at the close of 2024-03-18."}


def test_two_exit_prices_on_a_review_day_do_not_dilute_each_other():
    sketch = decided(decided(five(), "delete", "C", "2024-03-18", price=0), "delete", "D", "2024-03-18", price=50)
    assert index(sketch, "2024-03-19").levels()["2024-03-19"] == approx(1000 - 200 - 50)


def test_an_exit_price_dated_on_the_weekend_counts_for_a_name_that_the_review_drops():
    run = index(decided(e_entering(), "delete", "D", "2024-03-16", price=0), "2024-03-19")
    assert run.levels()["2024-03-19"] == approx(900)


@pytest.mark.parametrize("dated", ["2024-03-18", "2024-03-25"])
def test_a_postponed_review_takes_the_decisions_of_both_its_dates(dated):
    run = index(decided(five(), "delete", "C", dated, price=50), "2024-02-28")
    run.postpone(MARCH, "2024-03-22")
    assert run.fates() == {"C delete": "pending: review 2024-03 takes it, with effect from 2024-03-25."}
    run.run("2024-03-26")
    assert [run.levels()[day] for day in ("2024-03-22", "2024-03-25")] == approx([1000, 900])
    assert (set(run.weights("2024-03-26")), run.verify()) == (set("ABDE"), [])


def test_a_selection_keeps_what_it_took_through_a_second_postponement():
    run = index(decided(five(), "add", "E", "2024-03-25"), "2024-02-28")
    run.postpone(MARCH, "2024-03-22")
    run.announce(MARCH)
    run.postpone(MARCH, "2024-03-27")
    run.run("2024-03-28")
    assert ("E" in run.weights("2024-03-27"), "E" in run.weights("2024-03-28"), run.verify()) == (False, True, [])


def test_the_close_takes_a_delete_that_came_after_the_implementation():
    run = index(to="2024-03-15")
    run.load(decided(five(), "delete", "C", "2024-03-18").market())
    assert run.fates()["C delete"].startswith("pending: review 2024-03 was selected without it")
    run.run("2024-03-18")
    assert run.weights("2024-03-18") == approx({"A": 4 / 8, "B": 3 / 8, "D": 1 / 8})
    assert (run.fates(), run.verify()) == ({"C delete": "applied: at the close of 2024-03-18."}, [])


def test_a_late_add_needs_a_weight_an_amendment_or_a_waiver():
    run = index(to="2024-03-15")
    run.load(decided(five(), "add", "E", "2024-03-18").market())
    with pytest.raises(InputError, match="amend the review"):
        run.run("2024-03-18")
    run.ledger.waived.add(("decision_ignored", "E@2024-03"))
    assert run.run("2024-03-18").fates()["E add"] == "void: a waiver let review 2024-03 go on without it."
    assert run.load(decided(five(), "add", "E", "2024-03-18", weight=0.2).market()) == "2024-03-18"
    run.restate()
    assert run.weights("2024-03-18")["E"] == approx(0.2)


@pytest.mark.parametrize(
    ("decision", "dated"), [("delete", "2024-03-18"), ("delete", "2024-03-04"), ("exclude", "2024-03-01")]
)
def test_a_decision_after_the_selection_stops_the_announcement(decision, dated):
    run = index(to="2024-02-28", gated=True)
    run.prepare(MARCH)
    run.answer(MARCH)
    run.load(decided(five(), decision, "C", dated).market())
    with pytest.raises(GateError, match=rf"decision_ignored.*C@2024-03 \({decision}\)"):
        run.stage(MARCH, "announce")


@pytest.mark.parametrize("dated", ["2024-03-01", "2024-03-05", "2024-03-06", "2024-03-15", "2024-03-18"])
def test_a_back_dated_delete_holds_through_a_review_that_was_selected_without_it(dated):
    run = index(to="2024-03-19")
    assert run.load(decided(five(), "delete", "C", dated, price=50).market()) == dated
    assert "`indexctl restate FIVE`" in run.fates()["C delete"]
    run.restate()
    assert (run.levels()["2024-03-19"], set(run.weights("2024-03-19"))) == (approx(900), set("ABD"))
    assert (run.fates()["C delete"], run.verify()) == (f"applied: at the close of {dated}.", [])


def test_a_back_dated_add_that_an_announced_basket_lacks_asks_for_the_amendment():
    run = index(to="2024-03-19")
    run.load(decided(five(), "add", "E", "2024-03-04", weight=0.1).market())
    run.restate()
    assert ("E" in run.weights("2024-03-15"), "E" in run.weights("2024-03-19")) == (True, False)
    assert run.fates()["E add"].startswith("applied: only until review 2024-03")
    run.amend(MARCH)
    run.implement(MARCH)
    run.restate()
    assert ("E" in run.weights("2024-03-19"), run.fates()["E add"]) == (True, "applied: at the close of 2024-03-04.")


def test_a_skipped_review_leaves_its_decisions_to_the_close():
    run = index(decided(five(), "delete", "C", "2024-03-18"), "2024-02-28")
    run.postpone(MARCH, "2024-03-22")
    run.run("2024-03-20").skip(MARCH)
    assert str(run.ledger.restatement_due()) == "2024-03-18" and "restate" in run.fates()["C delete"]
    run.restate()
    assert set(run.weights("2024-03-18")) == set("ABD")


@pytest.mark.parametrize("flagged", ["2024-02-01", "2024-03-04", "2024-03-11"])
def test_an_add_at_a_review_overrules_an_earlier_flag(flagged):
    sketch = decided(five(), "add", "E", "2024-03-18").attribute("E", "barred_now", True, flagged)
    assert index(sketch, "2024-04-05").weights("2024-04-05")["E"] == approx(0.5 / 9.5)


def test_a_flag_raised_after_the_add_has_the_last_word():
    sketch = decided(five(), "add", "E", "2024-03-18").attribute("E", "barred_now", True, "2024-03-20")
    run = index(sketch, "2024-03-21")
    assert ("E" in run.weights("2024-03-20"), "E" in run.weights("2024-03-21")) == (True, False)


@pytest.mark.parametrize(("spelling", "stays"), [("TRUE", False), ("Yes", False), ("1", False), ("No", True)])
def test_an_exit_flag_is_read_as_screens_read_it(spelling, stays):
    run = index(five().attribute("C", "barred_now", spelling, "2024-01-10"), "2024-01-12")
    assert ("C" in run.weights("2024-01-12")) == stays


def test_an_unreadable_exit_flag_stops_the_close_of_a_member_only():
    assert index(five().attribute("E", "barred_now", "maybe", "2024-01-10"), "2024-01-12").levels()["2024-01-12"]
    with pytest.raises(InputError, match="for C on 2024-01-10 it is 'maybe'"):
        index(five().attribute("C", "barred_now", "maybe", "2024-01-10"), "2024-01-12")


def test_every_kind_of_decision_has_a_fate_that_says_when_or_why():
    sketch, fates = e_entering().add("F", 1e6, 100).add("G", 1e6, 100).add("H", 1e6, 100), {}
    for decision, name, dated, more, fate in [
        ("add", "A", "2023-11-21", {}, "applied: to the constituents that the opening review, 2023-12, started from."),
        ("price", "H", "2023-11-21", {"price": 99}, "void: it is dated before the index's first portfolio."),
        ("add", "B", "2024-01-08", {"weight": 0.1}, "void: B was already a constituent on 2024-01-08."),
        (
            "delete",
            "F",
            "2024-01-08",
            {},
            "void: F was not a constituent by the close of 2024-01-08, or was added back.",
        ),
        ("price", "A", "2024-01-06", {"price": 100}, "applied: at the close of 2024-01-08."),
        ("price", "F", "2024-01-09", {"price": 99}, "void: F was not held at the close of 2024-01-09."),
        ("price", "G", "2024-01-09", {"price": 100}, "applied: as the price at which G came in on 2024-01-10."),
        ("add", "G", "2024-01-10", {"weight": 0.1}, "applied: at the close of 2024-01-10."),
        ("exclude", "G", "2024-01-10", {}, "applied: from review 2024-03 on."),
        ("exclude", "B", "2024-01-10", {}, "void: the `allow` of 2024-02-01 overruled it first."),
        ("allow", "B", "2024-02-01", {}, "applied: from review 2024-03 on."),
        ("price", "E", "2024-03-05", {"price": 100}, "applied: to the portfolio of review 2024-03."),
        ("delete", "H", "2024-03-04", {}, "applied: to the portfolio of review 2024-03."),
        ("delete", "E", "2024-03-12", {}, "applied: to the portfolio of review 2024-03."),
        ("add", "F", "2024-03-18", {}, "applied: by review 2024-03, with effect from 2024-03-18."),
        ("exclude", "A", "2024-03-19", {}, "pending: it counts from review 2024-06."),
        ("delete", "A", "2024-04-02", {}, "pending: the close of 2024-04-02 or the next applies it."),
    ]:
        decided(sketch, decision, name, dated, **more)
        fates[f"{name} {decision}"] = fate
    assert index(sketch, "2024-03-19").fates() == fates


def test_an_exclusion_is_void_where_no_review_will_come():
    rulebook = RULEBOOK[: RULEBOOK.index("schedule")] + RULEBOOK[RULEBOOK.index("selection") :]
    run = index(decided(five(), "exclude", "A", "2024-01-10"), "2024-01-12", rulebook)
    assert run.fates()["A exclude"].startswith("void: the index has no further review")
