"""Loads the files dropped in the inbox. Each ends up in `loaded/`, or in `refused/` beside its reason."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from index_core.common import clock, site
from index_core.common.files import on_this_machine, reaching, write_if_changed
from index_core.errors import InputError, RulebookError, WorkflowError
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.sources import is_litter
from index_core.pipeline.loading.impact import flag_restatements
from index_core.pipeline.loading.load_files import load_files
from index_core.pipeline.session import Session, resolve_rulebook
from index_core.pipeline.takeover import agent_files
from index_core.store.postgres.database import Database

# A file that changed more recently than this may still be arriving.
QUIET_SECONDS = 5
UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp")
# It has a folder for each index in a parallel run, whose files are reconciled with and never loaded.
AGENT_FOLDER = "parallel"
# Where the form that adopts an index finds its files.
ADOPTION_FOLDER = "adopt"
_OUR_FOLDERS = ("loaded", "refused", ADOPTION_FOLDER)


@dataclass
class InboxReport:
    loaded: list[str] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)
    waiting: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def has_files(inbox: Path | None = None) -> bool:
    with reaching(inbox := inbox or site.place("inbox")):
        return bool(_arrivals(inbox)[0])


def load_inbox(db: Database, *, actor: str) -> InboxReport:
    with db.holding("inbox"), reaching(inbox := site.place("inbox")):
        ready, waiting = _arrivals(inbox)
        report = InboxReport(waiting=[path.name for path in waiting])
        # One at a time, oldest first, so that a later file corrects an earlier one. A file may need one that came
        # after it, such as the description of a new security, so the refused are tried again.
        while True:
            refused = {path: why for path in ready if (why := _load(db, path, actor, report))}
            if len(refused) in (0, len(ready)):
                break
            ready = list(refused)
        for path, why in refused.items():
            moved = _set_aside(path, "refused")
            write_if_changed(moved.with_name(f"{moved.name}.reason.txt"), f"{why}\n".encode(errors="replace"))
            report.refused[path.name] = why
    return report


def _load(db: Database, path: Path, actor: str, report: InboxReport) -> str | None:
    """Returns why the file is refused, if it is."""
    is_the_agents = path.parent.parent.name == AGENT_FOLDER
    try:
        with on_this_machine(path) as file:
            if is_the_agents:
                agent_files.keep(Session(db, resolve_rulebook(db, path.parent.name), actor), file)
            else:
                loaded = load_files(db, [file], LoadOptions(), actor=actor)
    except (InputError, RulebookError, WorkflowError) as error:
        if not (is_the_agents or isinstance(error, InputError)):
            raise
        return error.message
    if not is_the_agents:
        report.warnings += loaded.warnings + flag_restatements(db, loaded.load_id)
    report.loaded.append(path.name)
    _set_aside(path, "loaded")
    return None


def _arrivals(inbox: Path) -> tuple[list[Path], list[Path]]:
    """The files that have fully arrived, oldest first, and those that may not have."""
    inbox.mkdir(parents=True, exist_ok=True)
    changed = {}
    dropped = [path for path in inbox.glob("*") if path.name not in _OUR_FOLDERS]  # those grow without end
    for path in [*dropped, *(inner for top in dropped if top.is_dir() for inner in top.rglob("*"))]:
        if not is_litter(str(path.relative_to(inbox))) and path.is_file():
            with suppress(FileNotFoundError):
                changed[path] = path.stat().st_mtime
    quiet = [path for path, moment in changed.items() if abs(time.time() - moment) >= QUIET_SECONDS]
    being_written = _open_for_writing() if quiet else set()
    ready = [path for path in quiet if path.suffix.lower() not in UNFINISHED and str(path) not in being_written]
    return sorted(ready, key=lambda path: (changed[path], str(path))), [path for path in changed if path not in ready]


def _open_for_writing() -> set[str]:
    """The files that a process has open for writing, as far as this machine and user can see."""
    files = (file for process in psutil.process_iter(["open_files"]) for file in process.info["open_files"] or ())
    return {file.path for file in files if getattr(file, "mode", "w") != "r"}


def _set_aside(path: Path, folder: str) -> Path:
    day = site.place("inbox") / folder / str(clock.today())
    day.mkdir(parents=True, exist_ok=True)
    target = day / path.name
    copies = 1
    while target.exists():
        copies += 1
        target = day / f"{copies}-{path.name}"
    path.rename(target)
    return target
