"""The daily calculation: a state and a market in; levels, holdings and the next state out.

Each calculation day starts from the previous close's prices and FX, and goes through these steps.

1. Dividends announced or corrected today, for earlier ex-dates, become index points.
2. If a review was implemented at the previous close, its holdings replace the old ones.
3. Temporary constituents that have had their last close leave. On a month's first day, large share changes apply.
4. Constituents leave by merger, delisting, bankruptcy, decision or exit flag. One with an exit price stays for this one
   close at that price. Additions and replacements join.
5. Ordinary dividends go ex; then special dividends, payments in other securities, rights and splits. Each series has
   its own opening prices, as their tax and dividends differ.
6. Each divisor is scaled by its series' opening market value over the previous closing one.
7. Closes and FX come in. A security with no close keeps its adjusted price.
8. Each level is market value over divisor. A total return series by dividend points also compounds the day's dividends.

A review's pro-forma takes the same steps, but has no levels. Days with only ordinary dividends run in one compiled loop
that does the same arithmetic in the same order, so how the days are split between calls never changes a result.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd

from index_core.calculation.adjustments.day import open_day, tidy_priced_basket
from index_core.calculation.adjustments.exits import CHOSEN_EXITS, end_stays
from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.adjustments.share_counts import large_changes
from index_core.calculation.corporate_events.events import SEATED, Events
from index_core.calculation.corporate_events.flags import FAR_FUTURE, raised_flags, why_flagged
from index_core.calculation.corporate_events.preview import without_reasons
from index_core.calculation.day_loop import DayLoop, calculating
from index_core.calculation.inputs import Inputs, calculation_days, day_number, day_numbers, to_date, to_stamps
from index_core.calculation.kernel import total_value
from index_core.calculation.model import Calculation, Effect, IndexSpec, Opening, Outlook, Rebalance, State
from index_core.calculation.portfolio.basket import NET, PRICE, VIEWS, Basket
from index_core.calculation.portfolio.book import WorkingState
from index_core.calculation.portfolio.effects import EffectLog
from index_core.calculation.portfolio.holdings import HoldingsLog
from index_core.calculation.series import LevelCalculator
from index_core.data.market import Days, Market
from index_core.errors import IndexCoreError, InputError

__all__ = [
    "calculate",
    "calculation_days",
    "coming_share_changes",
    "forced_exits",
    "launch",
    "look_ahead",
    "open_next",
    "preview",
    "roll_forward",
    "settle_children",
    "trace_forward",
]

_DAY = timedelta(1)
_LONGEST_CLOSURE = timedelta(60)


def roll_forward(
    spec: IndexSpec,
    market: Market,
    basket: pd.DataFrame,
    priced_on: date,
    through: date,
    reserves: Iterable[str] = (),
) -> pd.DataFrame:
    """Carries a pro-forma from the close of `priced_on` to the close of `through`.

    Besides the columns of `basket`, the result has `fx`, `weight` and what a later roll needs to continue.
    """
    run = _pending_run(spec, market, basket, priced_on, through, reserves)
    run.finish()
    rolled = run.book.basket
    return rolled.to_frame(
        weight=rolled.index_shares * rolled.price * rolled.fx / run.book.market_value,
        rolled_to=to_stamps(np.full(len(rolled), run.inputs.days[-1])),
    )


def trace_forward(
    spec: IndexSpec,
    market: Market,
    basket: pd.DataFrame,
    priced_on: date,
    through: date,
    reserves: Iterable[str] = (),
) -> pd.DataFrame:
    """A pro-forma's holdings on each day that `roll_forward` takes it through."""
    return _holdings(_pending_run(spec, market, basket, priced_on, through, reserves))


def settle_children(spec: IndexSpec, market: Market, basket: pd.DataFrame, day: date) -> pd.DataFrame:
    """A pro-forma at the close of `day`, once the spun-off companies that are due have been kept or removed."""
    run = _pending_run(spec, market, basket, day, day, ())
    end_stays(PreOpen(run.inputs, run.events, run.book, 0))
    return run.book.basket.to_frame()


def forced_exits(spec: IndexSpec, market: Market, security_ids: Iterable[str], day: date) -> dict[str, str]:
    """The securities that `exit_when` or `exit_unless` would remove after the close of `day`, each with why."""
    if not (spec.rules.exit_when or spec.rules.exit_unless):
        return {}
    inputs = Inputs(spec, market, day, np.empty(0, "datetime64[D]"))
    events = Events(inputs)
    found: dict[str, str] = {}
    for field, name, since in raised_flags(inputs, events.flags, inputs.numbers(list(security_ids)), day_number(day)):
        if not any(events.decided(name, word, since, FAR_FUTURE) for word in ("add", SEATED)):
            found.setdefault(name, why_flagged(inputs, field, name, since, day_number(day)))
    return found


