"""Opens the home's database, ready for use."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from index_core.errors import StoreError
from index_core.store.postgres import embedded, site_files
from index_core.store.postgres.database import Database, connect, database_url, is_embedded
from index_core.store.postgres.migrations import migrate


@contextmanager
def open_database() -> Iterator[Database]:
    """The home's database, started, created and migrated as needed."""
    with connect(database_url()) as db:
        migrate(db)
        site_files.bring_into_step(db)
        yield db


@contextmanager
def open_if_there(say: Callable[[str], None]) -> Iterator[Database | None]:
    """For a command that needs no database. It creates none, and goes on without one that cannot be reached."""
    with ExitStack() as opened:
        db = None
        try:
            if not is_embedded() or embedded.data_folder().exists():
                db = opened.enter_context(open_database())
        except StoreError as error:
            say("Warning: this leaves out whatever has been loaded, such as `holidays`. " + error.message)
        yield db
