"""Works on many indexes at once, with one connection, one read of the market and one validation for them all.

Each index goes through the very steps that it would take alone. It only pauses at a gate, until the others have
come to theirs. They take turns on one thread, and never pause inside a transaction.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import pandas as pd
from greenlet import getcurrent, greenlet

from index_core.errors import WorkflowError
from index_core.lifecycle.session import quietly
from index_core.pipeline.session import Session
from index_core.quality.gate import run_gate, run_gates
from index_core.quality.results import Gate
from index_core.rules.model.operations import QualityLimits
from index_core.rules.model.rulebook import Rulebook
from index_core.store.market import inputs
from index_core.store.market.source import Markets
from index_core.store.postgres.database import Database
from index_core.store.results.ledger import lock_name

Result = TypeVar("Result")
Waivers = frozenset[tuple[str, str]]
_TRIES_TOGETHER = 3


class BusyError(WorkflowError):
    """Somebody else is at work on the index."""


class _OvertakenByLoad(BaseException):
    """A load looks only once for the stored results that it corrects, so what was worked out before it starts again."""


@dataclass(eq=False)
class _AtGate:
    """An index that has paused. If no `gate` is found for it, it validates by itself."""

    suite: str
    measures: pd.DataFrame
    limits: QualityLimits
    waivers: Collection[tuple[str, str]]
    gate: Gate | None = None

    def waivers_that_apply(self) -> Waivers:
        checks = self.gate.checks if self.gate else ()
        return frozenset((check.name, each.row) for check in checks for each in check.offenders) & set(self.waivers)


def work_together(
    markets: Markets,
    db: Database,
    rulebooks: Iterable[Rulebook],
    actor: str,
    work: Callable[[Session], Result],
    progress: Callable[[str], None] = quietly,
) -> dict[str, Result | Exception]:
    """What the work gave or raised, by code. It is done under each index's lock, and no lock is waited for.

    The work must be safe to repeat.
    """
    outcomes: dict[str, Result | Exception] = {}
    paused: list[_AtGate] = []
    conductor = getcurrent()

    def gate(suite: str, measures: pd.DataFrame, limits: QualityLimits, waivers: Collection[tuple[str, str]]) -> Gate:
        waiting = _AtGate(suite, measures, limits, waivers)
        if not db.in_transaction:
            paused.append(waiting)
            known_at = markets.latest_load()
            conductor.switch()
            if known_at != inputs.latest_load(db):
                raise _OvertakenByLoad
        return waiting.gate or run_gate(suite, measures, limits, waivers)

    def on_the_latest_inputs(rulebook: Rulebook) -> Result:
        for _ in range(_TRIES_TOGETHER):
            with suppress(_OvertakenByLoad):
                return work(Session(db, rulebook, actor, markets=markets, progress=progress, run_gate=gate))
        return work(Session(db, rulebook, actor, progress=progress))

    def take(rulebook: Rulebook) -> None:
        try:
            with db.holding_if_free(lock_name(rulebook.code)) as is_held:
                if not is_held:
                    raise BusyError(f"Other work on {rulebook.code} is under way.")
                outcomes[rulebook.code] = on_the_latest_inputs(rulebook)
        except Exception as error:
            if db.is_lost:
                raise
            outcomes[rulebook.code] = error

    turns = [greenlet(partial(take, rulebook)) for rulebook in rulebooks]
    try:
        while going := [turn for turn in turns if not turn.dead]:
            with markets.standing_still():
                for turn in going:
                    turn.switch()
            _validate(paused)
            paused.clear()
    finally:
        for turn in filter(None, turns):  # those that are left paused give up their locks
            with suppress(Exception):
                turn.throw()
    return outcomes


def _validate(paused: Sequence[_AtGate]) -> None:
    """Waivers are each index's own. Few bear on the day's rows, and only those indexes are validated again."""
    _validate_alike({each: frozenset() for each in paused})
    _validate_alike({each: waivers for each in paused if (waivers := each.waivers_that_apply())})


def _validate_alike(waivers_of: dict[_AtGate, Waivers]) -> None:
    groups = defaultdict(list)
    for each, waivers in waivers_of.items():
        each.gate = None
        groups[each.suite, each.limits.model_dump_json(), waivers].append(each)
    for (suite, _, waivers), group in groups.items():
        with suppress(Exception):  # the index at fault meets it again by itself, and the others do not
            gates = run_gates(suite, [each.measures for each in group], group[0].limits, waivers)
            for each, gate in zip(group, gates, strict=True):
                each.gate = gate
