"""Flags the indexes that depend on this one when a restatement or a new back-test changes its closes."""

from collections.abc import Iterator
from datetime import date

from index_core.errors import name_some
from index_core.lifecycle.corrections import impact
from index_core.lifecycle.reviews import parent_members
from index_core.lifecycle.session import IndexSession


def flag_dependants(session: IndexSession, first: date) -> list[str]:
    """Flags each index that used the closes from `first`, and returns what a person should know.

    The messages include each review that read constituents which have now changed.
    """
    messages = []
    for reader in _readers(session):
        with reader.ledger.locked():
            notes = list(_outdated_reviews(reader, first))
            if due := _note_what_is_due(reader, first):
                notes.insert(0, f"{reader.code} rests on these closes, and is due a restatement from {due}.")
            if notes:
                reader.record("other_index_restated", None, " ".join(notes), restated=session.code)
        messages += notes
    return messages


def flag_dependants_of_discarded(session: IndexSession) -> None:
    """Flags the dependent indexes for restatement after this index's closes have been discarded.

    `flag_dependants` checks them again once the new closes exist.
    """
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
                    f"Review {name} of {reader.code} used the membership of {name_some(changed)}, which has changed. "
                    "The review's result stands. To select it again, amend it."
                )
