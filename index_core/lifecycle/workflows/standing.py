"""Makes an index live, and ends it. Clients get a notice of each."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from index_core.common import clock
from index_core.common.text import counted
from index_core.errors import InputError, WorkflowError
from index_core.lifecycle.closes.calculator import LOOK_BACK, Calculator
from index_core.lifecycle.closes.progress import awaited_day, last_calculation
from index_core.lifecycle.corrections.verify import verify
from index_core.lifecycle.governance.two_person import Proposal
from index_core.lifecycle.reviews import parent_members
from index_core.lifecycle.reviews.status import stored_statuses
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.workflows.interventions import for_clients, require_reason
from index_core.messages import command, joined, option


def go_live(
    session: IndexSession,
    reason: str,
    notice: str | None = None,
    signed_off: Sequence[str] = (),
    gaps: Sequence[str] = (),
) -> date:
    """Makes the index live, and returns its first live close.

    `signed_off` sums up the parallel run that this ends, and `gaps` are its disagreements that are accepted.
    """
    reason = require_reason(reason)
    with session.changing():
        first = awaited_day(session)
        index = session.stored()
        assert index
        if index.live_since and not index.parallel:
            raise WorkflowError(f"{session.code} has been live since {index.live_since.date()}.")
        if problems := list(_unreadiness(session, first)):
            raise WorkflowError(joined("\n- ", [f"{session.code} is not ready to go live.", *problems]))
        accepted = [f"Accepted: {gap}" for gap in gaps]
        summary = " ".join(["Make it live from its next close.", *accepted])
        session.authorise(Proposal("go_live", {"accepts_gaps": bool(gaps)} | for_clients(notice), summary, reason))
        session.ledger.mark_live()
        session.ledger.set_standing(parallel=False)
        session.record(
            "go_live", reason=reason, first_close=first, parallel_run=[*signed_off, *accepted], **for_clients(notice)
        )
    return first


def cease(session: IndexSession, last: date, reason: str, notice: str, short_notice: str | None = None) -> None:
    """Ends the index after the close of `last`. Repeating it with another day moves the end."""
    reason = require_reason(reason)
    if not notice.strip():
        raise InputError("Give a notice: it is what clients read about the end of the index.")
    with session.changing():
        closed = last_calculation(session).last_date
        index = session.stored()
        assert index
        if not index.live_since:
            raise WorkflowError(f"{session.code} is a back-test, which has no clients. Remove its rulebook instead.")
        if last < closed:
            raise InputError(f"{session.code} is published to {closed}, so it cannot end before that.")
        if (nearest := Calculator.current(session).days(last - LOOK_BACK, last)[-1]) != last:
            raise InputError(f"{session.code} is not calculated on {last}. Use " + option("on", nearest) + ".")
        if problems := list(_obstacles_to_ending(session, last, short_notice)):
            raise WorkflowError(joined("\n- ", [f"{session.code} cannot end on {last}.", *problems]))
        terms = {"last_close": str(last), "short_notice": short_notice} | for_clients(notice)
        session.authorise(Proposal("cease", terms, f"End it after the close of {last}.", reason))
        session.ledger.set_standing(ceased_on=last)
        session.record("cease", None, reason, was=index.ceased_on, **terms)


def _unreadiness(session: IndexSession, first: date) -> Iterator[str]:
    code = session.code
    if (live_from := session.rulebook.live_from) and live_from > first:
        yield f"Its `live_from` is {live_from}, and its next close is {first}. Run it further, or change that date."
    if due := session.ledger.restatement_due():
        yield f"Corrections change its closes from {due}. See " + command("restate", code) + "."
    for status in stored_statuses(session, unfinished=True):
        if status.plan.skipped or status.plan.implementation_date < last_calculation(session).last_date:
            continue
        by_a_back_test = status.approval and any(answer.automatic for answer in status.approval.answers)
        if status.state == "failed" or (by_a_back_test and status.approval and status.approval.rules.mode == "manual"):
            yield f"Its back-test stopped at review {status.plan.review}. Finish it with " + command("run", code) + "."
    for parent in parent_members.parents(session):
        if not ((stored := parent.stored()) and stored.live_since):
            yield f"It reads {parent.code}, which is not live. Start with " + command("go-live", parent.code) + "."
    if differences := verify(session).differences:
        yield f"Its stored results show {counted(len(differences), 'difference')}. See " + command("verify", code) + "."


def _obstacles_to_ending(session: IndexSession, last: date, short_notice: str | None) -> Iterator[str]:
    index = session.stored()
    assert index
    days = session.rulebook.in_force(clock.today()).approval.notice_days
    earliest = min(clock.today() + timedelta(days), index.ceased_on or date.max)
    if days and last < earliest and not index.parallel and not (short_notice or "").strip():
        yield (
            f"Clients are due {days} days' notice. End it on {earliest} or later, or say why not with "
            + option("short-notice")
            + "."
        )
    for review, plan in session.ledger.plans().items():
        if plan.announced and last <= plan.implementation_date < plan.effective_date and index.launched_on != last:
            yield f"Review {review} has been announced. Withdraw it with " + command("skip", session.code, review) + "."
    for code in session.ledger.dependants():
        reader = session.ledger.of(code).index()
        if reader and reader.live_since and (reader.ceased_on or date.max) > last:
            yield f"{code} reads it. End that index first, or change its rulebook."
