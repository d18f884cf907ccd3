"""Notes why a close or a review's stage has stopped, wherever it was run, until it is next tried."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from index_core.common import clock
from index_core.common.text import printable
from index_core.errors import GateError, IndexCoreError, NotYetError, StoreError
from index_core.store.postgres.database import Database
from index_core.store.results import attention, indexes
from index_core.store.results.attention import Item, Severity


@contextmanager
def noting(db: Database, code: str, review: str | None) -> Iterator[None]:
    """For a stage of that review or, without one, for closes."""
    kind, subject = ("stage_stopped", review) if review else ("close_stopped", "")

    def note(*items: Item) -> None:
        if items or subject in attention.observed(db, kind, code):
            attention.observe(db, (kind,), items, code, [subject])

    try:
        yield
    except StoreError:
        raise
    except GateError:  # a failed gate is an item of its own
        note()
        raise
    except IndexCoreError as error:
        cause, *remedy = re.split(r"(?<=\.) (?=[A-Z])", printable(" ".join(str(error).split())), maxsplit=1)
        is_waiting = isinstance(error, NotYetError)
        stopped = f"Review {review}" if review else f"The close of {error.day}" if error.day else "The next close"
        index = indexes.stored_index(db, code)
        # What only waits for data becomes critical by being late.
        severity: Severity = "notice" if is_waiting else "critical" if index and index.live_since else "warning"
        message = cause if is_waiting and not review else f"{stopped} has stopped. {cause}"
        note(Item(code, kind, subject, severity, clock.now(), message, "".join(remedy) or "Mend that, then try again."))
        raise
    note()
