"""What each corporate action does to a constituent, under each treatment that a rulebook can choose."""

import math
from collections.abc import Callable

from index_core.calculation.adjustments.dividends import withheld_share
from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.adjustments.valuation import cash_paid, child_value, right_value
from index_core.calculation.corporate_events.actions import Action
from index_core.calculation.corporate_events.ex_price import require_below, share_multiplier
from index_core.calculation.portfolio.basket import GROSS, NET, PRICE, Fate, TemporaryConstituent
from index_core.data.action_kinds import TERMINAL_ACTIONS
from index_core.data.identifiers import ID_CHANGE
from index_core.errors import InputError


def apply_action(morning: PreOpen, action: Action) -> None:
    name = morning.inputs.renaming.of(action.security_id)
    line = morning.basket.member(name)
    if line is None or action.action in TERMINAL_ACTIONS:  # those are in `exits.py`
        return
    if action.action == ID_CHANGE and name == morning.inputs.renaming.of(action.other_security_id):
        # The market and the holdings are renamed already, so only the record is left to make.
        morning.begin(action._replace(security_id=name, other_security_id=""))
        detail = f"{action.security_id} goes on as {action.other_security_id}; index shares stay."
        morning.record(ID_CHANGE, name, detail)
        return
    if action.action not in _TREATMENTS:
        raise InputError(
            f"{action} cannot be applied, as this release has no treatment for it. Retract it, or upgrade."
        )
    morning.begin(action)
    closes_from = morning.basket.closes_from
    closes_from[line] = max(closes_from[line], action.ex_date)
    detail = _TREATMENTS[action.action](morning, action, line)
    morning.record(action.action, action.security_id, detail)


def _special_dividend(morning: PreOpen, action: Action, line: int) -> str:
    amount = cash_paid(morning, action)
    outcome = _pay_out(morning, action, line, amount, morning.rules.special_dividend == "keep_weight")
    views = [NET] if "net" in morning.book.series else []
    if morning.rules.special_dividend_tax == "price_and_net_series" and "price" in morning.book.series:
        views.append(PRICE)
    if views:
        morning.basket.opening[views, line] += amount * withheld_share(morning, action)
    return f"A special dividend of {amount:g} a share cuts the price; {outcome}."


def _split(morning: PreOpen, action: Action, line: int) -> str:
    basket = morning.basket
    multiplier = share_multiplier(action)
    if action.action != "split":
        basket.opening[NET, line] += _tax_in_kind(morning, action, basket.price[line] * (1 - 1 / multiplier))
    basket.divide(line, multiplier)
    if action.action != "treasury_stock_dividend":
        basket.shares[line] *= multiplier
    if morning.rules.split == "adjust_divisor":
        return f"{action.terms}: the price is divided by {multiplier:g}; index shares stay."
    basket.index_shares[line] *= multiplier
    return f"{action.terms}: the price is divided, and index shares multiplied, by {multiplier:g}."


def _treasury_stock_dividend(morning: PreOpen, action: Action, line: int) -> str:
    if morning.rules.treasury_stock_dividend == "as_stock_dividend":
        return _split(morning, action, line)
    basket = morning.basket
    gross = basket.price[line] * (1 - 1 / share_multiplier(action))
    paid = (gross, gross - _tax_in_kind(morning, action, gross))
    basket.price[line] -= gross
    basket.income[:, line] += paid
    if morning.rules.dividend_method == "divisor":
        basket.opening[[GROSS, NET], line] -= paid
    return f"{action.terms} from treasury counts as an ordinary dividend of {gross:g} a share."


def _rights(morning: PreOpen, action: Action, line: int) -> str:
    basket = morning.basket
    value = right_value(morning, action, float(basket.price[line]))
    if not value:
        return "No adjustment: the rights are unpriced, out of the money or not transferable."
    if morning.rules.rights != "take_up":
        outcome = _pay_out(morning, action, line, value, morning.rules.rights == "keep_weight")
        return f"Rights of {action.terms} cut the price by {value:g}; {outcome}."
    multiplier = 1 + action.ratio
    subscribed = (basket.price[line] - value) * multiplier - basket.price[line]
    basket.cut(line, -subscribed)
    basket.divide(line, multiplier)
    basket.index_shares[line] *= multiplier
    basket.shares[line] *= multiplier
    basket.counted_on[line] = action.ex_date
    return f"Rights of {action.terms} cut the price by {value:g} and are taken up."


