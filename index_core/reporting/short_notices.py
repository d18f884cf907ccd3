"""The notices that come from the audit log: of committee decisions, moved reviews, and an index's launch or end."""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial
from typing import Any

from index_core.lifecycle.governance import review_calendar
from index_core.pipeline.session import Session
from index_core.reporting import notices
from index_core.reporting.rendering import NUMBER_FORMATS, render
from index_core.store import audit
from index_core.store.results import file_record, publications, requests

# Its path, and what writes it. That gives None while the notice may not go out.
Notice = tuple[str, Callable[[], str | None]]

_ACTIONS = ["adopt", "go_live", "cease", "postpone", "decision_notice", "decide", "decision_retracted"]
_DECISIONS = {
    "add": ("addition", "{name} is added to the index, with effect from {date}."),
    "delete": ("deletion", "{name} is deleted from the index, with effect from {date}."),
    "exclude": ("exclusion", "{name} may not be selected at reviews that take effect on or after {date}."),
    "allow": ("end of an exclusion", "{name} may be selected again at reviews that take effect on or after {date}."),
    "price": ("price override", "The close of {date} values {name} at a price set by the index committee."),
}
_SKIPS = {
    "skip": (
        "review cancelled",
        "The review of {review} will not take place. The index keeps its constituents until the next one.",
    ),
    "skip_undone": (
        "review reinstated",
        "The review of {review} will take place after all, and be implemented after the close of {close}. "
        "Its changes will be announced separately.",
    ),
}


def due(session: Session) -> Iterator[Notice]:
    entries = audit.entries_of(session.db, session.code, _ACTIONS)
    numbers: Counter[str] = Counter()
    for at, entry in enumerate(entries):
        details = entry.details
        numbers[entry.action] += 1
        number = numbers[entry.action]
        if entry.action in ("adopt", "go_live", "cease") and not details.get("parallel"):
            name = f"cessation_{number}" if entry.action == "cease" else "launch"
            yield f"notices/{name}.html", partial(notices.standing_html, session, entry)
        elif entry.action == "decision_notice":
            yield from _of_a_decision(session, f"notices/decision_{number}", entry, entries[:at], entries[at:])
        elif entry.action == "postpone" and details.get("notice") and not details.get("was_announced", True):
            statement = (
                f"The review of {entry.review} will be implemented after the close of {details['now']}, and not after "
                f"the close of {details['was']}."
            )
            yield f"notices/postponement_{number}.html", partial(_page, session, entry, "review postponed", statement)
    yield from _of_skips(session)


def _of_skips(session: Session) -> Iterator[Notice]:
    """Once clients have been told of a review's skip, they are told of each later turn, with or without a `notice`."""
    if not (entries := audit.entries_of(session.db, session.code, list(_SKIPS))):
        return
    withdrawals = {(row.review, row.occurred_at) for row in publications.withdrawing_skips(session.db, session.code)}
    numbers: Counter[str] = Counter()
    told = set()
    for entry in entries:
        name = f"{entry.action}_{entry.review}"
        numbers[name] += 1
        if (entry.review, entry.occurred_at) in withdrawals:  # that notice has its words
            told.add(entry.review)
        elif entry.details.get("notice") or entry.review in told:
            told.add(entry.review)
            subject, sentence = _SKIPS[entry.action]
            statement = sentence.format(review=entry.review, close=entry.details.get("close"))
            suffix = f"_{numbers[name]}" if numbers[name] > 1 else ""
            yield f"notices/{name}{suffix}.html", partial(_page, session, entry, subject, statement)


def _of_a_decision(session: Session, path: str, entry: Any, before: list[Any], after: list[Any]) -> Iterator[Notice]:
    details = entry.details
    key = details["security_id"], details["decision"], details["date"]

    def history(entries: list[Any], action: str) -> list[Any]:
        fields = ("security_id", "decision", "effective_date")
        return [each for each in entries if each.action == action and tuple(map(each.details.get, fields)) == key]

    retraction = next(iter(history(after, "decision_retracted")), None)

    def is_out() -> bool:
        return bool(file_record.recorded(session.db, session.code, [f"{path}.html"]))

    def notice() -> str | None:
        if "request" in details:
            is_in_force = requests.get(session.db, details["request"]).status == "applied"
        else:
            is_in_force = bool(history(before + after, "decide"))
        is_held = review_calendar.unannounced_on(session, date.fromisoformat(details["date"]))
        return _decision(session, entry) if is_in_force and not (retraction or is_held) else None

    yield f"{path}.html", notice
    if retraction:
        yield f"{path}_withdrawn.html", lambda: _decision(session, entry, retraction) if is_out() else None


def _decision(session: Session, entry: Any, retraction: Any = None) -> str:
    details, markets = entry.details, session.markets
    security_id = details["security_id"]
    found = markets.descriptions(markets.latest_load(), [security_id], date.fromisoformat(details["date"]))
    security = dict.fromkeys(("isin", "ticker", "exchange")) | {"name": security_id, **found.get(security_id, {})}
    subject, sentence = _DECISIONS[details["decision"]]
    statement = sentence.format(name=security["name"], date=details["date"])
    if (price := details.get("price")) is not None:
        statement += f" The price is {NUMBER_FORMATS['price'].format(price)}, in the currency in which it is quoted."
    if retraction:
        subject += " withdrawn"
        statement = f"This no longer holds, from our notice of {entry.occurred_at.date()}: {statement}"
    return _page(session, retraction or entry, subject, statement, security | {"security_id": security_id})


def _page(session: Session, entry: Any, subject: str, statement: str, security: dict[str, Any] | None = None) -> str:
    return render(
        "notice.html",
        book=session.rulebook,
        made_up=session.markets.is_made_up(),
        issued=entry.occurred_at.date(),
        subject=subject,
        statement=statement,
        notice=entry.details.get("notice"),
        security=security,
    )
