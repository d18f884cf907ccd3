"""An evening's work on all live indexes, for a scheduler other than Airflow."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from graphlib import TopologicalSorter

from index_core.errors import IndexCoreError, MissingDataError, NotYetError, StoreError, WorkflowError
from index_core.lifecycle.workflows import evening
from index_core.messages import command
from index_core.pipeline.delivery.sending import deliver
from index_core.pipeline.fetching.fetch import fetch
from index_core.pipeline.loading import inbox
from index_core.pipeline.oversight import attention
from index_core.pipeline.runs.together import BusyError, work_together
from index_core.pipeline.session import Session, resolve_rulebook
from index_core.reporting.publish import publishing
from index_core.rules.catalog import find_rulebooks
from index_core.rules.model.rulebook import Rulebook
from index_core.services.batches import LARGEST, shared_markets
from index_core.store.postgres.database import Database
from index_core.store.results import indexes

# The kinds of attention item that the evening's own work does not run into.
_FOR_A_PERSON = ("restatement", "request", "file_refused", "parallel_run", "publishing", "sources_disagree")


@dataclass
class DayReport:
    waiting_for_data: list[str] = field(default_factory=list)
    waiting_for_a_person: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    @property
    def exit_status(self) -> int:
        return 1 if self.faults else 4 if self.waiting_for_a_person else 3 if self.waiting_for_data else 0

    def add(self, code: str, obstacle: Exception) -> None:
        if isinstance(obstacle, StoreError) or not isinstance(obstacle, IndexCoreError):
            self.faults.append(f"{code}: {type(obstacle).__name__}: {obstacle}")
        else:
            lacks_data = isinstance(obstacle, NotYetError | MissingDataError)
            (self.waiting_for_data if lacks_data else self.waiting_for_a_person).append(str(obstacle))


def run_day(db: Database, names: Sequence[str], last: date | None, actor: str, say: Callable[[str], None]) -> DayReport:
    """One index's trouble holds up only the indexes that read it."""
    report = DayReport()
    rulebooks = _live_rulebooks(db, names, report)
    for visit in fetch(db, (), actor, say, last=last, only_due=True):
        report.waiting_for_data += [f"{visit.name}: {each}" for each in (*visit.late, *visit.awaited)]
        report.waiting_for_a_person += [f"{visit.name}: {problem}" for problem in visit.problems]
    _load_the_inbox(db, actor, say)

    def work(session: Session) -> list[IndexCoreError]:
        with publishing(session):
            return evening.work_through(session, last)

    stored = indexes.stored_indexes(db)
    order = TopologicalSorter({code: rulebook.depends_on for code, rulebook in rulebooks.items()}).static_order()
    queue = [rulebooks[code] for code in order if code in rulebooks]
    for batch in (queue[at : at + LARGEST] for at in range(0, len(queue), LARGEST)):
        markets = shared_markets(db, batch, [day for book in batch if (day := stored[book.code].closed_through)])
        for code, outcome in work_together(markets, db, batch, actor, work, say).items():
            if isinstance(outcome, BusyError):  # this time, wait for its lock
                outcome = work(Session(db, rulebooks[code], actor, progress=say))
            for obstacle in [outcome] if isinstance(outcome, Exception) else outcome:
                report.add(code, obstacle)
    report.faults += deliver(db, (), say)
    for item in attention.current(db):
        if item.kind in _FOR_A_PERSON and item.severity != "notice" and item.index_code in (None, *rulebooks):
            report.waiting_for_a_person.append(f"{item.index_code or 'Files'}: {item}")
    return report


def _live_rulebooks(db: Database, names: Sequence[str], report: DayReport) -> dict[str, Rulebook]:
    live = [code for code, index in indexes.stored_indexes(db).items() if index.live_since and index.launched_on]
    named = [resolve_rulebook(db, name) for name in names]
    if (others := [rulebook.code for rulebook in named if rulebook.code not in live]) or not live:
        raise WorkflowError(
            (f"{others[0]} is not live. " if others else "No index is live. ")
            + "Back-test it with "
            + command("run")
            + ", and then use "
            + command("go-live")
            + "."
        )
    rulebooks = {rulebook.code: rulebook for rulebook in named} or dict(find_rulebooks(live)[0])
    for code in () if named else [code for code in live if code not in rulebooks]:
        try:
            rulebooks[code] = resolve_rulebook(db, code)
        except IndexCoreError as broken:
            report.add(code, broken)
    return rulebooks


def _load_the_inbox(db: Database, actor: str, say: Callable[[str], None]) -> None:
    """A script may have copied a file in just before, so one that is still new gets a second look."""
    for is_last_look in (False, True):
        loaded = inbox.load_inbox(db, actor=actor)
        for message in [*(f"Loaded {name}." for name in loaded.loaded), *loaded.warnings]:
            say(message)
        if is_last_look or not loaded.waiting:
            return
        time.sleep(inbox.QUIET_SECONDS)
