"""Reads `reporting.attention`, and stores the parts of it that SQL cannot work out."""

import json
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from datetime import date, datetime, timedelta
from typing import Any, Literal

from index_core.common.text import counted
from index_core.lifecycle.storage.records import ReviewPlan
from index_core.store.postgres.database import Database

Severity = Literal["critical", "warning", "notice"]
_ABOUT_A_REVIEW = ("gate_failed", "stage_stopped", "approval", "review_rejected", "review_overdue", "restatement")


@dataclass(frozen=True)
class Item:
    """Something that needs a person's attention, with its remedy."""

    # None for what belongs to no index.
    index_code: str | None
    kind: str
    subject: str
    severity: Severity
    since: datetime
    message: str
    remedy: str

    @property
    def key(self) -> str:
        """An identifier that stays the same while the item is open, unless its severity changes."""
        return f"{self.index_code or ''} {self.kind} {self.subject} {self.severity}"

    @property
    def review(self) -> str | None:
        return self.subject or None if self.kind in _ABOUT_A_REVIEW else None

    def age(self, now: datetime) -> str:
        for unit, length in (("day", timedelta(1)), ("hour", timedelta(hours=1))):
            if now - self.since >= 2 * length:
                return counted((now - self.since) // length, unit)
        return counted(max((now - self.since) // timedelta(minutes=1), 0), "minute")

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"


def items(db: Database, code: str | None = None) -> list[Item]:
    """Returns the open items, most urgent first. Within an urgency, failed gates and wrong levels lead, then by age."""
    query = """SELECT index_code, kind, subject, severity, since, message, remedy FROM reporting.attention
        WHERE CAST(:code AS text) IS NULL OR index_code = :code
        ORDER BY urgency, array_position(ARRAY['close_refused', 'gate_failed', 'restatement'], kind), since,
            index_code, kind, subject"""
    with db.transaction():
        db.run_script("SET LOCAL jit = off")  # compiling so long a query takes far longer than running it
        return [Item(*row) for row in db.read_rows(query, code=code)]


def observed(db: Database, kind: str, code: str) -> set[str]:
    """The subjects of an index's stored items of one kind."""
    query = "SELECT subject FROM core.observations WHERE (index_code, kind) = (:code, :kind)"
    return {row.subject for row in db.read_rows(query, code=code, kind=kind)}


def observe(
    db: Database,
    kinds: Collection[str],
    seen: Sequence[Item],
    code: str | None = None,
    subjects: Sequence[str] | None = None,
) -> None:
    """Replaces the stored items of these kinds, for one index or for all, and about some subjects or about any.

    An item that persists keeps its age.
    """
    rows = {(i.index_code, i.kind, i.subject): asdict(i) | {"index_code": i.index_code or ""} for i in seen}
    with db.transaction():
        db.lock("observations")
        db.execute(
            """WITH seen AS (SELECT * FROM json_populate_recordset(CAST(NULL AS core.observations), :rows)),
            gone AS (DELETE FROM core.observations
                WHERE kind = ANY(:kinds) AND index_code = coalesce(:code, index_code)
                  AND coalesce(subject = ANY(CAST(:subjects AS text[])), true)
                  AND (index_code, kind, subject) NOT IN (SELECT index_code, kind, subject FROM seen))
            INSERT INTO core.observations AS o SELECT * FROM seen ON CONFLICT (index_code, kind, subject) DO UPDATE
            SET message = excluded.message, remedy = excluded.remedy, severity = excluded.severity
            WHERE (o.message, o.remedy, o.severity) <> (excluded.message, excluded.remedy, excluded.severity)""",
            rows=json.dumps(list(rows.values()), default=str),
            kinds=list(kinds),
            subjects=subjects and list(subjects),
            code=code,
        )


def outdated_outlooks(db: Database, today: date, code: str | None = None) -> list[Any]:
    """`index_code, rulebook_id, state` of each index whose next dates may have changed since they were stored."""
    return db.read_rows(
        """SELECT index_code, rulebook_id, state FROM core.indexes AS i LEFT JOIN core.outlooks USING (index_code),
        LATERAL (SELECT concat_ws(' ', CAST(:today AS text), rulebook_id,
            (SELECT max(calculation_id) FROM core.calculations WHERE is_current AND index_code = i.index_code),
            (SELECT max(audit_id) FROM core.audit_log WHERE index_code = i.index_code
                AND (review IS NOT NULL OR action IN ('adopt', 'agent_file', 'go_live', 'cease'))),
            (SELECT concat(max(load_id), '/', count(*)) FROM input.holidays)) AS state) AS now
        WHERE seen IS DISTINCT FROM state AND index_code = coalesce(:code, index_code)""",
        today=str(today),
        code=code,
    )


def save_outlook(
    db: Database,
    code: str,
    state: str,
    last_close: date | None,
    next_close: date | None,
    plan: ReviewPlan | None,
    late_after: timedelta | None,
) -> None:
    values = {
        "seen": state,
        "last_close": last_close,
        "next_close": next_close,
        "review": plan and plan.review,
        "cut_off": plan and plan.scheduled.cut_off,
        "announcement_date": plan and plan.scheduled.announcement_date,
        "effective_date": plan and plan.effective_date,
        "late_after": late_after,
    }
    db.execute(
        f"""INSERT INTO core.outlooks VALUES (:code, {", ".join(f":{name}" for name in values)})
        ON CONFLICT (index_code) DO UPDATE SET {", ".join(f"{name} = :{name}" for name in values)}""",
        code=code,
        **values,
    )


def summaries(db: Database) -> list[Any]:
    """For each index that has run: its name, last close, first series' level and move, and next review."""
    return db.read_rows(
        """SELECT index_code, name, currency, live_since, parallel, ceased_on, c.last_date AS last_close, l.level,
            l.level / nullif(before.level, 0) - 1 AS move, review, cut_off, announcement_date, effective_date,
            (SELECT count(*) FROM core.current_stages
             WHERE (index_code, stage, passed) = (i.index_code, 'implement', true)) AS reviews
        FROM core.indexes AS i LEFT JOIN core.outlooks USING (index_code)
        LEFT JOIN LATERAL (SELECT calculation_id, last_date FROM core.calculations
            WHERE is_current AND index_code = i.index_code ORDER BY last_date DESC LIMIT 1) AS c ON true
        LEFT JOIN LATERAL (SELECT series, level FROM core.levels
            WHERE (calculation_id, date) = (c.calculation_id, c.last_date)
            ORDER BY array_position(ARRAY['price', 'gross', 'net'], series), series LIMIT 1) AS l ON true
        LEFT JOIN LATERAL (SELECT level FROM (SELECT calculation_id FROM core.calculations
                WHERE is_current AND index_code = i.index_code ORDER BY last_date DESC LIMIT 2) AS recent
            JOIN core.levels USING (calculation_id)
            WHERE series = l.series AND date < c.last_date ORDER BY date DESC LIMIT 1) AS before ON true
        ORDER BY 1"""
    )


def rulebook_sources(db: Database) -> dict[str, str]:
    """The text under which each index last ran."""
    return dict(
        map(tuple, db.read_rows("SELECT index_code, source FROM core.indexes JOIN core.rulebooks USING (rulebook_id)"))
    )


def mailed(db: Database, still_open: Collection[str]) -> set[tuple[str, str]]:
    """Returns the (address, item key) pairs already mailed. Closed items are forgotten, so they can be mailed anew."""
    db.execute("DELETE FROM core.mailings WHERE item <> ALL(CAST(:keys AS text[]))", keys=list(still_open))
    return set(map(tuple, db.read_rows("SELECT address, item FROM core.mailings")))


def mark_mailed(db: Database, address: str, keys: Collection[str]) -> None:
    insert = "INSERT INTO core.mailings SELECT :address, unnest(CAST(:keys AS text[])) ON CONFLICT DO NOTHING"
    db.execute(insert, address=address, keys=list(keys))
