"""What needs attention in the data that comes in and the files that go out, and that no fetch or delivery has noted."""

from collections.abc import Iterator
from itertools import groupby

from index_core.common import clock, site
from index_core.errors import InputError, name_some
from index_core.messages import command
from index_core.pipeline.delivery import published_folder
from index_core.store.market import second_values
from index_core.store.postgres.database import Database
from index_core.store.results import attention, file_record
from index_core.store.results.attention import Item


def look(db: Database, code: str | None) -> None:
    attention.observe(db, ("publishing",), list(_unpublished(db)), subjects=["results"])
    attention.observe(db, ("sources_disagree",), list(_disputed_closes(db)))
    attention.observe(db, ("source",), list(_unusable_sources(db)), subjects=["settings file"])
    published_folder.look(db, code)


def _unpublished(db: Database) -> Iterator[Item]:
    for code, since in file_record.unpublished(db):
        message = "Its latest results are stored, but their files have not been published."
        yield Item(code, "publishing", "results", "critical", since, message, "Use " + command("publish", code) + ".")


def _disputed_closes(db: Database) -> Iterator[Item]:
    """A second source that comes after the close cannot stop it."""
    for code, rows in groupby(second_values.in_published_closes(db), lambda row: row.index_code):
        named = name_some((f"{row.subject}@{row.date} ({row.finding})" for row in rows), 3)
        message = f"A second source contradicts a price in a published close: {named}."
        remedy = "Load the right price and restate, or use " + command("waive", code, "sources_disagree") + "."
        yield Item(code, "sources_disagree", "", "warning", clock.now(), message, remedy)


def _unusable_sources(db: Database) -> Iterator[Item]:
    """Such a source may have no DAG, and so never be tried."""
    if not site.own_file("sources.yaml").exists():
        return
    from index_core.pipeline.fetching.fetch import read_sources  # most commands do without all that it imports

    try:
        entries = read_sources()
    except InputError as error:
        entries = {"sources.yaml": error}
    noted = attention.observed(db, "source", "")
    if errors := [str(entry) for name, entry in entries.items() if isinstance(entry, InputError) and name not in noted]:
        remedy = "Mend it: nothing is fetched from there until then."
        yield Item(None, "source", "settings file", "critical", clock.now(), " ".join(errors), remedy)
