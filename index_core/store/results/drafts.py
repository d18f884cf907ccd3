"""Rulebooks that are tried before they become indexes, and the results of their back-tests."""

import json
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from index_core.errors import InputError
from index_core.store.postgres.database import Database


@dataclass(frozen=True)
class Draft:
    draft_id: int
    index_code: str
    written: str
    # With `extends` merged in.
    source: str
    written_by: str
    tried_at: datetime | None
    load_id: int | None
    notes: list[str]
    findings: list[dict[str, Any]]
    factsheet: str | None
    kept_at: datetime | None


def add(db: Database, code: str, written: str, source: str, actor: str) -> int:
    insert = """INSERT INTO core.drafts (index_code, written, source, written_by)
        VALUES (:code, :written, :source, :actor) RETURNING draft_id"""
    return int(db.scalar(insert, code=code, written=written, source=source, actor=actor))


def get(db: Database, draft_id: int) -> Draft:
    columns = ", ".join(field.name for field in fields(Draft))
    if not (rows := db.read_rows(f"SELECT {columns} FROM core.drafts WHERE draft_id = :id", id=draft_id)):
        raise InputError(f"There is no draft {draft_id}. Write one on the page “New index”.")
    return Draft(*rows[0])


def latest_of(db: Database, actor: str, most: int) -> list[Any]:
    """`draft_id, index_code, written_at, tried_at, passed, kept_at` of one person's drafts, newest first."""
    query = """SELECT draft_id, index_code, written_at, tried_at, factsheet IS NOT NULL AS passed, kept_at
        FROM core.drafts WHERE written_by = :actor ORDER BY draft_id DESC LIMIT :most"""
    return db.read_rows(query, actor=actor, most=most)


def save_result(
    db: Database, draft_id: int, load_id: int, notes: list[str], findings: list[dict[str, Any]], factsheet: str | None
) -> None:
    """The first result stands, since someone may have kept the rulebook on the strength of it."""
    db.execute(
        """UPDATE core.drafts SET tried_at = now(), load_id = :load_id, notes = :notes, findings = :findings,
            factsheet = :factsheet WHERE draft_id = :id AND tried_at IS NULL""",
        id=draft_id,
        load_id=load_id,
        notes=json.dumps(notes),
        findings=json.dumps(findings, default=str),
        factsheet=factsheet,
    )


def mark_kept(db: Database, draft_id: int) -> None:
    db.execute("UPDATE core.drafts SET kept_at = now() WHERE draft_id = :id", id=draft_id)
