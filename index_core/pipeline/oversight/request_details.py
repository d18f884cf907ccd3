"""What a second person should know before confirming a request. The pages, Airflow and the command line show it."""

from collections.abc import Iterator
from typing import Any

from index_core.common.identity import AUTOMATIC
from index_core.pipeline.oversight import waivers
from index_core.pipeline.session import Session
from index_core.quality.results import FailingRow
from index_core.store import audit
from index_core.store.market import securities
from index_core.store.postgres.database import Database
from index_core.store.results import indexes
from index_core.store.results.ledger import stored_rulebook
from index_core.store.results.requests import Request

_MOST_ROWS = 10
_DECISIONS = {
    "add": "It would join the index.",
    "delete": "It would leave the index.",
    "exclude": "It would be kept out of every later review too, until a decision allows it again.",
    "allow": "It would be eligible at reviews again.",
    "price": "That price would replace its close in this index.",
}
# For the kinds whose summary does not give the effect.
_EFFECTS = {
    "restate": "The published levels and files would be replaced, and a correction notice published.",
    "decline_restatement": "The published levels would stand, and later closes would go on from them.",
    "skip": "The index would keep its constituents until the next review.",
    "postpone": "The index would keep its constituents until the new date.",
}


def describe(db: Database, request: Request) -> list[str]:
    """Plain sentences to show after the request's summary: the reason, the companies, the effect and any notice."""
    said = []
    if request.reason:
        said.append(f"{request.requested_by} gave the reason “{request.reason}”.")
    if request.kind == "waive":
        said += _waiver(db, request)
    elif "dataset" in request.terms:
        rows = request.terms["rows"]
        said += [_row(db, request, row) for row in rows[:_MOST_ROWS]] + _more(rows)
    elif request.kind in _EFFECTS:
        said.append(_EFFECTS[request.kind])
    said += [f"Clients would read the notice “{notice}”." for notice in _notices(db, request)]
    if request.kind == "restate" and "notice" not in request.terms:
        said.append("There is no notice, so clients would read the reason.")
    return said


def _more(rows: list[Any]) -> list[str]:
    return [f"The request has {len(rows):,} rows in all."] if len(rows) > _MOST_ROWS else []


def _holding(db: Database, code: str, security_id: str) -> str | None:
    """The company's name and its weight in the index. None if it is no security."""
    if not (security := securities.description(db, security_id)):
        return None
    held = next((row for row in securities.memberships(db, security_id) if row.index_code == code), None)
    place = f"{held.weight:.2%} of {code} at the close of {held.date}" if held else f"not a constituent of {code}"
    return f"{security.name} ({security_id}) is {place}."


def _row(db: Database, request: Request, row: dict[str, Any]) -> str:
    holding = _holding(db, request.index_code, row["security_id"]) or f"No security is called {row['security_id']}."
    effect = _DECISIONS.get(row.get("decision", "")) if request.kind == "decide" else None
    return f"{holding} {effect}" if effect else holding


def _waiver(db: Database, request: Request) -> Iterator[str]:
    stored = indexes.stored_index(db, request.index_code)
    assert stored
    session = Session(db, stored_rulebook(db, stored.rulebook_id), AUTOMATIC)
    check = request.terms["check"]
    rows = request.terms["rows"]
    days = {row: FailingRow(row, "").day for row in rows}
    for row in rows[:_MOST_ROWS]:
        name = row.rpartition("@")[0]
        if holding := _holding(db, session.code, name):
            yield holding + (waivers.price_move(session, check, name, days[row]) or "")
    yield from _more(rows)
    first = min(filter(None, days.values()), default=None)
    if first and (effect := waivers.effect_on_level(session, first, [(check, row) for row in rows])):
        yield effect


def _notices(db: Database, request: Request) -> list[str]:
    if request.kind != "decide":
        return [request.terms["notice"]] if request.terms.get("notice") else []
    written = [entry.details for entry in audit.entries_of(db, request.index_code, ["decision_notice"])]
    return list(dict.fromkeys(each["notice"] for each in written if each.get("request") == request.request_id))
