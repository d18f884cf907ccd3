"""An index between two closes: the working form of a `State`."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

from index_core.calculation.inputs import Inputs, day_number
from index_core.calculation.model import Phase, PriorValues, SeriesState, State
from index_core.calculation.portfolio.basket import Basket
from index_core.data.identifiers import Renaming
from index_core.errors import RulebookError

# How long after its ex-date a dividend can still be announced or corrected.
MEMORY_DAYS = 200


@dataclass
class WorkingState:
    """The holdings, divisors and recent history that the daily calculation updates. Functions take it as `book`."""

    basket: Basket
    market_value: float
    reserves: tuple[str, ...]
    # None for a pro-forma, which has no series.
    launched_on: date | None = None
    series: dict[str, SeriesState] = field(default_factory=dict)
    review_effective_date: date | None = None
    earlier_shares: list[PriorValues] = field(default_factory=list)
    earlier_divisors: list[PriorValues] = field(default_factory=list)
    phase: Phase | None = None

    @property
    def pending(self) -> bool:
        """Whether this is a review's pro-forma, and not yet the index."""
        return self.launched_on is None

    @property
    def reinvests(self) -> bool:
        return "gross" in self.series or "net" in self.series

    @classmethod
    def from_state(cls, inputs: Inputs, state: State) -> "WorkingState":
        for name, rules in inputs.rules.series.items():
            if name not in state.series and (rules.base_date is None or rules.base_date <= state.day):
                raise RulebookError(
                    f"{inputs.spec.code} has no {name} series at the close of {state.day}. "
                    "Give the series a later `base_date` and a `base_value`, or calculate from the start again."
                )
        earlier_shares = list(state.earlier_shares)
        phase = state.phase
        if renaming := inputs.renaming:
            earlier_shares = [_renamed(entry, renaming) for entry in earlier_shares]
            phase = phase and replace(phase, ratios={renaming.of(name): each for name, each in phase.ratios.items()})
        return cls(
            Basket(inputs, state.lines, state.lines["security_id"], day_number(state.day)),
            state.market_value,
            state.reserves,
            state.launched_on,
            {name: series for name, series in state.series.items() if name in inputs.rules.series},
            state.review_effective_date,
            earlier_shares,
            list(state.earlier_divisors),
            phase,
        )

    def copy(self) -> "WorkingState":
        return replace(
            self,
            basket=self.basket.copy(),
            series=dict(self.series),
            earlier_shares=list(self.earlier_shares),
            earlier_divisors=list(self.earlier_divisors),
        )

    def to_state(self, day: date) -> State:
        assert self.launched_on is not None
        oldest = day - timedelta(MEMORY_DAYS)
        return State(
            day,
            self.launched_on,
            self.market_value,
            dict(self.series),
            self.basket.to_lists(),
            self.reserves,
            self.review_effective_date,
            tuple(entry for entry in self.earlier_shares if entry.through >= oldest),
            tuple(entry for entry in self.earlier_divisors if entry.through >= oldest),
            self.phase,
        )

    def remember_divisors(self, through: date, names: Iterable[str]) -> None:
        """Saves the divisors for late dividends, before they change. That of a series yet to start is saved as 0."""
        if kept := sorted(set(names) - {"price"}):
            divisors = [self.series[name].divisor if name in self.series else 0.0 for name in kept]
            self.earlier_divisors.append(PriorValues(through, kept, divisors))

    def index_shares_on(self, security_id: str, ex_date: date) -> float:
        line = self.basket.member(security_id)
        now = 0.0 if line is None else float(self.basket.index_shares[line])
        return _value_on(self.earlier_shares, security_id, ex_date, now)

    def divisor_on(self, series: str, ex_date: date) -> float:
        return _value_on(self.earlier_divisors, series, ex_date, self.series[series].divisor)


def _renamed(entry: PriorValues, renaming: Renaming) -> PriorValues:
    pairs = sorted(zip(map(renaming.of, entry.names), entry.values, strict=True))
    return PriorValues(entry.through, [name for name, _ in pairs], [value for _, value in pairs])


def _value_on(history: list[PriorValues], name: str, day: date, now: float) -> float:
    for entry in history[bisect_left(history, day, key=lambda entry: entry.through) :]:
        at = bisect_left(entry.names, name)
        if entry.names[at : at + 1] == [name]:
            return entry.values[at]
    return now