def _distribute(morning: PreOpen, action: Action, line: int) -> str:
    choice = morning.rules.spin_off if action.action == "spin_off" else morning.rules.distribution
    spun_off = action.other_security_id
    value = child_value(morning, action, action.ex_date)
    can_hold = bool(spun_off) and action.has_ratio and spun_off != action.security_id
    if math.isnan(value) and not can_hold:
        raise action.lacks("an `amount`, or `new_shares` and `old_shares` with a `price` or `other_security_id`")
    tax = _tax_in_kind(morning, action, value)
    if math.isnan(tax):
        raise action.lacks("a `price` or an `amount`, as it is taxable")

    if not math.isnan(value) and not (can_hold and choice in ("add_child", "add_at_zero")):
        outcome = _pay_out(morning, action, line, value, choice == "keep_weight")
        morning.basket.opening[NET, line] += tax
        return f"{spun_off or 'What is handed out'} is worth {value:g} a share, which cuts the price; {outcome}."

    basket = morning.basket
    at_zero = choice == "add_at_zero" or math.isnan(value)
    value = 0.0 if math.isnan(value) else value
    require_below(action, value, float(basket.price[line]))
    basket.opening[NET, line] += tax
    if at_zero:
        # The parent opens at its full price. If it does not trade, it must still close without the spun-off value.
        basket.price[line] -= value
    else:
        basket.cut(line, value)
    spun_off_price = value / action.ratio * (morning.rate(action.security_id) / morning.rate(spun_off))
    entry_price = 0.0 if at_zero else spun_off_price
    if (held := basket.member(spun_off)) is not None:
        _add_to_constituent(morning, held, basket.index_shares[line] * action.ratio, entry_price)
    else:
        _add_spun_off(morning, action, line, spun_off_price, entry_price, _holding_period(morning, action, choice))
    return f"{spun_off} comes in at {entry_price:g}, {action.terms}."


def _holding_period(morning: PreOpen, action: Action, choice: str) -> TemporaryConstituent:
    """How long the index keeps a spun-off company. Even one that it does not want is held until it has a price."""
    days = morning.rules.child_trading_days
    unwanted: dict[str, Fate] = {"adjust_divisor": "drop", "keep_weight": "fold"}
    fate = unwanted.get(choice, "keep" if days is None else "test")
    return TemporaryConstituent(fate, action.action, days if days and fate == "test" else 1, action.security_id)


def _add_spun_off(
    morning: PreOpen, action: Action, parent: int, price: float, entry: float, stay: TemporaryConstituent
) -> None:
    basket = morning.basket
    spun_off = action.other_security_id
    if basket.find(spun_off) is not None:
        raise action.lacks(f"another ex-date or security, as {spun_off} leaves the index on that day")
    line = basket.add(
        spun_off,
        morning.day,
        index_shares=basket.index_shares[parent] * action.ratio,
        price=price,
        fx=morning.rate(spun_off),
        shares=basket.shares[parent] * action.ratio,
        free_float=basket.free_float[parent],
        cap_factor=basket.cap_factor[parent],
        priced_on=morning.previous_day,
        joined_on=action.ex_date,
        unquoted=True,
        unreviewed=True,
    )
    basket.opening[:, line] = entry
    basket.closes_from[line] = action.ex_date
    basket.stays[spun_off] = stay


def _add_to_constituent(morning: PreOpen, line: int, received: float, entry_price: float) -> None:
    basket = morning.basket
    held = basket.index_shares[line]
    basket.opening[:, line] = (basket.opening[:, line] * held + entry_price * received) / (held + received)
    basket.income[:, line] *= held / (held + received)
    basket.index_shares[line] += received


def _pay_out(morning: PreOpen, action: Action, line: int, amount: float, keep_weight: bool) -> str:
    basket = morning.basket
    require_below(action, amount, float(basket.price[line]))
    before = basket.opening[PRICE, line]
    basket.cut(line, amount)
    if not keep_weight:
        return "index shares stay"
    basket.index_shares[line] *= before / basket.opening[PRICE, line]
    return "index shares rise to keep the weight"


def _tax_in_kind(morning: PreOpen, action: Action, value: float) -> float:
    """The tax per share on a payment in shares. The net series opens that much higher, and so loses it."""
    return value * withheld_share(morning, action) if action.taxable and "net" in morning.book.series else 0.0


_TREATMENTS: dict[str, Callable[[PreOpen, Action, int], str]] = {
    "special_dividend": _special_dividend,
    "split": _split,
    "stock_dividend": _split,
    "treasury_stock_dividend": _treasury_stock_dividend,
    "rights": _rights,
    "spin_off": _distribute,
    "distribution": _distribute,
}
