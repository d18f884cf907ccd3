"""Amounts, share counts and currencies that change after the fact."""

import pytest
from pytest import approx

from index_core.calculation import engine
from tests.calculation.closing import FRIDAY, NO_CLOSE, THURSDAY, TUESDAY, WEDNESDAY, Closed, basket, pair, thrice
from tests.markets import day


def test_a_late_dividend_is_on_the_ex_dates_shares_at_the_rate_before_the_news():
    # 2 euros on the 100 shares held before the split, at Wednesday's 1.5, over a divisor of 20: 15 points.
    sketch = pair(100, 50).fx("EUR", {"2024-02-01": 1.1, WEDNESDAY: 1.5, THURSDAY: 1.9})
    sketch.action(TUESDAY, "A", "cash_dividend", amount=2, currency="EUR", announced_on=THURSDAY)
    assert Closed(sketch.action(WEDNESDAY, "A", "split", 2, 1), FRIDAY).levels() == approx([1000, 1015, 1010.5])


def test_a_late_dividend_in_the_listings_currency_is_converted_too():
    sketch = pair(currency="EUR").fx("EUR", 2).action(TUESDAY, "A", "cash_dividend", amount=2, announced_on=THURSDAY)
    assert Closed(sketch, FRIDAY, basket(A=50, B=100)).levels() == approx([1000, 1010, 1007])


@pytest.mark.parametrize(
    ("estimate", "countries", "gross"),
    [(None, None, 1000), (2, None, 1010 * 1.005), (2, ["US"], 1010 * 1.005), (2, ["JP", "KR"], 1010)],
)
def test_only_an_estimate_from_a_named_country_is_trued_up(estimate, countries, gross):
    sketch = pair().action(TUESDAY, "A", "cash_dividend", amount=estimate, final_amount=3, final_on=THURSDAY)
    levels = Closed(sketch, FRIDAY, late_dividend="ignore", true_up_countries=countries).levels()
    assert levels[1] == approx(gross)


def test_a_final_amount_that_is_known_by_the_ex_date_replaces_the_estimate():
    sketch = pair().action(TUESDAY, "A", "cash_dividend", amount=2, final_amount=3, final_on=TUESDAY)
    assert Closed(sketch, TUESDAY).levels()[1] == approx(1015)


@pytest.mark.parametrize(("count", "shares"), [(100, 200), (130, 260)])
def test_a_count_is_carried_through_a_split_between_its_cut_off_and_the_month(count, shares):
    sketch = pair().count("A", count, as_of="2024-03-20").action("2024-03-29", "A", "split", 2, 1)
    assert Closed(sketch, "2024-04-01", share_changes={}).shares()["A"] == approx(shares)


@pytest.mark.parametrize(
    ("as_of", "close", "due"),
    [("2024-03-27", "2024-03-26", None), ("2024-03-27", "2024-03-27", "2024-04-01"), ("2024-03-28", "2024-03-29", None),
     ("2024-03-28", "2024-04-01", "2024-05-01"), ("2024-03-27", "2024-04-01", None)],
)  # fmt: skip
def test_a_large_share_change_is_listed_from_when_it_is_known_until_it_applies(as_of, close, due):
    closed = Closed(pair().count("A", 130, 0.8, as_of).count("B", 110, 1, as_of), close, share_changes={})
    coming = engine.coming_share_changes(closed.spec, closed.market, closed.result.state)
    assert coming.to_numpy().tolist() == ([["A", day(due), 100, 130, 1, 0.8]] if due else [])


@pytest.mark.parametrize(("close", "level"), [(NO_CLOSE, 1000), (27.5, 1050)])
def test_a_new_currency_restates_the_price_and_not_the_value(close, level):
    sketch = pair(100, close).fx("EUR", 4)
    sketch.row("securities", **sketch.rows["securities"][0] | {"as_of": WEDNESDAY, "currency": "EUR"})
    closed = Closed(sketch, FRIDAY)
    assert (closed.levels(), closed.divisor) == (approx(thrice(level)), approx(20))


@pytest.mark.parametrize(
    ("action", "terms", "net"),
    # 200 is paid, and 30% is withheld on half of it. The special dividend leaves the divisor at 19.83 in place of 20.
    [("special_dividend", {}, 19_800 / 19.83), ("cash_dividend", {"announced_on": THURSDAY}, 990 + 170 / 20)],
)
def test_the_untaxed_share_of_a_special_or_a_late_dividend_is_not_taxed(action, terms, net):
    sketch = pair(98).action(TUESDAY, "A", action, amount=2, untaxed_share=0.5, **terms)
    assert Closed(sketch, FRIDAY, dividend_method="divisor").levels()[2] == approx(net)


def test_a_count_from_before_a_rights_issue_does_not_undo_it():
    sketch = pair(90).action(TUESDAY, "A", "rights", 1, 4, price=50)
    closed = Closed(sketch, "2024-04-02", rights="take_up", share_changes={"threshold": 0.1})
    assert closed.shares()["A"] == approx(125)
