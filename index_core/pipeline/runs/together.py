"""Works on many indexes at once, with one connection, one read of the market and one validation for them all.

Under their locks, each index's next close is calculated as far as its gate, and one validation serves them all. Each
then does its usual work, which finds that close and its gate ready.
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
    """Somebody else is at work on the index."""


class _ReachedGate(Exception):
    """Ends the first pass over an index, before it has stored anything."""


class _PreparedClose(StepRunner):
    """Keeps what the first pass calculates. A step's key names the last load that it saw, so after a further load the
    second pass finds nothing ready, and works it out anew."""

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

    def gate(self, session: Gatekeeper, inspection: GateInput) -> Gate:
        if self.is_first_pass:
            if awaited := inspection.awaited():
                raise AwaitedDataError(session.code, awaited)
            self.measured = inspection, inspection.measures()
            raise _ReachedGate
        gate = self.gates.pop(inspection.key, None)
        failing = {(check.name, each.row) for check in gate.checks for each in check.offenders} if gate else set()
        # The batch was validated without waivers, which are each index's own and seldom bear on the day's rows.
        if gate is None or (failing and failing & self.session.waivers()):
            return super().gate(session, inspection)
        own = self.session.own_checks(inspection.suite, inspection.table, inspection.limits)
        return replace(gate, checks=gate.checks + own)


def work_together(
    markets: PostgresMarketSource,
    db: Database,
    rulebooks: Iterable[Rulebook],
    actor: str,
    work: Callable[[Session], Result],
    progress: Callable[[str], None] = quietly,
) -> dict[str, Result | Exception]:
    """What the work gave or raised, by code. It is done under each index's lock, and no lock is waited for."""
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
            inspection, measures = close.measured
            alike[inspection.suite, inspection.limits.model_dump_json()].append((close, inspection, measures))
    for group in alike.values():
        first = group[0][1]
        with suppress(Exception):  # the index at fault meets it again by itself, and the others do not
            gates = run_gates(first.suite, [measures for _, _, measures in group], first.limits)
            for (close, inspection, _), gate in zip(group, gates, strict=True):
                close.gates[inspection.key] = gate
