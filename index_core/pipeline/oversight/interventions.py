"""Waivers and decisions recorded by hand. Each needs a reason, and goes in the audit log."""

from collections.abc import Iterable, Mapping
from datetime import date

import pandas as pd

from index_core.common.text import counted
from index_core.errors import InputError
from index_core.lifecycle import fates
from index_core.lifecycle.control import Proposal
from index_core.lifecycle.interventions import require_reason
from index_core.lifecycle.records import DecisionKey
from index_core.lifecycle.session import quietly
from index_core.pipeline.corrections.touched import touched_levels
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.oversight.consent import AwaitingConfirmation
from index_core.pipeline.session import Session
from index_core.store import gates


def waive(session: Session, check: str, rows: Iterable[str], reason: str) -> None:
    """Lets the named rows through one check, in every gate that has it."""
    reason, rows = require_reason(reason), list(rows)
    _require_waivable(session, check, rows)
    with session.changing():
        if new := sorted(set(rows) - {row for name, row in session.ledger.waivers() if name == check}):
            summary = f"Waive {check} for {', '.join(new)}."
            session.authorise(Proposal("waive", {"check": check, "rows": new}, summary, reason))
        failed = gates.failed_rows(session.db, session.code, check)
        for row in rows:
            if gates.add_waiver(session.db, session.code, check, row, reason, session.actor):
                session.record("waive", reason=reason, check=check, row=row)
            unknown = "" if row in failed else " No stored gate has failed on that row: check its spelling."
            session.progress(f"{session.code}: {check} is waived for {row}.{unknown}")


def waive_all(session: Session, rows_by_check: Mapping[str, list[str]], reason: str) -> None:
    """All or none. Where a second person must agree, each check is a request."""
    reason = require_reason(reason)
    for check, rows in rows_by_check.items():
        _require_waivable(session, check, rows)
    waiting = None
    with session.exclusive(), session.db.transaction():
        for check, rows in rows_by_check.items():
            try:
                waive(session.derived(progress=quietly), check, rows, reason)
                session.progress(f"{session.code}: {check} is waived for {counted(len(rows), 'row')}.")
            except AwaitingConfirmation as held:
                if waiting:
                    session.progress(str(waiting))
                waiting = held
    if waiting:
        raise waiting
    if not rows_by_check:
        session.progress("No row of that file blocks, so nothing is waived.")


def _require_waivable(session: Session, check: str, rows: list[str]) -> None:
    if check not in session.waivable():
        raise InputError(f"{check!r} cannot be waived. These can: {', '.join(sorted(session.waivable()))}.")
    if not rows or not all(row.rpartition("@")[0] and row.rpartition("@")[2][:4].isdigit() for row in rows):
        raise InputError("Name each row as the gate did: NAME@DATE or NAME@REVIEW, such as ACME@2025-03-14.")


def decide(
    session: Session, decision: str, security_id: str, day: date, reason: str, price: float | None = None
) -> None:
    """Records one discretionary decision or price override, as a row of the `decisions` input."""
    reason = require_reason(reason)
    row = {"effective_date": pd.Timestamp(day), "index": session.code, "security_id": security_id}
    rows = pd.DataFrame([row | {"decision": decision, "reason": reason, "price": price}])
    report = load_frames(session.db, {"decisions": rows}, actor=session.actor, source="a decision", reason=reason)
    if report.held:
        raise AwaitingConfirmation(report.held[0])
    session.progress(f"{session.code}: `{decision}` is recorded for {security_id} on {day}.")
    for consequence in touched_levels(session.db, report.load_id):
        session.progress(consequence)
    session.progress(f"It is {fates.fate_of(session, DecisionKey(day, security_id, decision))}")
