"""Tells the indexes that read this one that its closes have changed, by a restatement or a fresh back-test."""

from collections.abc import Iterator
from datetime import date

from index_core.errors import name_some
from index_core.lifecycle.corrections import impact
from index_core.lifecycle.reviews import parent_members
from index_core.lifecycle.session import IndexSession


def flag_dependants(session: IndexSession, first: date) -> list[str]:
    """Marks each index whose closes rest on those from `first`, and names its reviews that read other constituents."""
    told = []
    for reader in _readers(session):
        with reader.ledger.locked():
            notes = list(_outdated_reviews(reader, first))
            if due := _note_what_is_due(reader, first):
                notes.insert(0, f"{reader.code} rests on these closes, and is due a restatement from {due}.")
            if notes:
                reader.record("other_index_restated", None, " ".join(notes), restated=session.code)
        told += notes
    return told


def doubt_dependants(session: IndexSession) -> None:
    """The index's closes have been set aside. Until `flag_dependants` has seen the new ones, nothing supports the
    closes that rest on them."""
    for reader in _readers(session):
        with reader.ledger.locked():
            _note_what_is_due(reader, date.min)


def _readers(session: IndexSession) -> Iterator[IndexSession]:
    return filter(None, map(session.other, session.ledger.dependants()))


def _note_what_is_due(reader: IndexSession, first: date) -> date | None:
    return impact.note_what_is_due(reader, first) if reader.rulebook.calculation.other_indexes else None


def _outdated_reviews(reader: IndexSession, first: date) -> Iterator[str]:
    for name, plan in reader.ledger.plans().items():
        if plan.scheduled.announcement_date >= first and (snapshot := reader.ledger.stages(name).get("snapshot")):
            context = snapshot.context
            rulebook = reader.stored_rulebook(snapshot.rulebook_id)
            if changed := parent_members.changed_members(reader, rulebook, context.dates, context.other_members):
                yield (
                    f"Review {name} of {reader.code} read a membership of {name_some(changed)} that changes, but its "
                    "basket stands. To select it again, amend it."
                )
