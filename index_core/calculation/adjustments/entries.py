"""Securities that join the index: at a rebalance, by decision, or as replacements."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from index_core.calculation import revisions
from index_core.calculation.adjustments.exits import (
    Vacancy,
    is_flagged,
    is_overruled,
    keep_exit_weights,
    show_exit_price,
    written_off_by_flag,
)
from index_core.calculation.adjustments.phasing import begin_phase
from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.adjustments.share_counts import company_count
from index_core.calculation.adjustments.valuation import Quote, enter, no_quote, recent_quote
from index_core.calculation.corporate_events.events import Decision
from index_core.calculation.inputs import day_number, day_numbers, to_date
from index_core.calculation.kernel import round_half_up, scale_of
from index_core.calculation.model import Rebalance
from index_core.calculation.portfolio.basket import PRICE, Basket
from index_core.errors import InputError, MissingDataError

# A reserve list is at most this old, so it already allows for any earlier deletion.
_RESERVE_LIFE_DAYS = 200


def switch_basket(morning: PreOpen, rebalance: Rebalance) -> None:
    """Replaces the holdings with those of a review, at the previous close's prices."""
    book = morning.book
    old = morning.basket
    columns = rebalance.columns
    new = Basket.from_frame(morning.inputs, rebalance.basket, morning.previous_slot, columns)
    if "rolled_to" in columns and (day := day_numbers(columns["rolled_to"])[0]) < morning.previous_day:
        raise InputError(
            f"The pro-forma of review {rebalance.review} stands at the close of {to_date(day)}. "
            f"Roll it forward to {rebalance.implementation_date} first."
        )
    # A constituent that stays keeps the price that was published for it.
    was = old.member_lines()[new.security]
    stays = was >= 0
    for name in ("price", "fx", "priced_on", "unquoted", "overridden"):
        np.putmask(getattr(new, name), stays, getattr(old, name).take(was))
    new.opening[:] = new.price

    book.basket = new
    book.reserves = rebalance.reserves
    book.review_effective_date = rebalance.effective_date
    staying = np.count_nonzero(stays)
    changes = f"{len(new) - staying} in, {len(old) - staying} out"
    written_off = written_off_by_flag(morning, old)
    # The rebalance does not buy a security that is written off this morning. Only the old holding takes the loss.
    for name in written_off_by_flag(morning, new):
        if not is_overruled(morning, name) and (line := new.find(name)) is not None:
            new.remove(line)
    morning.record("review", None, f"Review {rebalance.review} takes effect: {len(new)} names, {changes}.")
    if morning.inputs.spec.revision >= revisions.SPIN_OFFS_OUTLAST_REBALANCES:
        _keep_spun_off_companies(morning, old)
    _keep_exit_prices(morning, old, day_number(rebalance.effective_date), written_off)
    book.phase = None
    if rebalance.steps > 1:
        begin_phase(morning, old, rebalance.steps, written_off)
    morning.starting_value = morning.values[PRICE]


def _keep_spun_off_companies(morning: PreOpen, old: Basket) -> None:
    """Keeps each spun-off company that has yet to trade or to be screened, whatever the review chose.

    One with no price is kept only if the index already holds it, and at its present size: the level has already borne
    the parent's fall.
    """
    new = morning.basket
    events = morning.events
    for name in sorted(new.stays):
        if (line := new.find(name)) is not None and new.price[line] == 0:
            new.remove(line)
            morning.record("review", name, f"{name} has no price, so the new basket cannot buy it.")
    lines = [
        line
        for name, stay in sorted(old.stays.items())
        if stay.closes_left
        and (line := old.member(name)) is not None
        and new.find(name) is None
        and not events.decided(name, "delete", int(old.joined_on[line]), morning.day)
    ]
    if not lines or not (rest := morning.starting_value - math.fsum(map(old.value, lines))) > 0:
        return
    scale = morning.values[PRICE] / rest
    for line in lines:
        new.copy_line(old, line, scale)
        morning.record("review", old.name(line), f"{old.name(line)} stays until it has traded and been judged.")


