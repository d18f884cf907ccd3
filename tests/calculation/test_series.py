"""Currencies, late dividends, rounding and the switch of baskets. `closing.py` describes the index."""

import pytest
from pytest import approx

from index_core.calculation import engine
from index_core.calculation.model import Rebalance
from index_core.errors import InputError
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
)  # fmt: skip
from tests.markets import day

DOUBLES = {"2024-02-01": 1, TUESDAY: 2}


def test_dividend_points_use_the_previous_days_rate_and_the_tax_of_the_home_country():
    sketch = pair(98, currency="EUR", country="DE").fx("EUR", DOUBLES).tax(DE=0.25)
    assert Closed(sketch.action(TUESDAY, "A", "cash_dividend", amount=2)).levels() == approx([1480, 1490, 1487.5])


def test_the_rate_moves_a_carried_price():
    assert Closed(pair(NO_CLOSE, currency="EUR").fx("EUR", DOUBLES)).levels() == thrice(1500)


def test_pence_with_a_dividend_declared_in_dollars():
    # 10,000 shares at 100p and 1.25 dollars are worth 12,500, and 2.5 cents a share is 2p.
    sketch = pair(98, currency="GBp", country="GB").fx("GBP", 1.25).tax(GB=0)
    closed = Closed(
        sketch.action(TUESDAY, "A", "cash_dividend", amount=0.025, currency="USD"), held=basket(A=10_000, B=75)
    )
    assert closed.levels() == approx([987.5, 1000, 1000])


def test_an_index_in_euros():
    assert Closed(pair().fx("EUR", DOUBLES), currency="EUR").levels() == thrice(500)


def test_reinvestment_is_index_wide_and_compounds():
    sketch = pair(98, 117.8).action(TUESDAY, "A", "cash_dividend", amount=2)
    assert Closed(sketch, WEDNESDAY).levels() == approx([1089, 1100, 1096.7])


def test_a_late_dividend_is_ignored_or_credited_when_announced():
    sketch = pair(98).action(TUESDAY, "A", "cash_dividend", amount=2, announced_on=THURSDAY)
    assert Closed(sketch, FRIDAY, late_dividend="ignore", dividend_method="divisor").levels() == thrice(990)
    closed = Closed(sketch, FRIDAY)
    assert (closed.levels(WEDNESDAY), closed.levels(THURSDAY)) == (thrice(990), approx([990, 1000, 997]))


def test_an_estimate_is_trued_up_in_points_without_restating():
    sketch = pair(98).action(TUESDAY, "A", "cash_dividend", amount=2, final_amount=3, final_on=THURSDAY)
    closed = Closed(sketch, THURSDAY, dividend_method="divisor")
    assert (closed.levels(WEDNESDAY)[1], closed.levels()[1]) == approx((1000, 1000 + 100 / 19.8))


def test_a_series_can_have_its_own_base():
    series = {"price": {}, "net": {"base_date": WEDNESDAY, "base_value": 150}}
    closed = Closed(pair(100, 100, 120), THURSDAY, series=series)
    assert [closed.levels(on) for on in (TUESDAY, WEDNESDAY, THURSDAY)] == [[1000], [1000, 150], approx([1100, 165])]


def test_rounding_is_half_up_and_never_feeds_the_divisor():
    rounding = {"level": 3, "price": 4, "divisor": 6}
    sketch = pair(100.00005, 90.0001).action(WEDNESDAY, "A", "special_dividend", amount=10)
    closed = Closed(sketch, WEDNESDAY, rounding=rounding, series=["price"])
    # The price rounds to 100.0001, the level of 1000.0005 goes up, and the divisor is 20 x 19,000.01 / 20,000.01.
    assert (closed.levels(TUESDAY), closed.divisor, closed.levels()) == ([1000.001], 19.0, [1000.001])


def test_a_divisor_too_small_to_round_is_refused():
    with pytest.raises(InputError, match="real share counts"):
        Closed(pair(), held=basket(A=0.001234, B=0.001), rounding={"divisor": 6})


def test_calculation_days_are_the_rulebooks():
    def days(calendar):
        return [str(d) for d in engine.calculation_days(spec(days=calendar), day("2025-01-08"), day("2025-01-10"))]

    assert (len(days("weekdays")), days("XNYS")) == (3, ["2025-01-08", "2025-01-10"])


def switched(sketch, through):
    """The new basket of B and X is fixed on Monday, at equal weights, and implemented at Wednesday's close."""
    pending = engine.roll_forward(spec(), sketch.market(), basket(B=1, X=1), day(MONDAY), day(WEDNESDAY))
    return Closed(sketch, through, rebalances=[Rebalance("2024-03", day(WEDNESDAY), day(THURSDAY), pending)])


def test_an_entrants_split_before_implementation_keeps_its_weight():
    closed = switched(pair().add("X", 1e6, week(50, 50, 55)).action(TUESDAY, "X", "split", 2, 1), THURSDAY)
    assert (closed.shares(), closed.levels()) == ({"B": 1, "X": 2}, approx(thrice(1050)))


def test_weights_drift_before_they_go_live_and_implementation_day_is_the_old_baskets():
    closed = switched(pair(100, 120, 1).add("X", 1e6, week(300, 300, 330)), THURSDAY)
    assert (closed.levels(WEDNESDAY), closed.levels()) == (thrice(1100), approx(thrice(1100 * 1.075)))


def test_a_dividend_on_the_first_effective_day_is_the_new_baskets():
    sketch = pair().add("X", 1e6, week(100, 100, 98)).action(THURSDAY, "X", "cash_dividend", amount=2)
    assert switched(sketch.action(THURSDAY, "A", "cash_dividend", amount=50), THURSDAY).levels() == approx(
        [990, 1000, 997]
    )


def test_a_pending_name_that_vanishes_is_dropped():
    assert switched(pair().add("X", 1e6, week(NO_CLOSE)).action(TUESDAY, "X", "delisting"), THURSDAY).shares() == {
        "B": 1
    }
