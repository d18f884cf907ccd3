"""Versions of `calculation` and `schedule`, and what an adopted index has in reserve. All data is made up."""

from datetime import date

import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

from index_core.data.market import Market
from index_core.errors import InputError, RulebookError
from index_core.lifecycle.workflows import constituents
from index_core.rules.schedule import reviews_between
from tests.in_memory import MemoryIndex, parsed
from tests.markets import Sketch

RULEBOOK = """\
code: TWO
name: Two of Three
base_date: 2023-12-15
base_value: 1000
schedule:
  {calendar: XNYS, months: [3, 6, 9, 12], reference: {month: -1, day: last}, implementation: {day: third friday}}
selection: {method: top, count: 2}
weighting: {method: equal}
calculation: {days: XNYS, series: [price]}
"""


def with_version(day, changes):
    return f"{RULEBOOK}versions: [{{effective_from: {day}, {changes}}}]\n"


def market():
    """A and B each pay out half of their price, on 5 and 12 March: between the review's weighting and its rebalance."""
    sketch = Sketch("2023-10-02", "2024-03-20").add("C", 1e9, 10)
    for name, day in (("A", "2024-03-05"), ("B", "2024-03-12")):
        sketch.add(name, 9e9, {"2023-10-02": 10, day: 5}).action(day, name, "special_dividend", amount=5)
    return Market.from_frames(**sketch.frames())


def test_each_day_of_the_index_and_of_its_pro_forma_has_its_own_rules():
    """Only B's payout is put back into its shares, so A ends with half of B's weight, also after the rebalance."""
    rulebook = with_version("2024-03-12", "calculation: {special_dividend: keep_weight}")
    at_once, by_the_day = MemoryIndex(rulebook, market()).run(), MemoryIndex(rulebook, market()).run("2024-03-11")
    assert constituents.next_open(by_the_day.session(), date(2024, 3, 11)).holdings["weight"]["B"] == approx(2 / 3)
    by_the_day.run("2024-03-12").run()
    for day in ("2024-03-12", "2024-03-18"):
        assert at_once.weights(day) == approx({"A": 1 / 3, "B": 2 / 3})
    for table in ("levels", "holdings", "divisor_changes"):
        assert_frame_equal(at_once.ledger.closed(table), by_the_day.ledger.closed(table), check_exact=True)
    assert at_once.verify() == by_the_day.verify() == [] and at_once.preview(current_rules=True).first is None


def test_a_version_dates_only_the_reviews_that_take_effect_from_its_day():
    changed = with_version("2024-06-25", "schedule: {months: [6, 8], implementation: {day: last}}")
    reviews = reviews_between(parsed(changed), date(2024, 1, 1), date(2025, 7, 31))
    # June 2024 takes effect on the 24th under the old rules, so it is neither moved nor repeated.
    expected = ["2024-03-15", "2024-06-21", "2024-08-30", "2025-06-30"]
    assert [str(dates.implementation_date) for dates in reviews] == expected


@pytest.mark.parametrize(
    ("rulebook", "said"),
    [
        (with_version("2024-06-25", "calculation: {days: XLON}"), "a version cannot change `days`"),
        (with_version("2024-06-25", "calculation: {series: [gross]}"), "which series there are"),
        (with_version("2024-06-25", "calculation: {splits: adjust_divisor}"), r"versions\[1\].calculation.splits"),
        (with_version("2024-06-25", "schedule: {months: [13]}"), r"versions\[1\].schedule.months"),
        (RULEBOOK + "publish_by: {time: 18:30, zone: New York}", "is not a time zone"),
        (RULEBOOK + "publish_by: {time: half past six, zone: UTC}", "write a time of day"),
        (RULEBOOK + 'publish_by: {time: "18:30", zone: UTC, not_before: "19:00"}', "must be earlier than `time`"),
    ],
)
def test_a_wrong_version_or_deadline_is_named(rulebook, said):
    with pytest.raises(RulebookError, match=said):
        parsed(rulebook)


def test_an_adopted_index_replaces_a_deletion_with_the_best_company_that_it_does_not_hold():
    sketch = Sketch("2023-10-02", "2024-02-05").add("A", 9e9, 10).add("B", 8e9, 10).add("C", 7e9, 10).add("D", 6e9, 10)
    frames = sketch.action("2024-02-02", "D", "delisting").frames()
    index = MemoryIndex(RULEBOOK.replace("[price]}", "[price], minimum_count: 2}"), Market.from_frames(**frames))
    index.adopt("2024-01-31", {"price": 50.0}, "weight", B=0.7, D=0.3).close()
    assert index.weights("2024-02-05") == approx({"A": 0.3, "B": 0.7}) and index.verify() == []


def test_index_shares_in_another_unit_are_refused_where_additions_are_sized_by_shares_outstanding():
    rulebook = RULEBOOK.replace("[price]}", "[price], addition: float_shares}").replace("equal", "market_cap")
    with pytest.raises(InputError, match="Give both in one unit"):
        MemoryIndex(rulebook, market()).adopt("2024-01-31", {"price": 50.0}, A=900, B=900)
