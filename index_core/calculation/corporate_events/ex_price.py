"""How a corporate action adjusts a share's price. Reviews and the daily calculation both use this."""

import math
from collections.abc import Callable

from index_core.calculation.corporate_events.actions import Action
from index_core.data.action_kinds import CASH_ACTIONS, DISTRIBUTIONS, SHARE_MULTIPLIERS
from index_core.errors import InputError

# Turns an amount in the action's currency into the listing's.
Convert = Callable[[float], float]


def ex_price(action: Action, price: float, convert: Convert, child_value: Callable[[], float]) -> float:
    """The price once the action has gone ex; NaN if no input gives the value that it distributes."""
    if action.action in SHARE_MULTIPLIERS:
        return price / share_multiplier(action)
    if action.action == "rights":
        return price - value_of_rights(action, price, convert)
    if action.action in CASH_ACTIONS:
        paid = cash_amount(action, convert)
    elif action.action in DISTRIBUTIONS:
        paid = child_value()
    else:
        return price
    if not math.isnan(price - paid):
        require_below(action, paid, price)
    return price - paid


def share_multiplier(action: Action) -> float:
    """Shares held afterwards for one held before."""
    return action.ratio + (action.action != "split")


def cash_amount(action: Action, convert: Convert) -> float:
    if not action.amount >= 0:
        raise action.lacks("an `amount` of zero or more")
    return convert(action.amount)


def value_of_rights(action: Action, price: float, convert: Convert) -> float:
    """The value of the rights on one share; 0 if they are unpriced or out of the money."""
    if math.isnan(action.price):
        return 0.0
    missed_dividend = 0.0 if math.isnan(action.amount) else action.amount
    return max(price - convert(action.price + missed_dividend), 0.0) * action.ratio / (1 + action.ratio)


def require_below(action: Action, amount: float, price: float) -> None:
    if not 0 <= amount < price:
        raise InputError(
            f"{action} is worth {amount:g} a share, which is not below the price of {price:g}. "
            "Correct its amount or currency in `corporate_actions`, or the last close in `prices`."
        )
