"""Turns an index's stored results into the files that its clients get, and puts each on record.

Only stored announcements and closes are read, so nothing about a review can appear before its announcement. A
watermark records how far publishing has come, so that only what is new is made. The published folder and every
delivery are copies of the record.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from index_core.common import clock
from index_core.common.files import reaching, remove_folder
from index_core.common.spreadsheets import columns_csv
from index_core.errors import IndexCoreError, StoreError, WorkflowError
from index_core.lifecycle.closes.calculator import Calculator
from index_core.messages import command
from index_core.pipeline.delivery import published_folder
from index_core.pipeline.oversight import attention
from index_core.pipeline.session import Session
from index_core.reporting import daily_files, notices, short_notices
from index_core.reporting.pdf import pdf_of
from index_core.reporting.provider import provider
from index_core.store.results import attention as items
from index_core.store.results import closes, file_record, indexes, publications, reports, stages
from index_core.store.results.file_record import HISTORY, MANIFEST
from index_core.store.results.publications import Watermark

# Once the files of whole days take this many bytes of memory, they go on record.
_HELD_AT_MOST = 50_000_000


def folder_of(session: Session) -> Path:
    return published_folder.folder_of(session.code)


def publish(session: Session, *, again: bool = False, days: Sequence[date] = (), repair: bool = False) -> list[Path]:
    """Brings an index's published files up to date, and returns those that changed.

    A back-test gets daily files only for its last day and for `days`. `repair` compares the whole folder with the
    record. `again` does that too, after making every file anew.
    """
    db, code = session.db, session.code
    with session.exclusive(), db.holding(f"publishing {code}"):
        if session.stored() is None:
            return []
        with _needing_attention(session, "files"):
            try:
                _record(session, again, days)
            finally:  # a document that cannot be made does not hold back the levels
                with reaching(folder_of(session)):
                    changed = published_folder.write(db, code, session.actor, everything=again or repair)
        attention.look_ahead(db, code, session.markets)  # saves the Indexes page from doing it
    return changed


def attach_impact_study(session: Session, effective_from: date, document: str) -> Path:
    """Publishes a comparison of the old and new rules beside the notice of a change, which then links to it."""
    with session.changing():
        edits = publications.methodology_changes(session.db, session.code)
        if not any(
            each["effective_from"] == str(effective_from) for e in edits for each in e["details"].get("dated", ())
        ):
            raise WorkflowError(
                f"No notice of a change on {effective_from} has gone out, so there is none to attach to. The index "
                "must be live, and the edit in force."
            )
        publications.add_impact_study(session.db, session.code, effective_from, document)
        session.record("impact_study", effective_from=effective_from)
    publish(session)
    return folder_of(session) / f"notices/impact_{effective_from}.html"


@contextmanager
def publishing(session: Session) -> Iterator[None]:
    """Publishes what the block stored, even if it then stopped at a gate."""
    try:
        yield
    except Exception:
        if session.rulebook_id:
            publish(session)
        raise
    publish(session)


@contextmanager
def _needing_attention(session: Session, subject: str) -> Iterator[None]:
    """A failure in the block needs attention until the block next succeeds."""
    db, code = session.db, session.code
    try:
        yield
    except (IndexCoreError, OSError) as error:
        remedy = "Mend that, then use " + command("publish", code) + "."
        message = f"Some {subject} could not be published. {str(error).rstrip('.')}."
        item = items.Item(code, "publishing", subject, "critical", clock.now(), message, remedy)
        with suppress(StoreError):
            items.observe(db, ("publishing",), [item], code, [subject])
        raise
    if subject in items.observed(db, "publishing", code):
        items.observe(db, ("publishing",), [], code, [subject])


def _record(session: Session, again: bool, days: Sequence[date]) -> None:
    db, code, folder = session.db, session.code, folder_of(session)
    since, now = file_record.published_through(db, code), publications.watermark(db, code)
    if since and since.restart != now.restart:  # the files are those of a back-test that has been set aside
        with reaching(folder), suppress(FileNotFoundError):
            remove_folder(folder)
        file_record.forget(db, code)
    if again or not since or since.restart != now.restart:
        since = Watermark()
    edition = _Edition(session)
    try:
        _publish_closes(session, edition, since, now, days)
        _publish_reviews(session, edition, since)
        _publish_corrections(session, edition, since, now)
        _publish_notices(session, edition, since, now)
    finally:
        edition.put_on_record()
    file_record.save_progress(db, code, now, str(folder))
    with suppress(IndexCoreError), _needing_attention(session, "PDF documents"):
        if (index := session.stored()) and index.live_since and provider().pdf:
            for page in file_record.lacking_a_pdf(db, code, index.live_since):
                printed = pdf_of(file_record.content(db, page).decode())
                file_record.add(db, code, {page.path.removesuffix("html") + "pdf": printed})


class _Edition:
    """Files on their way to the record. Those of a day go there together with its manifest."""

    def __init__(self, session: Session) -> None:
        self._db = session.db
        self._code = session.code
        self._files: dict[str, bytes | None] = {}
        self._marks = {"data": "made up"} if session.markets.is_made_up() else {}

    def write(self, name: str, content: str | pd.DataFrame, **leading: object) -> None:
        if isinstance(content, str):
            self._files[name] = content.encode()
            return
        added = daily_files.ADDED_COLUMNS.get(name.rpartition("/")[2], ())
        first = [(column, values) for column, values in content.items() if column not in added]
        last = [(column, values) for column, values in content.items() if column in added]
        self._files[name] = columns_csv([("index", self._code), *leading.items(), *first, *self._marks.items(), *last])

    def write_day(self, day: date, files: Iterable[tuple[str, pd.DataFrame]]) -> None:
        for name, frame in list(files):  # all of them, or none
            self.write(f"daily/{day}/{name}", frame, date=day)
        if sum(len(raw or b"") for raw in self._files.values()) > _HELD_AT_MOST:
            self.put_on_record()

    def withdraw_day(self, day: date, keeping: str = "") -> None:
        """Withdraws each of the day's files, unless it is then written."""
        standing = file_record.current(self._db, self._code, f"daily/{day}")
        self._files |= {each.path: None for each in standing if each.name != keeping}

    def put_on_record(self) -> None:
        files, self._files = self._files, {}
        if files:
            with self._db.transaction():
                changed = {each.folder for each in file_record.add(self._db, self._code, files)}
                days = sorted(folder for folder in changed if folder.startswith("daily/"))
                file_record.add(self._db, self._code, {f"{day}/{MANIFEST}": self._manifest(day) for day in days})

    def _manifest(self, folder: str) -> bytes | None:
        files = [
            {"name": each.name, "sha256": each.sha256, "version": each.version, "bytes": each.bytes}
            for each in file_record.current(self._db, self._code, folder)
            if each.name != MANIFEST
        ]
        manifest = {"index": self._code, "date": folder.removeprefix("daily/"), **self._marks, "files": files}
        return f"{json.dumps(manifest, indent=2)}\n".encode() if files else None


