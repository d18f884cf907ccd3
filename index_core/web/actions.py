"""What an operator can do from the pages. Each route does what its command does, then tells the scheduler."""

import json
import re
from collections import defaultdict
from contextlib import suppress
from typing import Any

import pandas as pd
from fastapi import APIRouter, Response

from index_core.errors import GateError, InputError, NotYetError, RulebookError, WorkflowError
from index_core.ingest.parsing.options import LoadOptions
from index_core.lifecycle.context import quietly
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.reviews import approval
from index_core.lifecycle.workflows import interventions, restate
from index_core.lifecycle.workflows import review as stages
from index_core.lifecycle.workflows.interventions import require_reason
from index_core.messages import command
from index_core.pipeline.consent import AwaitingConfirmation
from index_core.pipeline.loading.impact import flag_restatements
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.oversight import attention, confirming, status, waivers
from index_core.pipeline.oversight.interventions import decide
from index_core.pipeline.session import Session
from index_core.reporting import explanation
from index_core.reporting.publish import publishing
from index_core.reporting.rendering import records
from index_core.store.results import gates, reports
from index_core.web import evidence
from index_core.web.responses import acting, back_to, index_page, require_acting, require_loading
from index_core.web.visitors import Form, Posted, Visitor, Who
from index_core.web.wording import for_pages

router = APIRouter()
_AT_A_REVIEW = ("exclude", "allow", "add", "delete")
_TERMS = ("new_shares", "old_shares", "amount", "price")
_DIFFERENCES_SHOWN = 300


