"""Each day's holdings, as a table."""

import numpy as np
import pandas as pd

from index_core.calculation.corporate_events.actions import ActionTable
from index_core.calculation.inputs import Inputs, to_stamps
from index_core.calculation.kernel import Trail
from index_core.calculation.portfolio.basket import PRICE, Basket
from index_core.data.columns import frame_of, take
from index_core.data.market import Floats

_TYPES = {
    "date": np.int64,
    "security": np.int64,
    "index_shares": float,
    "open_price": float,
    "open_fx": float,
    "price": float,
    "fx": float,
    "weight": float,
    "dividend": float,
    "priced_on": np.int64,
    "halted": bool,
    "overridden": bool,
}


class HoldingsLog:
    """Collects the holdings a batch of days at a time. Constituents and index shares are fixed within a batch."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._batches: list[dict[str, np.ndarray]] = []

    def note_open(self, basket: Basket, days: int = 1) -> Trail:
        """Starts a batch. Returns the arrays for the compiled loop to fill."""
        shape = days + 1, len(basket)
        self._trail = trail = Trail(np.empty(shape), np.empty(shape), np.empty(shape, np.int64), np.zeros(shape))
        trail.price[0] = basket.opening[PRICE]
        trail.fx[0] = basket.fx
        trail.priced_on[0] = basket.priced_on
        trail.dividend[1] = basket.income[0]
        self._marks = basket.unquoted.copy(), basket.overridden.copy()
        return trail

    def note_close(self, basket: Basket, day: int, earlier_values: Floats | None = None) -> None:
        """Ends a batch at the close of `day`. `earlier_values` are the market values of its earlier closes."""
        trail = self._trail
        unquoted, overridden = self._marks
        trail.price[-1] = basket.price
        trail.fx[-1] = basket.fx
        trail.priced_on[-1] = basket.priced_on
        values = np.append(() if earlier_values is None else earlier_values, basket.market_value)
        end = self._inputs.slots(day) + 1
        untraded = trail.priced_on[1:] == trail.priced_on[0]
        self._batches.append(
            {
                "date": np.repeat(self._inputs.days[end - len(values) : end], len(basket)),
                "security": np.tile(basket.security, len(values)),
                "index_shares": np.tile(basket.index_shares, len(values)),
                "open_price": trail.price[:-1],
                "open_fx": trail.fx[:-1],
                "price": trail.price[1:],
                "fx": trail.fx[1:],
                "weight": basket.index_shares * trail.price[1:] * trail.fx[1:] / values[:, None],
                "dividend": trail.dividend[1:],
                "priced_on": trail.priced_on[1:],
                "halted": unquoted & untraded,
                "overridden": overridden & untraded,
            }
        )

    def to_frame(self) -> pd.DataFrame:
        batches = self._batches or [{name: np.empty(0, kind) for name, kind in _TYPES.items()}]
        columns = {name: _joined([batch[name].ravel() for batch in batches]) for name in _TYPES}
        day = columns.pop("date")
        security = columns.pop("security")
        priced_on = columns["priced_on"]
        if len(carried := np.flatnonzero(priced_on < day)):
            halted_on = ActionTable.of(self._inputs).last_halts.on(security[carried], day[carried])
            columns["halted"][carried] |= halted_on >= priced_on[carried]
        columns["priced_on"] = to_stamps(priced_on)
        return frame_of({"date": to_stamps(day), "security_id": take(self._inputs.texts, security), **columns})


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
