"""The items that need a person's attention. The command line, the pages and mail all read them here.

The view `reporting.attention` derives most of them. `current` first stores the rest, which come from the home's files
and from the calendars.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from functools import lru_cache
from pathlib import Path

from index_core.common import clock, site
from index_core.common.files import reaching
from index_core.common.identity import AUTOMATIC
from index_core.common.text import printable
from index_core.data.calendars import ending_notice
from index_core.errors import IndexCoreError, RulebookError, StoreError, name_some
from index_core.lifecycle.closes.progress import awaited_day
from index_core.lifecycle.governance import review_calendar, rulebook_versions
from index_core.lifecycle.storage.records import ReviewPlan
from index_core.messages import command
from index_core.pipeline.loading import refused_files
from index_core.pipeline.loading.inbox import AGENT_FOLDER
from index_core.pipeline.oversight import feeds
from index_core.pipeline.oversight.calendars import ending_calendars
from index_core.pipeline.session import Session
from index_core.pipeline.takeover import parallel_run
from index_core.rules.catalog import all_rulebooks, claimed_code, own_folder
from index_core.rules.model.rulebook import Rulebook
from index_core.store.market.source import PostgresMarketSource
from index_core.store.postgres.database import Database
from index_core.store.results import attention, indexes
from index_core.store.results.attention import Item
from index_core.store.results.ledger import stored_rulebook


def current(db: Database, code: str | None = None) -> list[Item]:
    """The open items of one index or of all, the most urgent first."""
    attention.observe(db, ("rulebook", "file_refused"), [*_rulebook_troubles(db), *_inbox_troubles(db)])
    feeds.look(db, code)
    look_ahead(db, code)
    return attention.items(db, code)


def look_ahead(db: Database, code: str | None = None, markets: PostgresMarketSource | None = None) -> None:
    """Stores the next close and review of each index that has changed, so that the view can tell when one is late."""
    markets = markets or PostgresMarketSource(db)
    for each, rulebook_id, state in attention.outdated_outlooks(db, clock.today(), code):
        last_close = next_close = coming = late_after = None
        try:
            session = Session(db, stored_rulebook(db, rulebook_id), AUTOMATIC, markets=markets)
            if last := session.ledger.last_calculation():
                last_close = last.last_date
                next_close = awaited_day(session)
            coming = next_review(session)
            day = next_close or clock.today()
            late_after = session.rulebook.publish_by.late_from(day) - datetime.combine(day, time(), UTC)
            troubles = [
                Item(
                    each,
                    "calendar",
                    name,
                    "notice",
                    clock.now(),
                    *re.split(r"(?<=\.) ", ending_notice(name, end), maxsplit=1),
                )
                for name, end in ending_calendars(session).items()
            ]
            troubles += _parallel_run_troubles(session)
        except StoreError:
            raise
        except IndexCoreError as error:  # one index must not hide what the others need
            troubles = [Item(each, "calendar", "", "warning", clock.now(), "Its next dates are unknown.", str(error))]
        attention.observe(db, ("calendar", "parallel_run"), troubles, each)
        attention.save_outlook(db, each, state, last_close, next_close, coming, late_after)


def next_review(session: Session) -> ReviewPlan | None:
    """The first review that is not implemented, which may be overdue."""
    last = session.ledger.last_calculation()
    implemented = session.ledger.implemented()
    coming = review_calendar.plan_after(session, (last.last_date if last else clock.today()) - timedelta(1))
    while coming and coming.review in implemented:
        coming = review_calendar.plan_after(session, coming.implementation_date)
    return coming


def mail_what_is_new(db: Database, send: Callable[[str, list[Item]], None]) -> None:
    """Sends each address one mail with the items that it has not been sent before. Notices are not mailed.

    An index's items go to its `approval.notify` addresses. Other items go to the addresses of every index.
    """
    with db.holding("mail"):
        waiting = [item for item in current(db) if item.severity != "notice"]
        told = attention.mailed(db, [item.key for item in waiting])
        rulebooks = dict(rulebooks_in_the_home()[0])
        for code, stored in indexes.stored_indexes(db).items():
            rulebooks[code] = rulebooks.get(code) or stored_rulebook(db, stored.rulebook_id)
        addresses = {code: rulebook.in_force(clock.today()).approval.notify for code, rulebook in rulebooks.items()}
        everyone = sorted(set().union(*addresses.values()))
        items_by_address = defaultdict(list)
        for item in waiting:
            for address in addresses.get(item.index_code or "", everyone):
                if (address, item.key) not in told:
                    items_by_address[address].append(item)
        failures = []
        for address, news in items_by_address.items():
            try:
                send(address, news)
            except Exception as error:  # one bad address must not keep the news from the others
                failures.append(error)
            else:
                attention.mark_mailed(db, address, [item.key for item in news])
        if failures:
            raise failures[0]


def rulebooks_in_the_home() -> tuple[dict[str, Rulebook], dict[Path, str]]:
    """Like `all_rulebooks`, but cached until a file changes, since reading a thousand takes seconds."""
    stamps = []
    for path in sorted(own_folder().rglob("*")):
        with suppress(OSError):
            stamps.append((path, (found := path.stat()).st_ctime_ns, found.st_size))
    return _read_rulebooks(tuple(stamps))


@lru_cache(maxsize=1)
def _read_rulebooks(stamps: object) -> tuple[dict[str, Rulebook], dict[Path, str]]:
    found, broken = all_rulebooks()
    return {rulebook.code: rulebook for rulebook in found}, broken


def _rulebook_troubles(db: Database) -> Iterator[Item]:
    (rulebooks, broken) = rulebooks_in_the_home()
    ran_under = attention.rulebook_sources(db)
    for path, problem in broken.items():
        code = claimed_code(path)
        name = printable(path.name)
        message = printable(" ".join(f"The rulebook cannot be used. {problem}".split()))
        if code in ran_under:
            yield Item(code, "rulebook", name, "critical", clock.now(), message, "Mend it: nothing closes until then.")
        else:
            yield Item(None, "rulebook", name, "warning", clock.now(), message, "Mend it, or remove the file.")
    for code in ran_under.keys() & rulebooks.keys():
        index = indexes.stored_index(db, code) if rulebooks[code].source != ran_under[code] else None
        if index and index.launched_on:
            with suppress(RulebookError):  # `look_ahead` reports a stored text that cannot be read
                if problems := rulebook_versions.refusals(
                    stored_rulebook(db, index.rulebook_id), rulebooks[code], index
                ):
                    message = "An edit of the rulebook is refused, and nothing closes."
                    yield Item(code, "rulebook", "edit", "critical", clock.now(), message, " ".join(problems))


def _parallel_run_troubles(session: Session) -> Iterator[Item]:
    if not ((index := session.stored()) and index.parallel):
        return
    run = parallel_run.reconcile(session)
    code = session.code
    if run.disagreements:
        look = "Look for the cause with " + command("reconcile", code) + "."
        yield Item(code, "parallel_run", "gap", "warning", clock.now(), " ".join(run.disagreements), look)
    if run.unmatched:
        message = f"The calculation agent's levels are missing for {name_some(run.unmatched)}."
        remedy = f"Drop its files in inbox/{AGENT_FOLDER}/{code}/."
        yield Item(code, "parallel_run", "files", "notice", clock.now(), message, remedy)


def _inbox_troubles(db: Database) -> list[Item]:
    try:
        with reaching(site.place("inbox")):
            return list(refused_files.waiting(db))
    except StoreError as error:
        remedy = "No file is loaded from it until then."
        return [Item(None, "file_refused", "inbox", "critical", clock.now(), str(error), remedy)]
