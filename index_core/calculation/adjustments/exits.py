"""Names that leave between reviews: deals, delistings, bankruptcies, decisions, flags and children."""

import math
from typing import NamedTuple

import numpy as np

from index_core.calculation import revisions
from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.adjustments.share_counts import company_count, issue_shares
from index_core.calculation.adjustments.valuation import enter, no_quote, recent_quote
from index_core.calculation.corporate_events.actions import Action
from index_core.calculation.corporate_events.events import SEATED, Decision
from index_core.calculation.corporate_events.flags import FAR_FUTURE, raised_flags, why_flagged
from index_core.calculation.inputs import day_number, to_date
from index_core.calculation.portfolio.basket import PRICE, Basket, TemporaryConstituent
from index_core.errors import InputError, MissingDataError

# The causes under which an exit price is the index's own choice, and not an action's that every index sees.
CHOSEN_EXITS = ("decision", "attribute")


class Vacancy(NamedTuple):
    leaver: str
    value: float
    bought_by_member: bool = False


def end_stays(morning: PreOpen) -> None:
    """Settles the lines whose last watched close was the previous one. None of them leaves a seat."""
    basket = morning.basket
    for security_id, stay in sorted(basket.stays.items()):
        line, parent = basket.find(security_id), basket.member(stay.parent)
        if stay.closes_left or line is None:
            continue
        if stay.fate == "keep" or (stay.fate == "test" and _qualifies(morning, security_id)):
            # A child that has passed its test is a member like any other.
            basket.unreviewed[line] &= stay.fate == "keep"
            del basket.stays[security_id]
            continue
        detail = f"{security_id} leaves at {basket.price[line]:g}"
        if stay.fate == "fold" and parent is not None:
            basket.index_shares[parent] *= 1 + basket.value(line) / basket.value(parent)
            detail += f", and its value goes into {stay.parent}"
        basket.remove(line)
        morning.record(stay.cause, security_id, f"{detail}.")


def apply_ending(morning: PreOpen, action: Action) -> Vacancy | None:
    """A merger, delisting or bankruptcy."""
    basket, target, acquirer = morning.basket, action.security_id, action.other_security_id
    line = basket.member(target)
    buyer = basket.member(acquirer) if action.action == "merger" and acquirer != target else None
    in_stock = action.action == "merger" and action.new_shares > 0
    if in_stock and morning.rules.stock_merger == "follow_terms" and (line, buyer) != (None, None):
        if not acquirer:
            raise action.lacks("the acquirer in `other_security_id`")
        if buyer is not None:
            return _pay_in_member_stock(morning, action, line, buyer)
        if line is not None and _may_take_seat(morning, acquirer, target):
            _hand_over_seat(morning, action, line)
            return None
    if line is None:
        return None

    price = morning.in_listing_currency(target, action.price, "" if math.isnan(action.price) else action.currency)
    # With no exit price given, a bankrupt name is worthless unless it still has a close on the day.
    written_off = action.action == "bankruptcy" and math.isnan(price) and morning.rules.bankruptcy == "worthless"
    vacancy = _leave(morning, line, action.action, 0.0 if written_off else price, action.ex_date, written_off)
    return vacancy and vacancy._replace(bought_by_member=buyer is not None)


def apply_deletion(morning: PreOpen, decision: Decision) -> Vacancy | None:
    line = morning.basket.member(decision.security_id)
    if line is None:
        return None
    return _leave(morning, line, "decision", decision.price, decision.effective_date, reason=decision.reason)


def remove_flagged(morning: PreOpen) -> list[Vacancy]:
    basket, vacancies = morning.basket, []
    worthless = written_off_by_flag(morning, basket)
    for field, name, since in _raised_flags(morning, basket.security):
        line = basket.member(name)
        if line is None or _overruled(morning, line, since):
            continue
        price = 0.0 if name in worthless else math.nan
        reason = why_flagged(morning.inputs, field, name, since, morning.previous_day)
        vacancies.append(_leave(morning, line, "attribute", price, morning.day, name in worthless, reason))
    return [vacancy for vacancy in vacancies if vacancy]


def written_off_by_flag(morning: PreOpen, basket: Basket) -> list[str]:
    """Members under a flag of `worthless_when` that have missed a session of their exchange since their last price."""
    if not morning.rules.worthless_when:
        return []
    market, day, found = morning.inputs.market, to_date(morning.previous_day), set()
    for field, name, _ in _raised_flags(morning, basket.security):
        if field in morning.rules.worthless_when and (line := basket.member(name)) is not None:
            exchange = str(market.securities_on(day).at[name, "exchange"])
            if len(market.calendars.sessions(exchange, to_date(basket.priced_on[line] + 1), day)):
                found.add(name)
    return sorted(found)


def is_flagged(morning: PreOpen, security_id: str) -> bool:
    return bool(_raised_flags(morning, np.array([morning.inputs.number(security_id)])))


def is_overruled(morning: PreOpen, security_id: str) -> bool:
    """Whether a member stays in spite of every flag that it is under."""
    line, flags = morning.basket.member(security_id), _raised_flags(morning, morning.basket.security)
    return line is not None and all(_overruled(morning, line, day) for _, name, day in flags if name == security_id)


def keep_exit_weights(morning: PreOpen) -> None:
    """Sizes the lines at an exit price so that the names that take their seats do not dilute their loss."""
    basket, weight = morning.basket, sum(morning.exit_weights.values())
    if not 0 < weight < 1:
        return
    lines = {name: line for name in sorted(morning.exit_weights) if (line := basket.find(name)) is not None}
    total = (morning.values[PRICE] - sum(map(basket.value, lines.values()))) / (1 - weight)
    for name, line in lines.items():
        wanted = morning.exit_weights[name] * total
        if wanted > 0 and not math.isclose(wanted, basket.value(line), rel_tol=1e-12):
            basket.index_shares[line] *= wanted / basket.value(line)
            morning.record(basket.stays[name].cause, name, f"{name} keeps its weight for its last close.")


