"""Corporate actions, one by one and as a table of arrays."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_core.calculation.inputs import UNKNOWN, DatedValues, Inputs, day_numbers, to_date
from index_core.calculation.kernel import Ints
from index_core.data.action_kinds import CASH_ACTIONS, EX_DATE_ORDER, TERMINAL_ACTIONS
from index_core.data.lookups import get_indexer
from index_core.data.market import Floats
from index_core.errors import InputError

_KINDS = pd.Index(EX_DATE_ORDER)
_BLANKS: dict[str, str | float | bool] = {
    "currency": "",
    "other_security_id": "",
    "untaxed_share": 0.0,
    "taxable": False,
    "transferable": True,
}


class Action(NamedTuple):
    """A row of `corporate_actions`. Blank numbers are NaN and blank text is empty."""

    ex_date: int
    security_id: str
    action: str
    amount: float
    currency: str
    new_shares: float
    old_shares: float
    price: float
    other_security_id: str
    untaxed_share: float
    taxable: bool
    transferable: bool

    def __str__(self) -> str:
        return f"The {self.action} of {self.security_id} on {to_date(self.ex_date)}"

    @property
    def has_ratio(self) -> bool:
        return self.new_shares > 0 and self.old_shares > 0

    @property
    def ratio(self) -> float:
        if not self.has_ratio:
            raise self.lacks("`new_shares` and `old_shares` above zero")
        return self.new_shares / self.old_shares

    @property
    def terms(self) -> str:
        return f"{self.new_shares:g} for {self.old_shares:g}"

    def lacks(self, what: str) -> InputError:
        return InputError(f"{self} needs {what}. Correct the row in `corporate_actions` and load it again.")


class ActionTable:
    """All of a market's corporate actions in order of ex-date, arranged once for every calculation on it."""

    def __init__(self, inputs: Inputs) -> None:
        self._frame = frame = inputs.market.corporate_actions
        self.ex_date, self.announced_on, self.final_on = (
            day_numbers(frame[name]) for name in ("ex_date", "announced_on", "final_on")
        )
        self.amount, self.final_amount, self.untaxed_share = (
            frame[name].to_numpy() for name in ("amount", "final_amount", "untaxed_share")
        )
        self.security = get_indexer(frame["security_id"], inputs.texts)
        # `UNKNOWN` where none is declared.
        self.currency = get_indexer(frame["currency"], inputs.currencies)
        self._kind = get_indexer(frame["action"], _KINDS)
        self.is_cash, self.is_ordinary, self.is_halt = (
            self._is(*kinds) for kinds in (CASH_ACTIONS, ["cash_dividend"], ["halt"])
        )
        self.is_terminal = self._is(*TERMINAL_ACTIONS)
        self.last_news = np.maximum(self.announced_on, self.final_on)
        # The rows of cash that is announced or corrected after its ex-date.
        self.late = np.flatnonzero((self.last_news > self.ex_date) & self.is_cash)

    @classmethod
    def of(cls, inputs: Inputs) -> "ActionTable":
        return inputs.remembered(("actions", inputs.spec.currency), lambda: cls(inputs))

    def between(self, after: int, through: int) -> Ints:
        return np.arange(*self.ex_date.searchsorted([after, through], side="right"))

    def as_known(self, rows: Ints, known_on: Ints | int) -> tuple[Ints, Floats]:
        """The rows and amounts as known on a day: unannounced cash is left out, and final amounts replace estimates."""
        final_on = self.final_on[rows]
        is_final = ~np.isnat(final_on.view("datetime64[D]")) & (final_on <= known_on)
        amount = self.or_zero(rows, np.where(is_final, self.final_amount[rows], self.amount[rows]))
        known = ~((self.announced_on[rows] > known_on) & self.is_cash[rows])
        return rows[known], amount[known]

    def or_zero(self, rows: Ints, amount: Floats) -> Floats:
        """A dividend whose amount is not known counts as zero."""
        return np.where(np.isnan(amount) & self.is_cash[rows], 0.0, amount)

    def read(self, rows: Ints, amount: Floats) -> list[Action]:
        if not len(rows):
            return []
        return _actions({name: column[rows] for name, column in self._columns.items()} | {"amount": amount})

    def of_security(self, rows: Ints, security_id: str) -> Ints:
        return rows[self._columns["security_id"][rows] == security_id]

    @cached_property
    def endings(self) -> dict[str, list[int]]:
        rows = np.flatnonzero(self.is_terminal)
        endings = defaultdict(list)
        for security_id, day in zip(self._frame["security_id"].array[rows], self.ex_date[rows].tolist(), strict=True):
            endings[security_id].append(day)
        return dict(endings)

    @cached_property
    def last_halts(self) -> DatedValues:
        rows = self.is_halt & (self.security != UNKNOWN)
        return DatedValues(self.security[rows], self.ex_date[rows], self.ex_date[rows], -np.inf)

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        return _columns(self._frame)

    def _is(self, *kinds: str) -> np.ndarray:
        return np.array([kind in kinds for kind in (*EX_DATE_ORDER, None)])[self._kind]


def read_actions(rows: pd.DataFrame, sort: bool = True) -> list[Action]:
    actions = [] if rows.empty else _actions(_columns(rows))
    return in_order(actions) if sort else actions


def in_order(actions: list[Action]) -> list[Action]:
    """Sorted by ex-date, and within a day in the order in which they are applied."""
    return sorted(actions, key=lambda row: (row.ex_date, EX_DATE_ORDER.index(row.action)))


def _columns(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    return {"ex_date": day_numbers(rows["ex_date"])} | {
        name: rows[name].to_numpy(object, na_value=_BLANKS[name]) if name in _BLANKS else rows[name].to_numpy()
        for name in Action._fields[1:]
    }


def _actions(columns: dict[str, np.ndarray]) -> list[Action]:
    return list(map(Action._make, zip(*(columns[name].tolist() for name in Action._fields), strict=True)))
