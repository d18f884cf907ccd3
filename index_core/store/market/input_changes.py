"""Finds what later loads changed in the inputs, and which stored results that may affect."""

from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Row

from index_core.data.datasets import DATASETS, FOR_CLOSES
from index_core.store.postgres.database import Database

# A row of these datasets applies to one day. A row of any other applies until the next row.
_EVENTS = ("prices", "fx", "corporate_actions")
# Screens between reviews see an action from the day that it is announced. A holiday can move its month's last
# session, which a hedged series counts down to from the close two sessions before the month begins.
_KNOWN_FROM = {
    "corporate_actions": "least(ex_date, announced_on)",
    "holidays": "CAST(date_trunc('month', date) AS date) - 14",
}
# The securities that a change can affect: those changed, and any tied to them by a corporate action or an issuer.
_TIED = """WITH RECURSIVE ties AS (
        SELECT security_id, other_security_id AS other FROM input.corporate_actions WHERE other_security_id <> ''
        UNION SELECT other_security_id, security_id FROM input.corporate_actions WHERE other_security_id <> ''
        UNION SELECT a.security_id, b.security_id
            FROM input.securities AS a JOIN input.securities AS b USING (issuer_id)),
    tied AS (SELECT subject, subject COLLATE "C" AS security_id FROM unnest(CAST(:subjects AS text[])) AS subject
        UNION SELECT subject, other FROM tied JOIN ties USING (security_id))"""
# A security comes to be held through a review's weights or reserve list, or by decision.
# An index series matters to every index, because screens may read it.
_WITHIN_REACH = f"""{_TIED}
    SELECT index_code, subject FROM tied JOIN core.weights USING (security_id) JOIN core.stages USING (stage_id)
    UNION SELECT index_code, subject FROM tied JOIN core.choices USING (security_id) JOIN core.stages USING (stage_id)
        WHERE reserve_rank IS NOT NULL
    UNION SELECT "index", subject FROM tied JOIN input.decisions USING (security_id)
    UNION SELECT "index", subject FROM tied JOIN input.baskets USING (security_id)
    UNION SELECT index_code, subject FROM tied JOIN input.securities USING (security_id), core.indexes
        WHERE security_type = 'index'"""


class Reach(NamedTuple):
    """Rows of one dataset that a load changed, and the first day on which they could matter."""

    dataset: str
    subjects: list[str]
    first: date


def changed_datasets(db: Database, since: int, first: date, last: date) -> set[str]:
    """The datasets in which a load after `since` changed what held from `first` to `last`. Not decisions."""
    if since >= db.read_scalar("SELECT coalesce(max(load_id), 0) FROM input.loads"):
        return set()
    changed = set()
    for name in DATASETS.keys() - {"decisions", *FOR_CLOSES}:
        when = "day BETWEEN :first AND :last" if name in _EVENTS else "day <= :last"
        query = f"SELECT true FROM {_changed_rows(name)} AS x WHERE {when} LIMIT 1"
        if db.read_scalar(query, since=since, until=2**31 - 1, first=first, last=last):
            changed.add(name)
    return changed


def mark_unexamined(db: Database, load_id: int) -> None:
    """Notes that a load's effect on stored levels has yet to be worked out."""
    marking = "INSERT INTO input.unexamined_loads SELECT :load_id WHERE EXISTS (SELECT FROM core.calculations)"
    db.execute(marking, load_id=load_id)


def unexamined(db: Database) -> list[int]:
    return [row.load_id for row in db.read_rows("SELECT load_id FROM input.unexamined_loads ORDER BY 1")]


def mark_examined(db: Database, load_id: int) -> None:
    db.execute("DELETE FROM input.unexamined_loads WHERE load_id = :load_id", load_id=load_id)


def possible_reach(db: Database, load_id: int) -> dict[str, list[Reach]]:
    """Returns, by index, the changes that could affect its closes or decisions. It errs on the side of too many."""
    closed = "SELECT index_code, max(last_date) FROM core.calculations WHERE is_current GROUP BY 1 ORDER BY 1"
    last_closes = dict(map(tuple, db.read_rows(closed)))
    found: dict[str, list[Reach]] = {}
    for name in DATASETS if last_closes else ():
        key = DATASETS[name].key
        subject = next(
            column for column in ("security_id", "currency", "country", "exchange", "rate_id") if column in key
        )
        changed = db.read_rows(
            f"""SELECT {subject} AS subject, {'"index"' if "index" in key else "NULL"} AS code, min(day) AS first
            FROM {_changed_rows(name, _KNOWN_FROM.get(name))} AS x WHERE day <= :last GROUP BY 1, 2 ORDER BY 1""",
            since=load_id - 1,
            until=load_id,
            last=date.max if "index" in key else max(last_closes.values()),
        )
        by_security = subject == "security_id" and "index" not in key
        subjects = [row.subject for row in changed]
        near = set(map(tuple, db.read_rows(_WITHIN_REACH, subjects=subjects))) if by_security and changed else set()
        for code, last in last_closes.items():
            timely = (row for row in changed if row.code == code or (not row.code and row.first <= last))
            if own := [row for row in timely if not by_security or (code, row.subject) in near]:
                reach = Reach(name, [row.subject for row in own], min(row.first for row in own))
                found.setdefault(code, []).append(reach)
    return found


def reached_reviews(db: Database, load_id: int) -> list[Row[Any]]:
    """`index_code, review, subjects` of the reviews whose weights used a price that a load changed."""
    return db.read_rows(
        """SELECT index_code, review, array_agg(DISTINCT security_id) AS subjects
        FROM input.prices_history AS old JOIN core.weights USING (security_id) JOIN core.stages USING (stage_id)
        WHERE old.superseded_by = :load_id AND old.date = priced_on AND superseded_at IS NULL
          AND NOT EXISTS (SELECT FROM core.current_stages AS s  -- a restatement prices an adopted portfolio anew
            WHERE (s.index_code, s.review) = (stages.index_code, stages.review) AND s.stage = 'snapshot'
              AND s.details -> 'context' -> 'adopted' IS NOT NULL)
        GROUP BY 1, 2 ORDER BY 1, 2""",
        load_id=load_id,
    )


def _changed_rows(name: str, day: str | None = None) -> str:
    dataset = DATASETS[name]
    columns = ", ".join([f"{day or dataset.date_column} AS day", *(f'"{column}"' for column in dataset.key)])
    return f"""(SELECT {columns} FROM input.{name} WHERE load_id > :since AND load_id <= :until UNION ALL
        SELECT {columns} FROM input.{name}_history WHERE superseded_by > :since AND superseded_by <= :until)"""
