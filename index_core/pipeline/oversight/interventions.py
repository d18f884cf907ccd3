"""What an operator may do out of the ordinary. Each needs a reason, and goes in the audit log."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta

import pandas as pd

from index_core.errors import InputError, WorkflowError
from index_core.pipeline import approval, daily, plans
from index_core.pipeline.calculator import Calculator
from index_core.pipeline.corrections.touched import touched_levels
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.review import run_stage
from index_core.pipeline.session import Session
from index_core.quality.suites import waivable_checks
from index_core.store import gates, indexes, stages
from index_core.store.indexes import ReviewPlan


def require_reason(reason: str | None) -> str:
    if not reason or not reason.strip():
        raise InputError("Give a reason: it goes in the audit log.")
    return reason.strip()


def waive(session: Session, check: str, rows: Iterable[str], reason: str) -> None:
    """Lets the named rows through one check, in every gate that has it."""
    reason, rows = require_reason(reason), list(rows)
    if check not in waivable_checks():
        raise InputError(f"{check!r} cannot be waived. These can: {', '.join(sorted(waivable_checks()))}.")
    if not rows or not all(row.rpartition("@")[0] and row.rpartition("@")[2][:4].isdigit() for row in rows):
        raise InputError("Name each row as the gate did: NAME@DATE or NAME@REVIEW, such as ACME@2025-03-14.")
    with session.exclusive(), session.db.transaction():
        failed = gates.failed_rows(session.db, session.code, check)
        for row in rows:
            if gates.add_waiver(session.db, session.code, check, row, reason, session.actor):
                session.record("waive", reason=reason, check=check, row=row)
            unknown = "" if row in failed else " No stored gate has failed on that row: check its spelling."
            session.progress(f"{session.code}: {check} is waived for {row}.{unknown}")


def decide(
    session: Session, decision: str, security_id: str, day: date, reason: str, price: float | None = None
) -> None:
    """Records one discretionary decision or price override, as a row of the `decisions` input."""
    reason = require_reason(reason)
    row = {"effective_date": pd.Timestamp(day), "index": session.code, "security_id": security_id}
    rows = pd.DataFrame([row | {"decision": decision, "reason": reason, "price": price}])
    report = load_frames(session.db, {"decisions": rows}, actor=session.actor, source="a decision", reason=reason)
    session.progress(f"{session.code}: `{decision}` is recorded for {security_id} on {day}.")
    for consequence in touched_levels(session.db, report.load_id) if report.load_id else []:
        session.progress(consequence)


def amend(session: Session, review: str, reason: str) -> None:
    """Reopens an announced or rejected review. It runs, is approved and is announced again."""
    reason = require_reason(reason)
    with session.exclusive(), session.db.transaction():
        basket = stages.current_stages(session.db, session.code, review).get("weight")
        rejected = basket and basket.passed and approval.standing(session, review).rejection
        if not plans.plan_of(session, review).announced and not rejected:
            raise WorkflowError(
                f"{session.code} {review} is neither announced nor rejected, so it needs no amendment. "
                f"Rerun it with `indexctl review {session.code} {review}`."
            )
        session.record("amend", review, reason)
        approval.supersede(session, review, "snapshot")


def postpone(session: Session, review: str, close: date, reason: str) -> ReviewPlan:
    """Moves the implementation to a later close. The basket and its approval stand."""
    reason = require_reason(reason)
    with session.exclusive(), session.db.transaction():
        plan = _not_yet_in_the_levels(session, review)
        calculator = Calculator.current(session)
        following = plans.plan_after(session, plan.implementation_date)
        latest = following.scheduled.cut_off - timedelta(1) if following else date.max
        if not plan.implementation_date < close <= latest:
            raise InputError(
                f"The new close must be after {plan.implementation_date} and before the next review's cut-off, "
                f"so no later than {latest}. For longer than that, skip the review."
            )
        if not calculator.days(close, close):
            raise InputError(f"{session.code} is not calculated on {close}. Try {calculator.next_day(close)}.")
        postponed = replace(plan, postponed=(close, calculator.next_day(close)))
        indexes.save_review(session.db, session.code, postponed)
        session.record("postpone", review, reason, was=plan.implementation_date, now=close)
        approval.supersede(session, review, "announce")
        if plan.announced:
            run_stage(session, review, "announce")  # clients are told the new dates at once
        return postponed


def skip(session: Session, review: str, reason: str) -> None:
    """Leaves the review out: the basket in force runs on until the next one."""
    reason = require_reason(reason)
    with session.exclusive(), session.db.transaction():
        if plans.plan_of(session, review).skipped:
            return
        plan = _not_yet_in_the_levels(session, review)
        indexes.save_review(session.db, session.code, replace(plan, skipped=True))
        session.record("skip", review, reason, was_announced=plan.announced)
        approval.supersede(session, review, "announce")


def _not_yet_in_the_levels(session: Session, review: str) -> ReviewPlan:
    plan = plans.plan_of(session, review)
    stored = session.stored()
    opened_it = stored and stored.launched_on and stored.launched_on >= plan.implementation_date
    if plan.skipped:
        raise WorkflowError(f"Review {session.code} {review} has been skipped.")
    if opened_it or daily.has_closed_after(session, plan.implementation_date):
        raise WorkflowError(
            f"{session.code}'s levels already go past the implementation of {review} on "
            f"{plan.implementation_date}. Use `indexctl amend` and `indexctl restate`."
        )
    return plan
