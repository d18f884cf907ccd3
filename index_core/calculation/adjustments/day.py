"""The order of a day's steps: before the open, and just after the close."""

import numpy as np

from index_core.calculation import revisions
from index_core.calculation.adjustments import supplied
from index_core.calculation.adjustments.dividends import credit_late_dividends, pay_dividends
from index_core.calculation.adjustments.entries import apply_additions, fill_vacancies, switch_basket
from index_core.calculation.adjustments.exits import (
    Vacancy,
    apply_deletion,
    apply_ending,
    end_stays,
    keep_exit_weights,
    remove_flagged,
)
from index_core.calculation.adjustments.phasing import take_step
from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.adjustments.share_counts import apply_large_changes
from index_core.calculation.adjustments.treatments import apply_action
from index_core.calculation.corporate_events.events import DayEvents, Decision
from index_core.calculation.corporate_events.mergers import to_survivors
from index_core.calculation.inputs import to_date
from index_core.calculation.kernel import round_each
from index_core.calculation.model import Rebalance
from index_core.calculation.portfolio.basket import PRICE
from index_core.data.action_kinds import TERMINAL_ACTIONS
from index_core.data.market import Floats
from index_core.errors import InputError


def open_day(morning: PreOpen, rebalance: Rebalance | None) -> None:
    """Makes all of one day's changes to the holdings, before the open."""
    credit_late_dividends(morning)
    if rebalance:
        switch_basket(morning, rebalance)
    elif morning.book.phase:
        take_step(morning, morning.book.phase)
    _redenominate(morning)
    end_stays(morning)
    apply_large_changes(morning)
    morning.remember_shares(morning.previous_day)

    # Events dated on days without a calculation keep their order.
    agendas = sorted(({morning.day: DayEvents()} | morning.events.agendas.get(morning.slot, {})).items())
    for day, agenda in agendas:
        pay_dividends(morning, day - 1)
        _change_constituents(morning, day, agenda)
        sizes = None if agenda.basket is None else supplied.bring_in(morning, day, agenda)
        morning.remember_shares(day - 1)
        pay_dividends(morning, day)
        for action in agenda.actions:
            apply_action(morning, action)
        if sizes is not None:
            supplied.settle(morning, day, sizes)
        morning.remember_shares(day)

    if not morning.values[PRICE] > 0:
        raise InputError(
            f"Nothing of value is left in {morning.inputs.spec.code} on {to_date(morning.day)}. "
            "Check that day's exits, or add a security by decision."
        )
    for _, agenda in agendas:
        _override_prices(morning, agenda.decisions)


def tidy_priced_basket(morning: PreOpen) -> None:
    """Applies the price overrides and delistings that were already known at the close that priced the holdings."""
    basket = morning.basket
    events = morning.events
    _override_prices(morning, [row for row in events.decisions if row.effective_date == morning.day])
    round_each(basket.price, morning.inputs.closes.price_scale)
    basket.opening[:] = basket.price
    morning.values = basket.opening_values
    vacancies = []
    for name in sorted(events.table.endings.keys() & basket.ids.tolist()):
        line = basket.find(name)
        if line is not None and events.is_gone(name, int(basket.priced_on[line]), morning.day):
            vacancies.append(Vacancy(name, basket.value(line)))
            basket.remove(line)
            morning.record("delisting", name, f"{name} no longer trades.")
    fill_vacancies(morning, vacancies, morning.day + 1)
    morning.book.market_value = basket.market_value


def count_watched_closes(morning: PreOpen, price_before: Floats) -> None:
    """Counts one close for each temporary constituent.

    When a spun-off company first has a price, its value is taken out of a parent that has not traded ex yet.
    """
    basket = morning.basket
    for name, stay in sorted(basket.stays.items()):
        line = basket.find(name)
        parent = basket.member(stay.parent)
        assert line is not None
        traded = basket.priced_on[line] > morning.previous_day and not basket.unquoted[line]
        if stay.fate == "exit" or traded:
            stay.closes_left -= 1
        if parent is None or price_before[line] > 0 or basket.priced_on[parent] >= basket.joined_on[line]:
            continue
        value = basket.index_shares[line] * basket.price[line] * basket.fx[line]
        basket.price[parent] -= value / (basket.index_shares[parent] * basket.fx[parent])
        if not basket.price[parent] > 0:
            raise InputError(
                f"{name} closes on {to_date(morning.day)} at more than the last price of its parent, "
                f"{stay.parent}. Check the terms in `corporate_actions`, or load the parent's close."
            )
    round_each(basket.price, morning.inputs.closes.price_scale)


def _change_constituents(morning: PreOpen, day: int, agenda: DayEvents) -> None:
    decisions = agenda.decisions
    if (
        morning.inputs.spec.revision < revisions.DECISIONS_ON_REVIEW_DAYS
        and to_date(day) == morning.book.review_effective_date
    ):
        decisions = []
    if (phase := morning.book.phase) and phase.taken == 1:
        # The review has already made these deletions, and phases them out in its own steps.
        outgoing = phase.outgoing
        decisions = [
            row for row in decisions if row.decision != "delete" or row.security_id not in outgoing or row.price >= 0
        ]
    # An exit price in a `delete` decision takes precedence over that of a corporate action.
    left = [apply_deletion(morning, row) for row in decisions if row.decision == "delete" and row.price >= 0]
    endings = [action for action in agenda.actions if action.action in TERMINAL_ACTIONS]
    if morning.inputs.spec.revision >= revisions.CHAINED_MERGERS:
        endings = to_survivors(endings)
    left += [apply_ending(morning, action) for action in endings]
    left += [apply_deletion(morning, row) for row in decisions if row.decision == "delete"]
    vacancies = [vacancy for vacancy in left if vacancy]
    if day == morning.day:
        vacancies += remove_flagged(morning)
    lines = len(morning.basket)
    apply_additions(morning, [row for row in decisions if row.decision == "add"], vacancies)
    fill_vacancies(morning, vacancies, day)
    if len(morning.basket) > lines:
        keep_exit_weights(morning)


def _redenominate(morning: PreOpen) -> None:
    basket = morning.basket
    inputs = morning.inputs
    for name in morning.events.redenominations.get(morning.slot, ()):
        if (line := basket.find(name)) is not None:
            currency = inputs.listing_currency(name, morning.day)
            fx = inputs.rate(currency, morning.previous_slot, name)
            basket.divide(line, fx / basket.fx[line])
            basket.currency[line] = currency
            basket.fx[line] = fx
            basket.closes_from[line] = morning.day
            morning.record("currency", name, f"{name} is now quoted in {inputs.currencies[currency]}.")


def _override_prices(morning: PreOpen, decisions: list[Decision]) -> None:
    basket = morning.basket
    for decision in decisions:
        if decision.decision != "price" or (line := basket.find(decision.security_id)) is None:
            continue
        if not 0 <= decision.price < np.inf:
            raise InputError(f"{decision} needs a `price` of zero or more. Correct the row in `decisions`.")
        morning.begin(decision)
        morning.explain(decision.security_id, f"{decision.security_id} counts in this close at {decision.price:g}.")
        basket.price[line] = decision.price
        basket.priced_on[line] = morning.day
        basket.closes_from[line] = morning.day + 1
        basket.unquoted[line] = basket.overridden[line] = True
