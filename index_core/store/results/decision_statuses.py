"""Stores the status of each committee decision. Statuses follow from the results, so they can be recomputed."""

import json
from collections.abc import Mapping

from index_core.lifecycle.storage.records import DecisionKey, DecisionStatus
from index_core.store.postgres.database import Database


def saved(db: Database, code: str) -> dict[DecisionKey, DecisionStatus]:
    rows = db.read_rows(
        """SELECT effective_date, security_id, decision, status, detail
        FROM core.decision_fates JOIN input.decisions USING (effective_date, security_id, decision)
        WHERE index_code = :code AND "index" = :code AND load_id <= known_at""",
        code=code,
    )
    return {DecisionKey(*row[:3]): DecisionStatus(*row[3:]) for row in rows}


def save(db: Database, code: str, statuses: Mapping[DecisionKey, DecisionStatus], known_at: int) -> None:
    if not statuses:
        return
    rows = [
        key._asdict() | status._asdict() | {"index_code": code, "known_at": known_at}
        for key, status in statuses.items()
    ]
    db.execute(
        """INSERT INTO core.decision_fates
        SELECT * FROM json_populate_recordset(CAST(NULL AS core.decision_fates), :rows)
        ON CONFLICT (index_code, effective_date, security_id, decision)
        DO UPDATE SET status = excluded.status, detail = excluded.detail, known_at = excluded.known_at""",
        rows=json.dumps(rows, default=str),
    )


def forget(db: Database, code: str) -> None:
    db.execute("DELETE FROM core.decision_fates WHERE index_code = :code", code=code)
