"""The basket of each day, as a table."""

import numpy as np
import pandas as pd

from index_core.calculation.basket import PRICE, Basket
from index_core.calculation.inputs import UNKNOWN, DatedValues, Inputs, day_numbers, to_stamps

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
    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._columns: dict[str, list[np.ndarray]] = {name: [np.empty(0, kind)] for name, kind in _TYPES.items()}

    def note_open(self, basket: Basket) -> None:
        self._note(open_price=basket.opening[PRICE], open_fx=basket.fx, dividend=basket.income[0])

    def note_close(self, basket: Basket, day: int) -> None:
        self._note(
            date=np.full(len(basket), day),
            security=basket.security,
            index_shares=basket.index_shares,
            price=basket.price,
            fx=basket.fx,
            weight=basket.index_shares * basket.price * basket.fx / basket.market_value,
            priced_on=basket.priced_on,
            halted=basket.unquoted,
            overridden=basket.overridden,
        )

    def to_frame(self) -> pd.DataFrame:
        columns = {name: np.concatenate(parts) for name, parts in self._columns.items()}
        day, security, priced_on = columns.pop("date"), columns.pop("security"), columns["priced_on"]
        carried = np.flatnonzero(priced_on < day)
        columns["halted"][carried] |= self._last_halts().on(security[carried], day[carried]) >= priced_on[carried]
        columns["priced_on"] = to_stamps(priced_on)
        ids = pd.array(self._inputs.ids, dtype="str").take(security)
        return pd.DataFrame({"date": to_stamps(day), "security_id": ids, **columns}, copy=False)

    def _note(self, **columns: np.ndarray) -> None:
        for name, values in columns.items():
            self._columns[name].append(values.copy())

    def _last_halts(self) -> DatedValues:
        actions = self._inputs.market.corporate_actions
        halts = actions[actions["action"] == "halt"]
        security, day = self._inputs.numbers(halts["security_id"]), day_numbers(halts["ex_date"])
        known = security != UNKNOWN
        return DatedValues(security[known], day[known], day[known], -np.inf)
