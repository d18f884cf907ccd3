"""Committee decisions that an operator records. Each needs a reason, and goes in the audit log."""

from datetime import date

import pandas as pd

from index_core.lifecycle.closes import decision_status
from index_core.lifecycle.closes.calculator import Calculator
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.governance.decisions import CHANGES
from index_core.lifecycle.storage.records import DecisionKey
from index_core.lifecycle.workflows.interventions import require_reason, say_if_unheard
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
    *,
    weight: float | None = None,
) -> None:
    """Records one discretionary decision or price override, as a row of the `decisions` input.

    `reason` stays internal. `notice` is what clients are told of it. An `add` between reviews may need a `weight`.
    """
    reason = require_reason(reason)
    row = {"effective_date": pd.Timestamp(day), "index": session.code, "security_id": security_id}
    rows = pd.DataFrame([row | {"decision": decision, "reason": reason, "price": price, "weight": weight}])
    report = load_frames(session.db, {"decisions": rows}, actor=session.actor, source="a decision", reason=reason)
    if notice and notice.strip():
        terms = {"security_id": security_id, "decision": decision, "date": day, "price": price}
        awaits = {"request": report.held[0].request_id} if report.held else {}
        session.record("decision_notice", None, None, **terms, **awaits, notice=notice.strip())
    if say_if_unheard(session, notice):
        session.progress(_when_clients_hear(session, decision, day, is_held=bool(report.held)))
    if report.held:
        raise AwaitingConfirmation(report.held[0])
    session.progress(f"{session.code}: `{decision}` is recorded for {security_id} on {day}.")
    for consequence in flag_restatements(session.db, report.load_id):
        session.progress(consequence)
    status = decision_status.status_of(session, DecisionKey(day, security_id, decision))
    session.progress("It is " + status.message)
    if decision == "exclude":
        session.progress(f"The exclusion lasts, at every later review, until an `allow` is recorded for {security_id}.")


def _when_clients_hear(session: Session, decision: str, day: date, *, is_held: bool) -> str:
    if plan := review_calendar.unannounced_on(session, day):
        return f"The notice goes to clients with the announcement of review {plan.review}."
    when = "once the request is confirmed" if is_held else "with the next delivery"
    last = session.ledger.last_calculation()
    # A change takes effect at the open, so a fund trades it at the close before.
    if decision in CHANGES and last and day <= Calculator.current(session).next_day(last.last_date):
        return f"The notice goes to clients {when}. That is too late to trade on: the close before {day} has passed."
    return f"The notice goes to clients {when}."