def _publish_notices(session: Session, edition: _Edition, since: Watermark, now: Watermark) -> None:
    """A notice is made once, so that it stays as clients first read it."""
    db, code = session.db, session.code
    edits = publications.methodology_changes(db, code)
    studies = publications.impact_studies(db, code) if edits else {}
    of_rules: list[short_notices.Notice] = [
        *((f"notices/impact_{day}.html", partial(str, document)) for day, document in studies.items()),
        *(
            (f"notices/methodology_{number}.html", partial(notices.methodology_html, session, edit, studies))
            for number, edit in enumerate(edits, 1)
        ),
    ]
    due = dict([*of_rules, *short_notices.due(session)])
    issued = set() if since == Watermark() else file_record.recorded(db, code, due)
    if now.study != since.study:  # the notices of changes link to their studies
        issued -= dict(of_rules).keys()
    for path, make in due.items():
        if path not in issued and (page := make()):
            edition.write(path, page)


def _publish_reviews(session: Session, edition: _Edition, since: Watermark) -> None:
    db = session.db
    code = session.code
    stored = session.stored()
    last = session.ledger.last_calculation()
    for review in publications.announced_reviews(db, code, since):
        announcements = stages.announcements(db, code, review)
        if announcements and session.ledger.lineage(announcements[-1].stage_id)["snapshot"].context.adopted:
            continue  # the portfolio that was taken over is no change for clients
        # The announcement day's files may have been written before the announcement, and so lack its pro-forma.
        if announcements and not announcements[-1].details["back_test"] and last and stored and stored.launched_on:
            plan = indexes.stored_reviews(db, code)[review]
            first = max(plan.scheduled.announcement_date, stored.launched_on)
            for day in Calculator.current(session).days(first, min(plan.implementation_date, last.last_date)):
                edition.write_day(day, daily_files.opening_files(session, day))
        for number, announcement in enumerate(announcements):
            if announcement.stage_id > since.stage:
                name = notices.announcement_name(review, number)
                table, page = notices.announcement_files(session, announcement)
                edition.write(f"{name}.csv", table)
                edition.write(f"{name}.html", page)
    for review, reason in publications.withdrawals(db, code).items():
        path = f"reviews/{review}/withdrawal.html"
        if since == Watermark() or not file_record.recorded(db, code, [path]):
            edition.write(path, notices.withdrawal_html(session, review, reason))