def _keep_exit_prices(morning: PreOpen, old: Basket, effective_date: int, written_off: list[str]) -> None:
    """Counts the exit price of a constituent that is deleted or written off just as a rebalance drops it."""
    corrected = morning.inputs.spec.revision >= revisions.EXIT_PRICES_AT_REBALANCES
    days = range(morning.previous_day + 1, morning.day + 1) if corrected else [effective_date]
    exits = [
        (row.security_id, "decision", row.price)
        for row in morning.events.decisions
        if row.decision == "delete" and row.effective_date in days and row.price >= 0
    ]
    for name, cause, price in [*exits, *((name, "attribute", 0.0) for name in written_off)]:
        if (was := old.member(name)) is None or morning.basket.find(name) is not None:
            continue
        weight = old.value(was) / morning.starting_value
        if 0 < weight < 1:
            quote = Quote(old.price[was], old.priced_on[was])
            index_shares = old.index_shares[was] * morning.values[PRICE] / morning.starting_value / (1 - weight)
            line = enter(morning, name, quote, morning.day, index_shares=index_shares)
            show_exit_price(morning, line, cause, price, weight)
            if cause == "attribute":
                morning.basket.closes_from[line] = morning.day  # it may trade again today
            morning.record(cause, name, f"{name} is out, and counts in this close at {price:g}.")
    if corrected:
        keep_exit_weights(morning)  # each of several dilutes those before it


def apply_additions(morning: PreOpen, decisions: list[Decision], vacancies: list[Vacancy]) -> None:
    """Carries out one day's `add` decisions."""
    basket = morning.basket
    for decision in decisions:
        _stop_phasing_out(morning, decision.security_id)
    new = [decision for decision in decisions if basket.member(decision.security_id) is None]
    weighted = [decision for decision in new if not math.isnan(decision.weight)]
    unweighted = [decision for decision in new if math.isnan(decision.weight)]
    for decision in unweighted:
        _add(morning, decision, sum(vacancy.value for vacancy in vacancies) / len(unweighted))
    if weighted:
        rest = _constituents_value(morning)
        total_weight = sum(decision.weight for decision in weighted)
        if not (total_weight < 1 and rest > 0 and all(decision.weight > 0 for decision in weighted)):
            raise InputError(
                f"{weighted[0]} cannot be met: the day's added weights must each be above 0, total under 1, "
                "and leave other constituents in the index. Correct `weight` in `decisions`."
            )
        for decision in weighted:
            _add(morning, decision, decision.weight * rest / (1 - total_weight))


def _stop_phasing_out(morning: PreOpen, name: str) -> None:
    """Removes what is left of a security that is being phased out, so that an `add` decision can bring it back."""
    phase = morning.book.phase
    line = morning.basket.member(name)
    if (
        phase
        and name in phase.outgoing
        and line is not None
        and morning.inputs.spec.revision >= revisions.ADD_STOPS_PHASED_EXIT
    ):
        morning.book.phase = replace(phase, ratios={key: ratio for key, ratio in phase.ratios.items() if key != name})
        morning.basket.remove(line)
        morning.record("review", name, f"{name} is no longer phased out, as a decision adds it.")


def _add(morning: PreOpen, decision: Decision, value: float) -> None:
    name = decision.security_id
    day = decision.effective_date
    rule = morning.rules.addition if math.isnan(decision.weight) else None
    if morning.basket.find(name) is not None or morning.events.has_ended(name, day, day):
        raise InputError(f"{decision} falls on the day it leaves. Correct one of the two dates.")
    if rule == "given_weight" or (rule == "replace_leavers" and not value > 0):
        raise InputError(
            f"{decision} falls between reviews and replaces no deleted constituent under this rulebook. "
            "Give it a `weight`, or date it on the effective date of a review; amend the review if it is announced."
        )
    if (quote := recent_quote(morning, name, day)) is None:
        raise MissingDataError(f"{decision} cannot be applied: {no_quote(morning, name)}")
    morning.begin(decision)
    if rule == "one_share":
        enter(morning, name, quote, day, index_shares=1.0)
    elif rule == "float_shares":
        _enter_at_own_size(morning, name, quote, day)
    else:
        _enter_at_value(morning, name, quote, day, value)
    reason = f": {decision.reason.rstrip('.')}" if decision.reason else ""
    morning.record("decision", name, f"{name} comes in at {quote.price:g}{reason}.")


