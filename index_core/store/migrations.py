"""Applies the numbered files in `sql/migrations/`, all in one transaction."""

from pathlib import Path

from index_core.common.home import shipped
from index_core.errors import StoreError
from index_core.store.database import Database


def migration_files() -> dict[int, Path]:
    files = sorted((shipped("sql") / "migrations").glob("[0-9]*.sql"))
    return {int(path.name.partition("_")[0]): path for path in files}


def schema_version(db: Database) -> int:
    # Asked of the catalog itself: a name look-up may be answered from a cache older than another's commit.
    if not db.scalar("SELECT true FROM pg_tables WHERE (schemaname, tablename) = ('core', 'migrations')"):
        return 0
    return int(db.scalar("SELECT coalesce(max(version), 0) FROM core.migrations"))


def migrate(db: Database) -> None:
    files = migration_files()
    if schema_version(db) == max(files):
        return
    with db.holding("migrate"), db.transaction():
        found = schema_version(db)
        if found > max(files):
            raise StoreError(
                f"The database has schema version {found}, and this release knows only {max(files)}. "
                "Upgrade Index Core, or restore a backup taken before the upgrade."
            )
        db.run_script(
            """CREATE SCHEMA IF NOT EXISTS core;
            CREATE TABLE IF NOT EXISTS core.migrations (
                version integer PRIMARY KEY, name text NOT NULL, applied_at timestamptz NOT NULL DEFAULT now())"""
        )
        for version, path in files.items():
            if version > found:
                db.run_script(path.read_text(encoding="utf-8"))
                db.execute("INSERT INTO core.migrations VALUES (:v, :name)", v=version, name=path.name)
