"""A new rulebook's way to becoming an index: it is checked, back-tested in memory, and kept."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import timedelta

from index_core.analysis.findings import Finding
from index_core.analysis.survey import CANNOT_RUN, collect_findings
from index_core.common import clock, site
from index_core.common.files import write_if_changed
from index_core.errors import InputError, RulebookError, WorkflowError
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.memory_ledger import MemoryLedger
from index_core.lifecycle.workflows import back_test
from index_core.lifecycle.workflows.interventions import require_reason
from index_core.messages import Command, Option, worded
from index_core.pipeline.runs.launch_day import in_place_of_base_date
from index_core.pipeline.session import Session
from index_core.quality.rulebook_notes import notes_on
from index_core.rules import catalog
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.schedule import reviews_between
from index_core.store import audit
from index_core.store.postgres.database import Database
from index_core.store.results import drafts, indexes

_ORIGIN = "This text"
_CHECKED_AHEAD = timedelta(3653)


def check(db: Database, written: str, may_see: Callable[[str], bool]) -> Rulebook:
    """Reads a rulebook that someone has typed, and raises for its mistakes or for a code that is taken."""
    extended = catalog.extended_name(written, _ORIGIN)
    # A path would have the server read that file.
    if extended is not None and not (extended.isascii() and extended.isidentifier() and may_see(extended.upper())):
        raise RulebookError(f"extends: {extended} cannot be used here. Give the code of an index that you may see.")
    rulebook = catalog.parse_rulebook(written, _ORIGIN)
    code = rulebook.code
    if hidden := [other.code for other in catalog.dependencies(rulebook) if not may_see(other.code)]:
        raise RulebookError(f"{code} reads {hidden[0]}, which you may not see. Name another index.")
    if code in catalog.rulebook_codes() or indexes.stored_index(db, code):
        raise RulebookError(f"There is already an index {code}. Choose another `code`.")
    if (catalog.own_folder() / file_name(code)).exists():
        raise RulebookError(f"Another index's rulebook is called {file_name(code)}. Choose another `code`.")
    reviews_between(rulebook, rulebook.base_date, clock.today() + _CHECKED_AHEAD)
    return rulebook


def remarks(rulebook: Rulebook) -> list[str]:
    """What is valid, but worth a second look."""
    found = notes_on(rulebook)
    if rulebook.attribute_names:
        found.append(f"It needs these attributes to be loaded: {', '.join(sorted(rulebook.attribute_names))}.")
    for code in sorted({other.code for other in catalog.dependencies(rulebook)} - catalog.rulebook_codes()):
        found.append(f"It reads {code}, which is only an example. Keep that rulebook too, or Airflow will not run it.")
    return found


def try_draft(db: Database, draft_id: int, factsheet_of: Callable[[IndexSession], str]) -> None:
    """Back-tests a draft through every quality gate. Only the draft's own row is written."""
    draft = drafts.get(db, draft_id)
    if draft.tried_at:
        return
    notes: list[str] = []
    session = Session(db, catalog.parse_rulebook(draft.source, _ORIGIN), draft.written_by, progress=notes.append)
    with session.markets.pinned_to_load() as load_id:
        first = in_place_of_base_date(session)
        collected = collect_findings(session, MemoryLedger(), lambda each: back_test.run(each, first))
        findings = list(collected.findings)
        if collected.stop and all(finding.check != CANNOT_RUN for finding in findings):
            why = worded(collected.stop.message, _in_a_draft)
            findings.insert(0, Finding(CANNOT_RUN, "", first or session.rulebook.base_date, True, why, ""))
        # Levels that a gate would refuse must not be shown as a result.
        factsheet = None if any(finding.blocking for finding in findings) else factsheet_of(collected.session)
    drafts.save_result(db, draft_id, load_id, notes, [asdict(finding) for finding in findings], factsheet)


def keep(db: Database, draft_id: int, actor: str, reason: str, may_see: Callable[[str], bool]) -> None:
    """Records the decision, and writes the file unless rulebooks are kept beside the DAG file."""
    reason = require_reason(reason)
    with db.transaction():
        db.lock("keep a draft")  # so that two people cannot both take one code
        draft = drafts.get(db, draft_id)
        code = draft.index_code
        if draft.kept_at:
            raise WorkflowError(f"{code} has been kept already. Load the page again.")
        if not draft.tried_at:
            raise InputError(f"The back-test of {code} has not finished. Wait for its result.")
        if check(db, draft.written, may_see).source != draft.source:
            raise WorkflowError(f"The rulebook that {code} extends has changed since. Back-test it again.")
        drafts.mark_kept(db, draft_id)
        audit.record(db, actor, "keep_rulebook", index_code=code, reason=reason, draft=draft_id)
        if not is_beside_the_dag_file():
            try:
                write_if_changed(catalog.own_folder() / file_name(code), draft.written.encode())
            except OSError as error:
                raise WorkflowError(
                    f"The rulebooks folder cannot be written: {error.strerror}. Ask whoever runs the server."
                ) from None


def is_beside_the_dag_file() -> bool:
    """Whether rulebooks are deployed with the DAG file, so that this machine has only a copy of them."""
    return bool(site.settings.folders or site.from_database.folders)


def file_name(code: str) -> str:
    return f"{code.lower()}.yaml"


def _in_a_draft(part: Command | Option) -> str:
    """A draft always launches on its base date."""
    return f"`base_date: {part.value}`" if isinstance(part, Option) and part.name == "from" else str(part)
