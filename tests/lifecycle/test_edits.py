"""Edits to the rulebook of a launched index, on the index that `five.py` describes."""

import pytest
from pytest import approx

from index_core.errors import InputError, RulebookError, WorkflowError
from tests.lifecycle.five import MARCH, RULEBOOK, e_entering, five, index

EQUAL = RULEBOOK.replace("method: market_cap", "method: equal")
APRIL = RULEBOOK.replace("[3, 6, 9, 12]", "[1, 4, 7, 10]")


def with_series(series):
    return RULEBOOK.replace("[price, gross]", series)


def edits(run):
    return [entry.details for entry in run.ledger.audit if entry.action == "rulebook_edit"]


@pytest.mark.parametrize(
    ("edited", "named"),
    [
        (RULEBOOK + "currency: EUR\n", "`currency` is fixed at launch: put back USD"),
        (RULEBOOK.replace("value: 1000", "value: 100"), "`base_value` is fixed"),
        (RULEBOOK.replace("2023-12-15", "2023-12-18"), "`base_date` is fixed"),
        (RULEBOOK.replace("method: market_cap", "method: price"), "`weighting.method` cannot go to or from `price`"),
        (with_series("[price, gross, net]"), "`base_date` after 2024-01-31"),
        (with_series("{price: , net: {base_date: 2024-01-31, base_value: 1}}"), "`base_date` after 2024-01-31"),
        (with_series("{price: {base_date: 2024-02-05, base_value: 1}}"), "fixed once it has started"),
    ],
)
def test_an_edit_that_would_break_the_levels_is_refused_until_it_is_undone(edited, named):
    run = index(to="2024-01-31")
    run.rulebook = edited
    with pytest.raises(RulebookError, match=f"{named}.*--restart"):
        run.run("2024-02-01")
    run.rulebook = RULEBOOK
    assert (run.run("2024-02-01").levels()["2024-02-01"], edits(run)) == (approx(1000), [])


def test_a_back_test_takes_any_edit_by_a_restart_and_a_live_index_never_restarts():
    run = index(to="2024-01-31")
    run.rulebook = RULEBOOK.replace("value: 1000", "value: 100") + "approval: {mode: automatic}\n"
    assert run.run("2024-01-31", restart=True).levels()["2024-01-31"] == approx(100)
    run.close("2024-02-01")
    with pytest.raises(WorkflowError, match="is live"):
        run.run("2024-02-01", restart=True, base_value=5)
    assert [stored.back_test for stored in run.run("2024-02-02").ledger.calculations()] == [True, True, False, False]


def test_a_new_series_starts_on_its_own_base_date():
    run = index(five().tax(US=0.3), "2024-01-31")
    run.rulebook = with_series("{price: , net: {base_date: 2024-02-02, base_value: 50}}")
    run.run("2024-02-05")
    assert (run.levels("net"), max(run.levels("gross"))) == ({"2024-02-02": 50, "2024-02-05": 50}, "2024-01-31")


def test_an_edit_applies_from_the_next_review_and_is_audited_key_by_key():
    run = index(to="2024-01-31")
    run.rulebook = "# A comment.\n" + EQUAL.replace("days: XNYS", "days: weekdays") + "quality: {max_move: 0.5}\n"
    run.run("2024-03-18")
    assert (run.weights("2024-03-15")["A"], run.weights("2024-03-18")["A"]) == approx((0.4, 0.25))
    assert ("2024-01-15" in run.levels(), "2024-02-19" in run.levels()) == (False, True)  # both are holidays
    (edit,) = edits(run)
    assert {c["key"]: (c["was"], c["now"], c["applies"]) for c in edit["changes"]} == {
        "weighting.method": ("market_cap", "equal", "from the next review"),
        "calculation.days": ("XNYS", "weekdays", "from the next close"),
        "quality.max_move": (0.4, 0.5, "at once"),
    }
    assert (edit["first_review"], str(edit["closes_after"]), edit["notice"]) == (MARCH, "2024-01-31", False)


def test_only_a_change_of_methodology_to_a_live_index_is_for_clients():
    run = index(to="2024-01-31")
    run.close("2024-02-01")
    for rulebook in (RULEBOOK + "description: Words\n", EQUAL):
        run.rulebook = rulebook
        run.run("2024-02-01")
    assert [edit["notice"] for edit in edits(run)] == [False, True]


