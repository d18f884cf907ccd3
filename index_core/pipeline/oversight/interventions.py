"""Committee decisions that an operator records. Each needs a reason, and goes in the audit log."""

from datetime import date

import pandas as pd

from index_core.lifecycle.closes import decision_status
from index_core.lifecycle.storage.records import DecisionKey
from index_core.lifecycle.workflows.interventions import require_reason
from index_core.pipeline.consent import AwaitingConfirmation
from index_core.pipeline.loading.impact import flag_restatements
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.session import Session


def decide(
    session: Session,
    decision: str,
    security_id: str,
    day: date,
    reason: str,
    price: float | None = None,
    notice: str | None = None,
) -> None:
    """Records one discretionary decision or price override, as a row of the `decisions` input.

    `reason` stays internal. `notice` is what an announcement tells clients of it.
    """
    reason = require_reason(reason)
    row = {"effective_date": pd.Timestamp(day), "index": session.code, "security_id": security_id}
    rows = pd.DataFrame([row | {"decision": decision, "reason": reason, "price": price}])
    report = load_frames(session.db, {"decisions": rows}, actor=session.actor, source="a decision", reason=reason)
    if notice and notice.strip():
        session.record("decision_notice", security_id=security_id, decision=decision, date=day, notice=notice.strip())
    if report.held:
        raise AwaitingConfirmation(report.held[0])
    session.progress(f"{session.code}: `{decision}` is recorded for {security_id} on {day}.")
    for consequence in flag_restatements(session.db, report.load_id):
        session.progress(consequence)
    status = decision_status.status_of(session, DecisionKey(day, security_id, decision))
    session.progress("It is " + status.message)
