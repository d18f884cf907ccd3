"""The report for an oversight committee: what was late, corrected, waived, decided or changed in a period."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import pandas as pd

from index_core.common.text import counted
from index_core.lifecycle.corrections.verify import verify
from index_core.lifecycle.governance.rulebook_diff import Change
from index_core.messages import command
from index_core.pipeline.session import Session
from index_core.reporting.sections import Section, as_text, sections_html
from index_core.store import audit
from index_core.store.results import deliveries, publications

# By section, each action of the audit log with a sentence made of its details.
_SECTIONS = {
    "Corrections": {
        "restate": "Restated from {first}. Levels moved: {levels}, by up to {largest_bp:.4f} bp.",
        "restatement_declined": "Not restated from {first}. Levels affected: {levels}, by up to {largest_bp:.4f} bp.",
        "correction_noted": "Only noted, from {first}. Levels affected: {levels}, by up to {largest_bp:.4f} bp.",
        "files_rewritten": "Wrote published files again that were missing or altered: {files}.",
    },
    "Failed checks": {
        "close_refused": "The close of {day} failed {failed}.",
        "gate_failed": "The {stage} stage of review {review} failed {failed}.",
    },
    "Waivers": {
        "waive": "Waived {check} for {row}.",
        "waiver_withdrawn": "Withdrew the waiver of {check} for {row}.",
        "waiver_lapsed": "The waiver of {check} for {row} lapsed.",
    },
    "Price overrides": {"override": "Set the close of {security_id} on {effective_date} to {price}."},
    "Committee decisions": {
        "decide": "Recorded `{decision}` for {security_id}, effective on {effective_date}.",
        "decision_retracted": "Retracted `{decision}` for {security_id}, effective on {effective_date}.",
    },
    "Reviews": {
        "approve": "Approved review {review}, pro-forma {basket}.",
        "reject": "Rejected review {review}, pro-forma {basket}.",
        "amend": "Reopened review {review}.",
        "postpone": "Postponed review {review} from {was} to {now}.",
        "skip": "Skipped review {review}.",
        "skip_undone": "Undid the skip of review {review}.",
    },
    "Changes to the rules and to the index's status": {
        "rulebook_edit": "{edits}",
        "adopt": "Adopted from a calculation agent at the close of {day}.",
        "go_live": "Made live from the close of {first_close}. {parallel_run}",
        "cease": "To end after the close of {last_close}. {shortened}",
    },
    "Two-person control": {
        "request": "Request {request}: {to}",
        "confirm": "Request {request} was agreed by {agreed_by}.",
        "request_declined": "Request {request} was declined.",
        "request_lapsed": "Request {request} lapsed.",
    },
}
_SENTENCES = {action: sentence for actions in _SECTIONS.values() for action, sentence in actions.items()}


def oversight_html(
    sessions: Sequence[Session], first: date, last: date, *, recalculate: bool = True
) -> tuple[str, bool]:
    """The report, and whether recalculation found no difference. That is the slow part, and can be left out."""
    events = pd.DataFrame(
        [event for session in sessions for event in _events(session, first, last)],
        columns=["action", "Recorded (UTC)", "Index", "What", "By", "Reason"],
    )
    late, summary, differences = [], [], []
    for session in sessions:
        closes = publications.first_published(session.db, session.code, first, last)
        deadline = session.rulebook.publish_by.late_from
        own = [(session.code, day, deadline(day), at) for day, at in closes if at > deadline(day)]
        checked: tuple[str, int | str] = ("Nothing", "Not checked")
        if recalculate:
            found = verify(session)
            checked = f"{counted(found.reviews, 'review')} and {counted(found.closes, 'close')}", len(found.differences)
            differences += [(session.code, text) for text in found.differences]
        summary.append((session.code, session.rulebook.name, len(closes), len(own), *checked))
        late += own
    columns = ["Index", "Name", "Live closes", "Late", "Recalculated", "Differences"]
    scope = (
        "It lists each event that was recorded in the period, or that concerns a day or a review in "
        "it. It is drawn from "
        "the audit log, and makes no claim of compliance with any regulation."
    )
    db, codes = sessions[0].db, [session.code for session in sessions]
    sections = [
        Section("Summary", [scope], pd.DataFrame(summary, columns=columns)),
        Section(
            "Late closes",
            ["Closes that were first stored after the deadline that the rulebook now sets."],
            pd.DataFrame(late, columns=["Index", "Close", "Due (UTC)", "Stored (UTC)"]),
        ),
        *(
            Section(heading, (), events[events["action"].isin(list(actions))].drop(columns="action"))
            for heading, actions in _SECTIONS.items()
        ),
        Section(
            "Deliveries",
            ["The files that were published in the period, or are of a day in it, and that reached each client."],
            pd.DataFrame(
                deliveries.summary(db, codes, first, last),
                columns=["Index", "Client", "Destination", "Files", "Last (UTC)", "Longest wait (minutes)"],
            ),
        ),
        Section(
            "Failed deliveries",
            (),
            pd.DataFrame(
                deliveries.failures(db, codes, first, last),
                columns=["Client", "First (UTC)", "Last (UTC)", "Times", "Problem"],
            ),
        ),
        Section(
            "Differences found by recalculation",
            ["Every stored review and close was recalculated for this report, from the inputs as known at the time."],
            pd.DataFrame(differences, columns=["Index", "Difference"]),
        )
        if recalculate
        else Section(
            "Recalculation", ["Nothing was recalculated for this copy. For that, use " + command("oversight") + "."]
        ),
    ]
    title = f"Oversight report, {first} to {last}"
    return sections_html("Index oversight", title, sections, made_up=sessions[0].markets.is_made_up()), not differences


def in_words(action: str, review: str | None, details: dict[str, Any]) -> str:
    """An audit entry as a sentence. It is empty for a routine one, which the report leaves out."""
    words = {name: value if name == "largest_bp" else as_text(value) for name, value in _scalars(details)}
    short_notice = details.get("short_notice")
    words |= {
        "review": review,
        "shortened": f"At short notice: {short_notice}" if short_notice else "",
        "edits": " ".join(_edits(details)) if action == "rulebook_edit" else "",
        "parallel_run": " ".join(details.get("parallel_run", ())),
    }
    return _SENTENCES.get(_kind(action, details), "").format_map(words).strip()


def _kind(action: str, details: dict[str, Any]) -> str:
    return "override" if (action, details.get("decision")) == ("decide", "price") else action


def _events(session: Session, first: date, last: date) -> Iterator[tuple[Any, ...]]:
    for entry in audit.entries_of(session.db, session.code, list(_SENTENCES)):
        details = entry.details
        what = in_words(entry.action, entry.review, details)
        named = re.findall(r"\d{4}-\d{2}(?:-\d{2})?", f"{entry.occurred_at.date()} {what}")
        if what and any(str(first)[: len(when)] <= when <= str(last)[: len(when)] for when in named):
            yield _kind(entry.action, details), entry.occurred_at, session.code, what, entry.actor, entry.reason


def _edits(details: dict[str, Any]) -> Iterator[str]:
    dated = details.get("dated", ())
    for each in details.get("changes", ()):
        if not (dated and each["key"].startswith("versions")):
            yield f"{Change(each['key'], each['was'], each['now'])}."
    for version in dated:
        yield f"From {version['effective_from']}: {'; '.join(str(Change(**each)) for each in version['changes'])}."
    if details.get("short_notice"):
        yield "It was made at short notice."


def _scalars(details: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    return ((name, value) for name, value in details.items() if name not in ("changes", "dated"))
