"""What an action does to one share's price, whatever the index then does about it."""

import math
from typing import NamedTuple

import numpy as np

from index_core.calculation.events import CASH_ACTIONS, Action
from index_core.calculation.inputs import UNKNOWN, to_date
from index_core.calculation.kernel import round_half_up
from index_core.calculation.pre_open import PreOpen
from index_core.errors import InputError

# An outsider's close older than this is no price to enter at.
RECENT_DAYS = 30
SPLITS = ("split", "stock_dividend", "treasury_stock_dividend")
CHILD_ACTIONS = ("spin_off", "distribution")


class Quote(NamedTuple):
    price: float
    priced_on: int


def share_multiplier(action: Action) -> float:
    """Shares held afterwards for one held before."""
    return action.ratio + (action.action != "split")


def cash_paid(morning: PreOpen, action: Action) -> float:
    if not action.amount >= 0:
        raise action.lacks("an `amount` of zero or more")
    return morning.in_listing_currency(action.security_id, action.amount, action.currency)


def right_value(morning: PreOpen, action: Action, price: float) -> float:
    """The value of the rights on one share; 0 if the index does not adjust for them."""
    if math.isnan(action.price) or (morning.rules.rights_must_be_transferable and not action.transferable):
        return 0.0
    missed_dividend = 0.0 if math.isnan(action.amount) else action.amount
    cost = morning.in_listing_currency(action.security_id, action.price + missed_dividend, action.currency)
    return max(price - cost, 0.0) * action.ratio / (1 + action.ratio)


def child_value(morning: PreOpen, action: Action, before: int) -> float:
    """The value handed out for one parent share, in the parent's currency; NaN if nothing tells it."""
    parent, child = action.security_id, action.other_security_id
    line = morning.basket.member(child)
    if line is not None:
        price = float(morning.basket.price[line]) * morning.rate(child)
    elif not math.isnan(action.amount):
        return cash_paid(morning, action)
    elif not math.isnan(action.price):
        described = morning.inputs.currency.on(morning.inputs.number(child), morning.day) != UNKNOWN
        price = action.price * morning.rate(child if described else parent, action.currency)
    elif quote := recent_quote(morning, child, before):
        price = quote.price * morning.rate(child)
    else:
        return math.nan
    return price / morning.rate(parent) * action.ratio


def require_below(action: Action, amount: float, price: float) -> None:
    if not 0 <= amount < price:
        raise InputError(
            f"{action} is worth {amount:g} a share, which is not below the price of {price:g}. "
            "Correct its amount or currency in `corporate_actions`, or the last close in `prices`."
        )


def recent_quote(morning: PreOpen, security_id: str, before: int) -> Quote | None:
    """An outsider's last price up to the previous close, adjusted for actions that went ex before a date."""
    inputs, number = morning.inputs, morning.inputs.number(security_id)
    if number == UNKNOWN:
        return None
    since, quote = morning.previous_day - RECENT_DAYS, None
    first, end = inputs.closes.price_days.searchsorted([since - 1, morning.previous_day], side="right")
    if (column := inputs.price_column[number]) != UNKNOWN:
        traded = first + np.flatnonzero(~np.isnan(inputs.closes.close[first:end, column]))
        if len(traded):
            since = int(inputs.closes.price_days[traded[-1]])
            quote = Quote(float(inputs.closes.close[traded[-1], column]), since)
    if override := morning.events.decided(security_id, "price", since, morning.previous_day):
        quote = Quote(override.price, override.effective_date)
    if quote is None or not quote.price > 0:
        return None
    if inputs.currency.on(number, quote.priced_on) not in (UNKNOWN, inputs.currency.on(number, morning.day)):
        return None

    price = round_half_up(quote.price, inputs.closes.price_scale)
    for action in morning.events.actions_of(security_id, quote.priced_on, before - 1, morning.day):
        price = _ex_price(morning, action, price)
    return None if math.isnan(price) else Quote(price, quote.priced_on)


def enter(morning: PreOpen, security_id: str, quote: Quote, day: int, **values: float) -> int:
    """Adds an outsider at its quote. Returns its line."""
    fx = morning.rate(security_id)
    line = morning.basket.add(security_id, morning.day, price=quote.price, priced_on=quote.priced_on, fx=fx, **values)
    morning.basket.closes_from[line] = day
    return line


def no_quote(morning: PreOpen, security_id: str) -> str:
    return (
        f"{security_id} has no usable close in the {RECENT_DAYS} days up to {to_date(morning.previous_day)}. "
        "Load one into `prices`, or give a `price` decision for that day."
    )


def _ex_price(morning: PreOpen, action: Action, price: float) -> float:
    if action.action in SPLITS:
        return price / share_multiplier(action)
    if action.action == "rights":
        return price - right_value(morning, action, price)
    if action.action in CASH_ACTIONS:
        paid = cash_paid(morning, action)
    elif action.action in CHILD_ACTIONS:
        paid = child_value(morning, action, action.ex_date)
    else:
        return price
    if not math.isnan(price - paid):
        require_below(action, paid, price)
    return price - paid
