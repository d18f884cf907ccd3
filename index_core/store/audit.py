"""The audit log. The database refuses to change or remove its rows."""

import json
from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd

from index_core.store.postgres.database import Database


def record(
    db: Database,
    actor: str,
    action: str,
    *,
    index_code: str | None = None,
    review: str | None = None,
    reason: str | None = None,
    **details: Any,
) -> None:
    """Adds an entry to the audit log."""
    db.execute(
        """INSERT INTO core.audit_log (actor, action, index_code, review, reason, details)
        VALUES (:actor, :action, :index_code, :review, :reason, :details)""",
        actor=actor,
        action=action,
        index_code=index_code,
        review=review,
        reason=reason,
        details=json.dumps(details, default=str),
    )


def record_decisions(db: Database, load_id: int, actor: str, reason: str | None) -> None:
    """Logs each committee decision that a load added, changed or retracted, under the decision's index."""
    db.execute(
        """INSERT INTO core.audit_log (actor, action, index_code, reason, details)
        SELECT :actor, action, "index", why, jsonb_strip_nulls(jsonb_build_object('decision', decision, 'security_id',
            security_id, 'effective_date', effective_date, 'price', price, 'weight', weight, 'load_id', :load_id))
        FROM (SELECT 'decide' AS action, reason AS why, "index", effective_date, security_id, decision, price, weight
              FROM input.decisions WHERE load_id = :load_id
              UNION ALL
              SELECT 'decision_retracted', :reason, "index", effective_date, security_id, decision, price, weight
              FROM input.decisions_history WHERE superseded_by = :load_id
                AND ("index", effective_date, security_id, decision) NOT IN (
                    SELECT "index", effective_date, security_id, decision FROM input.decisions)) AS changed
        ORDER BY "index", effective_date, security_id, decision""",
        load_id=load_id,
        actor=actor,
        reason=reason,
    )


def entries(db: Database, index_code: str | None = None, review: str | None = None) -> pd.DataFrame:
    """Returns the log, oldest first. Loads belong to no index, and are listed unless a review is asked for."""
    return db.table(
        """SELECT occurred_at, actor, action, index_code, review, reason, CAST(details AS text) AS details
        FROM core.audit_log
        WHERE (CAST(:code AS text) IS NULL OR index_code IS NULL OR index_code = :code)
          AND (CAST(:review AS text) IS NULL OR review = :review)
        ORDER BY audit_id""",
        code=index_code,
        review=review,
    )


def entries_of(db: Database, index_code: str, actions: list[str]) -> list[Any]:
    """`occurred_at, actor, action, review, reason, details` of one index's entries of these kinds, oldest first."""
    query = """SELECT occurred_at, actor, action, review, reason, details FROM core.audit_log
        WHERE index_code = :code AND action = ANY(:actions) ORDER BY audit_id"""
    return db.read_rows(query, code=index_code, actions=actions)


def amendment_reason(db: Database, index_code: str, review: str) -> str | None:
    """Why the review was last amended, postponed or put back after a skip."""
    reason: str | None = db.read_scalar(
        """SELECT reason FROM core.audit_log
        WHERE index_code = :code AND review = :review AND action IN ('amend', 'postpone', 'skip_undone')
        ORDER BY audit_id DESC LIMIT 1""",
        code=index_code,
        review=review,
    )
    return reason


def latest_news(db: Database, index_code: str | None) -> int:
    """Returns the id of the last entry that may unblock the index's waiting work.

    That is a change of inputs, a waiver, or any entry about the index or the indexes that it depends on.
    """
    query = """SELECT audit_id FROM core.audit_log WHERE action = 'waive' OR index_code = :code
            OR (index_code IS NULL AND action NOT IN ('backup', 'reader', 'file_dismissed'))
            OR index_code IN (SELECT unnest(reads) FROM core.indexes WHERE index_code = :code)
        ORDER BY audit_id DESC LIMIT 1"""
    return int(db.read_scalar(query, code=index_code) or 0)


def latest_about(db: Database, codes: Collection[str]) -> dict[str, int]:
    """The id of the last entry about each of these indexes."""
    query = """SELECT code, coalesce((SELECT max(audit_id) FROM core.audit_log WHERE index_code = code), 0)
        FROM unnest(CAST(:codes AS text[])) AS code"""
    return dict(map(tuple, db.read_rows(query, codes=list(codes))))


class AuditWatermark(NamedTuple):
    """The latest audit entries, as in `latest_news`, for all indexes at once."""

    inputs: int
    # The only change of inputs that can move a review's dates.
    calendars: int
    by_index: dict[str, int]
    launched: set[str]
    publication: int = 0


def all_news(db: Database) -> AuditWatermark:
    calendars = db.read_scalar(
        """SELECT max(audit_id) FROM core.audit_log
        WHERE index_code IS NULL AND (details -> 'counts' -> 'holidays' IS NOT NULL OR details -> 'was' IS NOT NULL)"""
    )
    rows = db.read_rows(
        """SELECT index_code, (SELECT max((SELECT max(audit_id) FROM core.audit_log WHERE index_code = code))
                FROM unnest(reads || index_code) AS code) AS latest,
            EXISTS (SELECT FROM core.calculations
                WHERE index_code = i.index_code AND is_current AND base_value > 0) AS launched
        FROM core.indexes AS i"""
    )
    by_index = {row.index_code: row.latest or 0 for row in rows}
    launched = {row.index_code for row in rows if row.launched}
    return AuditWatermark(latest_news(db, None), calendars or 0, by_index, launched, latest_publication(db))


def latest_publication(db: Database) -> int:
    return db.read_scalar("SELECT max(publication_id) FROM core.publications") or 0
