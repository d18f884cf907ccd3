"""What is shown beside a failed gate: each cause, the prices around it, and the indexes that it blocks."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from index_core.analysis.findings import Finding, Objection, cause_of, gather
from index_core.lifecycle.reviews.execution import due_date
from index_core.lifecycle.storage.protocols import Window
from index_core.pipeline.oversight import waivers
from index_core.pipeline.session import Session
from index_core.store.market import securities
from index_core.store.results import gates

_MOST_CAUSES = 20
# Each is a trial calculation.
_MOST_EFFECTS = 10
_BEFORE, _AFTER = timedelta(45), timedelta(70)


@dataclass(frozen=True)
class Cause:
    """One finding behind a failed gate, with what an operator needs to resolve it."""

    finding: Finding
    # Its row of `securities`, if it is about one.
    security: Any
    history: list[Any]
    actions: list[Any]
    # The check, the row and the value that a waiver would be bound to. Empty if it cannot be waived.
    waivers: list[tuple[str, str, str]]
    # The same for the index's own move that day, if this cause alone can explain it.
    consequences: list[tuple[str, str, str]]
    also_blocks: list[str]

    @property
    def chart(self) -> dict[str, Any]:
        days = [str(row.date) for row in self.history]
        closes = [row.close for row in self.history]
        return {"kind": "history", "days": days, "closes": closes, "marked": str(self.finding.day)}

    @property
    def nearest(self) -> list[Any]:
        earlier = [row for row in self.history if row.date < self.finding.day]
        return earlier[-2:] + self.history[len(earlier) :][:2]


@dataclass(frozen=True)
class Blockage:
    """A failed gate, its first causes, and how many more there are."""

    # A row of `gates.blocking`.
    gate: Any
    causes: list[Cause]
    more: int
    # By index, the level that waiving would let through.
    effects: dict[str, str | None]


def blockage(session: Session, review: str | None) -> Blockage | None:
    """What blocks a review or, if `review` is None, the daily calculation."""
    gate = next((gate for gate in gates.blocking(session.db, session.code) if gate.review == review), None)
    if gate is None:
        return None
    found = findings(session, gate)
    causes = [_cause(session, *each) for each in found[:_MOST_CAUSES]]
    effects = {}
    if gate.close_date:
        rows = [(check, row) for cause in causes for check, row, _ in cause.waivers]
        others = sorted({code for cause in causes for code in cause.also_blocks})[:_MOST_EFFECTS]
        for each in filter(None, (session, *map(session.other, others))) if rows else ():
            effects[each.code] = waivers.effect_on_level(each, gate.close_date, rows)
    return Blockage(gate, causes, len(found) - len(causes), effects)


def findings(session: Session, gate: Any) -> list[tuple[Finding, Finding | None]]:
    """Each cause of a failed gate, with the index's own move that day if this cause alone can explain it."""
    if not (objections := unwaived(session, gate)):
        return []
    days = [seen.day for seen in objections]
    markets = session.markets
    found = gather(
        objections, markets.read(Window(markets.latest_load(), min(days) - _BEFORE, max(days) + _AFTER, frozenset()))
    )
    moves = [each for each in found if cause_of(each.check) == "price_jump"]
    explained = {
        causes_that_day[0]: each
        for each in found
        if each.check == "level_move" and len(causes_that_day := [move for move in moves if move.day == each.day]) == 1
        if len(each.rows) == 1
    }
    found.sort(key=lambda each: not each.security_id)  # a security's trouble before the index's, which it may explain
    return [(each, explained.get(each)) for each in found if each not in explained.values()]


def is_shared(row: str) -> bool:
    """Only a row about one security on one day is the same in every index."""
    subject, _, when = row.rpartition("@")
    return subject != "index" and when.count("-") == 2


def unwaived(session: Session, gate: Any) -> list[Objection]:
    """The rows that failed a gate and have not been waived since."""
    waived = session.ledger.waivers()
    day = gate.close_date or due_date(session.ledger.plans()[gate.review], gate.suite)
    return [
        Objection(check, offender, offender.day or day)
        for check in gates.gate_checks(session.db, gate.gate_id)
        if check.outcome == "failed"
        for offender in check.offenders
        if (check.name, offender.row) not in waived
    ]


def _cause(session: Session, finding: Finding, consequence: Finding | None) -> Cause:
    db = session.db
    subject = finding.security_id
    day = finding.day
    waivable = session.waivable()

    def bound(of: Finding | None) -> list[tuple[str, str, str]]:
        return [(c, row, gates.waived_value(db, c, row)) for c, row in (of.rows if of else ()) if c in waivable]

    security = securities.description(db, subject)
    fixing = session.rulebook.in_force(day).calculation.fx_fixing
    history = (
        securities.closes_around(db, subject, day, 30, 10)
        if security
        else securities.rates_around(db, subject, day, fixing)
    )
    shared = [(check, row) for check, row in finding.rows if subject and is_shared(row)]
    others = {gate.index_code for check, row in shared for gate in gates.blocked_by(db, check, row)} - {session.code}
    actions = securities.actions(db, subject, day - _BEFORE, day + _BEFORE)
    return Cause(finding, security, history, actions, bound(finding), bound(consequence), sorted(others))
