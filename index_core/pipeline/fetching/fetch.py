"""Visits the sources in `sources.yaml`. One source's trouble needs attention, and stops no other."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from index_core.common import clock, site
from index_core.common.settings_files import read_entries
from index_core.errors import IndexCoreError, InputError, StoreError, name_some
from index_core.lifecycle.workflows.interventions import require_reason
from index_core.messages import command, option
from index_core.pipeline.fetching.base import Fetch, Source
from index_core.pipeline.fetching.files import FileSource
from index_core.pipeline.fetching.free import SERVICES
from index_core.pipeline.fetching.intake import Intake
from index_core.pipeline.fetching.queries import QuerySource
from index_core.remote.schedules import SOURCE_NAME, SOURCES_FILE
from index_core.store import audit
from index_core.store.market import fetched, inputs, second_values
from index_core.store.market.fetched import Fetched
from index_core.store.postgres.database import Database
from index_core.store.results import attention
from index_core.store.results.attention import Item


def read_sources() -> dict[str, Source | InputError]:
    return read_entries(SOURCES_FILE, _kind_of)


def _kind_of(name: str, settings: Any) -> type[Source]:
    keys = settings if isinstance(settings, dict) else {}
    if not re.fullmatch(SOURCE_NAME, name):
        raise ValueError("Use only letters, digits, _ and - in its name.")
    if "service" in keys and str(keys["service"]) not in SERVICES:
        raise ValueError(f"`service` must be one of {', '.join(SERVICES)}.")
    if "service" in keys:
        return SERVICES[keys["service"]]
    return QuerySource if keys.keys() & {"query", "database"} else FileSource


def fetch(
    db: Database,
    names: Sequence[str],
    actor: str,
    say: Callable[[str], None],
    *,
    first: date | None = None,
    last: date | None = None,
    dry_run: bool = False,
    only_due: bool = False,
) -> list[Fetch]:
    """Fetches from the named sources, or from all. `only_due` leaves out each scheduled source that has been fetched
    since its last time, and does without `sources.yaml`."""
    if first and first > (last or clock.today()):
        raise InputError(option("from", first) + f" is after the last day, {last or clock.today()}. Check the dates.")
    try:
        sources = _named(names, required=not only_due)
    except InputError as error:
        if not only_due:
            raise
        sources = {SOURCES_FILE: error}
    successes = fetched.successes(db)
    visits = []
    for name, source in sorted(sources.items(), key=lambda each: getattr(each[1], "turn", 0)):
        if only_due and not last and _is_up_to_date(source, successes.get(name)):
            continue
        with db.holding(f"source {name}"), TemporaryDirectory(prefix="index-core-") as scratch:
            today = clock.today()
            visit = Fetch(name, db, first or today, min(last or today, today), bool(first), dry_run, Path(scratch), say)
            _visit(visit, source, actor, is_insistent=bool(last))
            if not dry_run:
                _note(visit)
        visits.append(visit)
    if not (names or dry_run):  # what has been taken out of the file needs no more attention
        gone = attention.observed(db, "source", "") - sources.keys() - {"settings file"}
        for name in gone:
            attention.observe(db, ("source",), [], subjects=[name])
    return visits


def dismiss(db: Database, name: str, actor: str, reason: str | None) -> list[str]:
    """Gives up on a source's missing and refused files, and names them. A new version of one is still loaded."""
    _named([name], required=True)
    with db.holding(f"source {name}"), db.transaction():
        if not (files := fetched.dismiss(db, name)):
            raise InputError(f"No file of {name} is missing or refused.")
        audit.record(db, actor, "file_dismissed", reason=require_reason(reason), source=name, file=name_some(files))
        attention.observe(db, ("source",), [], subjects=[name])
    return files


def _is_up_to_date(source: Source | InputError, succeeded_at: datetime | None) -> bool:
    """Whether it has a schedule, and has been fetched since its last time."""
    if isinstance(source, InputError) or not (source.schedule and succeeded_at):
        return False
    return source.next_run(succeeded_at) > clock.now()


def _named(names: Sequence[str], required: bool) -> dict[str, Source | InputError]:
    sources = read_sources()
    if required and not sources:
        raise InputError(
            f"No source is listed. Write {site.own_file(SOURCES_FILE)}, or start with " + command("starter", "us") + "."
        )
    if unknown := [name for name in names if name not in sources]:
        raise InputError(f"{SOURCES_FILE} has no source called {unknown[0]}. It has {name_some(sources)}.")
    return {name: source for name, source in sources.items() if name in names or not names}


def _visit(visit: Fetch, source: Source | InputError, actor: str, *, is_insistent: bool) -> None:
    try:
        if isinstance(source, InputError):
            raise source
        visit.due = min(visit.last, date.max if is_insistent else source.due_through(clock.now()))
        visit.late_through = visit.due if is_insistent else source.late_through(clock.now())
        if not visit.is_asked:
            visit.first = _where_to_start(visit, source)
        if source.check_only and not visit.is_dry_run:
            second_values.follow_settings(visit.db, visit.name, source.tolerance_bp)
        intake = Intake(visit, source, actor)
        for arrival in source.arrivals(visit):
            intake.take(arrival)
        source.look_for_gaps(visit)
        if not (intake.loads or visit.problems or visit.late or visit.awaited):
            visit.say(f"{visit.name}: nothing is new from {visit.first} to {visit.last}.")
    except IndexCoreError as error:
        if isinstance(error, StoreError) and visit.db.is_lost:
            raise
        visit.problems.append(error.message)


def _where_to_start(visit: Fetch, source: Source) -> date:
    """Some days before the last one fetched, or at the first that is still missing or refused."""
    known = [file for file in fetched.of_source(visit.db, visit.name).values() if file.day]
    priced = inputs.price_span(visit.db)
    reached = [min(file.day, file.through or file.day) for file in known if file.day and file.state == "loaded"]
    latest = min(max(reached, default=priced[1] if priced else visit.last), visit.last)
    return min(
        [latest - timedelta(source.days_back), *(file.day for file in known if file.day and not file.is_settled)]
    )


def _note(visit: Fetch) -> None:
    db, name = visit.db, visit.name
    for day in visit.missing_files:
        fetched.save(db, name, Fetched(f"the file for {day}", "missing", day))
    known = fetched.of_source(db, name).values()
    troubles = [*visit.problems, *visit.late]
    # A visit to other days has not mended these.
    others = [f for f in known if not f.is_settled and f.day and not visit.first <= f.day <= visit.last]
    troubles += [f"{file.origin[0].upper()}{file.origin[1:]} is still {file.state}." for file in others]
    remedy = "Each fetch tries again. To do so now, use " + command("fetch", name) + "."
    if not all(file.is_settled for file in known):
        remedy += " To do without what is missing or refused, add " + option("dismiss") + "."
    message = f"The source {name} has failed. {' '.join(' '.join(troubles).split())[:900]}"
    item = Item(None, "source", name, "critical", clock.now(), message, remedy)
    attention.observe(db, ("source",), [item] if troubles else [], subjects=[name])
    if not (troubles or visit.awaited or visit.is_asked):
        fetched.note_success(db, name, clock.now())
