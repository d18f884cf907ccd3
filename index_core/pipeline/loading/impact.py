"""Reports which published results a load affects, as a restatement would find them. Nothing is republished here."""

from datetime import timedelta

from index_core.common.identity import AUTOMATIC
from index_core.errors import name_some
from index_core.lifecycle.closes import decision_status
from index_core.lifecycle.corrections import impact
from index_core.lifecycle.workflows import correction_policy
from index_core.messages import command
from index_core.pipeline.session import Session
from index_core.store.market import input_changes
from index_core.store.market.input_changes import Reach
from index_core.store.market.source import PostgresMarketSource
from index_core.store.postgres.database import Database
from index_core.store.results import indexes
from index_core.store.results.ledger import stored_rulebook

# A review may carry out a decision at its first close, which can come before its effective date.
_DECISIONS_REACH_BACK = timedelta(31)


def flag_restatements(db: Database, load_id: int | None) -> list[str]:
    """Reports what a load affects, flags the indexes that need restating, and updates their decisions' status.

    It also covers any earlier load that was interrupted after its commit. Repeating such a load changes nothing, and so
    gives no `load_id`.
    """
    loads = sorted({*input_changes.unexamined(db), *([load_id] if load_id else [])})
    return [said for each in loads for said in _examine(db, each)]


def _examine(db: Database, load_id: int) -> list[str]:
    markets = PostgresMarketSource(db)
    messages = []
    for code, reaches in input_changes.possible_reach(db, load_id).items():
        stored = indexes.stored_index(db, code)
        assert stored
        session = Session(db, stored_rulebook(db, stored.rulebook_id), AUTOMATIC, markets=markets)
        # Not `exclusive`: a load must not put a rulebook edit into effect.
        with session.ledger.locked():
            messages += _look_at(session, reaches)
            decision_status.settle(session)
    input_changes.mark_examined(db, load_id)
    return messages + [
        f"{row.index_code}: review {row.review} was weighted on the old price of {name_some(row.subjects)}. "
        "Rerun it, or amend it if it has been announced."
        for row in input_changes.reached_reviews(db, load_id)
    ]


def _look_at(session: Session, reaches: list[Reach]) -> list[str]:
    code = session.code
    last = session.ledger.last_calculation()
    since = min(reach.first - _DECISIONS_REACH_BACK * (reach.dataset == "decisions") for reach in reaches)
    if last is None or since > last.last_date:
        return []
    was_due = session.ledger.restatement_due()
    first = impact.note_what_is_due(session, since)
    if first is None:
        return [f"{code}: the published levels agree with the inputs again."] if was_due else []
    if noted := correction_policy.note_if_immaterial(session):
        return [noted]
    preview = "Preview the effect with " + command("restate", code) + "."
    if was_due and was_due <= first:
        return [f"{code}: a restatement was due already, and now starts at {first}. " + preview]
    changes = " and ".join(f"{reach.dataset} ({name_some(reach.subjects)})" for reach in reaches)
    return [
        f"{code}: the change to {changes} touches the level published for {first}, and may carry through to "
        f"{last.last_date}. " + preview
    ]
