"""The session through which one user changes one index."""

import shlex
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from index_core.errors import GateError, IndexCoreError, StoreError
from index_core.lifecycle.closes import decision_status
from index_core.lifecycle.context import IndexContext, quietly
from index_core.lifecycle.governance import rulebook_versions
from index_core.lifecycle.governance.two_person import Proposal
from index_core.lifecycle.steps import StepRunner
from index_core.lifecycle.storage.protocols import Ledger, MarketSource
from index_core.messages import Command, Message, joined, option
from index_core.quality.results import Check, Gate
from index_core.quality.suites import waivable_checks
from index_core.rules.model.operations import QualityLimits
from index_core.rules.model.rulebook import Rulebook

# Takes a suite's name, the measures, the limits and the waivers.
GateRunner = Callable[[str, pd.DataFrame, QualityLimits, Collection[tuple[str, str]]], Gate]
# Builds the table that a team's own checks run on. It is called only if there are any.
Table = Callable[[], pd.DataFrame]


class ShellCommand(Command):
    """A command that is written without backticks, so that it can be pasted into a shell."""

    def __str__(self) -> str:
        return super().__str__()[1:-1]


def pasteable_waiver(code: str, *arguments: str) -> Message:
    """The command that waives failing rows, with a placeholder for the reason."""
    return Message(ShellCommand("waive", (code, *map(shlex.quote, arguments), str(option("reason", "'...'")))))


class IndexSession(IndexContext):
    """An `IndexContext` with what is needed to change the index: its lock and its quality gates."""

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
        """If `run_gate` is None, no quality check runs and every gate passes."""
        super().__init__(ledger, markets, rulebook, actor, progress)
        self.steps = StepRunner()
        self._run_gate = run_gate

    def derived(
        self, *, progress: Callable[[str], None] | None = None, steps: StepRunner | None = None, **options: Any
    ) -> Self:
        """A copy of this session with other `RunOptions`. It shares the lock."""
        other = copy(self)
        other.options = replace(self.options, **options)
        other.progress = progress or self.progress
        other.steps = steps or self.steps
        return other

    def for_index(self, rulebook: Rulebook) -> Self:
        other = super().for_index(rulebook)
        other.steps = StepRunner()
        return other

    def on(self, ledger: Ledger, markets: MarketSource | None = None) -> "IndexSession":
        """A session without gates or progress messages that writes to another ledger, and may read other inputs."""
        return IndexSession(ledger, markets or self.markets, self.rulebook, self.actor, run_gate=None)

    @property
    def is_gated(self) -> bool:
        return self._run_gate is not None

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Holds this index's lock. Every change to an index is made inside it.

        On entry it records any edit of the rulebook. On exit it updates the status of the committee decisions.
        """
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
        """One transaction under the lock, for a change that may need a second person's agreement."""
        with self.exclusive(), self.ledger.transaction():
            yield

    def noting_a_stop(self, review: str | None = None) -> AbstractContextManager[None]:
        """Around a stage of that review, or closes: a stored index needs attention if they fail."""
        return nullcontext()

    def authorise(self, proposal: Proposal) -> None:
        """Raises unless enough people have agreed to this change. Call it inside `changing`.

        An index in memory needs nobody's agreement.
        """

    def gate(self, suite: str, measures: pd.DataFrame, limits: QualityLimits, table: Table | None = None) -> Gate:
        if self._run_gate is None:
            return Gate(suite, ())
        shipped = self._run_gate(suite, measures, limits, self.waivers())
        return Gate(suite, shipped.checks + self.own_checks(suite, table, limits)) if table else shipped

    def waivers(self) -> set[tuple[str, str]]:
        """The waivers that gates honour. A restatement also honours those that were used and then withdrawn."""
        return self.ledger.waivers() | (self.ledger.spent_waivers() if self.restatement_id else set())

    def own_checks(self, suite: str, table: Table, limits: QualityLimits) -> tuple[Check, ...]:
        """Runs the team's own checks. An index in memory has no home folder, and so has none."""
        return ()

    def waivable(self) -> frozenset[str]:
        return waivable_checks()

    def report_warnings(self, gate: Gate) -> None:
        for check in gate.checks:
            if check.outcome == "warned":
                self.progress(f"Warning: {check}")

    def refusal(self, gate: Gate, what: str) -> GateError:
        """The error for a failed gate: each failed check, its remedy, and the command that waives it."""
        lines = [f"{self.code}: {what} failed its quality gate."]
        for check in gate.failures:
            lines.append(f"- {check} " + check.remedy)
            if check.name in self.waivable():
                rows = [failing.row for failing in check.standing]
                lines.append("  If the data is right: " + self.waiver_command(check.name, rows))
        return GateError(joined("\n", lines))

    def waiver_command(self, check: str, rows: Collection[str]) -> Message:
        return pasteable_waiver(self.code, check, *rows)