def _publish_closes(
    session: Session, edition: _Edition, since: Watermark, now: Watermark, asked: Sequence[date]
) -> None:
    db = session.db
    code = session.code
    last = session.ledger.last_calculation()
    if last is None:
        return
    days = {*asked, *publications.live_days(db, code, since), last.last_date}
    if since == Watermark() or now.restatement != since.restatement:  # back-tested days may have been published too
        written = _days_of(each.path for each in file_record.current(db, code, "daily"))
        if not written:  # an earlier release kept no record
            with reaching(folder := folder_of(session)):
                written = _days_of(path.as_posix() for path in folder.glob("daily/????-??-??/close.csv"))
        closed = set(closes.levels(db, code)["date"].dt.date)
        days |= written & closed
        for withdrawn in written - closed:
            edition.withdraw_day(withdrawn)
    for day in sorted(days):
        files = [*daily_files.closing_files(session, day), *daily_files.opening_files(session, day)]
        if day == last.last_date:  # a fund must not trade on a file that no longer holds, as after a skip
            edition.withdraw_day(day, keeping=MANIFEST)
        edition.write_day(day, files)
    if replace(now, stage=0) != replace(since, stage=0):
        edition.write(HISTORY, daily_files.level_history_file(session))
        # The next-open file of the day published last time is now final.
        before = session.ledger.last_calculation(min(days) - timedelta(1))
        if before and file_record.current(db, code, f"daily/{before.last_date}"):
            edition.write_day(before.last_date, daily_files.opening_files(session, before.last_date))


def _days_of(paths: Iterable[str]) -> set[date]:
    return {date.fromisoformat(path.split("/")[-2]) for path in paths if path.endswith("/close.csv")}


def corrections(session: Session) -> Iterator[tuple[str, reports.Record, list[reports.Record]]]:
    """Each restatement, oldest first: its files' path without a suffix, its record, and the levels that it moved."""
    rows = reports.view(session.db, "restated_levels", "date, series", index_code=session.code)
    # A restatement that moved no level is numbered separately, so that corrections of levels keep their numbers.
    numbers: Counter[str] = Counter()
    for restatement in publications.restatements(session.db, session.code):
        own = (row for row in rows if row["restatement_id"] == restatement["restatement_id"])
        levels = [row | {"reason": restatement["reason"]} for row in own]
        kind = "correction" if levels else "holdings_correction"
        numbers[kind] += 1
        yield f"corrections/{kind}_{numbers[kind]}", restatement, levels


def _publish_corrections(session: Session, edition: _Edition, since: Watermark, now: Watermark) -> None:
    if now.restatement == since.restatement:
        return
    columns = ["date", "series", "published", "restated", "difference_bp", "reason"]
    for name, restatement, levels in corrections(session):
        if restatement["restatement_id"] > since.restatement:
            edition.write(f"{name}.html", notices.correction_html(session, levels, restatement))
            if levels:
                edition.write(f"{name}.csv", pd.DataFrame(levels, columns=columns))
