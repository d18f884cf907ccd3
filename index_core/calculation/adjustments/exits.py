"""Exits between reviews: mergers, delistings, bankruptcies, decisions, exit flags and spun-off companies."""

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

# Exits whose price this index chooses for itself. A corporate action's price is the same for every index.
CHOSEN_EXITS = ("decision", "attribute")


class Vacancy(NamedTuple):
    """The place that a deleted constituent leaves, and its value in the index currency."""

    leaver: str
    value: float
    bought_by_member: bool = False


def end_stays(morning: PreOpen) -> None:
    """Keeps or removes each temporary constituent whose last close has passed. None of them is replaced."""
    basket = morning.basket
    for security_id, stay in sorted(basket.stays.items()):
        line = basket.find(security_id)
        parent = basket.member(stay.parent)
        if stay.closes_left or line is None:
            continue
        if stay.fate == "keep" or (stay.fate == "test" and _qualifies(morning, security_id)):
            # A spun-off company that passes its screens becomes an ordinary constituent.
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
    """Applies a merger, delisting or bankruptcy. Returns the vacancy that it leaves, if any."""
    basket = morning.basket
    target = action.security_id
    acquirer = action.other_security_id
    line = basket.member(target)
    acquirer_line = basket.member(acquirer) if action.action == "merger" and acquirer != target else None
    in_stock = action.action == "merger" and action.new_shares > 0
    if in_stock and morning.rules.stock_merger == "follow_terms" and (line, acquirer_line) != (None, None):
        morning.begin(action)
        if not acquirer:
            raise action.lacks("the acquirer in `other_security_id`")
        if acquirer_line is not None:
            return _pay_in_constituent_stock(morning, action, line, acquirer_line)
        if line is not None and _may_replace_target(morning, acquirer, target):
            _replace_by_acquirer(morning, action, line)
            return None
    if line is None:
        return None

    morning.begin(action)
    price = morning.in_listing_currency(target, action.price, "" if math.isnan(action.price) else action.currency)
    # With no exit price given, a bankrupt security is worthless unless it still has a close on the day.
    written_off = action.action == "bankruptcy" and math.isnan(price) and morning.rules.bankruptcy == "worthless"
    vacancy = _leave(morning, line, action.action, 0.0 if written_off else price, action.ex_date, written_off)
    return vacancy and vacancy._replace(bought_by_member=acquirer_line is not None)


def apply_deletion(morning: PreOpen, decision: Decision) -> Vacancy | None:
    line = morning.basket.member(decision.security_id)
    if line is None:
        return None
    morning.begin(decision)
    return _leave(morning, line, "decision", decision.price, decision.effective_date, reason=decision.reason)


def remove_flagged(morning: PreOpen) -> list[Vacancy]:
    """Removes the constituents that `exit_when` or `exit_unless` forces out."""
    basket = morning.basket
    vacancies = []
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
    """The constituents under a `worthless_when` flag that have missed a session since their last price."""
    if not morning.rules.worthless_when:
        return []
    market = morning.inputs.market
    day = to_date(morning.previous_day)
    found = set()
    for field, name, _ in _raised_flags(morning, basket.security):
        if field in morning.rules.worthless_when and (line := basket.member(name)) is not None:
            exchange = str(market.securities_on(day).at[name, "exchange"])
            if len(market.calendars.sessions(exchange, to_date(basket.priced_on[line] + 1), day)):
                found.add(name)
    return sorted(found)


def is_flagged(morning: PreOpen, security_id: str) -> bool:
    return bool(_raised_flags(morning, np.array([morning.inputs.number(security_id)])))


def is_overruled(morning: PreOpen, security_id: str) -> bool:
    """Whether a constituent stays in spite of every exit flag that it has."""
    line = morning.basket.member(security_id)
    flags = _raised_flags(morning, morning.basket.security)
    return line is not None and all(_overruled(morning, line, day) for _, name, day in flags if name == security_id)


def keep_exit_weights(morning: PreOpen) -> None:
    """Resizes the holdings that leave at an exit price, so that new constituents do not dilute their loss."""
    basket = morning.basket
    weight = sum(morning.exit_weights.values())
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
    """Keeps a deleted constituent for one more close, at its exit price, so that the level bears the gain or loss."""
    basket = morning.basket
    name = morning.basket.name(line)
    basket.price[line] = max(price, morning.rules.worthless_price)
    basket.closes_from[line] = morning.day + 1
    basket.unquoted[line] = True
    basket.overridden[line] = cause == "decision" or price <= morning.rules.worthless_price
    basket.stays[name] = TemporaryConstituent("exit", cause, 1)
    morning.exit_weights[name] = weight


