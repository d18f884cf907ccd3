"""The adjustments before one day's open: what they act on, and the record of what they did."""

import math
from typing import NamedTuple, cast

import numpy as np

from index_core.calculation.corporate_events.actions import Action
from index_core.calculation.corporate_events.events import Decision, Events
from index_core.calculation.inputs import Inputs, to_date
from index_core.calculation.model import PriorValues
from index_core.calculation.portfolio.basket import Basket
from index_core.calculation.portfolio.book import WorkingState
from index_core.calculation.portfolio.effects import EffectLog
from index_core.data.market import Floats

# An adjustment that keeps the market value can still change its last bits. That must not move a divisor.
_ROUNDING_NOISE = 1e-14


class Adjustment(NamedTuple):
    """One change before the open, with each series' market value before and after it."""

    cause: str
    security_id: str | None
    detail: str
    before: tuple[float, ...]
    after: tuple[float, ...]


class PreOpen:
    """One day's holdings while they are adjusted for the open. Functions take it as `morning`."""

    def __init__(
        self, inputs: Inputs, events: Events, book: WorkingState, slot: int, log: EffectLog | None = None
    ) -> None:
        self.log = log
        self.inputs = inputs
        self.events = events
        self.book = book
        self.rules = inputs.rules
        self.slot = slot
        # Holdings are also adjusted on the day that prices them. Slot 0 is then its own previous close.
        self.previous_slot = max(slot - 1, 0)
        self.day = int(inputs.days[slot])
        self.previous_day = int(inputs.days[self.previous_slot])
        book.basket.opening[:] = book.basket.price
        self.values: tuple[float, ...] = (book.market_value,) * len(book.basket.opening)
        self.adjustments: list[Adjustment] = []
        # The weight of each constituent that leaves at an exit price today, before anything else changed.
        self.exit_weights: dict[str, float] = {}
        self.starting_value = book.market_value
        self.next_dividend = int(events.dividends.rows_through[self.previous_slot])
        # Index points of dividends from earlier ex-dates, by series.
        self.late_points: dict[str, float] = {}
        self._held = self._shares_by_security() if book.reinvests else None
        self._remembered = 0

    @property
    def basket(self) -> Basket:
        return self.book.basket

    def begin(self, event: Action | Decision) -> None:
        """Says that the next change to this event's security is its effect."""
        if self.log:
            self.log.begin(self.basket, event)

    def explain(self, security_id: str | None, treatment: str) -> None:
        """Gives the treatment of the event that has begun. `record` does so too."""
        if self.log:
            self.log.end(self.basket, security_id, treatment)

    def record(self, cause: str, security_id: str | None, detail: str) -> None:
        """Records a change that was just made to the holdings, so that the divisors absorb it."""
        after = tuple(
            old if math.isclose(old, new, rel_tol=_ROUNDING_NOISE) else new
            for old, new in zip(self.values, self.basket.opening_values, strict=True)
        )
        self.adjustments.append(Adjustment(cause, security_id, detail, self.values, after))
        self.values = after
        self.explain(security_id, detail)

    def remember_shares(self, through: int) -> None:
        """Saves the old index shares of whatever has changed, for late dividends with ex-dates up to `through`."""
        if self._held is None or self._remembered == len(self.adjustments):
            return
        held = self._shares_by_security()
        changed = np.flatnonzero(held != self._held)
        if len(changed):
            entry = PriorValues(to_date(through), self.inputs.ids[changed].tolist(), self._held[changed].tolist())
            self.book.earlier_shares.append(entry)
        self._held = held
        self._remembered = len(self.adjustments)

    def rate(self, security_id: str, currency: str = "") -> float:
        """The previous close's rate into the index currency, from `currency` or else from the listing's."""
        if currency:
            number = cast(int, self.inputs.currencies.get_loc(currency))
            return self.inputs.rate(number, self.previous_slot, security_id)
        if (line := self.basket.find(security_id)) is not None:
            return float(self.basket.fx[line])
        listed_in = self.inputs.listing_currency(security_id, self.day)
        return self.inputs.rate(listed_in, self.previous_slot, security_id)

    def in_listing_currency(self, security_id: str, amount: float, currency: str) -> float:
        if not currency or currency == self.inputs.currencies[self.inputs.listing_currency(security_id, self.day)]:
            return amount
        return amount * (self.rate(security_id, currency) / self.rate(security_id))

    def _shares_by_security(self) -> Floats:
        held = np.zeros(len(self.inputs.ids))
        held[self.basket.security] = self.basket.index_shares
        for security_id in self.basket.stays:
            if self.basket.member(security_id) is None:
                held[self.inputs.number(security_id)] = 0.0
        return held
