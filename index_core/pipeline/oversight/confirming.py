"""Confirms or declines a request under two-person control, for the command line, Airflow and the pages."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date

import pandas as pd

from index_core.common.identity import AUTOMATIC
from index_core.data.datasets import DATASETS
from index_core.errors import WorkflowError
from index_core.ingest.feeds.frames import FrameFeed
from index_core.ingest.parsing.findings import Findings
from index_core.lifecycle.governance import rulebook_versions
from index_core.lifecycle.governance.two_person import Proposal
from index_core.lifecycle.workflows import adoption, correction_policy, interventions, restate, standing
from index_core.messages import command
from index_core.pipeline import consent
from index_core.pipeline.loading.impact import flag_restatements
from index_core.pipeline.loading.load import one_load
from index_core.pipeline.oversight.waivers import waive
from index_core.pipeline.session import Session, resolve_rulebook
from index_core.pipeline.takeover import parallel_run
from index_core.rules.catalog import parse_rulebook
from index_core.rules.model.operations import ApprovalRules
from index_core.store.postgres.database import Database
from index_core.store.results import indexes, requests
from index_core.store.results.requests import Request


def waiting(db: Database, code: str | None = None) -> list[Request]:
    """The pending requests, with any for files that have been edited since their index last ran."""
    for each in indexes.stored_indexes(db):
        if code in (None, each) and consent.rule_for(db, each):
            session = Session(db, resolve_rulebook(db, each, prefer_stored=True), AUTOMATIC)
            with session.ledger.locked():
                session.notice_edits()
    return requests.pending(db, code)


def confirm(session: Session, request_id: int, comment: str | None = None) -> Request:
    """Records the user's agreement, and makes the change if enough people now agree."""
    with session.exclusive():
        request, rules = _open_request(session, request_id)
        if rules is None or not consent.may_confirm(rules, session.actor):
            raise _not_theirs(session, rules)
        if session.actor in request.confirmed_by:
            raise WorkflowError(f"{session.actor} has already agreed to request {request_id}. It needs another person.")
        with suppress(consent.AwaitingConfirmation):
            _CHANGES[request.kind](session, request, rules)
    if session.actor not in requests.get(session.db, request_id).confirmed_by:
        consent.end(session.db, request, "lapsed", session.actor, "What it asked for has changed or been done since.")
        raise WorkflowError(
            f"Request {request_id} has lapsed: what it asked for has changed, or been done, since. "
            "For what is still waiting, see " + command("requests") + "."
        )
    if comment:
        session.record("comment", reason=comment, request=request_id)
    return requests.get(session.db, request_id)


def decline(session: Session, request_id: int, reason: str | None) -> Request:
    """Ends a request without applying it. Its author may do so, and so may anyone who could confirm it."""
    with session.ledger.locked():
        request, rules = _open_request(session, request_id)
        if rules and session.actor != request.requested_by and not consent.may_confirm(rules, session.actor):
            raise _not_theirs(session, rules)
        consent.end(session.db, request, "declined", session.actor, reason)
    return requests.get(session.db, request_id)


def _open_request(session: Session, request_id: int) -> tuple[Request, ApprovalRules | None]:
    request = requests.get(session.db, request_id)
    if request.index_code != session.code:
        raise WorkflowError(f"Request {request_id} is for {request.index_code}, not {session.code}.")
    if request.status != "pending":
        raise WorkflowError(f"Request {request_id} is no longer waiting: it is {request.status}.")
    return request, session.consent_rule(request.kind)


def _not_theirs(session: Session, rules: ApprovalRules | None) -> WorkflowError:
    if rules is None:
        return WorkflowError(f"{session.code} no longer needs two people. Decline the request, and make the change.")
    return WorkflowError(
        f"{session.actor} is not an approver of {session.code}: ask {' or '.join(rules.approvers) or 'a person'}."
    )


def _change_rows(session: Session, request: Request, rules: ApprovalRules) -> None:
    dataset = DATASETS[request.terms["dataset"]]
    source = f"request {request.request_id}"
    rows = dataset.conform(pd.DataFrame(request.terms["rows"]).assign(reason=request.terms["reasons"] or None))
    action = "retract" if request.kind == "retract" else "load"
    with one_load(session.db, action, session.actor, request.reason, [source], Findings()) as load:
        (load.store if action == "load" else load.retract)([FrameFeed(source, dataset, rows)])
    for consequence in flag_restatements(session.db, load.report.load_id):
        session.progress(consequence)


def _restate(session: Session, request: Request, rules: ApprovalRules) -> None:
    """Publishes the restatement, or opens a new request if the differences have changed since this one."""
    restate.publish(
        session, str(request.reason), current_rules=request.terms["current_rules"], notice=request.terms.get("notice")
    )


def _edit_rulebook(session: Session, request: Request, rules: ApprovalRules) -> None:
    written = parse_rulebook(request.terms["source"], f"request {request.request_id}")
    with session.db.transaction():
        if _is_enough(session, request, rules):
            edited = Session(session.db, written, session.actor, progress=session.progress)
            edited.rulebook = written
            rulebook_versions.adopt_rulebook(edited)


def _release_checks(session: Session, request: Request, rules: ApprovalRules) -> None:
    with session.db.transaction():
        if _is_enough(session, request, rules):
            for stage, name, *_ in request.terms["checks"]:
                requests.release_check(session.db, session.code, stage, name)


def _is_enough(session: Session, request: Request, rules: ApprovalRules) -> bool:
    same = Proposal(request.kind, request.terms, request.summary)
    return consent.agree(session.db, session.code, rules, session.actor, same).status == "applied"


_CHANGES: dict[str, Callable[[Session, Request, ApprovalRules], object]] = {
    "decide": _change_rows,
    "basket": _change_rows,
    "retract": _change_rows,
    "restate": _restate,
    "decline_restatement": lambda session, request, _: correction_policy.decline(session, str(request.reason)),
    "adopt": lambda session, request, _: adoption.adopt_as_proposed(session, request.terms, str(request.reason)),
    "go_live": lambda session, request, _: parallel_run.go_live(
        session, str(request.reason), request.terms.get("notice"), accept_gaps=request.terms["accepts_gaps"]
    ),
    "cease": lambda session, request, _: standing.cease(
        session,
        date.fromisoformat(request.terms["last_close"]),
        str(request.reason),
        request.terms["notice"],
        request.terms["short_notice"],
    ),
    "rulebook": _edit_rulebook,
    "checks": _release_checks,
    "skip": lambda session, request, _: interventions.skip(
        session, request.terms["review"], str(request.reason), request.terms.get("notice")
    ),
    "undo_skip": lambda session, request, _: interventions.undo_skip(
        session, request.terms["review"], str(request.reason), request.terms.get("notice")
    ),
    "postpone": lambda session, request, _: interventions.postpone(
        session,
        request.terms["review"],
        date.fromisoformat(request.terms["close"]),
        str(request.reason),
        request.terms.get("notice"),
    ),
    "waive": lambda session, request, _: waive(
        session, request.terms["check"], request.terms["rows"], str(request.reason)
    ),
}
