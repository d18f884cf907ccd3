"""Baskets that change between reviews: supplied ones, phased reviews, replacements and followed exits."""

import pytest

from index_core.errors import InputError, MissingDataError, RulebookError
from tests.five_companies import five, screens, text, top
from tests.in_memory import MemoryIndex
from tests.markets import Sketch, day
from tests.rules.reviewing import QUARTERLY

FRIDAY, MONDAY, TUESDAY = "2023-12-15", "2023-12-18", "2023-12-19"


def supplied(sketch, column="index_shares", calculation=None, **baskets):
    for effective_date, sizes in baskets.items():
        for name, size in sizes.items():
            sketch.row("baskets", effective_date=effective_date, index="T", security_id=name, **{column: size})
    rules = {"selection": {"method": "supplied"}, "weighting": {"method": "supplied", "column": column}}
    return MemoryIndex(text("T", calculation, schedule=None, **rules), sketch.market())


def two(a=None, b=40):
    return (
        Sketch(first="2023-11-01", last="2023-12-22")
        .add("A", 1000, a or {"2023-11-01": 10, MONDAY: 11})
        .add("B", 4000, b, free_float=0.5)
    )


def closed(index, table, on):
    return index.ledger.closed(table, day(on), day(on))


def shares(index, on):
    return index.ledger.holdings_on(day(on))["index_shares"].to_dict()


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("index_shares", {"A": 100, "B": 50}, {"A": 100, "B": 60}),
        ("cap_factor", {"A": 1, "B": 1}, {"A": 1, "B": 1.2}),
        ("weight", {"A": 1 / 3, "B": 2 / 3}, {"A": 10 / 34, "B": 24 / 34}),
    ],
)
def test_a_new_basket_moves_the_divisor_and_not_the_level(column, first, second):
    index = supplied(two(), column, **{FRIDAY: first, MONDAY: second}).run()
    assert index.levels()[MONDAY] == pytest.approx(3500 / 3.4)
    if column != "weight":
        assert [closed(index, "levels", on)["divisor"].item() for on in (FRIDAY, MONDAY)] == pytest.approx([3, 3.4])
    assert index.verify() == []


@pytest.mark.parametrize("dated", ["2023-11-20", FRIDAY, MONDAY])
def test_an_index_opens_on_the_basket_in_force_or_on_the_next_sessions(dated):
    sketch = two(b={"2023-11-01": 80, "2023-12-01": 40}).action("2023-12-01", "B", "split", 2, 1)
    index = supplied(sketch, **{dated: {"A": 100, "B": 25 if dated < FRIDAY else 50}}).run()
    assert shares(index, FRIDAY) == {"A": 100, "B": 50} and index.levels()[MONDAY] == pytest.approx(3100 / 3)


@pytest.mark.parametrize("held_before", [{"A": 100}, {"A": 100, "B": 10}])
def test_supplied_shares_include_that_mornings_actions(held_before):
    sketch = two(10, {"2023-11-01": 40, MONDAY: 19}).action(MONDAY, "B", "split", 2, 1)
    sketch.action(MONDAY, "B", "cash_dividend", amount=2)
    baskets = {FRIDAY: held_before, MONDAY: {"A": 100, "B": 50}}
    index = supplied(sketch, calculation={"series": ["price", "gross"]}, **baskets).run()
    assert shares(index, MONDAY) == {"A": 100, "B": 50}
    assert (index.levels()[MONDAY], index.levels("gross")[MONDAY]) == pytest.approx((975, 1000))


@pytest.mark.parametrize("child_price", [4, None])
@pytest.mark.parametrize("listed", [{"C": 200}, {}])
def test_a_spin_off_on_a_baskets_day_loses_nothing(child_price, listed):
    sketch = two({"2023-11-01": 10, MONDAY: 6}).add("C", price=4, first=MONDAY)
    sketch.action(MONDAY, "A", "spin_off", 1, 1, "C", price=child_price)
    index = supplied(sketch, **{FRIDAY: {"A": 100, "B": 50}, MONDAY: {"A": 200, "B": 50} | listed}).run()
    assert index.levels()[TUESDAY] == pytest.approx(1000)
    assert ("C" in shares(index, MONDAY)) == bool(listed or not child_price)


def test_a_corrected_basket_is_restated():
    index = supplied(two(), **{FRIDAY: {"A": 100, "B": 50}, MONDAY: {"A": 100, "B": 6}}).run()
    supplied(corrected := two(), **{FRIDAY: {"A": 100, "B": 50}, MONDAY: {"A": 100, "B": 60}})
    assert index.load(corrected.market()) == MONDAY
    index.restate()
    assert index.levels()[MONDAY] == pytest.approx(3500 / 3.4)


def test_a_basket_that_cannot_be_held_stops_its_close():
    with pytest.raises(InputError, match=r"for 2023-12-18 has weights that total 50.00%"):
        supplied(two(), "weight", **{FRIDAY: {"A": 1}, MONDAY: {"A": 0.5}}).run()
    with pytest.raises(InputError, match="holds B, which has left"):
        supplied(two().action(MONDAY, "B", "delisting"), **{FRIDAY: {"A": 1}, TUESDAY: {"A": 1, "B": 1}}).run()
    with pytest.raises(MissingDataError, match="no basket to open with"):
        supplied(two()).run()
    with pytest.raises(RulebookError, match="leave out `schedule`"):
        MemoryIndex(
            text(selection={"method": "supplied"}, weighting={"method": "supplied", "column": "weight"}), None
        ).session()


