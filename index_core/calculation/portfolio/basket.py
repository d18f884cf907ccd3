"""The holdings as arrays in order of security, and their conversion to and from tables.

Throughout the calculation, a `line` is one holding's position in these arrays.
"""

from collections.abc import Mapping
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_core.calculation.inputs import Inputs, day_numbers, to_date, to_stamps
from index_core.calculation.kernel import Ints, total_value
from index_core.data.columns import arrays_of, frame_of, names_index, take, text
from index_core.data.market import Floats
from index_core.errors import InputError, name_some

# Rows of `Basket.opening`: each series sees its own opening price, as tax and dividends differ.
VIEWS = {"price": 0, "gross": 1, "net": 2}
PRICE, GROSS, NET = VIEWS.values()

_NUMBERS = ("index_shares", "price", "fx", "shares", "free_float", "cap_factor")
_DATES = ("priced_on", "joined_on", "counted_on")
_FLAGS = ("unquoted", "overridden", "unreviewed")
_WORDS = ("fate", "cause", "parent")
_ARRAYS = ("security", "currency", *_NUMBERS, *_DATES, *_FLAGS, "closes_from", "opening", "income")
_NO_DAY = day_numbers(np.datetime64("NaT"))

Fate = Literal["exit", "drop", "fold", "test", "keep"]


@dataclass
class TemporaryConstituent:
    """A holding that is kept for a few closes, after which `fate` says what happens to it.

    `exit` is a deleted constituent that counts in one more close at its exit price. The others are spun-off companies,
    which count only the closes at which they trade: `drop` leaves, `fold` leaves and passes its value to the parent,
    `test` stays only if it passes the screens, and `keep` stays.
    """

    fate: Fate
    cause: str
    closes_left: int
    parent: str = ""


