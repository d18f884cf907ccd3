"""Opens the home's database, ready for use."""

from collections.abc import Iterator
from contextlib import contextmanager

from index_core.store.postgres import site_files
from index_core.store.postgres.database import Database, connect, database_url
from index_core.store.postgres.migrations import migrate


@contextmanager
def open_database() -> Iterator[Database]:
    """The home's database, started, created and migrated as needed."""
    with connect(database_url()) as db:
        migrate(db)
        site_files.bring_into_step(db)
        yield db
