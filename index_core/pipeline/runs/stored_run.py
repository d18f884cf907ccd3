"""Runs a stored index: does a dry run in memory, stores results up to the first problem, and lists all problems."""

from collections import defaultdict
from contextlib import suppress
from datetime import date

from index_core.analysis.findings import Finding
from index_core.analysis.survey import collect_findings
from index_core.common.files import write_if_changed
from index_core.common.home import home
from index_core.common.text import counted
from index_core.errors import GateError, name_some
from index_core.lifecycle.corrections import impact
from index_core.lifecycle.session import IndexSession, pasteable_waiver
from index_core.lifecycle.steps import Reached
from index_core.lifecycle.storage.memory_ledger import ContinuedLedger
from index_core.lifecycle.workflows import back_test, restate
from index_core.messages import command, joined, option
from index_core.pipeline.runs.findings_file import findings_csv
from index_core.pipeline.runs.launch_day import in_place_of_base_date
from index_core.pipeline.session import Session
from index_core.store.results import gates

# Above these numbers of findings or rows, the message points to a file instead.
_MOST_LISTED = 25
_MOST_ROWS = 60


def run(
    session: Session,
    first: date | None = None,
    last: date | None = None,
    base_value: float | None = None,
    *,
    restart: bool = False,
    reached: Reached = lambda day: None,
) -> None:
    """Launches or catches up the index. `reached` is called with each day twice: in the dry run, and when stored."""

    def take(each: IndexSession) -> None:
        back_test.run(each, first, last, base_value, restart=restart)

    stored = session.stored()
    if not first and (restart or not (stored and stored.launched_on)):
        first = in_place_of_base_date(session, last)
    back_test.run_parents(session, first, last, run)
    with session.ledger.locked():
        if not restart:
            _take_in_the_remedy(session)
        with session.markets.pinned_to_load() as known_at:
            collected = collect_findings(session, ContinuedLedger(session.ledger), take, reached)
        if known_at != session.markets.latest_load():  # data was loaded meanwhile, so the dry run may be inconsistent
            take(session)
            return
        try:
            take(session.derived(steps=collected.dry_run.replay(reached)))
        except GateError as stop:
            _sum_up_warnings(session, collected.findings)
            raise GateError(joined("\n", [stop.message, *_all_problems(session, collected.findings)])) from None
        _sum_up_warnings(session, collected.findings)


def _take_in_the_remedy(session: Session) -> None:
    """Restates a stopped back-test if the data that it asked for has been loaded and affects closed days."""
    index = session.stored()
    if not (index and index.launched_on) or index.live_since or not gates.stands_refused(session.db, session.code):
        return
    if (due := session.ledger.restatement_due()) and impact.note_what_is_due(session, due):
        with suppress(GateError):  # the run hits the same error, and reports it in full
            done = restate.publish(session, "The back-test takes in the inputs that it had stopped for.")
            session.progress("Restated " + done.summary)


def _all_problems(session: Session, findings: list[Finding]) -> list[str]:
    blocking = [finding for finding in findings if finding.blocking]
    rows = defaultdict(list)
    for check, row in dict.fromkeys(pair for finding in blocking for pair in finding.rows):
        if check in session.waivable():
            rows[check].append(row)
    count = sum(map(len, rows.values()))
    if len(blocking) < 2 and count < 2 and not any(finding.action for finding in blocking):
        return []
    if len(blocking) == count == 1:  # the gate has already described it
        return ["", blocking[0].remedy]
    lines = ["", f"{counted(len(blocking), 'problem')} in the whole run:"]
    lines += [
        f"- {f.day} {f.security_id or session.code}, {f.check}: " + f.message + " " + f.remedy
        for f in blocking[:_MOST_LISTED]
    ]
    if count <= _MOST_ROWS and len(blocking) <= _MOST_LISTED:
        commands = ["  " + session.waiver_command(check, own) for check, own in rows.items()]
        return [*lines, *(["If the data is right, this clears them all:", *commands] if commands else [])]
    path = home() / "findings" / f"{session.code}.csv"
    write_if_changed(path, findings_csv(blocking))
    return [
        *lines,
        f"All are in {path}. Load what is missing, delete those rows from it, and clear the rest with:",
        "  " + pasteable_waiver(session.code, option("file"), str(path)),
    ]


def _sum_up_warnings(session: Session, findings: list[Finding]) -> None:
    """Summarises a back-test's warnings. A live index has already reported each one."""
    index = session.stored()
    by_check = defaultdict(list)
    if not (index and index.closed_through) or index.live_since:
        return
    for finding in findings:
        if not finding.blocking and finding.day <= index.closed_through:
            by_check[finding.check].append(f"{finding.security_id or 'the index'} on {finding.day}")
    for check, own in by_check.items():
        session.progress(f"Warning: {check}, {counted(len(own), 'time')}: {name_some(own, 4)}.")
    if by_check:
        session.progress("For the details of each, see " + command("check", session.code) + ".")
