"""Versions of a review's stages, and the approvals bound to them."""

import json
from collections.abc import Mapping
from typing import Any

from index_core.lifecycle.storage.records import STAGES, Approval, Stage
from index_core.store.postgres.database import Database


def current_stages(db: Database, code: str, review: str) -> dict[str, Stage]:
    """The review's current version of each stage that has run, in order."""
    rows = db.read_rows(
        """SELECT * FROM core.stages WHERE index_code = :code AND review = :review AND superseded_at IS NULL
        ORDER BY stage""",
        code=code,
        review=review,
    )
    return {row.stage: Stage(*row) for row in rows}


def implemented_reviews(db: Database, code: str) -> dict[str, int]:
    """The current implement stage's id, by review."""
    rows = db.read_rows(
        """SELECT review, stage_id FROM core.stages
        WHERE index_code = :code AND stage = 'implement' AND passed AND superseded_at IS NULL ORDER BY review""",
        code=code,
    )
    return {row.review: row.stage_id for row in rows}


def lineage(db: Database, stage_id: int) -> dict[str, Stage]:
    """A stage and those it was built on, current or not."""
    rows = db.read_rows(
        """WITH RECURSIVE line AS (
            SELECT * FROM core.stages WHERE stage_id = :id
            UNION ALL SELECT parent.* FROM core.stages AS parent JOIN line ON parent.stage_id = line.parent_id)
        SELECT * FROM line ORDER BY stage""",
        id=stage_id,
    )
    return {row.stage: Stage(*row) for row in rows}


def announcements(db: Database, code: str, review: str) -> list[Stage]:
    """Every announcement that went out for the review, oldest first. A discarded back-test's do not count."""
    rows = db.read_rows(
        """SELECT * FROM core.stages
        WHERE index_code = :code AND review = :review AND stage = 'announce' AND passed AND created_at > coalesce(
            (SELECT max(occurred_at) FROM core.audit_log WHERE index_code = :code AND action = 'restart'),
            '-infinity')
        ORDER BY version""",
        code=code,
        review=review,
    )
    return [Stage(*row) for row in rows]


def supersede_from(db: Database, code: str, review: str, stage: str) -> list[str]:
    """Ends the current version of this stage and of all later ones; returns their names."""
    rows = db.rows(
        """UPDATE core.stages SET superseded_at = clock_timestamp()
        WHERE index_code = :code AND review = :review AND stage >= :stage AND superseded_at IS NULL
        RETURNING stage""",
        code=code,
        review=review,
        stage=stage,
    )
    return sorted((row.stage for row in rows), key=STAGES.index)


def add_stage(db: Database, details: Mapping[str, object], **columns: Any) -> Stage:
    row = db.rows(
        f"""INSERT INTO core.stages (version, details, {", ".join(columns)})
        SELECT coalesce(max(version), 0) + 1, :details, {", ".join(f":{name}" for name in columns)}
        FROM core.stages WHERE index_code = :index_code AND review = :review AND stage = :stage
        RETURNING *""",
        details=json.dumps(details, allow_nan=False),
        **columns,
    )[0]
    return Stage(*row)


def add_approval(
    db: Database, stage_id: int, *, approved: bool, automatic: bool, actor: str, comment: str | None
) -> None:
    db.execute(
        """INSERT INTO core.approvals (stage_id, approved, automatic, decided_by, comment)
        VALUES (:stage_id, :approved, :automatic, :actor, :comment)""",
        stage_id=stage_id,
        approved=approved,
        automatic=automatic,
        actor=actor,
        comment=comment,
    )


def approvals(db: Database, stage_id: int) -> list[Approval]:
    """Returns each person's latest approval or rejection of this version of the pro-forma."""
    rows = db.read_rows(
        """SELECT DISTINCT ON (decided_by) approved, automatic, decided_by, decided_at, comment
        FROM core.approvals WHERE stage_id = :id ORDER BY decided_by, approval_id DESC""",
        id=stage_id,
    )
    return sorted((Approval(*row) for row in rows), key=lambda approval: approval.decided_at)
