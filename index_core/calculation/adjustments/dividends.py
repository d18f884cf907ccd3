"""Ordinary dividends: on their ex-date, and when they are announced or corrected later."""

from datetime import timedelta
from typing import NoReturn

import numpy as np

from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.adjustments.valuation import cash_paid
from index_core.calculation.corporate_events.actions import Action
from index_core.calculation.corporate_events.events import Events
from index_core.calculation.corporate_events.ex_price import require_below
from index_core.calculation.inputs import to_date
from index_core.calculation.kernel import ALL_PAID, Dividends, go_ex
from index_core.calculation.portfolio.basket import GROSS, NET
from index_core.calculation.portfolio.book import MEMORY_DAYS, WorkingState
from index_core.errors import InputError


def payable(events: Events, book: WorkingState) -> Dividends:
    """The ordinary dividends of the days being calculated. No tax rate is needed until a net series starts."""
    dividends = events.dividends
    return dividends if "net" in book.series else dividends._replace(net=dividends.gross)


def pay_dividends(morning: PreOpen, through: int) -> None:
    """Pays this morning's dividends that go ex up to a date."""
    basket = morning.basket
    dividends = payable(morning.events, morning.book)
    first, end = morning.next_dividend, int(dividends.ex_date.searchsorted(through, side="right"))
    if first >= end:
        return
    morning.next_dividend = end
    lines = basket.member_lines()
    unpaid = go_ex(dividends, first, end, lines, basket.price, basket.income, basket.closes_from)
    if unpaid != ALL_PAID:
        refuse_dividend(morning, unpaid)
    by_divisor = morning.rules.dividend_method == "divisor" and morning.book.reinvests
    if not (by_divisor or morning.log):
        return
    for row in first + np.flatnonzero(lines[dividends.security[first:end]] >= 0):
        line = lines[dividends.security[row]]
        gross = dividends.gross[row]
        if morning.log:
            morning.begin(morning.events.dividend(int(row)))
            morning.explain(basket.name(line), _treatment(morning, gross, dividends.net[row]))
        if by_divisor:
            basket.opening[GROSS, line] -= gross
            basket.opening[NET, line] -= dividends.net[row]
            morning.record("cash_dividend", basket.name(line), f"A dividend of {gross:g} a share is reinvested.")


def _treatment(morning: PreOpen, gross: float, net: float) -> str:
    amounts = {"gross": gross, "net": net}
    kept = [
        f"{amount:g} a share in the {name} series" for name, amount in amounts.items() if name in morning.book.series
    ]
    when = "open" if morning.rules.dividend_method == "divisor" else "close"
    return f"Reinvested across the index at the {when}: {', '.join(kept)}." if kept else "No series reinvests it."


def refuse_dividend(morning: PreOpen, row: int) -> NoReturn:
    """Raises the error that says why the compiled loop could not pay a dividend."""
    action = morning.events.dividend(row)
    price = morning.basket.price[morning.basket.find(action.security_id)]
    require_below(action, cash_paid(morning, action), float(price))
    morning.inputs.tax_rate(action.security_id, action.ex_date)
    raise action.lacks("an `untaxed_share`, and a withholding rate, from 0 to 1")


def withheld_share(morning: PreOpen, action: Action) -> float:
    """The fraction of a payment that is withheld as tax."""
    return morning.inputs.tax_rate(action.security_id, action.ex_date) * (1 - action.untaxed_share)


def credit_late_dividends(morning: PreOpen) -> None:
    """Turns late and corrected amounts into index points, on the shares and divisor of their ex-date."""
    book = morning.book
    if not book.reinvests or book.launched_on is None:
        return
    for action in morning.events.corrections.get(morning.slot, ()):
        ex_date = to_date(action.ex_date)
        if ex_date <= book.launched_on:
            continue
        if ex_date < to_date(morning.day) - timedelta(MEMORY_DAYS):
            if book.basket.member(action.security_id) is None:
                continue
            raise InputError(
                f"{action} is announced or corrected more than {MEMORY_DAYS} days later, too late to reinvest. "
                "Correct `announced_on` or `final_on`, or put the final figure in `amount` and restate."
            )
        if not (index_shares := book.index_shares_on(action.security_id, ex_date)):
            continue
        fx = morning.rate(action.security_id, action.currency)
        if (line := book.basket.member(action.security_id)) is not None:
            _require_plausible(action, action.amount * fx * index_shares, book, line)
        for name in sorted(book.series.keys() - {"price"}):
            if divisor := book.divisor_on(name, ex_date):
                kept = 1 - withheld_share(morning, action) if name == "net" else 1.0
                points = action.amount * kept * index_shares * fx / divisor
                morning.late_points[name] = morning.late_points.get(name, 0.0) + points


def _require_plausible(action: Action, value: float, book: WorkingState, line: int) -> None:
    """Refuses a dividend worth more than the holding.

    It compares index points, as splits and rebalances since the ex-date may have rescaled the index shares.
    """
    name = min(book.series.keys() - {"price"})
    then = book.divisor_on(name, to_date(action.ex_date))
    if then and abs(value) / then >= book.basket.value(line) / book.series[name].divisor > 0:
        raise InputError(
            f"{action}, as announced or corrected later, is worth more than the whole holding. "
            "Correct its amount or currency in `corporate_actions`."
        )
