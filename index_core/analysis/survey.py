"""Collects every finding of a whole run, from a dry run that stores nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any, cast

import pandas as pd

from index_core.analysis.findings import Finding, Objection, gather, in_order, likely_actions
from index_core.data.datasets import DATASETS
from index_core.data.identifiers import ID_CHANGE, Identifiers
from index_core.data.market import Market
from index_core.errors import IndexCoreError, StoreError
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.steps import Reached
from index_core.lifecycle.storage.memory_ledger import MemoryLedger
from index_core.lifecycle.storage.protocols import MarketSource, Window
from index_core.lifecycle.workflows.dry_run import DryRun
from index_core.quality.gate import run_gates

Run = Callable[[IndexSession], None]

# The check name for a finding that comes from no gate: the rules or the calculation could not continue.
CANNOT_RUN = "cannot_run"
_BEFORE_A_FINDING = timedelta(45)
_MOST_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class CollectedFindings:
    session: IndexSession
    dry_run: DryRun
    # What ended the run before its last day, if anything did.
    stop: IndexCoreError | None

    @cached_property
    def findings(self) -> list[Finding]:
        markets = self.session.markets
        found = []
        if objections := [Objection(*objection) for objection in self.dry_run.objections()]:
            span = markets.price_span()
            assert span
            first = min(seen.day for seen in objections) - _BEFORE_A_FINDING
            found = gather(objections, markets.read(Window(markets.latest_load(), first, span[1], frozenset())))
        if self.stop and (closed := self.session.ledger.last_calculation()):
            day = self.stop.day or closed.last_date + timedelta(1)
            found.append(Finding(CANNOT_RUN, "", day, True, self.stop.message, "Nothing after it could be checked."))
        return in_order(found)


def collect_findings(
    session: IndexSession,
    ledger: MemoryLedger,
    run: Run,
    reached: Reached = lambda day: None,
    markets: MarketSource | None = None,
) -> CollectedFindings:
    """Does a dry run of `run`, writing to `ledger` instead of the session's own."""
    dry_run = DryRun(session, run_gates, reached)
    stop = None
    dry_session = session.on(ledger, markets).derived(steps=dry_run)
    try:
        run(dry_session)
    except StoreError:
        raise
    except IndexCoreError as error:
        stop = error
    dry_run.validate(ledger.waivers())
    return CollectedFindings(dry_session, dry_run, stop)


def collect_findings_after_remedies(
    session: IndexSession, new_ledger: Callable[[], MemoryLedger], run: Run, reached: Reached = lambda day: None
) -> list[Finding]:
    """The findings of a run, plus those that would block once the likely corporate actions are loaded.

    Those actions change the constituents, and so can expose further problems.
    """
    first = collect_findings(session, new_ledger(), run, reached)
    if first.stop and not first.session.ledger.last_calculation():
        raise first.stop
    found = {finding.key: finding for finding in first.findings}
    tried = 0
    for _ in range(_MOST_ROUNDS):
        actions = likely_actions(list(found.values()))
        if len(actions) == tried:
            break
        mended = cast(MarketSource, _WithActions(session.markets, actions))
        tried = len(actions)
        for finding in (
            f for f in collect_findings(session, new_ledger(), run, reached, mended).findings if f.blocking
        ):
            if (known := found.get(finding.key)) and known.blocking:
                found[finding.key] = replace(known, rows=tuple(dict.fromkeys(known.rows + finding.rows)))
            else:
                found[finding.key] = replace(
                    finding, message=finding.message + " It blocks once other remedies are in."
                )
    return in_order(found.values())


class _WithActions:
    """A market source, as if these corporate actions had been loaded."""

    def __init__(self, source: MarketSource, actions: pd.DataFrame) -> None:
        self._source = source
        self._actions = DATASETS["corporate_actions"].conform(actions)

    def read(self, window: Window) -> Market:
        market = self._source.read(window)
        key = list(DATASETS["corporate_actions"].key)
        actions = pd.concat([market.corporate_actions, self._actions]).drop_duplicates(key)
        return replace(market, corporate_actions=actions.sort_values(key, ignore_index=True))

    def identifiers(self, known_at: int) -> Identifiers:
        if not (self._actions["action"] == ID_CHANGE).any():
            return self._source.identifiers(known_at)
        return self._with_likely_changes

    @cached_property
    def _with_likely_changes(self) -> Identifiers:
        day = self._actions["ex_date"].min().date()
        return self.read(Window(self._source.latest_load(), day, day, frozenset())).identifiers

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)
