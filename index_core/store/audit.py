"""The audit log. The database refuses to change or remove its rows."""

import json
from typing import Any

import pandas as pd

from index_core.store.database import Database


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


def entries(db: Database, index_code: str | None = None, review: str | None = None) -> pd.DataFrame:
    """Oldest first. Loads belong to no index and are listed unless a review is asked for."""
    return db.table(
        """SELECT occurred_at, actor, action, index_code, review, reason, CAST(details AS text) AS details
        FROM core.audit_log
        WHERE (CAST(:code AS text) IS NULL OR index_code IS NULL OR index_code = :code)
          AND (CAST(:review AS text) IS NULL OR review = :review)
        ORDER BY audit_id""",
        code=index_code,
        review=review,
    )


def amendment_reason(db: Database, index_code: str, review: str) -> str | None:
    """Why the review was last amended or postponed."""
    reason: str | None = db.scalar(
        """SELECT reason FROM core.audit_log
        WHERE index_code = :code AND review = :review AND action IN ('amend', 'postpone')
        ORDER BY audit_id DESC LIMIT 1""",
        code=index_code,
        review=review,
    )
    return reason


def latest_news(db: Database, index_code: str | None) -> int:
    """The last entry that may let waiting work go on: a change of inputs or a waiver, or anything about the index
    or those that it reads."""
    query = """SELECT audit_id FROM core.audit_log WHERE index_code IS NULL OR action = 'waive' OR index_code = :code
            OR index_code IN (SELECT unnest(reads) FROM core.indexes WHERE index_code = :code)
        ORDER BY audit_id DESC LIMIT 1"""
    return int(db.scalar(query, code=index_code) or 0)
