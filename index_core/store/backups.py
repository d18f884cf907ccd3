"""Backs up in `pg_dump`'s custom format, and restores in a single transaction."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import psutil
from psycopg2.extensions import make_dsn

from index_core.common.files import written_whole
from index_core.common.identity import current_user
from index_core.common.text import printable
from index_core.errors import InputError, StoreError, name_some
from index_core.messages import command
from index_core.store import audit
from index_core.store.postgres import embedded, site_files
from index_core.store.postgres.database import Database, connect, connection_options, database_url
from index_core.store.postgres.migrations import SCHEMAS, apply_migrations, migrate, require_free_names, schema_version
from index_core.store.postgres.opening import open_database

_OUR_SCHEMAS = [f"--schema={name}" for name in SCHEMAS]
_ELSEWHERE = "Set INDEX_CORE_HOME to a new folder, or INDEX_CORE_DATABASE_URL to an empty database, and restore there."
# Meant for psql, or unknown to servers before 17.
_NOT_FOR_THE_SERVER = re.compile(rb"\\(un)?restrict \w+\n|SET transaction_timeout = 0;\n")
_START_OF_ROWS = re.compile(rb"COPY \S+ .*FROM stdin;\n")
_END_OF_ROWS = b"\\.\n"
# Every object that a DROP could cascade to. Internal ones are left out: their names hold ids, which change.
_OBJECTS = """SELECT DISTINCT pg_describe_object(classid, objid, objsubid) FROM pg_depend AS d
    WHERE classid NOT IN (0, CAST('pg_default_acl' AS regclass))
      AND coalesce((pg_identify_object(classid, objid, 0)).schema, '') !~ '^pg_(toast|temp)'
      AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (d.classid, d.objid, 'i'))"""


def back_up(target: Path) -> None:
    """Writes a consistent snapshot of every input and result. Other work may go on meanwhile."""
    if target.exists():
        raise InputError(f"{target} exists. Name a new file, so that no backup is lost.")
    with open_database() as db, written_whole(target, mode=0o600) as draft:
        options = connection_options(database_url())
        environment = os.environ | _drivers_libpq()
        if password := options.pop("password", None):  # anyone on the machine can read a command line
            environment["PGPASSWORD"] = password
        arguments = [str(embedded.program("pg_dump")), "--no-password", f"--dbname={make_dsn(**options)}"]
        arguments += ["--format=custom", f"--file={draft}", *_OUR_SCHEMAS]
        done = subprocess.run(arguments, env=environment, capture_output=True, text=True, check=False)
        if done.returncode:
            raise StoreError(f"The database could not be backed up, and no file was written: {done.stderr.strip()}")
        audit.record(db, current_user(), "backup", file=printable(str(target.resolve())))


def restore(source: Path) -> None:
    """Restores a backup, all or nothing, into a database that holds no data. An older backup is upgraded."""
    with source.open("rb") as backup:
        if backup.read(5) != b"PGDMP":
            raise _not_a_backup(source)
    with connect(database_url()) as db, db.holding("migrate"), db.transaction():
        _make_room(db)
        db.run_script("; ".join(f"CREATE SCHEMA IF NOT EXISTS {name}" for name in SCHEMAS))
        with _as_script(source) as script:
            _play(db, script)
        db.reset_settings()
        if not schema_version(db):
            raise _not_a_backup(source)
        migrate(db)
        site_files.use_the_home(db)
        audit.record(db, current_user(), "restore", file=printable(str(source.resolve())))
        for (table,) in db.rows(
            "SELECT format('%I.%I', schemaname, tablename) FROM pg_tables WHERE schemaname = ANY(:ours)",
            ours=list(SCHEMAS),
        ):
            db.run_script(f"ANALYZE {table}")


def _not_a_backup(source: Path) -> InputError:
    return InputError(f"{source} is not a backup. Give a file that " + command("db", "backup") + " wrote.")


def _drivers_libpq() -> dict[str, str]:
    """Returns the environment in which `pg_dump` uses psycopg2's libpq, since the bundled one has no TLS."""
    if sys.platform != "linux":  # no other lists a process's libraries, or takes LD_PRELOAD
        return {}
    loaded = (Path(part.path) for part in psutil.Process().memory_maps())
    library = next((path for path in loaded if path.name.startswith("libpq")), None)
    if library is None:
        return {}
    # By name alone, since LD_PRELOAD cannot hold a path with a space.
    folders = filter(None, [str(library.parent), os.environ.get("LD_LIBRARY_PATH")])
    return {"LD_PRELOAD": library.name, "LD_LIBRARY_PATH": os.pathsep.join(folders)}


