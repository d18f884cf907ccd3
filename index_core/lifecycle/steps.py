"""Runs one step (a review stage or a batch of closes) and its quality gate.

`StepRunner` does both immediately. `workflows/dry_run.py` has runners that validate many steps at once.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Protocol, TypeVar

import pandas as pd

from index_core.errors import NotYetError, name_some
from index_core.quality.close_measures import Awaited
from index_core.quality.results import Gate
from index_core.rules.model.operations import QualityLimits

Result = TypeVar("Result")
Reached = Callable[[date], None]


@dataclass(frozen=True, eq=False)
class GateInput:
    """The data that a quality gate checks. Each part is built only when it is needed."""

    suite: str
    # Within one run, the same key has the same result and the same gate.
    key: Hashable
    day: date
    limits: QualityLimits
    measures: Callable[[], pd.DataFrame]
    # For a team's own checks.
    table: Callable[[], pd.DataFrame]
    awaited: Callable[[], Sequence[Awaited]] = tuple


class AwaitedDataError(NotYetError):
    """A close is waiting for prices or exchange rates that have not been loaded."""

    day: date

    def __init__(self, code: str, awaited: Sequence[Awaited]) -> None:
        day = awaited[0].day
        rows = name_some(each.row for each in awaited if each.day == day)
        super().__init__(
            f"{code} is waiting for the prices or rates of {day}: {rows}. Load them. "
            "If a security did not trade, load its trading halt or waive missing_price. If an exchange rate was not "
            "fixed that day, waive missing_fx.",
            day=day,
        )


class Gatekeeper(Protocol):
    """The part of a session that a step uses."""

    code: str

    @property
    def is_gated(self) -> bool: ...

    def gate(
        self, suite: str, measures: pd.DataFrame, limits: QualityLimits, table: Callable[[], pd.DataFrame] | None = None
    ) -> Gate: ...


class StepRunner:
    """Calculates each step and runs its gate immediately."""

    def result(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        return compute()

    def gate(self, session: Gatekeeper, gate_input: GateInput) -> Gate:
        if not session.is_gated:
            return Gate(gate_input.suite, ())
        if awaited := gate_input.awaited():
            raise AwaitedDataError(session.code, awaited)
        return session.gate(gate_input.suite, gate_input.measures(), gate_input.limits, gate_input.table)


class ProgressReportingRunner(StepRunner):
    """Reports the date of each step when it reaches its gate."""

    def __init__(self, reached: Reached) -> None:
        self._reached = reached

    def gate(self, session: Gatekeeper, gate_input: GateInput) -> Gate:
        self._reached(gate_input.day)
        return super().gate(session, gate_input)
