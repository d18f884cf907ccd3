"""What has been stored since an index's files were last written."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from index_core.lifecycle.storage.records import Stage
from index_core.store.postgres.database import Database


@dataclass(frozen=True)
class Watermark:
    """The id of the newest stored row of each kind, which marks how far publishing has got."""

    calculation: int = 0
    stage: int = 0
    restatement: int = 0
    # The audit entry of the last back-test to be discarded.
    restart: int = 0
    study: int = 0


def watermark(db: Database, code: str) -> Watermark:
    newest = db.read_rows(
        """SELECT (SELECT max(calculation_id) FROM core.calculations WHERE index_code = :code AND is_current),
            (SELECT max(stage_id) FROM core.stages WHERE index_code = :code),
            (SELECT max(restatement_id) FROM core.restatements WHERE index_code = :code),
            (SELECT max(audit_id) FROM core.audit_log WHERE index_code = :code AND action = 'restart'),
            (SELECT max(study_id) FROM core.impact_studies WHERE index_code = :code)""",
        code=code,
    )[0]
    return Watermark(*(value or 0 for value in newest))


def live_days(db: Database, code: str, since: Watermark) -> list[date]:
    """Returns the days whose closes were calculated after the watermark, other than in a back-test."""
    rows = db.read_rows(
        """SELECT DISTINCT date FROM core.calculations JOIN core.levels USING (calculation_id)
        WHERE is_current AND index_code = :code AND calculation_id > :since AND NOT back_test ORDER BY 1""",
        code=code,
        since=since.calculation,
    )
    return [row.date for row in rows]


def announced_reviews(db: Database, code: str, since: Watermark) -> list[str]:
    rows = db.read_rows(
        """SELECT DISTINCT review FROM core.stages
        WHERE index_code = :code AND stage = 'announce' AND passed AND stage_id > :since ORDER BY 1""",
        code=code,
        since=since.stage,
    )
    return [row.review for row in rows]


def restatements(db: Database, code: str) -> list[dict[str, Any]]:
    """`restatement_id, restated_at, reason, first_date`, oldest first. A discarded back-test's do not count.

    `reason` is the one for clients.
    """
    rows = db.read_rows(
        """SELECT r.restatement_id, restated_at, min(first_date) AS first_date, coalesce((
            SELECT details ->> 'notice' FROM core.audit_log
            WHERE index_code = :code AND action = 'restate' AND occurred_at >= restated_at ORDER BY audit_id LIMIT 1
        ), reason) AS reason
        FROM core.restatements AS r JOIN core.calculations AS c USING (restatement_id)
        WHERE r.index_code = :code AND NOT discarded GROUP BY 1 ORDER BY 1""",
        code=code,
    )
    return [row._asdict() for row in rows]


def methodology_changes(db: Database, code: str) -> list[dict[str, Any]]:
    """The audit entries of the edits that clients must be told of, oldest first."""
    rows = db.read_rows(
        """SELECT occurred_at, details FROM core.audit_log
        WHERE index_code = :code AND action = 'rulebook_edit' AND details @> '{"notice": true}' ORDER BY audit_id""",
        code=code,
    )
    return [row._asdict() for row in rows]


def add_impact_study(db: Database, code: str, effective_from: date, document: str) -> None:
    insert = "INSERT INTO core.impact_studies (index_code, effective_from, document) VALUES (:code, :day, :document)"
    db.execute(insert, code=code, day=effective_from, document=document)


def impact_studies(db: Database, code: str) -> dict[str, str]:
    """By the change's effective date, its latest impact study."""
    query = "SELECT effective_from, document FROM core.impact_studies WHERE index_code = :code ORDER BY study_id"
    return {str(day): document for day, document in db.read_rows(query, code=code)}


def first_published(db: Database, code: str, first: date, last: date) -> list[Any]:
    """Each live close in the period, with when it was first stored. An adopted close was the agent's to publish."""
    query = """SELECT date, min(created_at) FROM core.calculations JOIN core.levels USING (calculation_id)
        WHERE index_code = :code AND NOT back_test AND NOT discarded AND base_value IS NULL
          AND date BETWEEN :first AND :last GROUP BY 1 ORDER BY 1"""
    return db.read_rows(query, code=code, first=first, last=last)


def withdrawals(db: Database, code: str) -> dict[str, str]:
    """What clients are told of each review that was skipped after its announcement."""
    return {row.review: row.reason for row in withdrawing_skips(db, code)}


def withdrawing_skips(db: Database, code: str) -> list[Any]:
    """`review, occurred_at, reason` of each review's first skip that came after an announcement of it."""
    return db.read_rows(
        """SELECT DISTINCT ON (review) review, occurred_at, coalesce(details ->> 'notice', '') AS reason
        FROM core.audit_log AS skip WHERE index_code = :code AND action = 'skip' AND EXISTS (
            SELECT FROM core.stages WHERE (index_code, review, stage) = (:code, skip.review, 'announce') AND passed
              AND created_at <= skip.occurred_at)
        ORDER BY review, audit_id""",
        code=code,
    )


def amendment_notice(db: Database, announcement: Stage) -> str | None:
    """What clients are told of the amendments and postponements that led to this announcement."""
    notice: str | None = db.read_scalar(
        """SELECT string_agg(details ->> 'notice', ' ' ORDER BY audit_id) FROM core.audit_log
        WHERE index_code = :code AND review = :review AND action IN ('amend', 'postpone') AND occurred_at <= :at
          AND occurred_at > (SELECT max(created_at) FROM core.stages
              WHERE (index_code, review, stage) = (:code, :review, 'announce') AND passed AND stage_id < :id)""",
        id=announcement.stage_id,
        code=announcement.index_code,
        review=announcement.review,
        at=announcement.created_at,
    )
    return notice


def decision_texts(db: Database, code: str, until: datetime) -> list[Any]:
    """Returns `security_id, reason, notice` of every decision ever loaded, latest first, with notices as of `until`."""
    return db.read_rows(
        """SELECT security_id, reason, (SELECT details ->> 'notice' FROM core.audit_log
            WHERE index_code = :code AND action = 'decision_notice' AND occurred_at <= :until AND details @>
                jsonb_build_object('security_id', security_id, 'decision', decision, 'date', effective_date)
            ORDER BY audit_id DESC LIMIT 1) AS notice
        FROM (SELECT "index", effective_date, security_id, decision, reason FROM input.decisions UNION
              SELECT "index", effective_date, security_id, decision, reason FROM input.decisions_history) AS every
        WHERE "index" = :code ORDER BY effective_date DESC""",
        code=code,
        until=until,
    )