def launch(
    spec: IndexSpec,
    market: Market,
    day: date,
    basket: pd.DataFrame,
    base_value: float,
    reserves: Iterable[str] = (),
) -> Calculation:
    """The first close of an index, from a pro-forma that has been rolled to `day`."""
    with calculating(day):
        if not 0 < base_value < math.inf:
            raise InputError(f"The base value of {spec.code} is {base_value:g}. Give a number above zero.")
        # A base date need not be a calculation day, and then no roll has reached it.
        start = _rolled_to(spec, basket, day)
        run = _start(spec, market, basket, start, np.array([day] * (start < day), "datetime64[D]"), reserves)
        run.finish()
        book = run.book
        slot = len(run.inputs.days) - 1
        book.launched_on = day
        calculator = LevelCalculator(run.inputs, book)
        for name, rules in sorted(spec.rules.series.items()):
            if rules.base_date is None or rules.base_date < day:
                calculator.start(name, slot, base_value)
            elif rules.base_date == day and rules.base_value:
                calculator.start(name, slot, rules.base_value)

    holdings = HoldingsLog(run.inputs)
    book.basket.opening[:] = book.basket.price
    holdings.note_open(book.basket)
    holdings.note_close(book.basket, run.inputs.days[slot])
    return Calculation(book.to_state(day), calculator.levels(), calculator.divisor_changes(), holdings.to_frame)


def calculate(
    spec: IndexSpec, market: Market, state: State, through: date, rebalances: Iterable[Rebalance] = ()
) -> Calculation:
    """Closes every calculation day after `state.day`, up to `through`.

    An error carries `day`, the calculation day that failed; the days before it can be calculated.
    """
    # The holdings come from a second pass, which must get the same answers and not pay for them again.
    spec = replace(spec, qualifies=cache(spec.qualifies))
    rebalances = tuple(rebalances)
    run = _resume(spec, market, state, calculation_days(spec, state.day + _DAY, through), rebalances)
    inputs = run.inputs
    events = run.events
    at_start = run.book.copy()
    run.finish()
    return Calculation(
        run.book.to_state(to_date(inputs.days[-1])),
        run.calculator.levels(),
        run.calculator.divisor_changes(),
        lambda: _holdings(DayLoop(inputs, events, at_start.copy(), rebalances)),
    )


def open_next(spec: IndexSpec, market: Market, state: State, rebalances: Iterable[Rebalance] = ()) -> Opening:
    """The holdings and divisors with which the next calculation day opens. Needs none of that day's prices."""
    days = calculation_days(spec, state.day + _DAY, state.day + _LONGEST_CLOSURE)[:1]
    run = _resume(spec, without_reasons(market), state, days, rebalances)
    run.log = log = EffectLog()
    day = to_date(run.inputs.days[1])
    with calculating(day):
        morning = run.open(1)
    basket = run.book.basket
    has_net = "net" in run.book.series
    holdings = pd.DataFrame(
        {
            "currency": run.inputs.currencies[basket.currency],
            "index_shares": basket.index_shares,
            "price": basket.opening[PRICE],
            "fx": basket.fx,
            "weight": basket.index_shares * basket.opening[PRICE] * basket.fx / morning.values[PRICE],
            "dividend": basket.income[0],
            "net_dividend": basket.income[NET - 1] if has_net else math.nan,
            "withholding_rate": run.inputs.tax_rates(basket.security, morning.day) if has_net else math.nan,
            "carried_price": basket.price,
            "fixed": basket.closes_from > morning.day,
        },
        index=pd.Index(basket.ids, name="security_id"),
    )
    divisors = {}
    dividend_values = {}
    for name in filter(run.book.series.__contains__, VIEWS):
        series = run.book.series[name]
        divisors[name] = series.divisor / series.reinvested
        dividend_values[name] = morning.late_points.get(name, 0.0) * series.divisor
        if name != "price" and spec.rules.dividend_method == "dividend_points":
            dividend_values[name] += total_value(basket.index_shares, basket.income[VIEWS[name] - 1], basket.fx)
    usd_rate = market.usd_rates(spec.currency, np.array([state.day], "datetime64[D]"))[0]
    exchanges = {*(spec.rules.live.only_when_open or ()), *market.securities_on(day)["exchange"][holdings.index]}
    is_live = spec.rules.live.only_when_open is None or any(market.calendars.is_session(e, day) for e in exchanges)
    chosen = [name for name, stay in basket.stays.items() if stay.fate == "exit" and stay.cause in CHOSEN_EXITS]
    exit_prices = {name: float(holdings["carried_price"][name]) for name in chosen}
    return Opening(day, holdings, divisors, dividend_values, float(usd_rate), is_live, exit_prices, tuple(log.effects))


def preview(
    spec: IndexSpec, market: Market, state: State, through: date, rebalances: Iterable[Rebalance] = ()
) -> tuple[list[Effect], date]:
    """The effect of each event up to `through`, and the last day reached: it stops before one that would fail."""
    log = EffectLog()
    try:
        run = _resume(
            spec, without_reasons(market), state, calculation_days(spec, state.day + _DAY, through), rebalances
        )
        run.log = log
        run.finish()
    except IndexCoreError as error:
        through = max([state.day, *calculation_days(spec, state.day, (error.day or state.day) - _DAY).astype(date)])
    return [effect for effect in log.effects if effect.day <= through], through