def _make_room(db: Database) -> None:
    """Drops Index Core's empty tables, unless that would also drop something that the team created."""
    version = schema_version(db)
    if not version:
        require_free_names(db)
        return
    db.run_script("LOCK core.audit_log")  # a first load must not slip in between the look and the drop
    work = "SELECT true FROM core.audit_log WHERE action NOT IN ('backup', 'reader', 'restore')"
    if db.scalar(f"{work} UNION ALL SELECT true FROM core.indexes LIMIT 1"):
        raise StoreError(f"This database holds data, which a restore would destroy. {_ELSEWHERE}")
    drop = f"DROP SCHEMA {', '.join(SCHEMAS)} CASCADE"
    before = set(db.rows(_OBJECTS))
    # Whatever the migrations do not recreate was made by the team.
    db.run_script(drop)
    apply_migrations(db, up_to=version)
    if lost := sorted((name for (name,) in before - set(db.rows(_OBJECTS))), key=lambda name: (len(name), name)):
        raise StoreError(
            f"A restore would remove what Index Core did not create: {name_some(lost)}. Nothing was changed. "
            + _ELSEWHERE
        )
    db.run_script(drop)


@contextmanager
def _as_script(source: Path) -> Iterator[IO[bytes]]:
    """Yields the backup as SQL. `pg_restore` only unpacks it, as its connection could not share our transaction."""
    arguments = [str(embedded.program("pg_restore")), "--no-owner", "--no-privileges", "--no-tablespaces", "--file=-"]
    with (
        tempfile.TemporaryFile() as complaints,
        subprocess.Popen(
            [*arguments, *_OUR_SCHEMAS, source.resolve()], stdout=subprocess.PIPE, stderr=complaints
        ) as run,
    ):
        assert run.stdout
        try:
            yield run.stdout
        finally:
            run.stdout.close()
            # A script cut short fails in the database too, but the cause is here.
            run.wait()
            complaints.seek(0)
            if run.returncode > 0 and (said := complaints.read().decode(errors="replace").strip()):
                raise InputError(f"{source} is damaged, and nothing was changed. Restore another backup. {said}")
        if run.returncode:
            raise StoreError(f"pg_restore was stopped while it read {source}, and nothing was changed. Try again.")


def _play(db: Database, script: IO[bytes]) -> None:
    statements = [b"SELECT;"]  # the server refuses a script of comments alone
    with db.cursor() as cursor:
        for line in script:
            if _START_OF_ROWS.fullmatch(line):
                cursor.execute(b"".join(statements))
                del statements[1:]
                cursor.copy_expert(line, _Rows(script))
            elif not _NOT_FOR_THE_SERVER.fullmatch(line):
                statements.append(line)
        cursor.execute(b"".join(statements))


class _Rows:
    """One table's part of a script, as a file that ends where the rows do."""

    def __init__(self, script: IO[bytes]) -> None:
        self._lines = iter(script.readline, _END_OF_ROWS)

    def read(self, size: int = -1) -> bytes:
        return b"".join(line for _, line in zip(range(2000), self._lines, strict=False))

    def readline(self) -> bytes:
        return next(self._lines, b"")
