"""Stores the results of quality gates, and the waivers of failed checks."""

import json
from collections.abc import Iterable
from dataclasses import asdict, replace
from datetime import date
from typing import Any

from index_core.quality.results import Check, FailingRow, Gate
from index_core.quality.suites import passed_wording
from index_core.store import audit
from index_core.store.postgres.database import Database

_ONE_WAIVER = "FROM core.standing_waivers WHERE (index_code, check_name, row_name) = (:code, :name, :row)"


def add_gate(
    db: Database,
    code: str,
    gate: Gate,
    *,
    stage_id: int | None = None,
    calculation_id: int | None = None,
    close_date: date | None = None,
) -> None:
    checks = [asdict(_worded(check)) | {"outcome": check.outcome} for check in gate.checks]
    db.execute(
        """WITH gate AS (
            INSERT INTO core.gates (index_code, suite, stage_id, calculation_id, close_date, passed)
            VALUES (:code, :suite, :stage_id, :calculation_id, :close_date, :passed) RETURNING gate_id)
        INSERT INTO core.checks SELECT gate_id, c.* FROM gate, jsonb_to_recordset(:checks)
            AS c (name text, description text, remedy text, severity text, outcome text, offenders jsonb,
                  expectation jsonb)""",
        code=code,
        suite=gate.suite,
        stage_id=stage_id,
        calculation_id=calculation_id,
        close_date=close_date,
        passed=gate.passed,
        checks=json.dumps(checks),
    )


def stage_checks(db: Database, stage_ids: Iterable[int]) -> list[tuple[str, Check]]:
    """Each check of these stages' gates, with its suite's name."""
    return checks_where(db, "stage_id = ANY(:ids)", ids=list(stage_ids))


def gate_runs(db: Database, code: str, before: int | None, limit: int) -> list[Any]:
    """An index's gates, newest first, each with how many of its checks `failed`, `warned` and were `waived`."""
    return db.read_rows(
        """SELECT gate_id, suite, review, version, close_date, g.passed, checked_at, failed, warned, waived
        FROM core.gates AS g LEFT JOIN core.stages USING (stage_id), LATERAL (
            SELECT count(*) FILTER (WHERE outcome = 'failed') AS failed,
                   count(*) FILTER (WHERE outcome = 'warned') AS warned,
                   count(*) FILTER (WHERE outcome = 'waived') AS waived
            FROM core.checks WHERE gate_id = g.gate_id) AS counts
        WHERE g.index_code = :code AND gate_id < coalesce(CAST(:before AS numeric), 'Infinity')
        ORDER BY gate_id DESC LIMIT :limit""",
        code=code,
        before=before,
        limit=limit,
    )


def gate_checks(db: Database, gate_id: int) -> list[Check]:
    return [check for _, check in checks_where(db, "gate_id = :gate_id", gate_id=gate_id)]


def stands_refused(db: Database, code: str) -> bool:
    """Whether the index's last gate, of a close or of a stage, failed."""
    query = "SELECT NOT passed FROM core.gates WHERE index_code = :code ORDER BY gate_id DESC LIMIT 1"
    return bool(db.read_scalar(query, code=code))


def blocking(db: Database, code: str | None = None) -> list[Any]:
    """`gate_id, index_code, suite, review, close_date` of the failed gates that hold up one index, or any."""
    query = "SELECT * FROM core.blocking_gates WHERE index_code = coalesce(:code, index_code) ORDER BY 2, 1"
    return db.read_rows(query, code=code)


def blocked_by(db: Database, check_name: str, row: str) -> list[Any]:
    """As `blocking`, for the gates in which that row fails that check."""
    query = """SELECT b.* FROM core.blocking_gates AS b JOIN core.checks USING (gate_id)
        WHERE check_name = :name AND outcome = 'failed' AND offenders @> CAST(:row AS jsonb) ORDER BY index_code"""
    return db.read_rows(query, name=check_name, row=json.dumps([{"row": row, "waived": False}]))


def failed_rows(db: Database, code: str, check_name: str) -> set[str]:
    found = checks_where(
        db, "index_code = :code AND check_name = :name AND outcome = 'failed'", code=code, name=check_name
    )
    return {failing.row for _, check in found for failing in check.offenders}


