"""The results of a quality gate."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, NamedTuple

from index_core.errors import name_some

Outcome = Literal["passed", "warned", "waived", "failed"]


@dataclass(frozen=True)
class FailingRow:
    row: str  # NAME@WHEN, which is what a waiver names
    observed: str
    waived: bool = False

    @property
    def when(self) -> str:
        return self.row.rpartition("@")[2]

    @property
    def day(self) -> date | None:
        """The row's date; None if it is for a whole review."""
        return date.fromisoformat(self.when) if len(self.when) == len("YYYY-MM-DD") else None

    def __str__(self) -> str:
        return f"{self.row} ({self.observed})"


@dataclass(frozen=True)
class Check:
    """The result of one check. `offenders` has every failing row, waived or not."""

    name: str
    description: str
    remedy: str
    severity: Literal["block", "warn"]
    offenders: tuple[FailingRow, ...]
    # Great Expectations' `type` and `kwargs` as run, and how many `rows` were checked. Older results lack it.
    expectation: dict[str, Any] | None = field(default=None, compare=False)

    @property
    def standing(self) -> list[FailingRow]:
        """The failing rows that are not waived."""
        return [failing for failing in self.offenders if not failing.waived]

    @property
    def outcome(self) -> Outcome:
        if not self.standing:
            return "waived" if self.offenders else "passed"
        return "failed" if self.severity == "block" else "warned"

    def __str__(self) -> str:
        # One stale security also fails on every later day, which must not crowd out the others.
        by_name: dict[str, list[FailingRow]] = {}
        for failing in self.standing or self.offenders:
            by_name.setdefault(failing.row.rpartition("@")[0], []).append(failing)
        return (
            f"{self.name}: {self.description} Rows: {name_some((name_some(own, 2) for own in by_name.values()), 20)}."
        )


@dataclass(frozen=True)
class Gate:
    suite: str
    checks: tuple[Check, ...]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.outcome == "failed"]

    @property
    def passed(self) -> bool:
        return not self.failures


class Disagreement(NamedTuple):
    """A close (in `prices`) or an exchange rate (in `fx`) that a second source does not confirm."""

    day: date
    dataset: str
    subject: str
    finding: str
