"""Who leaves between reviews, at what price, and what a review's switch must not lose."""

import pytest
from pydantic import ValidationError
from pytest import approx

from index_core.calculation import engine
from index_core.calculation.model import Rebalance
from tests.calculation.closing import (
    FRIDAY,
    MONDAY,
    NO_CLOSE,
    THURSDAY,
    TUESDAY,
    WEDNESDAY,
    Closed,
    basket,
    pair,
    spec,
    thrice,
    week,
)
from tests.markets import day

WRITES_OFF = {"exit_when": {"bankrupt": True, "adrift": True}, "worthless_when": ["bankrupt"]}
FOLLOWS = {"stock_merger": "follow_terms", "qualifies": lambda name, on: True}


def review_on(close, held):
    return [Rebalance("2024-03", day(close), day(close).replace(day=day(close).day + 1), held)]


@pytest.mark.parametrize(("price", "level"), [(None, 700), (0, 500)])
def test_a_bankrupt_name_can_leave_at_its_last_sale_unless_the_row_has_a_price(price, level):
    sketch = pair(40, NO_CLOSE).action(WEDNESDAY, "A", "bankruptcy", price=price)
    closed = Closed(sketch, FRIDAY, bankruptcy="last_price")
    assert (closed.levels(), set(closed.shares())) == (approx(thrice(level)), {"B"})


@pytest.mark.parametrize(
    ("closes", "flag", "level"),
    [((40, NO_CLOSE), "bankrupt", 500), ((40, 30, 10), "bankrupt", 650), ((40, NO_CLOSE, 20), "bankrupt", 600),
     ((40, NO_CLOSE), "adrift", 700)],
)  # fmt: skip
def test_a_flagged_name_is_worthless_only_if_it_has_no_price(closes, flag, level):
    closed = Closed(pair(*closes).attribute("A", flag, True, WEDNESDAY), FRIDAY, **WRITES_OFF)
    assert (closed.levels(), set(closed.shares())) == (approx(thrice(level)), {"B"})


def test_a_holiday_is_not_a_missing_price():
    sketch = pair(last="2024-03-28").attribute("A", "bankrupt", True, "2024-03-29")
    assert Closed(sketch, "2024-04-02", **WRITES_OFF).levels() == approx(thrice(1000))


@pytest.mark.parametrize("new", [{"B": 100}, {"A": 900, "B": 100}])
def test_a_write_off_on_a_review_day_falls_on_the_old_holding(new):
    sketch = pair(NO_CLOSE).attribute("A", "bankrupt", True, WEDNESDAY)
    closed = Closed(sketch, FRIDAY, rebalances=review_on(WEDNESDAY, basket(**new)), **WRITES_OFF)
    assert closed.levels() == approx(thrice(500))


def test_a_worthless_flag_must_force_an_exit():
    with pytest.raises(ValidationError, match="list it under `exit_when`"):
        spec(worthless_when=["bankrupt"])


@pytest.mark.parametrize("allowed", [{"one_of": ["XNYS", "XNAS"]}, {"none_of": ["OTCM"]}])
@pytest.mark.parametrize(("exchange", "level"), [("OTCM", 900), ("XNAS", 600)])
def test_a_move_over_the_counter_removes_a_member_at_that_days_close(allowed, exchange, level):
    sketch = pair(90, 80, 20)
    sketch.row("securities", **sketch.rows["securities"][0] | {"as_of": WEDNESDAY, "exchange": exchange})
    assert Closed(sketch, FRIDAY, exit_unless={"exchange": allowed}).levels() == approx(thrice(level))


@pytest.mark.parametrize(("action", "price", "level"), [("merger", 150, 1100), ("delisting", 0, 500)])
def test_an_announced_deal_can_force_an_exit_but_never_escapes_a_write_off(action, price, level):
    sketch = pair(120, 140).action(FRIDAY, "A", action, price=price, announced_on=TUESDAY)
    assert Closed(sketch, FRIDAY, exit_when={"exit_announced": True}).levels() == approx(thrice(level))


@pytest.mark.parametrize(("middle", "last"), ["BC", "CB"])
def test_a_chain_of_deals_on_one_day_ends_in_the_survivor(middle, last):
    sketch = pair().add("C", 1e4, 100).action(TUESDAY, middle, "merger", 1, 2, "A")
    sketch.action(TUESDAY, last, "merger", 3, 1, middle)
    assert Closed(sketch, held=basket(A=100, B=100, C=100), **FOLLOWS).shares() == {"A": 100 + 50 + 150}


