"""How a step comes by its result and its gate. As a rule it works them out there and then; see `rehearsal.py`."""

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
    """What a gate is to look at. None of it is built until it is asked for."""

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
    day: date

    def __init__(self, code: str, awaited: Sequence[Awaited]) -> None:
        day = awaited[0].day
        rows = name_some(each.row for each in awaited if each.day == day)
        super().__init__(
            f"{code} is waiting for the prices or rates of {day}: {rows}. Load them; "
            "for a name that did not trade, load a halt or waive missing_price (for a rate, missing_fx).",
            day=day,
        )


class Gatekeeper(Protocol):
    """What a step needs of a session."""

    code: str

    @property
    def is_gated(self) -> bool: ...

    def gate(
        self, suite: str, measures: pd.DataFrame, limits: QualityLimits, table: Callable[[], pd.DataFrame] | None = None
    ) -> Gate: ...


class StepRunner:
    def result(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        return compute()

    def gate(self, session: Gatekeeper, inspection: GateInput) -> Gate:
        if not session.is_gated:
            return Gate(inspection.suite, ())
        if awaited := inspection.awaited():
            raise AwaitedDataError(session.code, awaited)
        return session.gate(inspection.suite, inspection.measures(), inspection.limits, inspection.table)


class ProgressReportingRunner(StepRunner):
    """Tells of the day of each step as it comes to its gate."""

    def __init__(self, reached: Reached) -> None:
        self._reached = reached

    def gate(self, session: Gatekeeper, inspection: GateInput) -> Gate:
        self._reached(inspection.day)
        return super().gate(session, inspection)
