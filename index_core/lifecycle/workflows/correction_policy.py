"""Leaves published levels as they are after a correction: by a person's decision, or under the rulebook's threshold.

Later closes go on from the published ones. A correction is always measured against what was published, so small ones
add up, and any later restatement takes them all in.
"""

from contextlib import suppress
from datetime import date

from index_core.common.identity import AUTOMATIC
from index_core.errors import IndexCoreError, WorkflowError
from index_core.lifecycle.corrections import impact
from index_core.lifecycle.governance.two_person import Proposal
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.memory_ledger import ContinuedLedger
from index_core.lifecycle.workflows import restate
from index_core.lifecycle.workflows.interventions import require_reason
from index_core.lifecycle.workflows.restate import Restatement
from index_core.messages import command

# Holdings that are wrong by more than this would put every later level in doubt.
_MOST_HOLDINGS_BP = 10.0


def decline(session: IndexSession, reason: str, shown: str | None = None) -> Restatement:
    """Records that the corrections have been seen, and are not republished. `shown` is the preview's reference."""
    reason = require_reason(reason)
    with session.changing():
        if session.ledger.amended_reviews() or not impact.note_what_is_due(session, date.min):
            raise WorkflowError(
                f"{session.code} has no correction that can be declined. See " + command("restate", session.code) + "."
            )
        effect, holdings_bp = _effect(session)
        if shown and shown != effect.reference:
            raise restate.InputsChanged("The figures are not those previewed. Nothing was declined: preview again.")
        if holdings_bp > _MOST_HOLDINGS_BP:
            raise WorkflowError(
                f"These corrections change {holdings_bp / 1e4:.2%} of what {session.code} holds now, "
                "so every later level "
                "would be wrong too. Restate them, or retract them and load them under a date that is still to close."
            )
        summary = f"Do not restate {effect.summary}"
        session.authorise(Proposal("decline_restatement", {"differences": effect.reference}, summary, reason))
        _leave_as_published(session, effect, session.actor, "restatement_declined", reason)
    return effect


def note_if_immaterial(session: IndexSession) -> str | None:
    """Settles a correction that is within the rulebook's threshold, and says so."""
    limit = session.rulebook.corrections.restate_above_bp
    if limit is None:
        return None
    with session.ledger.locked(), suppress(IndexCoreError):  # what cannot be measured stays with a person
        if not session.ledger.restatement_due() or session.ledger.amended_reviews():
            return None
        effect, holdings_bp = _effect(session)
        keeps_every_level = effect.differences[["published", "restated"]].notna().all(axis=None)
        if keeps_every_level and not effect.notes and max(effect.largest_bp, holdings_bp) <= limit:
            reason = f"It is within the {limit:g} bp of `corrections.restate_above_bp`."
            with session.ledger.transaction():
                _leave_as_published(session, effect, AUTOMATIC, "correction_noted", reason)
            return f"{session.code}: a correction is noted, and not restated. It affects {effect.summary} {reason}"
    return None


def _effect(session: IndexSession) -> tuple[Restatement, float]:
    """The restatement, and the value of the index shares that it would change at the last close, in basis points."""
    trial = session.on(ContinuedLedger(session.ledger))
    effect = restate.publish(trial, "To measure it.")
    was, now = (each.ledger.holdings_on(date.max) for each in (session, trial))
    unit = (was["price"] * was["fx"]).combine_first(now["price"] * now["fx"])
    changed = (was["index_shares"].sub(now["index_shares"], fill_value=0).abs() * unit).sum()
    return effect, float(1e4 * changed / (was["index_shares"] * unit).sum())


def _leave_as_published(session: IndexSession, effect: Restatement, actor: str, action: str, reason: str) -> None:
    session.ledger.set_standing(declined=impact.fingerprints(session))
    session.ledger.mark_restatement_due(None)
    session.ledger.record(
        actor, action, None, reason, first=effect.first, levels=len(effect.differences), largest_bp=effect.largest_bp
    )
