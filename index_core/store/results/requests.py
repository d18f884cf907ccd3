"""Stores requests under two-person control, and the team's own checks that only such a request can remove."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from index_core.errors import InputError
from index_core.lifecycle.governance.two_person import Proposal
from index_core.messages import command
from index_core.quality.own_suites import OwnCheck
from index_core.store.postgres.database import Database


@dataclass(frozen=True)
class Request:
    """A change that waits, or waited, for other people to confirm it."""

    request_id: int
    index_code: str
    kind: str
    terms: dict[str, Any]
    summary: str
    reason: str | None
    requested_by: str
    requested_at: datetime
    required: int
    confirmed_by: list[str]
    status: str


def pending(db: Database, code: str | None = None) -> list[Request]:
    """Returns the pending requests of one index or of all, oldest first."""
    return _requests(db, "status = 'pending' AND index_code = coalesce(:code, index_code)", code=code)


def get(db: Database, request_id: int) -> Request:
    found = _requests(db, "request_id = :request_id", request_id=request_id)
    if not found:
        raise InputError(f"There is no request {request_id}. " + command("requests") + " lists those that wait.")
    return found[0]


def add(db: Database, code: str, proposal: Proposal, required: int, actor: str) -> int:
    request_id: int = db.scalar(
        """INSERT INTO core.requests (index_code, kind, terms, summary, reason, required, requested_by)
        VALUES (:code, :kind, :terms, :summary, :reason, :required, :actor) RETURNING request_id""",
        code=code,
        kind=proposal.kind,
        terms=json.dumps(proposal.terms),
        summary=proposal.summary,
        reason=proposal.reason,
        required=required,
        actor=actor,
    )
    return request_id


def add_confirmation(db: Database, request_id: int, actor: str) -> None:
    db.execute("INSERT INTO core.confirmations VALUES (:request_id, :actor)", request_id=request_id, actor=actor)


def end(db: Database, request_id: int, outcome: str, actor: str) -> None:
    insert = "INSERT INTO core.request_outcomes VALUES (:request_id, :outcome, :actor)"
    db.execute(insert, request_id=request_id, outcome=outcome, actor=actor)


def binding_checks(db: Database, code: str) -> list[OwnCheck]:
    query = (
        "SELECT file, stage, expectation FROM core.binding_checks WHERE index_code = :code ORDER BY stage, check_name"
    )
    return [OwnCheck(*row) for row in db.read_rows(query, code=code)]


def bind_check(db: Database, code: str, check: OwnCheck) -> None:
    db.execute(
        "INSERT INTO core.binding_checks VALUES (:code, :stage, :name, :file, :expectation) ON CONFLICT DO NOTHING",
        code=code,
        stage=check.target,
        name=check.name,
        file=check.file,
        expectation=json.dumps(check.expectation),
    )


def release_check(db: Database, code: str, stage: str, name: str) -> None:
    delete = "DELETE FROM core.binding_checks WHERE (index_code, stage, check_name) = (:code, :stage, :name)"
    db.execute(delete, code=code, stage=stage, name=name)


def _requests(db: Database, where: str, **params: object) -> list[Request]:
    query = f"""SELECT request_id, index_code, kind, terms, summary, reason, requested_by, requested_at, required,
            confirmed_by, status
        FROM reporting.requests JOIN (SELECT request_id, terms FROM core.requests) AS exactly USING (request_id)
        WHERE {where} ORDER BY request_id"""
    return [Request(*row) for row in db.read_rows(query, **params)]