@pytest.mark.parametrize("onward", [("merger", None, None, "A"), ("delisting",), ("merger", 1, 1, "C")])
def test_a_buyer_that_ends_on_the_same_day_gets_no_seat(onward):
    sketch = pair().add("C", 1e4, 100).action(TUESDAY, "B", *onward).action(TUESDAY, "C", "merger", 1, 1, "B")
    assert Closed(sketch, held=basket(A=100, B=100, C=100), **FOLLOWS).shares() == {"A": 100}


@pytest.mark.parametrize(("issuers", "stay"), [("XY", "CD"), ("AY", "D"), ("XX", "D"), ("AA", "")])
def test_a_company_has_one_line(issuers, stay):
    sketch = pair(70, issuer_id="A")
    for name, price, issuer in zip("CD", (10, 20), issuers, strict=True):
        sketch.add(name, 1e4, price, first=TUESDAY, issuer_id=issuer).action(TUESDAY, "A", "spin_off", 1, 1, name)
    closed = Closed(sketch, FRIDAY, child_trading_days=2, one_line_per_issuer=True, **FOLLOWS)
    assert (set(closed.shares()), closed.levels()) == ({"A", "B", *stay}, approx(thrice(1000)))


def test_a_member_that_converts_into_another_class_passes_its_seat_on():
    sketch = pair(issuer_id="A").add("C", 1e4, 100, issuer_id="A").action(TUESDAY, "A", "merger", 1, 1, "C")
    assert Closed(sketch, one_line_per_issuer=True, **FOLLOWS).shares() == {"B": 100, "C": 100}


@pytest.mark.parametrize("new", [{"B": 100}, {"A": 900, "B": 100}])
@pytest.mark.parametrize("choice", ["add_at_zero", "keep_weight"])
def test_a_child_with_no_price_repays_the_old_baskets_loss_after_a_review(new, choice):
    sketch = pair(75).add("C", 1e4, 25, first=FRIDAY).action(TUESDAY, "A", "spin_off", 1, 1, "C")
    pending = engine.roll_forward(spec(spin_off=choice), sketch.market(), basket(**new), day(MONDAY), day(WEDNESDAY))
    closed = Closed(sketch, FRIDAY, rebalances=review_on(WEDNESDAY, pending), spin_off=choice)
    assert (closed.levels(THURSDAY), closed.levels()) == (approx(thrice(875)), approx(thrice(1000)))


def test_an_entrants_child_with_no_price_is_no_windfall():
    sketch = pair(75).add("C", 1e4, 25, first=FRIDAY).action(TUESDAY, "A", "spin_off", 1, 1, "C")
    pending = engine.roll_forward(spec(), sketch.market(), basket(A=100, B=100), day(MONDAY), day(WEDNESDAY))
    assert Closed(sketch, FRIDAY, basket(B=100), review_on(WEDNESDAY, pending)).levels() == approx(thrice(1000))


def test_reserves_that_are_gone_flagged_deleted_or_paid_out_are_passed_over():
    sketch = pair().action(THURSDAY, "A", "delisting")
    for name in ("GONE", "FLAGGED", "DELETED", "FIT", "LATER"):
        sketch.add(name, 1e4, 50)
    sketch.add("SPENT", 1e4, week(NO_CLOSE)).action(TUESDAY, "SPENT", "special_dividend", amount=101)
    sketch.action(TUESDAY, "GONE", "delisting").attribute("FLAGGED", "bankrupt", True, TUESDAY)
    sketch.decide(TUESDAY, "T", "DELETED", "delete")
    reserves = ["B", "GONE", "FLAGGED", "DELETED", "SPENT", "FIT", "LATER"]
    closed = Closed(sketch, FRIDAY, reserves=reserves, minimum_count=2, exit_when={"bankrupt": True})
    assert closed.shares() == {"B": 100, "FIT": 200}


def test_a_review_replaces_the_reserves():
    sketch = pair().add("OLD", 1e4, 50).add("NEW", 1e4, 50).action(FRIDAY, "A", "delisting")
    review = Rebalance("2024-03", day(TUESDAY), day(WEDNESDAY), basket(A=100, B=100), ("NEW",))
    assert set(Closed(sketch, FRIDAY, None, [review], ["OLD"], minimum_count=2).shares()) == {"B", "NEW"}
