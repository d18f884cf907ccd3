"""Writes what an index provider sends out, under `published/CODE/`.

Only stored announcements and closes are read, so nothing about a review can appear before its announcement.
A watermark beside the files records how far publishing has come, so that only what is new is written.
Without it, everything is written again.
"""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from index_core.analysis.statistics import level_history
from index_core.common import site
from index_core.common.files import reaching, remove_folder, write_if_changed
from index_core.common.spreadsheets import columns_csv
from index_core.errors import WorkflowError
from index_core.lifecycle.closes.calculator import Calculator
from index_core.pipeline.oversight import attention
from index_core.pipeline.session import Session
from index_core.reporting import daily_files, notices
from index_core.store import audit
from index_core.store.results import closes, indexes, publications, reports, stages
from index_core.store.results.publications import Watermark

_WATERMARK = ".published.json"


def folder_of(session: Session) -> Path:
    return site.place("published") / session.code


def publish(session: Session, *, again: bool = False, days: Sequence[date] = ()) -> list[Path]:
    """Brings an index's published files up to date, and returns those that changed.

    A back-test gets daily files only for its last day and for `days`.
    """
    folder = _Folder(session)
    with session.exclusive(), reaching(folder.path):
        since = folder.watermark()
        now = publications.watermark(session.db, session.code)
        if since and since.restart != now.restart:
            remove_folder(folder.path)  # the files of a back-test that has been set aside
        if again or not since or since.restart != now.restart:
            since = Watermark()
        _publish_reviews(session, folder, since)
        _publish_closes(session, folder, since, now, days)
        _publish_corrections(session, folder, since, now)
        _publish_notices(session, folder)
        if now != Watermark():
            write_if_changed(folder.path / _WATERMARK, json.dumps(asdict(now)).encode())
        attention.look_ahead(session.db, session.code, session.markets)  # saves the Indexes page from doing it
    return folder.changed


def attach_impact_study(session: Session, effective_from: date, document: str) -> Path:
    """Publishes a comparison of the old and new rules beside the notice of a change, which then links to it."""
    with session.changing():
        edits = publications.methodology_changes(session.db, session.code)
        if not any(
            each["effective_from"] == str(effective_from) for e in edits for each in e["details"].get("dated", ())
        ):
            raise WorkflowError(
                f"No notice of a change on {effective_from} has gone out, so there is none to attach "
                "to. The index must "
                "be live, and the edit in force."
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


class _Folder:
    def __init__(self, session: Session) -> None:
        self.path = folder_of(session)
        self.changed: list[Path] = []
        self._code = session.code
        self._marks = {"data": "made up"} if session.markets.is_made_up() else {}

    def watermark(self) -> Watermark | None:
        try:
            return Watermark(**json.loads((self.path / _WATERMARK).read_text()))
        except (OSError, ValueError, TypeError):
            return None

    def write(self, name: str, content: str | pd.DataFrame, **leading: object) -> None:
        if isinstance(content, str):
            raw = content.encode()
        else:
            raw = columns_csv([("index", self._code), *leading.items(), *content.items(), *self._marks.items()])
        if write_if_changed(self.path / name, raw):
            self.changed.append(self.path / name)

    def write_day(self, day: date, files: daily_files.Files) -> None:
        for name, frame in files:
            self.write(f"daily/{day}/{name}", frame, date=day)


def _publish_notices(session: Session, folder: _Folder) -> None:
    edits = publications.methodology_changes(session.db, session.code)
    studies = publications.impact_studies(session.db, session.code) if edits else {}
    for day, document in studies.items():
        folder.write(f"notices/impact_{day}.html", document)
    for number, edit in enumerate(edits, 1):
        folder.write(f"notices/methodology_{number}.html", notices.methodology_html(session, edit, studies))
    endings = 0
    for entry in audit.entries_of(session.db, session.code, ["adopt", "go_live", "cease"]):
        endings += entry.action == "cease"
        if not entry.details.get("parallel"):
            name = f"cessation_{endings}" if entry.action == "cease" else "launch"
            folder.write(f"notices/{name}.html", notices.standing_html(session, entry))


def _publish_reviews(session: Session, folder: _Folder, since: Watermark) -> None:
    db = session.db
    code = session.code
    stored = session.stored()
    last = session.ledger.last_calculation()
    for review in publications.announced_reviews(db, code, since):
        announcements = stages.announcements(db, code, review)
        if announcements and session.ledger.lineage(announcements[-1].stage_id)["snapshot"].context.adopted:
            continue  # the portfolio that was taken over is no change for clients
        for number, announcement in enumerate(announcements):
            name = f"reviews/{review}/{f'amendment_{number}' if number else 'announcement'}"
            table, page = notices.announcement_files(session, announcement)
            folder.write(f"{name}.csv", table)
            folder.write(f"{name}.html", page)
        # The announcement day's files may have been written before the announcement, and so lack its pro-forma.
        if announcements and not announcements[-1].details["back_test"] and last and stored and stored.launched_on:
            plan = indexes.stored_reviews(db, code)[review]
            first = max(plan.scheduled.announcement_date, stored.launched_on)
            for day in Calculator.current(session).days(first, min(plan.implementation_date, last.last_date)):
                folder.write_day(day, daily_files.pro_forma_files(session, day))
    for review, reason in publications.withdrawals(db, code).items():
        folder.write(f"reviews/{review}/withdrawal.html", notices.withdrawal_html(session, review, reason))


def _publish_closes(session: Session, folder: _Folder, since: Watermark, now: Watermark, asked: Sequence[date]) -> None:
    db = session.db
    code = session.code
    last = session.ledger.last_calculation()
    if last is None:
        return
    days = {*asked, *publications.live_days(db, code, since), last.last_date}
    if now.restatement != since.restatement:  # it may reach back-tested days that were published
        written = {date.fromisoformat(path.parent.name) for path in folder.path.glob("daily/????-??-??/close.csv")}
        closed = set(closes.levels(db, code)["date"].dt.date)
        days |= written & closed
        for withdrawn in written - closed:
            remove_folder(folder.path / f"daily/{withdrawn}")
    for day in sorted(days):
        folder.write_day(day, daily_files.closing_files(session, day))
        folder.write_day(day, daily_files.opening_files(session, day))
    if replace(now, stage=0) != replace(since, stage=0):
        folder.write("levels.csv", level_history(session))
        # The next-open file of the day published last time is now final.
        before = session.ledger.last_calculation(min(days) - timedelta(1))
        if before and (folder.path / f"daily/{before.last_date}").is_dir():
            folder.write_day(before.last_date, daily_files.opening_files(session, before.last_date))


def _publish_corrections(session: Session, folder: _Folder, since: Watermark, now: Watermark) -> None:
    if now.restatement == since.restatement:
        return
    rows = reports.view(session.db, "restated_levels", "date, series", index_code=session.code)
    columns = ["date", "series", "published", "restated", "difference_bp", "reason"]
    # A restatement that moved no level is numbered separately, so that corrections of levels keep their numbers.
    numbers: Counter[str] = Counter()
    for restatement in publications.restatements(session.db, session.code):
        own = (row for row in rows if row["restatement_id"] == restatement["restatement_id"])
        levels = [row | {"reason": restatement["reason"]} for row in own]
        kind = "correction" if levels else "holdings_correction"
        numbers[kind] += 1
        name = f"corrections/{kind}_{numbers[kind]}"
        folder.write(f"{name}.html", notices.correction_html(session, levels, restatement))
        if levels:
            folder.write(f"{name}.csv", pd.DataFrame(levels, columns=columns))