@router.post("/{code}/reviews/{review}/approve")
def approve(code: str, review: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session, session.exclusive():
        status.require_warned(session, review, form.text("warned"))
        answered = approval.answer(
            session, review, approved=True, comment=form.text("comment") or None, shown=_shown(form)
        )
        still_needed = " It needs a second approver." if answered.outstanding else ""
        said.append(f"You approved pro-forma {answered.reference}.{still_needed}")
        _resume_review(session, visitor, review, "approve")
    return back_to(visitor, f"{session.code}/reviews/{review}", said)


@router.post("/{code}/reviews/{review}/reject")
def reject(code: str, review: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session:
        reason = require_reason(form.text("reason"))
        decisions = _decisions(session, form)
        answered = approval.answer(session, review, approved=False, comment=reason, shown=_shown(form))
        said.append(f"You rejected pro-forma {answered.reference}.")
        try:
            if _decide_all(session, review, decisions, form) and form.text("then") == "rerun":
                _rerun(session, review, reason)
        finally:
            _resume_review(session, visitor, review, "approve")
    return back_to(visitor, f"{session.code}/reviews/{review}", said)


@router.post("/{code}/reviews/{review}/rerun")
def rerun(code: str, review: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session:
        if _decide_all(session, review, _decisions(session, form), form):
            _rerun(session, review, form.text("reason") or "Rerun from its page.")
            _resume_review(session, visitor, review, "approve")
    return back_to(visitor, f"{session.code}/reviews/{review}", said)


@router.post("/{code}/waive")
def waive(code: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    others = form.texts("also")
    watch = None
    for other in others:
        require_acting(other, visitor)
    with acting(code, visitor, said) as session:
        rows = _rows_as_shown(session, form)
        waivers.waive_all(session, rows, form.text("reason"))
        watch = _resume(session, visitor, only_if_waived=True)
    for other in others:
        with acting(other, visitor, said) as other_session:
            if shared := _blocking(other_session, rows):
                waivers.waive_all(other_session, shared, form.text("reason"))
                _resume(other_session, visitor, only_if_waived=True)
    return back_to(visitor, _page_of(session, form), said, watch=watch)


@router.post("/{code}/withdraw")
def withdraw_waiver(code: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session:
        waivers.withdraw(session, {form.text("check"): [form.text("row")]}, form.text("reason"))
    return back_to(visitor, session.code, said)


@router.post("/{code}/action")
def record_action(code: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    require_loading(visitor)
    with acting(code, visitor, said) as session:
        row: dict[str, Any] = {name: form.text(name) or None for name in ("security_id", "action", "other_security_id")}
        row |= {name: form.number(name) for name in _TERMS} | {"ex_date": pd.Timestamp(form.day("ex_date"))}
        frames = {
            "corporate_actions": pd.DataFrame([{name: value for name, value in row.items() if value is not None}])
        }
        reason = require_reason(form.text("reason"))
        report = load_frames(
            session.db, frames, actor=visitor.name, source="a page", reason=reason, options=LoadOptions()
        )
        said += [f"Recorded the {form.text('action').replace('_', ' ')} of {row['security_id']}.", *report.warnings]
        said += flag_restatements(session.db, report.load_id)
        watch = _resume(session, visitor)
    for other in filter(visitor.may_act, form.texts("also")):
        with acting(other, visitor, said) as other_session:
            _resume(other_session, visitor)
    return back_to(visitor, _page_of(session, form), said, watch=watch)


@router.post("/{code}/retry")
def retry(code: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session:
        watch = _resume(session, visitor)
    return back_to(visitor, _page_of(session, form), said, watch=watch)


@router.post("/{code}/restatement")
def preview_restatement(code: str, visitor: Who, form: Posted) -> Response:
    """Previews a restatement. It is a POST because it takes the index's lock and does all of the work."""
    with acting(code, visitor, []) as session:
        current_rules = bool(form.text("current_rules"))
        preview = restate.preview(session, current_rules=current_rules)
        return index_page(
            "restatement.html",
            session,
            visitor,
            preview=preview,
            rows=records(preview.differences[:_DIFFERENCES_SHOWN]),
            current_rules=current_rules,
            has_other_rules=restate.has_other_rules(session),
            reason=reports.latest_reason(session.db, visitor.name),
        )


@router.post("/{code}/restate")
def publish_restatement(code: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session:
        with publishing(session):
            done = restate.publish(
                session,
                form.text("reason"),
                _shown(form),
                current_rules=bool(form.text("current_rules")),
                notice=form.text("notice"),
            )
        said.append("Restated " + done.summary if done.first else "Nothing was left to restate.")
        visitor.scheduler.resume_closes(session.code)
    return back_to(visitor, session.code, said)


@router.post("/{code}/requests/{number}")
def answer_request(code: str, number: int, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session:
        with publishing(session):
            answer = confirming.confirm if form.text("answer") == "confirm" else confirming.decline
            request = answer(session, number, form.text("comment") or None)
        said.append(f"Request {number} is {request.status}.")
        if request.status == "applied":
            _resume(session, visitor, only_if_waived=True)
    return back_to(visitor, session.code, said)


def _shown(form: Form) -> str:
    if not (reference := form.text("shown")):
        raise InputError("The form does not say what you were shown. Load the page again.")
    return reference


def _page_of(session: Session, form: Form) -> str:
    review = form.text("review")
    return f"{session.code}/reviews/{review}" if re.fullmatch(r"\d{4}-\d\d", review) else session.code


def _decisions(session: Session, form: Form) -> list[tuple[str, str]]:
    """The form's decisions. They are checked first, so that a misspelt security leaves the review as it was."""
    found = []
    for decision, text in zip(form.texts("decision"), form.texts("security"), strict=False):
        if text and decision not in _AT_A_REVIEW:
            raise InputError(f"{decision!r} cannot be decided at a review. Choose from: {', '.join(_AT_A_REVIEW)}.")
        if text:
            found.append((decision, explanation.one_match(session, text)["security_id"]))
    return found


def _decide_all(session: Session, review: str, decisions: list[tuple[str, str]], form: Form) -> bool:
    """Records the decisions. Returns False if any of them awaits another person's confirmation."""
    plan = review_calendar.plan_of(session, review)
    in_force = True
    if plan.announced and decisions:
        raise WorkflowError(f"{session.code} {review} has been announced. Amend it first.")
    for decision, security in decisions:
        try:
            quiet = session.derived(progress=quietly)
            decide(
                quiet,
                decision,
                security,
                plan.scheduled.effective_date,
                form.text("reason"),
                notice=form.text("notice"),
            )
            session.progress(f"Recorded: {decision} {security}.")
        except AwaitingConfirmation as held:
            session.progress(f"Request {held.request.request_id}, to {decision} {security}, waits for another person.")
            in_force = False
    return in_force


def _rerun(session: Session, review: str, reason: str) -> None:
    """Reruns a review up to its request for approval. A rejected pro-forma that comes out the same is reopened."""
    quiet = session.derived(progress=quietly)
    try:
        with publishing(quiet):
            stages.prepare(quiet, review)
            if approval.standing(quiet, review).rejection:
                interventions.amend(quiet, review, reason)
                stages.prepare(quiet, review)
                session.progress("The rerun changed nothing, and the same pro-forma awaits approval again.")
            session.progress(f"The pro-forma is now {approval.request(quiet, review).reference}.")
    except NotYetError as waiting:
        session.progress(waiting.message)
    except GateError as stop:
        session.progress(for_pages(stop.message).splitlines()[0])


def _resume_review(
    session: Session, visitor: Visitor, review: str, task: str | None, *, may_start: bool = True
) -> None:
    index = session.stored()
    if not (index and index.launched_on):
        session.progress(_not_launched(session.code))
    elif not visitor.scheduler.resume_review(session.code, review, task, may_start=may_start):
        by_hand = command("review", session.code, review) if index.live_since else command("run", session.code)
        # As text, so that it is not worded as the page that the visitor is already on.
        session.progress(f"Airflow is not running this review. Continue it with {by_hand}.")


def _not_launched(code: str) -> str:
    return f"{code} has not finished launching. Continue with " + command("run", code) + "."


def _rows_as_shown(session: Session, form: Form) -> dict[str, list[str]]:
    """The rows to waive, by check. Refuses any whose value has changed since the page was shown."""
    rows = defaultdict(list)
    for packed in form.texts("waiver"):
        try:
            check, row, value = map(str, json.loads(packed))
        except (ValueError, TypeError):
            raise InputError("The form does not name the rows to waive. Load the page again.") from None
        if value != gates.waived_value(session.db, check, row):
            raise WorkflowError(f"The value of {row} has changed since the page was shown. Nothing was waived.")
        rows[check].append(row)
    if form.text("check"):
        rows[form.text("check")] += form.text("rows").split()
    if not rows:
        raise InputError("Name a row to waive.")
    return rows


def _blocking(session: Session, rows: dict[str, list[str]]) -> dict[str, list[str]]:
    """Those of the rows that block this index too. A row about a whole index is never shared with another."""
    shared = defaultdict(list)
    for gate in gates.blocking(session.db, session.code):
        for seen in evidence.unwaived(session, gate):
            if seen.subject != "index" and seen.offender.row in rows.get(seen.check.name, ()):
                shared[seen.check.name].append(seen.offender.row)
    return shared


def _resume(session: Session, visitor: Visitor, *, only_if_waived: bool = False) -> int | None:
    """Asks the scheduler to retry blocked work. Returns the failed gate whose status the page should watch."""
    code = session.code
    index = session.stored()
    watch = None
    blocking = gates.blocking(session.db, code)
    ready = [gate for gate in blocking if not (only_if_waived and evidence.unwaived(session, gate))]
    if not (index and index.launched_on):
        session.progress(_not_launched(code))
        return None
    for gate in (gate for gate in ready if gate.review):
        task = "snapshot" if gate.suite in stages.BEFORE_APPROVAL else gate.suite
        # A review DAG would ask for approval, which would turn a stopped back-test into a live index.
        _resume_review(session, visitor, gate.review, task, may_start=bool(index.live_since))
        watch = gate.gate_id
    refused = next((gate for gate in blocking if not gate.review), None)
    if refused in ready or not blocking:
        if visitor.scheduler.resume_closes(code):
            watch = refused and refused.gate_id
        elif refused:
            session.progress(f"Airflow is not calculating {code}. Continue with " + command("run", code) + ".")
        if refused and (coming := attention.next_review(session)):  # its stages need these closes too
            visitor.scheduler.resume_review(code, coming.review, None, may_start=False)
    return watch


def resume_indexes(visitor: Visitor, codes: set[str], said: list[str]) -> None:
    """Retries the blocked work of these indexes after a load, which may have brought what they lacked."""
    for code in sorted(filter(visitor.may_act, codes)):
        with suppress(RulebookError), acting(code, visitor, said) as session:
            if session.ledger.last_calculation():
                _resume(session, visitor)
