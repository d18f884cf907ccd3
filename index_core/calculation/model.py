"""The inputs, state and results of the daily calculation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property
from typing import Any, NamedTuple

import pandas as pd
from pydantic import TypeAdapter

from index_core.calculation import revisions
from index_core.calculation.settings import CalculationRules
from index_core.data.calendars import LIBRARY, Calendars
from index_core.data.columns import Columns, arrays_of


def never(security_id: str, day: date) -> bool:
    return False


@dataclass(frozen=True)
class IndexSpec:
    """What the daily calculation needs to know of a rulebook."""

    code: str
    currency: str
    rules: CalculationRules
    # Whether a spun-off company may stay, or an acquirer from outside the index join, by what was known that day.
    qualifies: Callable[[str, date], bool] = never
    revision: int = revisions.CURRENT
    calendars: Calendars = LIBRARY
    # The column of `baskets` that sizes each constituent, if the holdings are supplied.
    supplied: str | None = None
    # Whether the rules in force on a day set no screen between reviews, so that any acquirer may join.
    screens_nobody: Callable[[date], bool] = lambda day: False


class LinkedLevel(NamedTuple):
    """A closing level of another index."""

    index_code: str
    series: str
    day: date
    level: float
    currency: str


class LinkedDeletion(NamedTuple):
    """A deletion from the parent index. `price` is None if the security leaves at its last close."""

    index_code: str
    security_id: str
    day: date
    price: float | None


@dataclass(frozen=True, eq=False)
class Rebalance:
    """A review's holdings, which replace the old ones on the first calculation day after implementation."""

    review: str
    implementation_date: date
    effective_date: date
    # As `roll_forward` returns it for the implementation close.
    basket: pd.DataFrame
    # Replacements, best first. They supersede the last review's, even if there are none.
    reserves: tuple[str, ...] = ()
    # Over how many calculation days the change is phased in.
    steps: int = 1
    # The columns of `basket` as arrays, which are quicker to read.
    columns: Columns = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", arrays_of(self.basket))


@dataclass(frozen=True)
class Phase:
    """A rebalance that is partly phased in. See `adjustments/phasing.py`."""

    steps: int
    taken: int
    ratios: dict[str, float]

    @property
    def outgoing(self) -> set[str]:
        return {name for name, ratio in self.ratios.items() if not ratio}


@dataclass(frozen=True)
class DerivedState:
    """What a derived series needs to continue from a close."""

    base_value: float
    # None until the series starts.
    level: float | None = None
    # Its last close, and the levels then of the series that it follows.
    day: date | None = None
    underlying: dict[str, float] = field(default_factory=dict)
    # Each kind in `derived/series.py` says what it keeps in these.
    reset: dict[str, float] = field(default_factory=dict)
    history: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class SeriesState:
    """One series' divisor. Its level is market value / `divisor` x `reinvested`."""

    divisor: float
    # Growth from dividend points so far; 1 for a series that takes dividends through its divisor.
    reinvested: float = 1.0


@dataclass(frozen=True)
class PriorValues:
    """Index shares by security, or divisors by series, that held for ex-dates up to `through`."""

    through: date
    names: list[str]
    values: list[float]


@dataclass(frozen=True)
class State:
    """Everything needed to continue from a close."""

    day: date
    launched_on: date
    market_value: float
    series: dict[str, SeriesState]
    # The holdings, as a list for each column, in order of `security_id`.
    lines: dict[str, list[Any]]
    reserves: tuple[str, ...]
    # The last review's effective date, up to which an `add` decision overrules an exit flag.
    review_effective_date: date | None
    # Recent history, oldest first, for dividends that are announced or corrected after their ex-date.
    earlier_shares: tuple[PriorValues, ...]
    earlier_divisors: tuple[PriorValues, ...]
    phase: Phase | None = None
    derived: dict[str, DerivedState] = field(default_factory=dict)

    @property
    def members(self) -> frozenset[str]:
        """The constituents at this close. Securities at their exit price or being phased out do not count."""
        rows = zip(self.lines["security_id"], self.lines["fate"], strict=True)
        held = frozenset(security_id for security_id, fate in rows if fate != "exit")
        return held - self.phase.outgoing if self.phase else held

    @property
    def unreviewed(self) -> frozenset[str]:
        """The constituents that came by spin-off or distribution, and that no review has selected."""
        rows = zip(self.lines["security_id"], self.lines["unreviewed"], strict=True)
        return self.members.intersection(security_id for security_id, unreviewed in rows if unreviewed)

    def to_json(self) -> dict[str, Any]:
        return _state_adapter().dump_python(self, mode="json")

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "State":
        return _state_adapter().validate_python(stored)


@cache
def _state_adapter() -> TypeAdapter[State]:
    return TypeAdapter(State)


@dataclass(frozen=True, eq=False)
class Calculation:
    """The closes of a run of days, and the state after the last."""

    state: State
    # `date, series, level, divisor, market_value, dividend_points`
    levels: pd.DataFrame
    # `date, series, cause, security_id, detail`, and `market_value` and `divisor` `_before` and `_after`
    divisor_changes: pd.DataFrame
    build_holdings: Callable[[], pd.DataFrame] = field(repr=False)

    @cached_property
    def holdings(self) -> pd.DataFrame:
        """The holdings that earned each day's return. Built on first use, as they are by far the largest result."""
        return self.build_holdings()

    @classmethod
    def joined(cls, parts: list["Calculation"]) -> "Calculation":
        """Consecutive runs of days, as one."""

        def whole(table: str) -> pd.DataFrame:
            return pd.concat([getattr(part, table) for part in parts], ignore_index=True)

        if len(parts) == 1:
            return parts[0]
        return cls(parts[-1].state, whole("levels"), whole("divisor_changes"), lambda: whole("holdings"))


class Effect(NamedTuple):
    """What one corporate action or decision does to the holdings. A figure that does not apply is NaN."""

    day: date
    security_id: str
    # The `action` or the `decision`.
    kind: str
    treatment: str
    # The price series' opening price after the action, over that before it.
    price_factor: float
    shares_before: float
    shares_after: float
    # Of the acquirer or the distributed security.
    other_shares_before: float
    other_shares_after: float


@dataclass(frozen=True, eq=False)
class Opening:
    """The start of a day. A series' level is (market value + its `dividend_values`) / its divisor."""

    day: date
    # By `security_id`: `currency, index_shares, price, fx, weight, dividend, net_dividend, withholding_rate`;
    # `carried_price`, which stands until the security trades; and `fixed`, true where no trade will replace it today.
    holdings: pd.DataFrame
    divisors: dict[str, float]
    dividend_values: dict[str, float] = field(default_factory=dict)
    # US dollars for one unit of the index currency at the last close.
    usd_rate: float = 1.0
    # False on a day without indicative levels.
    is_live: bool = True
    # The exit price of each security that a decision or a flag removes after this close.
    exit_prices: dict[str, float] = field(default_factory=dict)
    effects: tuple[Effect, ...] = ()


@dataclass(frozen=True, eq=False)
class Outlook:
    """The constituents expected at a later open."""

    # By `security_id`, with the columns of a pro-forma, at the last known prices.
    basket: pd.DataFrame
    # Additions that cannot be given a weight yet.
    unsized: frozenset[str] = frozenset()

    @property
    def members(self) -> set[str]:
        return {*self.basket.index.tolist(), *self.unsized}
