"""Roles, the audit log's protection, backups and schema versions."""

import subprocess

import pytest
from sqlalchemy import make_url

from index_core.errors import StoreError
from index_core.store.postgres import embedded
from index_core.store.postgres.database import URL_VARIABLE, connect, database_url
from tests.conftest import refused, succeed, table

pytestmark = pytest.mark.usefixtures("small")


@pytest.fixture
def template(finished_template):
    return finished_template


@pytest.mark.parametrize("change", ["UPDATE {} SET actor = 'x'", "DELETE FROM {}", "TRUNCATE {}"])
def test_the_database_protects_the_audit_log(change):
    with pytest.raises(StoreError, match="append-only"), connect(database_url()) as db:
        db.execute(change.format("core.audit_log"))


def test_a_reader_sees_every_view_and_nothing_else(db):
    url = make_url(succeed("db", "reader", "analyst").stdout.strip())
    with connect(url) as reader:
        for (view,) in db.rows("SELECT viewname FROM pg_views WHERE schemaname = 'reporting'"):
            reader.rows(f"SELECT * FROM reporting.{view} LIMIT 1")
        assert reader.scalar("SELECT level FROM reporting.levels ORDER BY date LIMIT 1") == 1000
    for statement in ("SELECT * FROM input.prices", "DELETE FROM core.levels", "DELETE FROM reporting.audit_log"):
        with pytest.raises(StoreError, match="permission denied"), connect(url) as reader:
            reader.execute(statement)


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM core.levels",
        "COMMIT; DELETE FROM core.levels",
        "WITH d AS (DELETE FROM core.levels RETURNING 1) TABLE d",
    ],
)
def test_the_sql_command_cannot_write(db, query):
    refused("sql", query)
    assert db.scalar("SELECT count(*) FROM core.levels")


def test_a_backup_restores_whole_into_an_empty_database_only(server, home, tmp_path):
    before = [table(*command) for command in (("levels", "SMALL"), ("audit",), ("export", "prices"))]
    succeed("db", "backup", tmp_path / "backup")
    assert "holds data" in refused("db", "restore", tmp_path / "backup")
    with server.database(home):
        succeed("db", "restore", tmp_path / "backup")
        after = [table(*command) for command in (("levels", "SMALL"), ("audit",), ("export", "prices"))]
        assert "no differences" in succeed("verify", "SMALL").stderr
    assert after[1]["action"].tolist() == [*before[1]["action"], "restore"]
    after[1] = after[1][:-1]
    assert all(was.equals(now) for was, now in zip(before, after, strict=True))


def test_an_older_program_refuses_a_newer_schema(db):
    db.execute("INSERT INTO core.migrations VALUES (999, 'from the future')")
    assert "schema version 999" in refused("levels", "SMALL")


def test_psql_accepts_the_url():
    command = [
        embedded.program("psql"),
        succeed("db", "url").stdout.strip(),
        "-Atc",
        "SELECT index_code FROM reporting.indexes",
    ]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "SMALL\n"


@pytest.mark.parametrize(
    "url", ["postgresql://me:hunter2@/none?host={}", "postgresql://me:hunter2@@/x", "mysql://me:hunter2@/x"]
)
def test_no_error_shows_a_password(monkeypatch, tmp_path, url):
    monkeypatch.setenv(URL_VARIABLE, url.format(tmp_path))
    said = refused("status")
    assert URL_VARIABLE in said and "hunter2" not in said