def show_exit_price(morning: PreOpen, line: int, cause: str, price: float, weight: float) -> None:
    """Keeps a leaver for one more close, at its exit price, so that the level bears the gain or loss."""
    basket, name = morning.basket, morning.basket.name(line)
    basket.price[line] = max(price, morning.rules.worthless_price)
    basket.closes_from[line] = morning.day + 1
    basket.unquoted[line] = True
    basket.overridden[line] = cause == "decision" or price <= morning.rules.worthless_price
    basket.stays[name] = TemporaryConstituent("exit", cause, 1)
    morning.exit_weights[name] = weight


def _leave(
    morning: PreOpen, line: int, cause: str, price: float, day: int, may_trade: bool = False, reason: str = ""
) -> Vacancy | None:
    basket, name = morning.basket, morning.basket.name(line)
    if price < 0:
        raise InputError(f"The exit price of {name} on {to_date(day)} is below zero. Correct it and load it again.")
    had_seat = name not in basket.stays or basket.stays[name].fate == "keep"
    value = basket.value(line)
    # A worthless name's seat is as large as it was at its last real price.
    seat = basket.index_shares[line] * price * basket.fx[line] if price > morning.rules.worthless_price else value
    why = f": {reason.rstrip('.')}." if reason else "."
    if math.isnan(price) or price == basket.price[line] or morning.book.pending:
        detail = f"{name} leaves at {basket.price[line]:g}{why}"
        basket.remove(line)
    else:
        show_exit_price(morning, line, cause, price, value / morning.starting_value)
        detail = f"{name} is out, and counts in this close at {basket.price[line]:g}"
        if may_trade:
            basket.closes_from[line] = day
            detail += " unless it trades"
        detail += why
    morning.record(cause, name, detail)
    return Vacancy(name, float(seat)) if had_seat else None


def _raised_flags(morning: PreOpen, among: np.ndarray) -> list[tuple[str, str, int]]:
    return raised_flags(morning.inputs, morning.events.flags, among, morning.previous_day)


def _overruled(morning: PreOpen, line: int, since: int) -> bool:
    """Whether a flagged name stays, as it does if a decision has added it since the flag was raised."""
    book, events, name = morning.book, morning.events, morning.basket.name(line)
    if since <= book.basket.joined_on[line]:
        if book.pending or book.basket.unreviewed[line]:  # a pending basket is checked when it goes live
            return True
    elif morning.inputs.spec.revision < revisions.ADD_OVERRULES_FLAG:
        return False
    through = max(morning.day, day_number(book.review_effective_date or to_date(morning.day)))
    seated = events.decided(name, SEATED, since, FAR_FUTURE if book.pending else through)
    return bool(seated or events.decided(name, "add", since, through))


def _may_take_seat(morning: PreOpen, acquirer: str, target: str) -> bool:
    return (
        morning.inputs.number(acquirer) >= 0
        and morning.basket.find(acquirer) is None
        and not is_flagged(morning, acquirer)
        and _qualifies(morning, acquirer, target)
    )


def _qualifies(morning: PreOpen, name: str, instead_of: str = "") -> bool:
    basket, day, qualifies = morning.basket, to_date(morning.previous_day), morning.inputs.spec.qualifies
    if morning.rules.one_line_per_issuer:
        issuers = morning.inputs.market.securities_on(day)["issuer_id"]
        own = basket.find(name)
        for rival in issuers.index[issuers == issuers.get(name)].difference([name, instead_of]):
            if (line := basket.member(rival)) is None:
                continue
            # Of two classes that are handed out together, the larger has the first claim.
            if rival not in basket.stays or own is None:
                return False
            if basket.value(line) > basket.value(own) and qualifies(rival, day):
                return False
    spec = morning.inputs.spec
    if instead_of and spec.revision >= revisions.UNSCREENED_ACQUIRERS and spec.screens_nobody(day):
        return recent_quote(morning, name, morning.day) is not None
    return qualifies(name, day)


def _pay_in_member_stock(morning: PreOpen, action: Action, line: int | None, buyer: int) -> Vacancy | None:
    basket, target = morning.basket, action.security_id
    if line is None:
        shares, free_float = company_count(morning, target, action.ex_date - 1)
        floating = shares * free_float
    else:
        shares = basket.shares[line]
        floating = basket.index_shares[line] / np.nan_to_num(basket.cap_factor[line], nan=1.0)
    issue_shares(morning, buyer, shares * action.ratio, floating * action.ratio, action.ex_date)
    vacancy = None
    if line is not None:
        vacancy = Vacancy(target, basket.value(line), bought_by_member=True)
        basket.remove(line)
    morning.record("merger", target, f"{action.other_security_id} issues {action.terms} of {target}.")
    return vacancy


def _hand_over_seat(morning: PreOpen, action: Action, line: int) -> None:
    basket, acquirer = morning.basket, action.other_security_id
    quote = recent_quote(morning, acquirer, action.ex_date)
    if quote is None:
        raise MissingDataError(f"{action} gives its seat to the acquirer, but {no_quote(morning, acquirer)}")
    inherited = {
        "index_shares": basket.index_shares[line] * action.ratio,
        "free_float": basket.free_float[line],
        "cap_factor": basket.cap_factor[line],
    }
    basket.remove(line)
    # It holds only what the deal gave. With no count of its own, it waits for a review to be resized.
    enter(morning, acquirer, quote, action.ex_date, **inherited)
    morning.record("merger", action.security_id, f"{acquirer} takes the seat of {action.security_id}, {action.terms}.")
