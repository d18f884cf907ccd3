"""Applies the numbered files in `sql/migrations/`, all in one transaction."""

from pathlib import Path

from index_core.common.home import shipped
from index_core.errors import StoreError
from index_core.store.postgres.database import URL_VARIABLE, Database

SCHEMAS = ("core", "input", "reporting")


def migration_files() -> dict[int, Path]:
    files = sorted((shipped("sql") / "migrations").glob("[0-9]*.sql"))
    return {int(path.name.partition("_")[0]): path for path in files}


def schema_version(db: Database) -> int:
    # Asked of the catalog itself: a name look-up may be answered from a cache older than another's commit.
    # The function tells our `core.migrations` from a table of that name that a team already had.
    ours = """SELECT true FROM pg_proc AS p JOIN pg_namespace AS n ON n.oid = p.pronamespace
        WHERE (nspname, proname) = ('core', 'refuse_change')"""
    return int(db.scalar("SELECT coalesce(max(version), 0) FROM core.migrations")) if db.scalar(ours) else 0


def migrate(db: Database) -> None:
    newest = max(migration_files())
    if schema_version(db) != newest:
        with db.holding("migrate"), db.transaction():
            apply_migrations(db, up_to=newest)


def apply_migrations(db: Database, up_to: int) -> None:
    files = migration_files()
    found = schema_version(db)
    if max(found, up_to) > max(files):
        raise StoreError(
            f"The data has schema version {max(found, up_to)}, and this release knows only {max(files)}. "
            "Upgrade Index Core, or restore a backup taken before the upgrade."
        )
    if not found:
        require_free_names(db)
        db.run_script(
            """CREATE SCHEMA IF NOT EXISTS core;
            CREATE TABLE core.migrations (
                version integer PRIMARY KEY, name text NOT NULL, applied_at timestamptz NOT NULL DEFAULT now())"""
        )
    for version, path in files.items():
        if found < version <= up_to:
            db.run_script(path.read_text(encoding="utf-8"))
            db.execute("INSERT INTO core.migrations VALUES (:v, :name)", v=version, name=path.name)


def require_free_names(db: Database) -> None:
    """Refuses a new database in which Index Core's names are taken. Only `core` can also hold a team's tables."""
    taken = db.rows(
        """SELECT 'schema ' || nspname FROM pg_namespace WHERE nspname IN ('input', 'reporting')
        UNION SELECT 'table core.migrations' FROM pg_tables WHERE (schemaname, tablename) = ('core', 'migrations')
        ORDER BY 1"""
    )
    if taken:
        raise StoreError(
            f"This database already has a {' and a '.join(name for (name,) in taken)}, which Index Core did not "
            f"create. It needs those names, and nothing was changed. Set {URL_VARIABLE} to a database of its own."
        )