def test_a_review_under_way_keeps_its_rules_until_a_person_asks():
    run = index(to="2024-02-28")
    run.prepare(MARCH)
    run.rulebook = EQUAL
    run.announce(MARCH)
    assert "indexctl amend FIVE 2024-03 --current-rules" in " ".join(run.said)
    assert edits(run)[0]["first_review"] == "2024-06"
    run.amend(MARCH)
    run.announce(MARCH)
    assert run.frame(MARCH).at["A", "weight"] == approx(0.4)
    run.amend(MARCH, current_rules=True)
    run.announce(MARCH)
    assert (run.frame(MARCH).at["A", "weight"], run.verify()) == (approx(0.25), [])


def test_a_back_test_that_stopped_in_a_review_takes_the_edit_that_mends_it():
    run = index(to="2024-03-04")
    run.stage(MARCH, "snapshot", back_test=True)
    run.rulebook = EQUAL
    assert run.run("2024-03-18").weights("2024-03-18")["A"] == approx(0.25)


@pytest.mark.parametrize("begun", [True, False])
@pytest.mark.parametrize("edited", [RULEBOOK.replace("third friday", "second friday"), APRIL])
def test_a_review_past_its_cut_off_keeps_its_dates(begun, edited):
    run = index(e_entering(), "2024-03-12")
    if begun:
        run.prepare(MARCH)
        run.answer(MARCH)
    run.rulebook = edited
    run.run("2024-03-19")
    assert ("E" in run.weights("2024-03-15"), "E" in run.weights("2024-03-18")) == (False, True)


def test_a_review_is_not_lost_by_being_moved_among_the_closed_days():
    run = index(e_entering(), "2024-03-04", RULEBOOK.replace("month: -1, day: last", "day: 5"))
    run.rulebook = RULEBOOK.replace("day: 5", "day: 1").replace("third friday", "first friday")
    assert "E" in run.run("2024-03-18").weights("2024-03-18")


def test_a_new_schedule_makes_no_review_of_the_past():
    run = index(e_entering(), "2024-02-05")
    run.rulebook = APRIL
    run.load(e_entering(A={"2023-11-20": 100, "2024-01-10": 101, "2024-01-11": 100}).market())
    run.restate()
    with pytest.raises(InputError, match="too late"):
        run.prepare("2024-01")
    run.run("2024-04-22")
    assert (run.levels()["2024-01-10"], list(run.ledger.implemented())) == (approx(1004), ["2023-12", "2024-04"])


def test_a_restatement_closes_each_day_under_its_own_rules_unless_asked():
    sketch = five(A={"2023-11-20": 100, "2024-01-10": 101, "2024-01-11": 100})
    run = index(to="2024-01-16")
    run.rulebook = with_series("[price]").replace("days: XNYS", "days: XLON")
    run.run("2024-01-17")
    assert run.load(sketch.market()) == "2024-01-10"
    assert run.restate().differences["series"].tolist() == ["gross", "price"]
    assert (run.levels("gross")["2024-01-10"], max(run.levels("gross"))) == (approx(1004), "2024-01-16")

    asked = run.preview(current_rules=True)
    withdrawn, added = (asked.differences[asked.differences[side].isna()] for side in ("restated", "published"))
    # London is shut on Boxing Day, and open on Martin Luther King Day.
    assert withdrawn.loc[withdrawn["series"] == "price", "date"].astype(str).tolist() == ["2023-12-26"]
    assert added["date"].astype(str).tolist() == ["2024-01-15"]
    assert "withdraws 21 levels from 2023-12-15 to 2024-01-16 (gross, price)" in asked.summary
    run.restate(current_rules=True)
    assert (run.levels("gross"), run.verify(), run.preview().first) == ({}, [], None)


def test_screens_between_reviews_are_those_of_the_review_in_force():
    sketch = five(A={"2023-11-20": 100, "2024-02-05": 90}).add("KID", 4e7, 10, first="2024-02-05")
    sketch.action("2024-02-05", "A", "spin_off", 1, 1, "KID", price=10)
    rulebook = RULEBOOK.replace("days: XNYS,", "days: XNYS, spin_off: add_child, child_trading_days: 2,")
    rulebook += "eligibility: {between_reviews: [size], screens: {size: {field: market_cap, at_least: 35_000_000}}}\n"
    run = index(sketch, "2024-01-31", rulebook)
    run.rulebook = rulebook.replace("35_000_000", "45_000_000")
    assert ("KID" in run.run("2024-02-09").weights("2024-02-09"), run.verify()) == (True, [])


def test_a_restart_runs_the_announced_reviews_again():
    run = index(to="2024-03-28")
    before = run.levels()
    assert run.run("2024-03-28", restart=True).levels() == before
    assert run.ledger.stages("2024-03").keys() == {"snapshot", "screen", "select", "weight", "announce", "implement"}
