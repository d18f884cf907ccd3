"""Works on many indexes at once, with one connection, one read of the market and one validation for them all.

The first pass calculates each index's next close under its lock, and stops at the gate. All those closes are then
validated together. The second pass does each index's usual work, and reuses that close and its gate result.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from index_core.errors import IndexCoreError, WorkflowError
from index_core.lifecycle.context import quietly
from index_core.lifecycle.steps import AwaitedDataError, GateInput, Gatekeeper, StepRunner
from index_core.lifecycle.workflows import daily_close
from index_core.pipeline.session import Session
from index_core.quality.gate import run_gates
from index_core.quality.results import Gate
from index_core.rules.model.rulebook import Rulebook
from index_core.store.market.source import PostgresMarketSource
from index_core.store.postgres.database import Database
from index_core.store.results.ledger import lock_name

Result = TypeVar("Result")


class BusyError(WorkflowError):
    """Another process holds the index's lock."""


class _ReachedGate(Exception):
    """Ends the first pass over an index, before it has stored anything."""


class _PreparedClose(StepRunner):
    """Keeps the first pass's close and gate result for the second pass.

    A step's key includes the latest load, so after a further load the second pass finds nothing and recalculates.
    """

    def __init__(self, session: Session) -> None:
        self.session = session
        self.is_first_pass = True
        self.measured: tuple[GateInput, pd.DataFrame] | None = None
        self.gates: dict[Hashable, Gate] = {}
        self._results: dict[Hashable, Any] = {}

    def result(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if self.is_first_pass:
            self._results[key] = compute()
            return self._results[key]
        return self._results.pop(key) if key in self._results else compute()

    def gate(self, session: Gatekeeper, gate_input: GateInput) -> Gate:
        if self.is_first_pass:
            if awaited := gate_input.awaited():
                raise AwaitedDataError(session.code, awaited)
            self.measured = gate_input, gate_input.measures()
            raise _ReachedGate
        gate = self.gates.pop(gate_input.key, None)
        failing = {(check.name, each.row) for check in gate.checks for each in check.offenders} if gate else set()
        # The batch was validated without waivers, which differ by index and seldom cover the day's rows.
        if gate is None or (failing and failing & self.session.waivers()):
            return super().gate(session, gate_input)
        own = self.session.own_checks(gate_input.suite, gate_input.table, gate_input.limits)
        return replace(gate, checks=gate.checks + own)


def work_together(
    markets: PostgresMarketSource,
    db: Database,
    rulebooks: Iterable[Rulebook],
    actor: str,
    work: Callable[[Session], Result],
    progress: Callable[[str], None] = quietly,
) -> dict[str, Result | Exception]:
    """Runs `work` on each index under its lock, and returns its result or its exception by code.

    An index that is already locked is not waited for, and gets a `BusyError`.
    """
    outcomes: dict[str, Result | Exception] = {}
    prepared: list[_PreparedClose] = []

    @contextmanager
    def noting_failure(code: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if db.is_lost:
                raise
            outcomes[code] = error

    with ExitStack() as locks:
        with markets.pinned_to_load():
            for rulebook in rulebooks:
                with noting_failure(rulebook.code):
                    if not locks.enter_context(db.holding_if_free(lock_name(rulebook.code))):
                        raise BusyError(f"Other work on {rulebook.code} is under way.")
                    prepared.append(_prepare(Session(db, rulebook, actor, markets=markets, progress=progress)))
        _validate(prepared)
        while prepared:
            close = prepared.pop(0)
            with noting_failure(close.session.code), markets.pinned_to_load():
                outcomes[close.session.code] = work(close.session.derived(steps=close))
    return outcomes


def _prepare(session: Session) -> _PreparedClose:
    close = _PreparedClose(session)
    with suppress(_ReachedGate, IndexCoreError):  # the second pass meets any error again, and deals with it
        daily_close.close_latest(session.derived(steps=close))
    close.is_first_pass = False
    return close


def _validate(prepared: list[_PreparedClose]) -> None:
    alike = defaultdict(list)
    for close in prepared:
        if close.measured:
            gate_input, measures = close.measured
            alike[gate_input.suite, gate_input.limits.model_dump_json()].append((close, gate_input, measures))
    for group in alike.values():
        first = group[0][1]
        with suppress(Exception):  # the index at fault fails again on its own, without the others
            gates = run_gates(first.suite, [measures for _, _, measures in group], first.limits)
            for (close, gate_input, _), gate in zip(group, gates, strict=True):
                close.gates[gate_input.key] = gate
