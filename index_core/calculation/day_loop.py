"""Calculates a range of days. The days between two possible changes to the holdings are closed in one batch."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date

import numpy as np

from index_core.calculation.adjustments.day import count_watched_closes, open_day
from index_core.calculation.adjustments.dividends import payable, refuse_dividend
from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.corporate_events.events import Events
from index_core.calculation.inputs import Inputs, day_number, to_date
from index_core.calculation.kernel import ALL_PAID, Trail, close_days
from index_core.calculation.model import Rebalance
from index_core.calculation.portfolio.book import WorkingState
from index_core.calculation.portfolio.effects import EffectLog
from index_core.calculation.portfolio.holdings import HoldingsLog
from index_core.calculation.series import LevelCalculator
from index_core.data.market import Floats
from index_core.errors import IndexCoreError, InputError


@contextmanager
def calculating(day: date) -> Iterator[None]:
    """Gives any failure a `day`, so that a caller can keep the closes before it."""
    try:
        yield
    except IndexCoreError as error:
        error.day = error.day or day
        raise


class DayLoop:
    """Opens and closes each day of `inputs` in turn, updating the working state."""

    def __init__(
        self, inputs: Inputs, events: Events, book: WorkingState, rebalances: Iterable[Rebalance] = ()
    ) -> None:
        self.inputs = inputs
        self.events = events
        self.book = book
        self.calculator = LevelCalculator(inputs, book)
        # Set it to have each event's effect measured.
        self.log: EffectLog | None = None
        # A review implemented before the starting close falls in slot 0, and so never comes up.
        self._rebalances = {
            int(inputs.slots(day_number(rebalance.implementation_date) + 1)): rebalance
            for rebalance in sorted(rebalances, key=lambda rebalance: rebalance.implementation_date)
        }
        self._starts = [
            (int(inputs.slots(day_number(rules.base_date))), name, rules.base_value)
            for name, rules in sorted(inputs.rules.series.items())
            if rules.base_date and rules.base_value and name not in book.series and not book.pending
        ]

    def open(self, slot: int) -> PreOpen:
        morning = PreOpen(self.inputs, self.events, self.book, slot, self.log)
        open_day(morning, self._rebalances.get(slot))
        self.calculator.absorb(morning)
        return morning

    def finish(self, holdings: HoldingsLog | None = None) -> None:
        """Closes every day. Opening a day without events changes nothing, so a batch may be of any length."""
        days = self.inputs.days
        slot = 1
        busy = self._busy_slots()
        while slot < len(days):
            with calculating(to_date(days[slot])):
                morning = self.open(slot)
                by_the_day = self.book.basket.stays or self.book.phase
                end = slot + 1 if by_the_day else busy[bisect_right(busy, slot)]
                totals = self._close(
                    morning, end, holdings.note_open(self.book.basket, end - slot) if holdings else None
                )
                self.calculator.close(morning, totals)
                if holdings:
                    holdings.note_close(self.book.basket, days[end - 1], totals[0, :-1])
                for start, name, base_value in self._starts:
                    if start == slot:
                        self.calculator.start(name, slot, base_value)
            slot = end

    def _busy_slots(self) -> list[int]:
        busy = self.events.busy_slots | self._rebalances.keys()
        busy.update(start + step for start, _, _ in self._starts for step in (0, 1))
        if self.log or (self.inputs.rules.dividend_method == "divisor" and not self.book.pending):
            busy.update(np.flatnonzero(np.diff(self.events.dividends.rows_through)) + 1)
        end = len(self.inputs.days)
        return [*sorted(int(slot) for slot in busy if slot < end), end]

    def _close(self, morning: PreOpen, end: int, trail: Trail | None) -> Floats:
        inputs = self.inputs
        basket = self.book.basket
        price_before = basket.price.copy()
        priced_before = basket.priced_on.copy()
        totals = np.zeros((3, end - morning.slot))
        closed, unpaid = close_days(
            inputs.closes,
            payable(self.events, self.book),
            morning.slot,
            basket.member_lines(),
            inputs.price_column[basket.security],
            basket.currency,
            basket.index_shares,
            basket.price,
            basket.fx,
            basket.priced_on,
            basket.income,
            basket.closes_from,
            totals,
            trail,
        )
        if morning.slot + closed < end:
            self._refuse(morning.slot + closed, unpaid)
        untraded = basket.priced_on == priced_before
        basket.unquoted &= untraded
        basket.overridden &= untraded
        if basket.stays:
            count_watched_closes(morning, price_before)
            totals[0, 0] = basket.market_value
        self.book.market_value = float(totals[0, -1])
        return totals

    def _refuse(self, slot: int, unpaid: int) -> None:
        day = to_date(self.inputs.days[slot])
        with calculating(day):
            if unpaid != ALL_PAID:
                refuse_dividend(PreOpen(self.inputs, self.events, self.book, slot), unpaid)
            self.book.basket.require_rates(slot)
            raise InputError(
                f"{self.inputs.spec.code} has a market value of {self.book.basket.market_value:g} on {day}. "
                "Check that day's closes and exit prices."
            )