def phased(sketch, sessions):
    sketch.decide("2024-03-18", "T", "A", "delete").decide("2024-03-18", "T", "B", "add")
    book = text(selection={"method": "decisions"}, schedule=QUARTERLY | {"phase_sessions": sessions})
    return MemoryIndex(book, sketch.market())


def from_a_to_b(a=10, b=10):
    sketch = Sketch(first="2023-11-01", last="2024-03-28").add("A", 1000, a).add("B", 1000, b)
    return sketch.decide("2023-11-01", "T", "A", "add")


def test_a_review_is_phased_in_over_two_closes():
    index = phased(from_a_to_b({"2023-11-01": 10, "2024-03-18": 11}, {"2023-11-01": 10, "2024-03-19": 10.2}), 2).run()
    assert (shares(index, "2024-03-18"), shares(index, "2024-03-19")) == ({"A": 50, "B": 50}, {"B": 100})
    assert [index.levels()[on] for on in ("2024-03-18", "2024-03-19")] == pytest.approx([1050, 1071])
    assert closed(index, "levels", "2024-03-19")["divisor"].item() == pytest.approx(0.952381)


def test_both_baskets_pass_through_actions_and_the_days_may_be_closed_one_by_one():
    sketch = from_a_to_b({"2023-11-01": 10, "2024-03-19": 6}, {"2023-11-01": 10, "2024-03-19": 5})
    sketch.add("C", price=4, first="2024-03-19").action("2024-03-19", "A", "spin_off", 1, 1, "C", price=4)
    index = phased(sketch.action("2024-03-19", "B", "split", 2, 1), 4)
    days = ["2024-03-18", "2024-03-19", "2024-03-20", "2024-03-21", "2024-03-22"]
    held = [shares(index.run(on), on) for on in days]
    expected = [{"A": 75, "B": 25}, {"A": 50, "B": 100, "C": 50}, {"A": 25, "B": 150, "C": 25}, {"B": 200}, {"B": 200}]
    assert held == [pytest.approx(each) for each in expected]
    assert index.levels()["2024-03-22"] == pytest.approx(1000) and index.verify() == []


@pytest.mark.parametrize(("size", "weight"), [("own", 50 / 650), ("leavers_weight", 0.4)])
def test_a_reserve_comes_in_at_its_own_size_or_the_leavers(size, weight):
    book = text("T", {"minimum_count": 4, "replacement": {"size": size}}, selection=top(4))
    index = MemoryIndex(book, five("2024-01-12").action("2024-01-10", "A", "merger").market()).run()
    assert index.weights("2024-01-12")["E"] == pytest.approx(weight) and index.levels()["2024-01-12"] == pytest.approx(
        1000
    )


@pytest.mark.parametrize(("ranked_on", "seated"), [("review", "D"), ("latest_close", "E")])
def test_the_reserve_may_be_the_one_that_is_largest_on_the_day(ranked_on, seated):
    sketch = five("2024-01-12", E={"price": {"2023-11-01": 10, "2024-01-09": 21}}).action("2024-01-10", "A", "merger")
    book = text("T", {"minimum_count": 3, "replacement": {"ranked_on": ranked_on}}, selection=top(3))
    assert set(MemoryIndex(book, sketch.market()).run().weights("2024-01-12")) == {"B", "C", seated}


def following(sketch):
    parent = MemoryIndex(text("TOP4", selection=top(4)), sketch.market()).run(FRIDAY)
    book = text(
        "T", {"follow_exits": "TOP4"}, eligibility=screens(parent={"member_of": "TOP4"}), weighting={"method": "equal"}
    )
    return parent, MemoryIndex(book, None, beside=parent).run()


def test_an_index_follows_its_parents_exits_at_the_same_price():
    sketch = five().decide("2024-01-10", "TOP4", "B", "delete").decide("2024-02-07", "TOP4", "C", "delete", price=4)
    parent, index = following(sketch)
    assert (set(index.weights("2024-01-09")), set(index.weights("2024-01-10"))) == (set("ABCD"), set("ACD"))
    assert index.levels()["2024-02-08"] == pytest.approx(800) and set(index.weights("2024-02-08")) == set("AD")

    parent.load(five().decide("2024-01-10", "TOP4", "B", "delete").market())
    assert index.verify() == []
    parent.restate()
    assert index.ledger.restatement_due() == day("2024-02-07")


def test_a_name_that_the_parent_drops_while_a_review_is_pending_does_not_come_back():
    sketch = five().attribute("B", "banned", True, "2024-03-12")
    parent = MemoryIndex(text("TOP4", {"exit_when": {"banned": True}}, selection=top(4)), sketch.market()).run(FRIDAY)
    book = text("T", {"follow_exits": "TOP4"}, eligibility=screens(parent={"member_of": "TOP4"}))
    index = MemoryIndex(book, None, beside=parent).run()
    assert "B" in index.frame("2024-03").index
    assert set(index.weights("2024-03-13")) == set(index.weights("2024-03-18")) == set("ACD")
