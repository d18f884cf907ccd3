"""What an operator can do from the pages. Each route does what its command does, then tells the scheduler."""

import json
import re
from collections import defaultdict
from contextlib import suppress
from typing import Any

import pandas as pd
from fastapi import APIRouter, Response

from index_core.data.datasets import DATASETS
from index_core.errors import GateError, InputError, NotYetError, RulebookError, WorkflowError, name_some
from index_core.ingest.feeds.frames import FrameFeed
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.options import LoadOptions
from index_core.lifecycle.context import quietly
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.reviews import approval
from index_core.lifecycle.workflows import interventions
from index_core.lifecycle.workflows import review as stages
from index_core.lifecycle.workflows.interventions import require_reason
from index_core.messages import command
from index_core.pipeline.consent import AwaitingConfirmation
from index_core.pipeline.loading.impact import flag_restatements
from index_core.pipeline.loading.load import load_frames, one_load
from index_core.pipeline.oversight import attention, confirming, status, waivers
from index_core.pipeline.oversight.interventions import decide
from index_core.pipeline.session import Session
from index_core.reporting import explanation
from index_core.reporting.publish import publishing
from index_core.store.market import securities
from index_core.store.postgres.opening import open_database
from index_core.store.results import gates, reports
from index_core.web import evidence, restating
from index_core.web.responses import acting, back_to, require_acting, require_loading
from index_core.web.several import for_each
from index_core.web.visitors import Form, Posted, Visitor, Who
from index_core.web.wording import for_pages

router = APIRouter()
router.include_router(restating.router)
_AT_A_REVIEW = ("exclude", "allow", "add", "delete")
_TERMS = ("new_shares", "old_shares", "amount", "price")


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
        _waive(session, rows, form.text("reason"))
        watch = _resume(session, visitor, only_if_waived=True)

    def waive_too(other: Session) -> None:
        if shared := _blocking(other, rows):
            _waive(other, shared, form.text("reason"))
            _resume(other, visitor, only_if_waived=True)
        else:
            said.append(f"That no longer blocks {other.code}, so nothing is waived there.")

    for_each(others, visitor, said, waive_too)
    return back_to(visitor, _page_of(session, form), said, watch=watch)


@router.post("/{code}/withdraw")
def withdraw_waiver(code: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    check = form.text("check")
    row = form.text("row")
    holders = set()

    def withdraw_event(each: Session) -> None:
        waivers.withdraw(each, waivers.waived_with(each, check, row) or {check: [row]}, form.text("reason"))

    with acting(code, visitor, said) as session:
        if form.text("everywhere") and evidence.is_shared(row):
            withdraw_event(session)
            same = reports.view(session.db, "waivers", check_name=check, row_name=row, status="in force")
            holders = {each["index_code"] for each in same if visitor.may_see(each["index_code"])}
        else:
            waivers.withdraw(session, {check: [row]}, form.text("reason"))
    for_each(sorted(filter(visitor.may_act, holders)), visitor, said, withdraw_event)
    if kept := sorted(holder for holder in holders if not visitor.may_act(holder)):
        said.append(f"The waiver stays in force for {name_some(kept)}, which your role may not change.")
    return back_to(visitor, session.code, said)


@router.post("/security/remove")
def remove_action(visitor: Who, form: Posted) -> Response:
    """Retracts one corporate action."""
    require_loading(visitor)
    reason = require_reason(form.text("reason"))
    security_id = form.text("security_id")
    day = form.day("ex_date")
    dataset = DATASETS["corporate_actions"]
    named = f"{form.text('action').replace('_', ' ')} of {security_id} on {day}"
    with open_database() as db:
        rows = [
            row._asdict()
            for row in securities.actions(db, security_id, day, day)
            if all(str(getattr(row, name) or "") == form.text(name) for name in dataset.key)
        ]
        if not rows:
            raise InputError(f"There is no {named}. Load the security's page again.")
        with one_load(db, "retract", visitor.name, reason, ["a page"], Findings()) as load:
            load.retract([FrameFeed("a page", dataset, dataset.conform(pd.DataFrame(rows)[list(dataset.columns)]))])
        touched = flag_restatements(db, load.report.load_id) or ["It touches no published level."]
        said = [f"Removed the {named}.", *touched, *load.report.warnings]
        blocked = {gate.index_code for gate in gates.blocking(db)}
    resume_indexes(visitor, blocked, said)
    return back_to(visitor, "security", said, name=security_id)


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


@router.post("/{code}/requests/{number}")
def answer_request(code: str, number: int, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session:
        with publishing(session):
            answer = confirming.confirm if form.text("answer") == "confirm" else confirming.decline
            request = answer(session, number, form.text("comment") or None)
        is_withdrawn = request.status == "declined" and visitor.name in (request.requested_by, *request.confirmed_by)
        said.append(f"Request {number} is {'withdrawn' if is_withdrawn else request.status}.")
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


def _waive(session: Session, rows: dict[str, list[str]], reason: str) -> None:
    """Waives the rows, or asks for that, and says what else blocks the index."""
    try:
        waivers.waive_all(session, rows, reason)
    finally:
        left = [
            f"{seen.check.name} for {seen.offender.row}"
            for gate in gates.blocking(session.db, session.code)
            for seen in evidence.unwaived(session, gate)
            if seen.offender.row not in rows.get(seen.check.name, ())
        ]
        if left:
            session.progress(f"{session.code} is still blocked by {name_some(left)}.")


def _blocking(session: Session, rows: dict[str, list[str]]) -> dict[str, list[str]]:
    """Those of the rows that block this index too, with its own move that day if they alone explain it."""
    shared = defaultdict(list)
    for gate in gates.blocking(session.db, session.code):
        for finding, consequence in evidence.findings(session, gate):
            same = [(check, row) for check, row in finding.rows if finding.security_id and row in rows.get(check, ())]
            for check, row in (*same, *(consequence.rows if same and consequence else ())):
                shared[check].append(row)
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
            by_hand = command("run", code)
            session.progress(f"Airflow is not calculating {code}. Continue with {by_hand}.")
        if refused and (coming := attention.next_review(session)):  # its stages need these closes too
            visitor.scheduler.resume_review(code, coming.review, None, may_start=False)
    return watch


def resume_indexes(visitor: Visitor, codes: set[str], said: list[str]) -> None:
    """Retries the blocked work of these indexes after a load, which may have brought what they lacked."""
    for code in sorted(filter(visitor.may_act, codes)):
        with suppress(RulebookError), acting(code, visitor, said) as session:
            if session.ledger.last_calculation():
                _resume(session, visitor)