def fill_vacancies(morning: PreOpen, vacancies: list[Vacancy], day: int) -> None:
    """Adds replacements from the reserve list to keep `minimum_count`. The largest vacancy is filled first."""
    basket = morning.basket
    minimum = morning.rules.minimum_count
    for vacancy in sorted(vacancies, key=lambda vacancy: (-vacancy.value, vacancy.leaver)):
        count = len(basket) - sum(stay.fate != "keep" for stay in basket.stays.values())
        if phase := morning.book.phase:
            count -= sum(basket.find(name) is not None and name not in basket.stays for name in phase.outgoing)
        if minimum is None or count >= minimum:
            return
        if (reserve := _best_reserve(morning, day)) is None:
            detail = f"No reserve can replace {vacancy.leaver}: {count} names remain until a decision adds one."
            morning.record("replacement", vacancy.leaver, detail)
            continue
        name, quote = reserve
        if morning.rules.replacement.size == "own":
            _enter_at_own_size(morning, name, quote, day, floating=not np.isnan(basket.free_float).all())
        else:
            value = _uncapped_value(morning, name, quote, day) if vacancy.bought_by_member else vacancy.value
            _enter_at_value(morning, name, quote, day, value)
        morning.record("replacement", name, f"{name} replaces {vacancy.leaver}, to keep {minimum} names.")


def _best_reserve(morning: PreOpen, day: int) -> tuple[str, Quote] | None:
    rule = morning.rules.replacement
    reserves = _usable_reserves(morning, day)
    if rule.ranked_on == "review":
        return next(reserves, None)

    def size(reserve: tuple[str, Quote]) -> float:
        name, quote = reserve
        return company_count(morning, name, day - 1)[0] * quote.price * morning.rate(name)

    return max(islice(reserves, rule.reserves), key=size, default=None)


def _usable_reserves(morning: PreOpen, day: int) -> Iterator[tuple[str, Quote]]:
    events = morning.events
    since = day - _RESERVE_LIFE_DAYS
    for name in map(morning.inputs.renaming.of, morning.book.reserves):
        out = events.has_ended(name, since, day) or events.decided(name, "delete", since, day)
        if out or morning.basket.find(name) is not None or is_flagged(morning, name):
            continue
        # A reserve whose payouts have used up its last price has no price to enter at.
        with suppress(InputError):
            if quote := recent_quote(morning, name, day):
                yield name, quote


def _enter_at_own_size(morning: PreOpen, name: str, quote: Quote, day: int, floating: bool = True) -> None:
    shares, free_float = company_count(morning, name, day - 1)
    figures = {"shares": shares, "free_float": free_float if floating else math.nan, "cap_factor": 1.0}
    enter(morning, name, quote, day, index_shares=shares * (free_float if floating else 1.0), **figures)


def _uncapped_value(morning: PreOpen, name: str, quote: Quote, day: int) -> float:
    """The value that gives a new constituent its uncapped weight by float capitalisation."""
    basket = morning.basket
    floating = basket.shares * np.nan_to_num(basket.free_float, nan=1.0)
    floating = np.where(np.isnan(floating), basket.index_shares / np.nan_to_num(basket.cap_factor, nan=1.0), floating)
    lines = basket.member_lines()
    uncapped = math.fsum((floating * basket.opening[PRICE] * basket.fx)[lines[lines >= 0]])
    shares, free_float = company_count(morning, name, day - 1)
    return shares * free_float * quote.price * morning.rate(name) / uncapped * _constituents_value(morning)


def _enter_at_value(morning: PreOpen, name: str, quote: Quote, day: int, value: float) -> None:
    index_shares = value / (quote.price * morning.rate(name))
    figures = {}
    # Rules that follow share counts need the entrant's, and the cap factor that its size implies.
    if morning.rules.share_changes or morning.rules.stock_merger == "follow_terms":
        shares, free_float = company_count(morning, name, day - 1)
        exact = index_shares / (shares * free_float)
        cap_factor = round_half_up(exact, scale_of(morning.rules.rounding.cap_factor))
        index_shares *= cap_factor / exact
        figures = {"shares": shares, "free_float": free_float, "cap_factor": cap_factor}
    enter(morning, name, quote, day, index_shares=index_shares, **figures)


def _constituents_value(morning: PreOpen) -> float:
    basket = morning.basket
    leaving = (basket.find(name) for name in sorted(morning.exit_weights))
    return morning.values[PRICE] - sum(basket.value(line) for line in leaving if line is not None)