def _leave(
    morning: PreOpen, line: int, cause: str, price: float, day: int, may_trade: bool = False, reason: str = ""
) -> Vacancy | None:
    basket = morning.basket
    name = morning.basket.name(line)
    if price < 0:
        raise InputError(f"The exit price of {name} on {to_date(day)} is below zero. Correct it and load it again.")
    leaves_vacancy = name not in basket.stays or basket.stays[name].fate == "keep"
    value = basket.value(line)
    # The vacancy that a worthless security leaves is sized at its last real price.
    size = basket.index_shares[line] * price * basket.fx[line] if price > morning.rules.worthless_price else value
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
    return Vacancy(name, float(size)) if leaves_vacancy else None


def _raised_flags(morning: PreOpen, among: np.ndarray) -> list[tuple[str, str, int]]:
    return raised_flags(morning.inputs, morning.events.flags, among, morning.previous_day)


def _overruled(morning: PreOpen, line: int, since: int) -> bool:
    """Whether a flagged constituent stays, as it does if a decision has added it since the flag was raised."""
    book = morning.book
    events = morning.events
    name = morning.basket.name(line)
    if since <= book.basket.joined_on[line]:
        if book.pending or book.basket.unreviewed[line]:  # a pro-forma is checked when it takes effect
            return True
    elif morning.inputs.spec.revision < revisions.ADD_OVERRULES_FLAG:
        return False
    through = max(morning.day, day_number(book.review_effective_date or to_date(morning.day)))
    by_review = events.decided(name, SEATED, since, FAR_FUTURE if book.pending else through)
    return bool(by_review or events.decided(name, "add", since, through))


def _may_replace_target(morning: PreOpen, acquirer: str, target: str) -> bool:
    return (
        morning.inputs.number(acquirer) >= 0
        and morning.basket.find(acquirer) is None
        and not is_flagged(morning, acquirer)
        and _qualifies(morning, acquirer, target)
    )


def _qualifies(morning: PreOpen, name: str, instead_of: str = "") -> bool:
    basket = morning.basket
    day = to_date(morning.previous_day)
    qualifies = morning.inputs.spec.qualifies
    if morning.rules.one_line_per_issuer:
        issuers = morning.inputs.market.securities_on(day)["issuer_id"]
        own = basket.find(name)
        for rival in issuers.index[issuers == issuers.get(name)].difference([name, instead_of]):
            if (line := basket.member(rival)) is None:
                continue
            # Of two share classes that are distributed together, the larger has priority.
            if rival not in basket.stays or own is None:
                return False
            if basket.value(line) > basket.value(own) and qualifies(rival, day):
                return False
    spec = morning.inputs.spec
    if instead_of and spec.revision >= revisions.UNSCREENED_ACQUIRERS and spec.screens_nobody(day):
        return recent_quote(morning, name, morning.day) is not None
    return qualifies(name, day)


def _pay_in_constituent_stock(morning: PreOpen, action: Action, line: int | None, acquirer_line: int) -> Vacancy | None:
    basket = morning.basket
    target = action.security_id
    if line is None:
        shares, free_float = company_count(morning, target, action.ex_date - 1)
        floating = shares * free_float
    else:
        shares = basket.shares[line]
        floating = basket.index_shares[line] / np.nan_to_num(basket.cap_factor[line], nan=1.0)
    issue_shares(morning, acquirer_line, shares * action.ratio, floating * action.ratio, action.ex_date)
    vacancy = None
    if line is not None:
        vacancy = Vacancy(target, basket.value(line), bought_by_member=True)
        basket.remove(line)
    morning.record("merger", target, f"{action.other_security_id} issues {action.terms} of {target}.")
    return vacancy


def _replace_by_acquirer(morning: PreOpen, action: Action, line: int) -> None:
    basket = morning.basket
    acquirer = action.other_security_id
    quote = recent_quote(morning, acquirer, action.ex_date)
    if quote is None:
        raise MissingDataError(f"{action} puts the acquirer in the target's place, but {no_quote(morning, acquirer)}")
    inherited = {
        "index_shares": basket.index_shares[line] * action.ratio,
        "free_float": basket.free_float[line],
        "cap_factor": basket.cap_factor[line],
    }
    basket.remove(line)
    # The index holds only the shares that the merger gave it, until a review resizes the acquirer.
    enter(morning, acquirer, quote, action.ex_date, **inherited)
    morning.record("merger", action.security_id, f"{acquirer} takes the seat of {action.security_id}, {action.terms}.")