def look_ahead(
    spec: IndexSpec,
    market: Market,
    held: State | pd.DataFrame,
    day: date,
    opens_on: date,
    reserves: Iterable[str] = (),
) -> Outlook:
    """The constituents at the open of a later day, by what is known at the close of `day`.

    `held` is that close's state, or a pro-forma rolled to it. The days between are opened as one, so each exit and
    replacement is made as the daily calculation would make it. Prices stay as they are, and splits and payouts are left
    out.
    """
    start = held.day if isinstance(held, State) else _rolled_to(spec, held, day)
    inputs = Inputs(spec, market, start, np.array([opens_on], "datetime64[D]"))

    def opened(events: Events) -> pd.DataFrame:
        if isinstance(held, State):
            book = WorkingState.from_state(inputs, held)
        else:
            pending = Basket.from_frame(inputs, held, 0)
            pending.joined_on[~pending.unreviewed] = -FAR_FUTURE  # so that every flag counts, as at the rebalance
            book = WorkingState(pending, pending.market_value, tuple(reserves))
        open_day(PreOpen(inputs, events, book, 1), None)
        lines = book.basket.to_frame().assign(price=book.basket.opening[PRICE])
        lines = lines[(lines["fate"] != "exit") & ~lines.index.isin(list(book.phase.outgoing if book.phase else ()))]
        shares, price, fx = (lines[name].to_numpy() for name in ("index_shares", "price", "fx"))
        return lines.assign(weight=shares * price * fx / total_value(shares, price, fx))

    events = Events(inputs)
    events.keep_only_membership()
    try:
        return Outlook(opened(events))
    except IndexCoreError:  # an addition may have yet to trade; if that lasts, its own close reports it
        unsized, supplied = events.leave_out_entrants()
        lines = opened(events)
        if supplied:
            lines = lines[lines.index.isin(list(supplied))]
        return Outlook(lines, frozenset(unsized | supplied).difference(lines.index))


def coming_share_changes(spec: IndexSpec, market: Market, state: State) -> pd.DataFrame:
    """The large share changes that are due on the next month's first day, as known at the close of `state`."""
    run = _resume(spec, market, state, calculation_days(spec, state.day + _DAY, state.day + _LONGEST_CLOSURE), ())
    morning = PreOpen(run.inputs, run.events, run.book, 1)
    basket = run.book.basket
    rows = []
    for slot, cut_off in sorted(run.events.count_cut_offs.items())[:1]:
        for line, shares, free_float in large_changes(morning, min(cut_off, morning.previous_day)):
            floats = basket.free_float[line], basket.free_float[line] if math.isnan(free_float) else free_float
            rows.append((basket.name(line), to_date(run.inputs.days[slot]), basket.shares[line], shares, *floats))
    columns = ["security_id", "effective_date", "shares", "new_shares", "free_float", "new_free_float"]
    return pd.DataFrame(rows, columns=columns)


def _resume(spec: IndexSpec, market: Market, state: State, days: Days, rebalances: Iterable[Rebalance]) -> DayLoop:
    inputs = Inputs(spec, market, state.day, days)
    with calculating(to_date(inputs.days[min(1, len(days))])):
        return DayLoop(inputs, Events(inputs), WorkingState.from_state(inputs, state), rebalances)


def _pending_run(
    spec: IndexSpec,
    market: Market,
    basket: pd.DataFrame,
    priced_on: date,
    through: date,
    reserves: Iterable[str],
) -> DayLoop:
    if through < priced_on:
        raise InputError(f"Holdings priced on {priced_on} cannot be rolled back to {through}. Give a later day.")
    start = _rolled_to(spec, basket, priced_on)
    return _start(spec, market, basket, start, calculation_days(spec, start + _DAY, through), reserves)


def _start(
    spec: IndexSpec, market: Market, frame: pd.DataFrame, day: date, days: Days, reserves: Iterable[str]
) -> DayLoop:
    inputs = Inputs(spec, market, day, days)
    events = Events(inputs)
    with calculating(day):
        basket = Basket.from_frame(inputs, frame, 0)
        book = WorkingState(basket, basket.market_value, tuple(reserves))
        tidy_priced_basket(PreOpen(inputs, events, book, 0))
        if not book.market_value > 0:
            raise InputError(f"The portfolio of {spec.code} on {day} has no value. Check its prices and exits.")
    return DayLoop(inputs, events, book)


def _rolled_to(spec: IndexSpec, basket: pd.DataFrame, day: date) -> date:
    """The last close that a pro-forma for `day` has reached. It is earlier if `day` is no calculation day."""
    if "rolled_to" not in basket or basket.empty:
        return day
    reached = to_date(day_numbers(basket["rolled_to"])[0])
    if reached > day or len(calculation_days(spec, reached + _DAY, day)):
        raise InputError(f"The pro-forma stands at the close of {reached}, not {day}. Roll it from that day.")
    return reached


def _holdings(run: DayLoop) -> pd.DataFrame:
    holdings = HoldingsLog(run.inputs)
    run.finish(holdings)
    return holdings.to_frame()
