"""A run is first rehearsed in memory, where no gate stops it, and each suite is then validated once for all of it.

That finds every problem together. The real run replays the rehearsal's results and gates, and so only stores.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import pandas as pd

from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.steps import AwaitedDataError, GateInput, Gatekeeper, Reached, StepRunner
from index_core.quality.results import Check, FailingRow, Gate
from index_core.rules.model.operations import QualityLimits

# As a `GateRunner`, for many frames of one suite.
GatesRunner = Callable[[str, Sequence[pd.DataFrame], QualityLimits, Collection[tuple[str, str]]], list[Gate]]

_AWAITED = {
    "missing_price": (
        "The close waits for a price, as no later one from its exchange is loaded.",
        "Load the price, or a halt.",
    ),
    "missing_fx": ("The close waits for a rate, as no later one is loaded.", "Load the rate."),
}


@dataclass(frozen=True, eq=False)
class _Measured:
    suite: str
    key: Hashable
    day: date
    limits: QualityLimits
    measures: pd.DataFrame
    own_checks: tuple[Check, ...]
    awaited: tuple[Check, ...]


class DryRun(StepRunner):
    def __init__(self, session: IndexSession, run_gates: GatesRunner, reached: Reached) -> None:
        """`session` is the real one, which knows the team's own checks."""
        self._real, self._run_gates, self._reached = session, run_gates, reached
        self._results: dict[Hashable, Any] = {}
        self._measured: list[_Measured] = []
        self._gates: dict[Hashable, Gate] = {}

    def result(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        self._results[key] = compute()
        return self._results[key]

    def gate(self, session: Gatekeeper, inspection: GateInput) -> Gate:
        awaited, span = inspection.awaited(), self._real.markets.price_span()
        if awaited and span and awaited[0].day >= span[1]:  # the data simply ends
            raise AwaitedDataError(session.code, awaited)
        waits = tuple(
            Check(name, *_AWAITED[name], "block", rows)
            for name in _AWAITED
            if (rows := tuple(FailingRow(each.row, "awaited") for each in awaited if each.check == name))
        )
        suite, limits = inspection.suite, inspection.limits
        own = self._real.own_checks(suite, inspection.table, limits)
        self._measured.append(
            _Measured(suite, inspection.key, inspection.day, limits, inspection.measures(), own, waits)
        )
        self._reached(inspection.day)
        return Gate(suite, ())

    def validate(self, waivers: Collection[tuple[str, str]]) -> None:
        batches = defaultdict(list)
        for each in self._measured:
            batches[each.suite, each.limits.model_dump_json()].append(each)
        for batch in batches.values():
            gates = self._run_gates(batch[0].suite, [each.measures for each in batch], batch[0].limits, waivers)
            for each, gate in zip(batch, gates, strict=True):
                self._gates[each.key] = replace(gate, checks=gate.checks + each.own_checks)

    def objections(self) -> Iterator[tuple[Check, FailingRow, date]]:
        """Each row that a check objects to and no waiver covers, with its day or else its stage's."""
        for each in self._measured:
            for check in self._gates[each.key].checks + each.awaited:
                for offender in check.standing:
                    yield check, offender, offender.day or each.day

    def replay(self, reached: Reached = lambda day: None) -> StepRunner:
        waiting = {each.key for each in self._measured if each.awaited}
        return _Replay(self._results, {key: gate for key, gate in self._gates.items() if key not in waiting}, reached)


class _Replay(StepRunner):
    """Whatever was not rehearsed, such as the good days before a bad one, is worked out as usual."""

    def __init__(self, results: dict[Hashable, Any], gates: dict[Hashable, Gate], reached: Reached) -> None:
        self._results, self._gates, self._reached = results, gates, reached

    def result(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        return self._results.pop(key) if key in self._results else compute()

    def gate(self, session: Gatekeeper, inspection: GateInput) -> Gate:
        self._reached(inspection.day)
        return self._gates.pop(inspection.key, None) or super().gate(session, inspection)