def waivers(db: Database, code: str) -> set[tuple[str, str]]:
    """The (check, row) pairs in force."""
    rows = db.read_rows("SELECT check_name, row_name FROM core.standing_waivers WHERE index_code = :code", code=code)
    return {(row.check_name, row.row_name) for row in rows}


def spent_waivers(db: Database, code: str) -> set[tuple[str, str]]:
    """Returns the waivers that were withdrawn after letting a gate pass, and whose waived value is unchanged."""
    rows = db.read_rows(
        """SELECT check_name, row_name FROM core.waivers AS w JOIN core.waiver_endings USING (waiver_id)
        WHERE index_code = :code AND outcome = 'withdrawn'
          AND coalesce(value = core.waived_value(check_name, row_name), true)
          AND EXISTS (SELECT FROM core.gates AS g JOIN core.checks AS k USING (gate_id)
              WHERE g.index_code = :code AND passed AND k.check_name = w.check_name
                AND offenders @> jsonb_build_array(jsonb_build_object('row', row_name, 'waived', true)))""",
        code=code,
    )
    return {(row.check_name, row.row_name) for row in rows}


def waived_value(db: Database, check_name: str, row: str) -> str:
    """Returns the text that identifies the loaded value to which a waiver of this row would be tied."""
    return str(db.read_scalar("SELECT core.waived_value(:name, :row)", name=check_name, row=row))


def add_waiver(db: Database, code: str, check_name: str, row: str, reason: str, actor: str) -> bool:
    """Waives one row of a check. Returns False if it was already waived."""
    insert = f"""INSERT INTO core.waivers (index_code, check_name, row_name, reason, waived_by, value)
        SELECT :code, :name, :row, :reason, :actor, core.waived_value(:name, :row)
        WHERE NOT EXISTS (SELECT {_ONE_WAIVER})"""
    return bool(db.execute(insert, code=code, name=check_name, row=row, reason=reason, actor=actor))


def withdraw_waiver(db: Database, code: str, check_name: str, row: str, reason: str, actor: str) -> None:
    insert = f"INSERT INTO core.waiver_endings SELECT waiver_id, 'withdrawn', :reason, :actor {_ONE_WAIVER}"
    db.execute(insert, code=code, name=check_name, row=row, reason=reason, actor=actor)


def lapse_waivers(db: Database, load_id: int, actor: str) -> list[str]:
    """Ends the waivers whose values a load has changed, and returns a warning for each."""
    reason = f"Load {load_id} changed the value."
    lapsed = db.rows(
        """WITH now AS (SELECT *, core.waived_value(check_name, row_name) AS is_now
                FROM (SELECT DISTINCT check_name, row_name FROM core.standing_waivers) AS each),
            ended AS (INSERT INTO core.waiver_endings SELECT waiver_id, 'lapsed', :reason, :actor
                FROM core.standing_waivers JOIN now USING (check_name, row_name) WHERE value <> is_now
                ON CONFLICT DO NOTHING RETURNING waiver_id)
        SELECT index_code, check_name, row_name FROM ended JOIN core.waivers USING (waiver_id) ORDER BY 1, 2, 3""",
        reason=reason,
        actor=actor,
    )
    for code, check, row in lapsed:
        audit.record(db, actor, "waiver_lapsed", index_code=code, reason=reason, check=check, row=row)
    return [f"{code}: the waiver of {check} for {row} lapses, as its value changes." for code, check, row in lapsed]


def _worded(check: Check) -> Check:
    """Rewords a check that passed, since its suite's description is of a failure."""
    return check if check.offenders else replace(check, description=passed_wording(check.name))


def checks_where(db: Database, where: str, **params: object) -> list[tuple[str, Check]]:
    """Returns each check that meets the SQL condition `where`, with its suite's name."""
    rows = db.read_rows(
        f"SELECT * FROM core.gates JOIN core.checks USING (gate_id) WHERE {where} ORDER BY gate_id, check_name",
        **params,
    )
    return [
        (
            row.suite,
            _worded(
                Check(
                    row.check_name,
                    row.description,
                    row.remedy,
                    row.severity,
                    tuple(FailingRow(**o) for o in row.offenders),
                    row.expectation,
                )
            ),
        )
        for row in rows
    ]
