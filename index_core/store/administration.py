"""Backups, restores and read-only roles."""

import os
import secrets
import subprocess
from pathlib import Path

from psycopg2 import sql
from sqlalchemy import URL

from index_core.common.files import written_whole
from index_core.errors import InputError, StoreError
from index_core.store import embedded
from index_core.store.database import connect, database_url, is_embedded, open_database
from index_core.store.migrations import migrate, schema_version

_SCHEMAS = ("core", "input", "reporting")


def back_up(target: Path) -> None:
    """One consistent moment of every input and result. Work may go on meanwhile."""
    if target.exists():
        raise InputError(f"{target} exists. Name a new file, so that no backup is lost.")
    with open_database(), written_whole(target, mode=0o600) as draft:
        _run("pg_dump", "--format=custom", f"--file={draft}", *(f"--schema={name}" for name in _SCHEMAS))


def restore(source: Path) -> None:
    """All or nothing, and only into a database that holds no data. An older backup is upgraded."""
    with source.open("rb") as backup:
        if backup.read(5) != b"PGDMP":
            raise InputError(f"{source} is not a backup. Give a file that `indexctl db backup` wrote.")
    with connect(database_url()) as db:
        with db.holding("migrate"):
            if schema_version(db) and db.scalar("SELECT true FROM core.audit_log LIMIT 1"):
                raise StoreError(
                    "This database holds data, which a restore would destroy. Set INDEX_CORE_HOME to a new folder, "
                    "or INDEX_CORE_DATABASE_URL to an empty database, and restore there."
                )
            db.run_script(f"DROP SCHEMA IF EXISTS {', '.join(_SCHEMAS)} CASCADE")
            _run("pg_restore", "--single-transaction", "--no-owner", "--no-privileges", str(source.resolve()))
        migrate(db)
        db.run_script("ANALYZE")


def grant_reader(name: str) -> URL:
    """Lets a role read the reporting views and nothing else. A new role's password is in the URL, this once."""
    with open_database() as db, db.transaction(), db.cursor() as cursor:
        role, password = sql.Identifier(name), None
        if not db.scalar("SELECT true FROM pg_roles WHERE rolname = :name", name=name):
            password = None if is_embedded() else secrets.token_urlsafe(18)
            # Hashed here, so that the server's log never sees it.
            hashed = password and _hashed(password, name, cursor)
            cursor.execute(sql.SQL("CREATE ROLE {} LOGIN PASSWORD {}").format(role, sql.Literal(hashed)))
        grants = """GRANT USAGE ON SCHEMA reporting, core TO {0};
            GRANT SELECT ON ALL TABLES IN SCHEMA reporting TO {0};
            GRANT SELECT ON core.migrations TO {0};
            ALTER DEFAULT PRIVILEGES IN SCHEMA reporting GRANT SELECT ON TABLES TO {0}"""
        cursor.execute(sql.SQL(grants).format(role))
    return _without_password(database_url()).set(username=name, password=password)


def _hashed(password: str, name: str, cursor: object) -> str:
    from psycopg2.extensions import encrypt_password

    return str(encrypt_password(password, name, cursor, "scram-sha-256"))


def _without_password(url: URL) -> URL:
    return url._replace(password=None).difference_update_query(["password"])


def _run(program: str, *arguments: str) -> None:
    url = database_url()
    # In the environment, since anyone on the machine can read a command line.
    password = url.password or url.query.get("password")
    environment = os.environ | ({"PGPASSWORD": str(password)} if password else {})
    command = [str(embedded.program(program)), "--no-password", f"--dbname={_without_password(url)}", *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise StoreError(f"{program} failed, and nothing was changed: {done.stderr.strip()}")
