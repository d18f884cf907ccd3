"""Stores levels, holdings and divisor changes. A calculation is a run of consecutive days stored together."""

import json
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from index_core.calculation.model import LinkedDeletion, LinkedLevel
from index_core.data.columns import arrays_of
from index_core.lifecycle.storage.frames import CLOSE_TABLES, closes_as_stored
from index_core.lifecycle.storage.records import DecisionKey, RescheduledDecision, StoredCalculation
from index_core.store.postgres.database import Database

ROW_ORDER = {
    "levels": """array_position(ARRAY['price', 'gross', 'net'], series), series COLLATE "C" """,
    "holdings": "security_id",
    "divisor_changes": "position",
}
_SELECT = """SELECT calculation_id, first_date, last_date, known_at, rulebook_id, basket_id, review_days, base_value,
    back_test, screens_rulebook_id, redirects, borrowed
    FROM core.calculations WHERE is_current AND index_code = :code"""
_HELD_ON = """WITH latest AS (
        SELECT calculation_id, (SELECT max(date) FROM core.levels AS l
            WHERE l.calculation_id = c.calculation_id AND date <= :day) AS date
        FROM core.calculations AS c WHERE is_current AND index_code = :code AND first_date <= :day
        ORDER BY last_date DESC LIMIT 1)
    SELECT {columns} FROM latest JOIN core.holdings USING (calculation_id, date) ORDER BY security_id"""


def calculations(db: Database, code: str) -> list[StoredCalculation]:
    return [_calculation(row) for row in db.read_rows(f"{_SELECT} ORDER BY last_date", code=code)]


def last_calculation(db: Database, code: str, through: date = date.max) -> StoredCalculation | None:
    """Returns the latest calculation that ends on or before `through`."""
    rows = db.read_rows(f"{_SELECT} AND last_date <= :day ORDER BY last_date DESC LIMIT 1", code=code, day=through)
    return _calculation(rows[0]) if rows else None


def calculation_reaching(db: Database, code: str, day: date) -> StoredCalculation | None:
    """Returns the first calculation that ends on or after `day`."""
    rows = db.read_rows(f"{_SELECT} AND last_date >= :day ORDER BY last_date LIMIT 1", code=code, day=day)
    return _calculation(rows[0]) if rows else None


def state_text(db: Database, calculation_id: int) -> str:
    return str(db.read_scalar("SELECT state FROM core.calculations WHERE calculation_id = :id", id=calculation_id))


def amended_reviews(db: Database, code: str) -> list[str]:
    """Returns the reviews whose portfolio has been superseded since levels were calculated on it."""
    rows = db.read_rows(
        """SELECT review FROM core.calculations AS c JOIN core.stages ON stage_id = basket_id
        WHERE c.is_current AND c.index_code = :code AND superseded_at IS NOT NULL ORDER BY review""",
        code=code,
    )
    return [row.review for row in rows]


def add_calculation(db: Database, tables: Mapping[str, pd.DataFrame], **columns: Any) -> int:
    columns = {"review_days": []} | columns | {"redirects": json.dumps(columns.get("redirects", ()), default=str)}
    # One column holds both. A deletion is told from a level by its blank currency.
    linked = [*columns.pop("linked_levels", ()), *((*row, "") for row in columns.pop("linked_deletions", ()))]
    columns["borrowed"] = json.dumps(linked, default=str)
    values = ", ".join("CAST(:review_days AS date[])" if c == "review_days" else f":{c}" for c in columns)
    insert = f"INSERT INTO core.calculations ({', '.join(columns)}) VALUES ({values}) RETURNING calculation_id"
    calculation_id = int(db.scalar(insert, **columns))
    for name, frame in tables.items():
        if len(frame):
            positions = {"position": np.arange(len(frame))} if name == "divisor_changes" else {}
            rows = arrays_of(closes_as_stored(name, frame))
            db.append(f"core.{name}", {"calculation_id": calculation_id, **positions, **rows})
    return calculation_id


def read_days(db: Database, code: str, name: str, first: date, last: date) -> pd.DataFrame:
    query = f"""SELECT {", ".join(CLOSE_TABLES[name])} FROM core.{name} JOIN core.calculations USING (calculation_id)
        WHERE is_current AND index_code = :code AND last_date >= :first AND first_date <= :last
          AND date BETWEEN :first AND :last ORDER BY date, {ROW_ORDER[name]}"""
    return db.read_frame(query, CLOSE_TABLES[name], code=code, first=first, last=last)


def levels(db: Database, code: str, first: date = date.min, last: date = date.max) -> pd.DataFrame:
    return read_days(db, code, "levels", first, last)


def holdings_on(db: Database, code: str, day: date) -> pd.DataFrame:
    """Returns the holdings at the last close on or before `day`, by `security_id`. Empty before the first close."""
    query = _HELD_ON.format(columns=", ".join(CLOSE_TABLES["holdings"]))
    return db.read_frame(query, CLOSE_TABLES["holdings"], code=code, day=day).set_index("security_id")


def members_on(db: Database, code: str, day: date) -> list[str]:
    """Returns the ids of the constituents in `holdings_on`."""
    return list(db.read_scalar(f"SELECT ARRAY({_HELD_ON.format(columns='security_id')})", code=code, day=day))


def begin_restatement(db: Database, code: str, first: date, reason: str, actor: str) -> int:
    """Supersedes every calculation that ends on or after `first`."""
    restatement_id = db.scalar(
        """INSERT INTO core.restatements (index_code, reason, restated_by) VALUES (:code, :reason, :actor)
        RETURNING restatement_id""",
        code=code,
        reason=reason,
        actor=actor,
    )
    db.execute(
        """UPDATE core.calculations SET superseded_by = :id
        WHERE is_current AND index_code = :code AND last_date >= :first""",
        id=restatement_id,
        code=code,
        first=first,
    )
    return int(restatement_id)


def _calculation(row: Any) -> StoredCalculation:
    redirects = tuple(
        RescheduledDecision(DecisionKey(date.fromisoformat(dated), *key), day and date.fromisoformat(day), *rest)
        for (dated, *key), day, *rest in row.redirects
    )
    columns = row._asdict() | {"redirects": redirects}
    linked: list[Any] = [
        (code, name, date.fromisoformat(day), *rest) for code, name, day, *rest in columns.pop("borrowed")
    ]
    return StoredCalculation(
        **columns,
        linked_levels=tuple(LinkedLevel(*each) for each in linked if each[4]),
        linked_deletions=tuple(LinkedDeletion(*each[:4]) for each in linked if not each[4]),
    )
