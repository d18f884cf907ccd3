"""A dry run calculates a whole run in memory without stopping at any gate, then validates each suite once.

That finds every problem in one pass. The real run then replays the results and gates, and only has to store them.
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

# Like `GateRunner`, but for many frames of one suite.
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
    """Keeps each step's result and measures, and lets it pass until `validate` is called."""

    def __init__(self, session: IndexSession, run_gates: GatesRunner, reached: Reached) -> None:
        """`session` is the real one, which knows the team's own checks."""
        self._real = session
        self._run_gates = run_gates
        self._reached = reached
        self._results: dict[Hashable, Any] = {}
        self._measured: list[_Measured] = []
        self._gates: dict[Hashable, Gate] = {}

    def result(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        self._results[key] = compute()
        return self._results[key]

    def gate(self, session: Gatekeeper, gate_input: GateInput) -> Gate:
        awaited = gate_input.awaited()
        span = self._real.markets.price_span()
        if awaited and span and awaited[0].day >= span[1]:  # the data simply ends
            raise AwaitedDataError(session.code, awaited)
        waits = tuple(
            Check(name, *_AWAITED[name], "block", rows)
            for name in _AWAITED
            if (rows := tuple(FailingRow(each.row, "awaited") for each in awaited if each.check == name))
        )
        suite = gate_input.suite
        limits = gate_input.limits
        own = self._real.own_checks(suite, gate_input.table, limits)
        self._measured.append(
            _Measured(suite, gate_input.key, gate_input.day, limits, gate_input.measures(), own, waits)
        )
        self._reached(gate_input.day)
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
        """Each failing row that no waiver covers, with its check, and its own date or else its stage's."""
        for each in self._measured:
            for check in self._gates[each.key].checks + each.awaited:
                for failing in check.standing:
                    yield check, failing, failing.day or each.day

    def replay(self, reached: Reached = lambda day: None) -> StepRunner:
        waiting = {each.key for each in self._measured if each.awaited}
        return _Replay(self._results, {key: gate for key, gate in self._gates.items() if key not in waiting}, reached)


class _Replay(StepRunner):
    """Returns a dry run's results and gates. Other steps, such as the good days before a bad one, run as usual."""

    def __init__(self, results: dict[Hashable, Any], gates: dict[Hashable, Gate], reached: Reached) -> None:
        self._results = results
        self._gates = gates
        self._reached = reached

    def result(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        return self._results.pop(key) if key in self._results else compute()

    def gate(self, session: Gatekeeper, gate_input: GateInput) -> Gate:
        self._reached(gate_input.day)
        return self._gates.pop(gate_input.key, None) or super().gate(session, gate_input)
