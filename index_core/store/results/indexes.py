"""Indexes, the rulebooks they ran under, and their reviews' dates."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import asdict
from datetime import date

from index_core.calculation import revisions
from index_core.lifecycle.storage.records import ReviewPlan, Standing, StoredIndex
from index_core.rules.results import ReviewDates
from index_core.store.postgres.database import Database

_SELECT = """SELECT i.index_code, i.name, i.currency, i.rulebook_id, i.live_since,
    launch.first_date, launch.base_value,
    (SELECT max(last_date) FROM core.calculations WHERE index_code = i.index_code AND NOT discarded),
    i.parallel, i.ceased_on, i.declined
    FROM core.indexes AS i
    LEFT JOIN core.calculations AS launch
        ON launch.index_code = i.index_code AND launch.is_current AND launch.base_value > 0"""


def register(db: Database, code: str, name: str, currency: str, source: str) -> int:
    """Stores the index and its rulebook's text, and returns the rulebook's id."""
    rulebook_id = keep_rulebook(db, source, revisions.CURRENT)
    adopt(db, code, name, currency, rulebook_id)
    return rulebook_id


def keep_rulebook(db: Database, source: str, revision: int) -> int:
    digest = hashlib.sha256(f"{revision}\n{source}".encode()).hexdigest()
    find = "SELECT rulebook_id FROM core.rulebooks WHERE digest = :digest"
    if db.read_scalar(find, digest=digest) is None:
        add = """INSERT INTO core.rulebooks (digest, source, revision) VALUES (:digest, :source, :revision)
            ON CONFLICT DO NOTHING"""
        db.execute(add, digest=digest, source=source, revision=revision)
    return int(db.read_scalar(find, digest=digest))


def adopt(db: Database, code: str, name: str, currency: str, rulebook_id: int, reads: Collection[str] = ()) -> None:
    """Stores the index, with the rulebook that it now runs under and the other indexes that it `reads`."""
    db.execute(
        """INSERT INTO core.indexes (index_code, name, currency, rulebook_id, reads)
        VALUES (:code, :name, :currency, :rulebook_id, CAST(:reads AS text[]))
        ON CONFLICT (index_code) DO UPDATE
        SET name = :name, currency = :currency, rulebook_id = :rulebook_id, reads = excluded.reads
        WHERE indexes.rulebook_id <> :rulebook_id""",
        code=code,
        name=name,
        currency=currency,
        rulebook_id=rulebook_id,
        reads=list(reads),
    )


def dependants(db: Database, code: str) -> list[str]:
    """Returns the codes of the indexes that depend on this one."""
    rows = db.read_rows("SELECT index_code FROM core.indexes WHERE :code = ANY(reads) ORDER BY 1", code=code)
    return [row.index_code for row in rows]


def save_outlook(db: Database, code: str, coming: list[ReviewDates], approvals_required: int) -> None:
    """Stores what the reporting views need from today's rulebook."""
    with db.transaction():
        update = "UPDATE core.indexes SET approvals_required = :n WHERE index_code = :code AND approvals_required <> :n"
        db.execute(update, code=code, n=approvals_required)
        db.execute("DELETE FROM core.calendar WHERE index_code = :code", code=code)
        db.execute(
            "INSERT INTO core.calendar SELECT * FROM json_populate_recordset(CAST(NULL AS core.calendar), :rows)",
            rows=json.dumps([asdict(dates) | {"index_code": code} for dates in coming], default=str),
        )


def rulebook_source(db: Database, rulebook_id: int) -> str:
    return str(db.read_scalar("SELECT source FROM core.rulebooks WHERE rulebook_id = :id", id=rulebook_id))


def rulebook_revision(db: Database, rulebook_id: int) -> int:
    return int(db.read_scalar("SELECT revision FROM core.rulebooks WHERE rulebook_id = :id", id=rulebook_id))


def stored_indexes(db: Database) -> dict[str, StoredIndex]:
    return {row.index_code: StoredIndex(*row) for row in db.read_rows(f"{_SELECT} ORDER BY 1")}


def stored_index(db: Database, code: str) -> StoredIndex | None:
    rows = db.read_rows(f"{_SELECT} WHERE i.index_code = :code", code=code)
    return StoredIndex(*rows[0]) if rows else None


def mark_live(db: Database, code: str) -> None:
    db.execute(
        "UPDATE core.indexes SET live_since = now() WHERE index_code = :code AND live_since IS NULL",
        code=code,
    )


def set_standing(db: Database, code: str, standing: Standing) -> None:
    for column, value in standing.items():
        update = f"UPDATE core.indexes SET {column} = :value WHERE index_code = :code"
        db.execute(update, code=code, value=json.dumps(value) if isinstance(value, dict) else value)


def restatement_due(db: Database, code: str) -> date | None:
    """The first close that corrections have changed and nobody has restated."""
    first: date | None = db.read_scalar("SELECT restatement_due FROM core.indexes WHERE index_code = :code", code=code)
    return first


def mark_restatement_due(db: Database, code: str, first: date | None) -> None:
    db.execute(
        """UPDATE core.indexes SET restatement_due = :first,
            restatement_due_since = CASE WHEN :due THEN coalesce(restatement_due_since, now()) END
        WHERE index_code = :code""",
        code=code,
        first=first,
        due=first is not None,
    )


def discard_results(db: Database, code: str) -> None:
    """Discards a back-test. Its rows stay in the database, but none is current."""
    for statement in (
        "UPDATE core.stages SET superseded_at = now() WHERE superseded_at IS NULL AND",
        "UPDATE core.calculations SET discarded = true WHERE",
        "UPDATE core.reviews SET keeps_dates = false, rulebook_id = NULL WHERE",
        "UPDATE core.indexes SET restatement_due = NULL, restatement_due_since = NULL WHERE",
        "UPDATE core.indexes SET declined = '{}', ceased_on = NULL WHERE",
        "DELETE FROM core.agent_levels WHERE",
        "DELETE FROM core.agent_holdings WHERE",
        "DELETE FROM core.decision_fates WHERE",
    ):
        db.execute(f"{statement} index_code = :code", code=code)


def save_review(db: Database, code: str, plan: ReviewPlan) -> None:
    implementation, effective = plan.postponed or (None, None)
    values = asdict(plan.scheduled) | {
        "postponed_implementation_date": implementation,
        "postponed_effective_date": effective,
        "skipped": plan.skipped,
        "keeps_dates": plan.keeps_dates,
        "rulebook_id": plan.rulebook_id,
    }
    db.execute(
        f"""INSERT INTO core.reviews (index_code, {", ".join(values)})
        VALUES (:code, {", ".join(f":{name}" for name in values)})
        ON CONFLICT (index_code, review) DO UPDATE SET {", ".join(f"{name} = :{name}" for name in values)}""",
        code=code,
        **values,
    )


def stored_reviews(db: Database, code: str) -> dict[str, ReviewPlan]:
    rows = db.read_rows(
        """SELECT r.*, EXISTS (SELECT FROM core.stages AS s WHERE (s.index_code, s.review) = (r.index_code, r.review)
            AND s.stage = 'announce' AND s.passed AND s.superseded_at IS NULL) AS announced
        FROM core.reviews AS r WHERE index_code = :code ORDER BY review""",
        code=code,
    )
    return {
        row.review: ReviewPlan(
            ReviewDates(*row[1:7]),
            (row.postponed_implementation_date, row.postponed_effective_date) if row.postponed_effective_date else None,
            row.skipped,
            row.announced,
            row.keeps_dates,
            row.rulebook_id,
        )
        for row in rows
    }
