"""`indexctl run`: rehearses in memory, gates each suite once, stores up to the first problem and lists them all."""

import shlex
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
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.steps import Reached
from index_core.lifecycle.storage.memory_ledger import ContinuedLedger
from index_core.lifecycle.workflows import back_test, restate
from index_core.pipeline.runs.findings_file import findings_csv
from index_core.pipeline.session import Session
from index_core.store.results import gates

# Beyond these, a message gives a file instead.
_MOST_LISTED, _MOST_ROWS = 25, 60


def run(
    session: Session,
    first: date | None = None,
    last: date | None = None,
    base_value: float | None = None,
    *,
    restart: bool = False,
    reached: Reached = lambda day: None,
) -> None:
    """`reached` is told each day twice: when it is rehearsed, and when it is stored."""

    def take(each: IndexSession) -> None:
        back_test.run(each, first, last, base_value, restart=restart)

    back_test.run_parents(session, first, last, run)
    with session.ledger.locked():
        if not restart:
            _take_in_the_remedy(session)
        with session.markets.pinned_to_load() as known_at:
            rehearsed = collect_findings(session, ContinuedLedger(session.ledger), take, reached)
        if known_at != session.markets.latest_load():  # a load came in between, so its parts may not fit together
            take(session)
            return
        try:
            take(session.derived(steps=rehearsed.rehearsal.replay(reached)))
        except GateError as stop:
            _sum_up_warnings(session, rehearsed.findings)
            raise GateError("\n".join([str(stop), *_all_problems(session, rehearsed.findings)])) from None
        _sum_up_warnings(session, rehearsed.findings)


def _take_in_the_remedy(session: Session) -> None:
    """A stopped back-test goes on once it has the data that it asked for, though that dates from closed days."""
    index = session.stored()
    if not (index and index.launched_on) or index.live_since or not gates.stands_refused(session.db, session.code):
        return
    if (due := session.ledger.restatement_due()) and impact.note_what_is_due(session, due):
        with suppress(GateError):  # the run meets it too, and says more
            done = restate.publish(session, "The back-test takes in the inputs that it had stopped for.")
            session.progress(f"Restated {done.summary}")


def _all_problems(session: Session, findings: list[Finding]) -> list[str]:
    blocking = [finding for finding in findings if finding.blocking]
    rows = defaultdict(list)
    for check, row in dict.fromkeys(pair for finding in blocking for pair in finding.rows):
        if check in session.waivable():
            rows[check].append(row)
    count = sum(map(len, rows.values()))
    if len(blocking) < 2 and count < 2 and not any(finding.action for finding in blocking):
        return []
    lines = ["", f"{counted(len(blocking), 'problem')} in the whole run:"]
    lines += [
        f"- {f.day} {f.security_id or session.code}, {f.check}: {f.message} {f.remedy}" for f in blocking[:_MOST_LISTED]
    ]
    if count <= _MOST_ROWS and len(blocking) <= _MOST_LISTED:
        commands = [f"  {session.waiver_command(check, own)}" for check, own in rows.items()]
        return [*lines, *(["If the data is right, this clears them all:", *commands] if commands else [])]
    path = home() / "findings" / f"{session.code}.csv"
    write_if_changed(path, findings_csv(blocking))
    return [
        *lines,
        f"All are in {path}. Load what is missing, delete those rows from it, and clear the rest with:",
        f"  indexctl waive {session.code} --file {shlex.quote(str(path))} --reason '...'",
    ]


def _sum_up_warnings(session: Session, findings: list[Finding]) -> None:
    """A live index has told of each as it went."""
    index, by_check = session.stored(), defaultdict(list)
    if not (index and index.closed_through) or index.live_since:
        return
    for finding in findings:
        if not finding.blocking and finding.day <= index.closed_through:
            by_check[finding.check].append(f"{finding.security_id or 'the index'} on {finding.day}")
    for check, own in by_check.items():
        session.progress(f"Warning: {check}, {counted(len(own), 'time')}: {name_some(own, 4)}.")
    if by_check:
        session.progress(f"`indexctl check {session.code}` says more of each.")