class Basket:
    """The holdings of an index or a pro-forma."""

    security: Ints
    currency: Ints
    index_shares: Floats
    # What the close will use if the security does not trade: the last price, less everything paid out since.
    price: Floats
    fx: Floats
    # The company's own figures, NaN where the weighting had no use for them.
    shares: Floats
    free_float: Floats
    cap_factor: Floats
    priced_on: Ints
    joined_on: Ints
    # A share count dated before this day lacks a change that the holding already has.
    counted_on: Ints
    # The price is not a market close.
    unquoted: NDArray[np.bool_]
    # The price was set by a decision or a write-off.
    overridden: NDArray[np.bool_]
    # It came by spin-off or distribution, and no review has selected it.
    unreviewed: NDArray[np.bool_]
    # These three matter only within a day. A close dated before `closes_from` is not yet ex, or is overruled.
    closes_from: Ints
    opening: Floats
    income: Floats  # ordinary dividends per share, gross and net

    def __init__(self, inputs: Inputs, lines: Mapping[str, Any] | pd.DataFrame, ids: Any, day: int) -> None:
        """Reads the holdings as of the close of `day`. Only `index_shares` and `price` are required."""
        self._inputs = inputs
        ids = inputs.renaming.of_holdings(ids) if inputs.renaming else ids
        self.security = inputs.numbers(ids)
        self.currency = inputs.listing_currencies(ids, self.security, day)
        count = len(self.security)

        def read(name: str, kind: type, blank: float) -> np.ndarray:
            return np.array(lines[name], kind) if name in lines else np.full(count, blank, kind)

        for name in _NUMBERS:
            setattr(self, name, read(name, float, np.nan))
        for name in _DATES:
            known = _days(lines[name]) if name in lines else None
            setattr(self, name, np.full(count, day) if known is None else np.where(known == _NO_DAY, day, known))
        for name in _FLAGS:
            setattr(self, name, read(name, bool, False))
        self.closes_from = np.full(count, day)
        self.opening = self.price[None].repeat(len(VIEWS), axis=0)
        self.income = np.zeros((2, count))

        self.stays: dict[str, TemporaryConstituent] = {}
        closes_left = np.array(lines.get("closes_left", ()), float)
        for line in np.flatnonzero(~np.isnan(closes_left)).tolist():
            fate, cause, parent = (np.asarray(lines[name])[line] for name in _WORDS)
            stay = TemporaryConstituent(
                fate, str(cause), int(closes_left[line]), inputs.renaming.of(str(parent)) if pd.notna(parent) else ""
            )
            self.stays[self.name(line)] = stay
        if (self.security[1:] < self.security[:-1]).any():
            self._select(np.argsort(self.security))

    @classmethod
    def from_frame(
        cls, inputs: Inputs, frame: pd.DataFrame, slot: int, columns: Mapping[str, Any] | None = None
    ) -> "Basket":
        """A pro-forma at a slot's close, converted at that close's rates. `columns` are the frame's, if to hand."""
        day = int(inputs.days[slot])
        basket = cls(inputs, columns or arrays_of(frame), frame.index, day)
        sound = np.isfinite(basket.index_shares * basket.price) & (basket.index_shares >= 0) & (basket.price >= 0)
        sound[1:] &= basket.security[1:] > basket.security[:-1]
        if not sound.all() or not len(basket):
            raise InputError(
                f"The portfolio of {to_date(day)} must hold each security once, with index shares and a price: "
                f"check {name_some(basket.ids[~sound]) or 'why it is empty'}, and run the weighting again."
            )
        basket.fx = inputs.closes.fx[slot][basket.currency]
        basket.require_rates(slot)
        return basket

    def copy(self) -> "Basket":
        duplicate = copy(self)
        vars(duplicate).update({name: getattr(self, name).copy() for name in _ARRAYS}, stays=deepcopy(self.stays))
        return duplicate

    def __len__(self) -> int:
        return len(self.security)

    @property
    def ids(self) -> np.ndarray:
        return self._inputs.ids[self.security]

    @property
    def market_value(self) -> float:
        return total_value(self.index_shares, self.price, self.fx)

    @property
    def opening_values(self) -> tuple[float, ...]:
        return tuple(total_value(self.index_shares, prices, self.fx) for prices in self.opening)

    def name(self, line: int) -> str:
        return self._inputs.ids[self.security[line]]

    def value(self, line: int) -> float:
        """A holding's opening value in the price series."""
        return float(self.index_shares[line] * self.opening[PRICE, line] * self.fx[line])

    def find(self, security_id: str) -> int | None:
        number = self._inputs.number(security_id)
        line = int(self.security.searchsorted(number))
        return line if line < len(self) and self.security[line] == number else None

    def member(self, security_id: str) -> int | None:
        """As `find`, but None for a deleted constituent that is only kept for its exit price."""
        stay = self.stays.get(security_id)
        return None if stay and stay.fate == "exit" else self.find(security_id)

    def member_lines(self) -> Ints:
        """The line of every security in the market, or -1 if it is not a constituent."""
        lines = np.full(len(self._inputs.ids), -1)
        lines[self.security] = np.arange(len(self))
        for security_id in self.stays:
            if self.member(security_id) is None:
                lines[self._inputs.number(security_id)] = -1
        return lines

    def require_rates(self, slot: int) -> None:
        for line in np.flatnonzero(np.isnan(self.fx)).tolist():
            self._inputs.rate(self.currency[line], slot, self.name(line))

    def add(self, security_id: str, day: int, **values: float) -> int:
        new = Basket(self._inputs, {name: [value] for name, value in values.items()}, [security_id], day)
        return self._insert(new, 0)

    def copy_line(self, other: "Basket", line: int, scale: float) -> None:
        """Copies a holding from another portfolio, with `scale` times its index shares."""
        own = self._insert(other, line)
        self.index_shares[own] *= scale
        self.cap_factor[own] *= scale
        if stay := other.stays.get(other.name(line)):
            self.stays[other.name(line)] = replace(stay)

    def remove(self, line: int) -> None:
        self.stays.pop(self.name(line), None)
        for name in _ARRAYS:
            old = getattr(self, name)
            setattr(self, name, np.concatenate([old[..., :line], old[..., line + 1 :]], axis=-1))

    def cut(self, line: int, amount: float) -> None:
        """Takes an amount off the price in every series."""
        self.price[line] -= amount
        self.opening[:, line] -= amount

    def divide(self, line: int, ratio: float) -> None:
        """Divides the price and the other per-share amounts by `ratio`."""
        self.price[line] /= ratio
        self.opening[:, line] /= ratio
        self.income[:, line] /= ratio

    def to_columns(self) -> dict[str, np.ndarray]:
        stays = {name: np.full(len(self), "", object) for name in _WORDS}
        stays["closes_left"] = np.full(len(self), np.nan)
        for security_id, stay in self.stays.items():
            for name, column in stays.items():
                column[self.find(security_id)] = getattr(stay, name)
        return {
            "security_id": self.ids,
            **{name: getattr(self, name).copy() for name in (*_NUMBERS, *_FLAGS)},
            **{name: to_stamps(getattr(self, name)) for name in _DATES},
            **stays,
        }

    def to_frame(self, **more: np.ndarray) -> pd.DataFrame:
        columns = self.to_columns()
        del columns["security_id"]
        columns |= {name: text(columns[name]) for name in _WORDS}
        return frame_of(columns | more, names_index(take(self._inputs.texts, self.security)))

    def to_lists(self) -> dict[str, list[Any]]:
        """The columns in JSON's own types."""
        lists = {}
        for name, column in self.to_columns().items():
            if column.dtype.kind == "M":
                days, which = np.unique(getattr(self, name), return_inverse=True)
                column = np.datetime_as_string(days.view("datetime64[D]")).astype(object)[which]
            elif column.dtype.kind == "f" and (blank := np.isnan(column)).any():
                column = np.where(blank, None, column)  # type: ignore[call-overload]
            lists[name] = column.tolist()
        return lists

    def _insert(self, other: "Basket", theirs: int) -> int:
        line = int(self.security.searchsorted(other.security[theirs]))
        for name in _ARRAYS:
            old, new = getattr(self, name), getattr(other, name)[..., theirs : theirs + 1]
            setattr(self, name, np.concatenate([old[..., :line], new, old[..., line:]], axis=-1))
        return line

    def _select(self, lines: Ints) -> None:
        for name in _ARRAYS:
            setattr(self, name, getattr(self, name).take(lines, axis=-1))


def _days(column: Any) -> Ints:
    """Dates as day numbers. A stored state has them as text, so each distinct one is parsed only once."""
    if not isinstance(column, list):
        return day_numbers(column)
    distinct = list(set(column))
    return np.fromiter(map(dict(zip(distinct, day_numbers(distinct).tolist(), strict=True)).get, column), np.int64)
