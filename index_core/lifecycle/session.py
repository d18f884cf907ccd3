"""One actor's work on one index."""

import shlex
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import pandas as pd

from index_core.common.later import later, now
from index_core.data.calendars import Calendars
from index_core.errors import GateError, IndexCoreError, StoreError
from index_core.lifecycle.governance.two_person import Proposal
from index_core.lifecycle.steps import Workings
from index_core.lifecycle.storage.frames import Frames
from index_core.lifecycle.storage.protocols import Ledger, MarketSource
from index_core.lifecycle.storage.records import Stage, StoredIndex
from index_core.quality.results import Check, Gate
from index_core.quality.suites import waivable_checks
from index_core.rules.model.operations import QualityLimits
from index_core.rules.model.rulebook import Rulebook

# Takes a suite's name, the measures, the limits and the waivers.
GateRunner = Callable[[str, pd.DataFrame, QualityLimits, Collection[tuple[str, str]]], Gate]
# Builds what a team's own checks see, if there are any.
Table = Callable[[], pd.DataFrame]

# Enough for one review and the one before it.
_FRAMES_KEPT = 16


@dataclass(frozen=True)
class Purpose:
    """What the results are stored as, and how they are come by."""

    back_test: bool = False
    restatement_id: int | None = None
    # The stored rulebook under which a restatement closes its days.
    closing_rulebook_id: int | None = None
    # In memory with no gates, nothing looks for altered rows, so digests are taken only if they are read.
    unchecked: bool = False
    workings: Workings = field(default_factory=Workings)


@dataclass
class _Shared:
    """Common to a session and those derived from it."""

    entered: bool = False
    rulebook_id: int = 0
    frames: dict[tuple[int, str], pd.DataFrame] = field(default_factory=dict)


def quietly(message: str) -> None:
    """Progress that nobody reads."""


class IndexSession:
    def __init__(
        self,
        ledger: Ledger,
        markets: MarketSource,
        rulebook: Rulebook,
        actor: str,
        *,
        run_gate: GateRunner | None,
        progress: Callable[[str], None] = quietly,
    ) -> None:
        """With no `run_gate`, nothing is measured and everything passes."""
        self.ledger = ledger
        self.markets = markets
        self.rulebook = rulebook
        self.code = rulebook.code
        self.actor = actor
        self.progress = progress
        self.purpose = Purpose()
        self._run_gate = run_gate
        self._shared = _Shared()

    def derived(self, *, progress: Callable[[str], None] | None = None, **purpose: Any) -> Self:
        """A session under the same lock, for another `Purpose`. This one is unchanged."""
        other = copy(self)
        other.purpose, other.progress = replace(self.purpose, **purpose), progress or self.progress
        return other

    def for_index(self, rulebook: Rulebook) -> Self:
        """The same actor's session on another index of the same store."""
        other = copy(self)
        other.ledger, other.rulebook, other.code = self.ledger.of(rulebook.code), rulebook, rulebook.code
        other.purpose, other._shared = Purpose(), _Shared()
        return other

    def other(self, code: str) -> Self | None:
        """As `for_index`, under the rulebook with which that index last ran. None if it never has."""
        ledger = self.ledger.of(code)
        stored = ledger.index()
        return self.for_index(ledger.rulebook(stored.rulebook_id)) if stored else None

    def on(self, ledger: Ledger, markets: MarketSource | None = None) -> "IndexSession":
        """A quiet and ungated session that keeps its results in another ledger, and may read other inputs."""
        return IndexSession(ledger, markets or self.markets, self.rulebook, self.actor, run_gate=None)

    @property
    def back_test(self) -> bool:
        return self.purpose.back_test

    @property
    def restatement_id(self) -> int | None:
        return self.purpose.restatement_id

    @property
    def rulebook_id(self) -> int:
        """0 until the session has entered `exclusive`."""
        return self._shared.rulebook_id

    @property
    def calendars(self) -> Calendars:
        return self.markets.calendars(self.markets.latest_load())

    @property
    def is_gated(self) -> bool:
        return self._run_gate is not None

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Every change to an index is made inside this. It dates an edit of the rulebook first, and settles the
        fates of decisions last. Other indexes go on side by side."""
        from index_core.lifecycle.closes import decision_status  # which are built on sessions
        from index_core.lifecycle.governance import rulebook_versions

        shared = self._shared
        if shared.entered:
            yield
            return
        with self.ledger.locked():
            shared.rulebook_id = shared.rulebook_id or rulebook_versions.adopt_rulebook(self)
            shared.entered = True
            try:
                yield
            except IndexCoreError as error:
                if not isinstance(error, StoreError):
                    decision_status.settle(self)
                raise
            else:
                decision_status.settle(self)
            finally:
                shared.entered = False

    @contextmanager
    def changing(self) -> Iterator[None]:
        """One transaction under the lock, for a change that may need more people than one."""
        with self.exclusive(), self.ledger.transaction():
            yield

    def authorise(self, proposal: Proposal) -> None:
        """Raises unless enough people have asked for this change. Call it inside `changing`.

        Only a stored index has people to ask.
        """

    def stored(self) -> StoredIndex | None:
        return self.ledger.index()

    def stored_rulebook(self, rulebook_id: int) -> Rulebook:
        return self.rulebook if rulebook_id == self.rulebook_id else self.ledger.rulebook(rulebook_id)

    def frame(self, stage: Stage, name: str) -> pd.DataFrame:
        if (stage.stage_id, name) not in self._shared.frames:
            self.remember(stage, {name: self.ledger.frame(stage.stage_id, name)})
        return now(self._shared.frames[stage.stage_id, name]).copy(deep=False)

    def remember(self, stage: Stage, frames: Frames) -> None:
        own = {(stage.stage_id, name): later(partial(frames.__getitem__, name)) for name in frames}
        self._shared.frames = dict(list((self._shared.frames | own).items())[-_FRAMES_KEPT:])

    def gate(self, suite: str, measures: pd.DataFrame, limits: QualityLimits, table: Table | None = None) -> Gate:
        if self._run_gate is None:
            return Gate(suite, ())
        shipped = self._run_gate(suite, measures, limits, self.waivers())
        return Gate(suite, shipped.checks + self.own_checks(suite, table, limits)) if table else shipped

    def waivers(self) -> set[tuple[str, str]]:
        """Those that a gate honours. A restatement also passes what a waiver, since withdrawn, had let through."""
        return self.ledger.waivers() | (self.ledger.spent_waivers() if self.restatement_id else set())

    def own_checks(self, suite: str, table: Table, limits: QualityLimits) -> tuple[Check, ...]:
        """Only a stored index has a home, and so a team's own suites."""
        return ()

    def waivable(self) -> frozenset[str]:
        return waivable_checks()

    def report_warnings(self, gate: Gate) -> None:
        for check in gate.checks:
            if check.outcome == "warned":
                self.progress(f"Warning: {check}")

    def refusal(self, gate: Gate, what: str) -> GateError:
        lines = [f"{self.code}: {what} failed its quality gate."]
        for check in gate.failures:
            lines.append(f"- {check} {check.remedy}")
            if check.name in self.waivable():
                rows = [offender.row for offender in check.standing]
                lines.append(f"  If the data is right: {self.waiver_command(check.name, rows)}")
        return GateError("\n".join(lines))

    def waiver_command(self, check: str, rows: Collection[str]) -> str:
        return f"indexctl waive {self.code} {check} {shlex.join(rows)} --reason '...'"

    def record(self, action: str, review: str | None = None, reason: str | None = None, **details: object) -> None:
        self.ledger.record(self.actor, action, review, reason, **details)
