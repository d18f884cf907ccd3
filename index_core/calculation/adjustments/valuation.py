"""Values payouts and non-constituents before the open, at the previous close's prices and rates."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.corporate_events.actions import Action
from index_core.calculation.corporate_events.ex_price import Convert, cash_amount, ex_price, value_of_rights
from index_core.calculation.inputs import UNKNOWN, to_date
from index_core.calculation.kernel import round_half_up

# A security cannot join the index at a close older than this.
RECENT_DAYS = 30


class Quote(NamedTuple):
    price: float
    priced_on: int


def cash_paid(morning: PreOpen, action: Action) -> float:
    return cash_amount(action, _converter(morning, action))


def right_value(morning: PreOpen, action: Action, price: float) -> float:
    """The value of the rights on one share; 0 if the index does not adjust for them."""
    return 0.0 if _is_ignored(morning, action) else value_of_rights(action, price, _converter(morning, action))


def child_value(morning: PreOpen, action: Action, before: int) -> float:
    """The value distributed per parent share, in the parent's currency; NaN if no input gives it."""
    parent = action.security_id
    spun_off = action.other_security_id
    line = morning.basket.member(spun_off)
    if line is not None:
        price = float(morning.basket.price[line]) * morning.rate(spun_off)
    elif not math.isnan(action.amount):
        return cash_paid(morning, action)
    elif not math.isnan(action.price):
        described = morning.inputs.currency.on(morning.inputs.number(spun_off), morning.day) != UNKNOWN
        price = action.price * morning.rate(spun_off if described else parent, action.currency)
    elif quote := recent_quote(morning, spun_off, before):
        price = quote.price * morning.rate(spun_off)
    else:
        return math.nan
    return price / morning.rate(parent) * action.ratio


def recent_quote(morning: PreOpen, security_id: str, before: int) -> Quote | None:
    """A non-constituent's last price up to the previous close, adjusted for actions that went ex before `before`."""
    inputs = morning.inputs
    number = morning.inputs.number(security_id)
    if number == UNKNOWN:
        return None
    since = morning.previous_day - RECENT_DAYS
    quote = None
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
        if not _is_ignored(morning, action):
            distributed = partial(child_value, morning, action, action.ex_date)
            price = ex_price(action, price, _converter(morning, action), distributed)
    return None if math.isnan(price) else Quote(price, quote.priced_on)


def enter(morning: PreOpen, security_id: str, quote: Quote, day: int, **values: float) -> int:
    """Adds a security to the holdings at its quote. Returns its line."""
    fx = morning.rate(security_id)
    line = morning.basket.add(security_id, morning.day, price=quote.price, priced_on=quote.priced_on, fx=fx, **values)
    morning.basket.closes_from[line] = day
    return line


def no_quote(morning: PreOpen, security_id: str) -> str:
    return (
        f"{security_id} has no usable close in the {RECENT_DAYS} days up to {to_date(morning.previous_day)}. "
        "Load one into `prices`, or give a `price` decision for that day."
    )


def _converter(morning: PreOpen, action: Action) -> Convert:
    return partial(morning.in_listing_currency, action.security_id, currency=action.currency)


def _is_ignored(morning: PreOpen, action: Action) -> bool:
    return action.action == "rights" and morning.rules.rights_must_be_transferable and not action.transferable
