"""What each corporate action and decision does to the holdings, for clients to read ahead of the day."""

import math

from index_core.calculation.corporate_events.actions import Action
from index_core.calculation.corporate_events.events import Decision
from index_core.calculation.inputs import to_date
from index_core.calculation.model import Effect
from index_core.calculation.portfolio.basket import PRICE, Basket


class EffectLog:
    """Measures the holdings before and after each event. It changes nothing."""

    def __init__(self) -> None:
        self.effects: list[Effect] = []
        self._event: Action | Decision | None = None

    def begin(self, basket: Basket, event: Action | Decision) -> None:
        self._event = event
        self._before = _measured(basket, event)

    def end(self, basket: Basket, security_id: str | None, treatment: str) -> None:
        """Ends the event that has begun, if the change just made was to its security."""
        event = self._event
        if event is None or event.security_id != security_id:
            return
        self._event = None
        price, shares, other_shares = self._before
        new_price, new_shares, new_other_shares = _measured(basket, event)
        day, kind = (event.ex_date, event.action) if isinstance(event, Action) else (event[0], event.decision)
        factor = new_price / price if price > 0 and isinstance(event, Action) else math.nan
        figures = (factor, shares, new_shares, other_shares, new_other_shares)
        self.effects.append(Effect(to_date(day), event.security_id, kind, treatment, *figures))


def _measured(basket: Basket, event: Action | Decision) -> tuple[float, float, float]:
    """The opening price and index shares of the event's security, and the index shares of the other that it names."""

    def shares(name: str) -> float:
        return 0.0 if (line := basket.member(name)) is None else float(basket.index_shares[line])

    line = basket.member(event.security_id)
    price = math.nan if line is None else float(basket.opening[PRICE, line])
    other = event.other_security_id if isinstance(event, Action) else ""
    return price, shares(event.security_id), shares(other) if other else math.nan
