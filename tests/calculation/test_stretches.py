"""Quiet days that are closed together give what they would one at a time. All data here is made up."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from index_core.calculation import engine
from index_core.data.calendars import sessions
from index_core.errors import InputError
from tests.calculation.closing import FRIDAY, MONDAY, TUESDAY, WEDNESDAY, Closed, basket, pair, spec
from tests.markets import Sketch, day

LAST = "2024-03-29"
DAYS = sessions("weekdays", day(MONDAY), day(LAST))
SOME_DAYS = st.sets(st.sampled_from(DAYS[1:].tolist()), max_size=2)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 999),
    gaps=st.sampled_from([0, 0.1, 0.8]),
    dividends=SOME_DAYS,
    overrides=SOME_DAYS,
    halts=SOME_DAYS,
    rate_moves=SOME_DAYS,
    rounding=st.sampled_from([{}, {}, {"price": 2}]),
)
def test_levels_holdings_and_state_are_the_same_to_the_bit(
    seed, gaps, dividends, overrides, halts, rate_moves, rounding
):
    random, sketch = np.random.default_rng(seed), Sketch(MONDAY, LAST).tax(US=0.3)
    sketch.fx("EUR", lambda days: 1.1 + 0.01 * np.isin(DAYS, np.array(list(rate_moves), DAYS.dtype)).cumsum())
    for name, unit in zip("ABC", ["USD", "EUR", "USD"], strict=True):
        closes = np.where(random.random(len(DAYS)) < gaps, np.nan, random.uniform(90, 110, len(DAYS)))
        sketch.add(name, None, lambda days, closes=closes: closes, currency=unit, exchange="OTCM")
    for today in dividends:
        sketch.action(today, "B", "cash_dividend", amount=1.5)
    for today in halts:
        sketch.action(today, "C", "halt")
    for today in overrides:
        sketch.decide(today, "T", "A", "price", price=95)
    whole = Closed(sketch, LAST, basket(A=3, B=7, C=11), rounding=rounding)
    steps = [whole.launch]
    for today in DAYS[1:].tolist():
        steps.append(engine.calculate(whole.spec, whole.market, steps[-1].state, today))
    assert steps[-1].state == whole.result.state
    for table in ("levels", "holdings"):
        singly = pd.concat([getattr(step, table) for step in steps[1:]], ignore_index=True)
        pd.testing.assert_frame_equal(getattr(whole.result, table), singly, check_exact=True)


def test_a_worthless_day_among_quiet_ones_stops_on_that_day():
    sketch = Sketch(MONDAY, LAST).add("A", None, {MONDAY: 100, "2024-03-12": 0, "2024-03-13": 100})
    with pytest.raises(InputError, match="market value of 0 on 2024-03-12"):
        Closed(sketch, LAST, basket(A=1))


def test_a_flagged_name_in_a_supplied_basket_leaves_the_next_morning():
    sketch = pair(100).add("C", 1e4, {"2024-02-01": 100, FRIDAY: 200}).attribute("C", "barred", "true")
    for name in "ABC":
        sketch.row("baskets", effective_date=TUESDAY, index="T", security_id=name, index_shares=100)
    rules, market = replace(spec(exit_when={"barred": True}), supplied="index_shares"), sketch.market()
    state = engine.launch(rules, market, day(MONDAY), basket(A=100, B=100), 1000).state
    closes = engine.calculate(rules, market, state, day(FRIDAY))
    assert set(closes.levels["level"]) == {1000}
    assert closes.holdings.groupby("date").size().tolist() == [3, 2, 2, 2]


def test_what_one_run_remembers_of_a_market_does_not_mislead_the_next():
    market = (
        pair(50, currency="EUR", country="DE")
        .tax(DE=0.2)
        .fx("EUR", 1.25)
        .action(WEDNESDAY, "A", "cash_dividend", amount=2)
        .market()
    )
    for rules, view, through in [
        (spec(), market.until(day(TUESDAY)), TUESDAY),
        (spec(), market, WEDNESDAY),
        (spec(currency="EUR"), market, WEDNESDAY),
        (spec(exit_unless={"country": {"one_of": ["US"]}}), market, WEDNESDAY),
        (spec(exit_unless={"country": {"one_of": ["DE"]}}), market, WEDNESDAY),
    ]:
        used, fresh = (
            engine.calculate(
                rules, each, engine.launch(rules, each, day(MONDAY), basket(A=1, B=1), 1000).state, day(through)
            )
            for each in (view, replace(view))
        )
        assert used.state == fresh.state
