"""Amending, postponing and skipping a review, and undoing a skip. Each needs a reason, and goes in the audit log.

A `reason` stays internal. A `notice` is what clients read.
"""

from dataclasses import replace
from datetime import date, timedelta

from index_core.common import clock
from index_core.errors import InputError, WorkflowError
from index_core.lifecycle.closes.calculator import Calculator
from index_core.lifecycle.closes.progress import has_closed_after
from index_core.lifecycle.corrections import impact
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.governance.two_person import Proposal
from index_core.lifecycle.reviews import approval
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import ReviewPlan
from index_core.lifecycle.workflows.review import run_stage
from index_core.messages import command


def require_reason(reason: str | None) -> str:
    if not reason or not reason.strip():
        raise InputError("Give a reason: it goes in the audit log.")
    return reason.strip()


def for_clients(notice: str | None) -> dict[str, str]:
    """The client notice, if any, as an item for an audit entry's details or a proposal's terms."""
    return {} if notice is None else {"notice": notice.strip()}


def say_if_unheard(session: IndexSession, notice: str | None) -> bool:
    """Tells whoever wrote a notice if no client will be sent it. Returns whether one will."""
    index = session.stored()
    is_delivered = bool(index and index.live_since and not index.parallel)
    if (is_written := bool(notice and notice.strip())) and not is_delivered:
        session.progress(f"No client is sent the notice until {session.code} has gone live.")
    return is_written and is_delivered


def amend(
    session: IndexSession, review: str, reason: str, *, current_rules: bool = False, notice: str | None = None
) -> None:
    """Reopens an announced or rejected review, which must then be run, approved and announced again.

    It keeps the rules that it started with, unless `current_rules` is set.
    """
    reason = require_reason(reason)
    ledger = session.ledger
    with session.exclusive(), ledger.transaction():
        plan = review_calendar.plan_of(session, review)
        basket = ledger.stages(review).get("weight")
        if (snapshot := ledger.stages(review).get("snapshot")) and snapshot.context.adopted:
            raise WorkflowError(
                f"{session.code} {review} is the portfolio that was adopted, which no rule chose. Change a constituent "
                "with " + command("decide") + "."
            )
        rejected = basket and basket.passed and approval.standing(session, review).rejection
        if not (plan.announced or rejected or (current_rules and plan.rulebook_id)):
            raise WorkflowError(
                f"{session.code} {review} is neither announced nor rejected, so it needs no amendment. "
                "Rerun it with " + command("review", session.code, review) + "."
            )
        if current_rules:
            ledger.save_plan(replace(plan, rulebook_id=None))
        session.record(
            "amend", review, reason, **({"current_rules": True} if current_rules else {}), **for_clients(notice)
        )
        approval.supersede(session, review, "snapshot")
        if say_if_unheard(session, notice):
            session.progress(
                "Clients read the notice in the amended announcement, once that is approved."
                if plan.announced
                else "No announcement of this review stands. If none ever went out, the notice will not be published."
            )


def postpone(session: IndexSession, review: str, close: date, reason: str, notice: str | None = None) -> ReviewPlan:
    """Moves the implementation to a later close. The pro-forma and its approval remain valid."""
    reason = require_reason(reason)
    with session.changing():
        plan = _open_plan(session, review)
        calculator = Calculator.current(session)
        following = review_calendar.plan_after(session, plan.implementation_date)
        latest = following.scheduled.cut_off - timedelta(1) if following else date.max
        if not plan.implementation_date < close <= latest:
            raise InputError(
                f"The new close must be after {plan.implementation_date} and before the next review's cut-off, "
                f"so no later than {latest}. For longer than that, skip the review."
            )
        if not calculator.days(close, close):
            raise InputError(f"{session.code} is not calculated on {close}. Try {calculator.next_day(close)}.")
        summary = f"Postpone review {review} to the close of {close}."
        session.authorise(
            Proposal("postpone", {"review": review, "close": str(close)} | for_clients(notice), summary, reason)
        )
        postponed = replace(plan, postponed=(close, calculator.next_day(close)))
        session.ledger.save_plan(postponed)
        dates = {"was": plan.implementation_date, "now": close}
        session.record("postpone", review, reason, **dates, was_announced=plan.announced, **for_clients(notice))
        say_if_unheard(session, notice)
        approval.supersede(session, review, "announce")
        if plan.announced:
            run_stage(session, review, "announce")  # clients are told the new dates at once
        return postponed


def skip(session: IndexSession, review: str, reason: str, notice: str | None = None) -> None:
    """Cancels a review. The holdings stay until the next one, and the daily close applies its decisions."""
    reason = require_reason(reason)
    with session.changing():
        if review_calendar.plan_of(session, review).skipped:
            if notice:
                session.progress(f"Review {review} was skipped before, so this notice is not published.")
            return
        plan = _open_plan(session, review)
        session.authorise(Proposal("skip", {"review": review} | for_clients(notice), f"Skip review {review}.", reason))
        session.ledger.save_plan(replace(plan, skipped=True))
        session.record("skip", review, reason, was_announced=plan.announced, **for_clients(notice))
        say_if_unheard(session, notice)
        approval.supersede(session, review, "announce")
        # A postponed review may have held decisions back from closes that have since been published.
        if plan.postponed:
            _note_restatement(session, plan.scheduled.effective_date)


def undo_skip(session: IndexSession, review: str, reason: str, notice: str | None = None) -> ReviewPlan:
    """Puts a skipped review back on its dates. It starts again from its snapshot, and needs a new approval."""
    reason = require_reason(reason)
    with session.changing():
        plan = review_calendar.plan_of(session, review)
        if obstacle := obstacle_to_undoing(session, plan):
            raise WorkflowError(obstacle)
        terms = {"review": review} | for_clients(notice)
        session.authorise(Proposal("undo_skip", terms, f"Undo the skip of review {review}.", reason))
        restored = replace(plan, skipped=False)
        session.ledger.save_plan(restored)
        session.record("skip_undone", review, reason, close=plan.implementation_date, **for_clients(notice))
        say_if_unheard(session, notice)
        # Edits of the rulebook and decisions since the skip took no account of this review.
        approval.supersede(session, review, "snapshot")
        session.ledger.forget_fates()
        if has_closed_after(session, plan.scheduled.cut_off):
            _note_restatement(session, plan.scheduled.cut_off)
        return restored


def obstacle_to_undoing(session: IndexSession, plan: ReviewPlan) -> str | None:
    """Why this review's skip cannot be undone, if it cannot."""
    named = f"{session.code} {plan.review}"
    if not plan.skipped:
        return f"Review {named} is not skipped, so there is nothing to undo."
    if review_calendar.is_after_the_end(plan, session.stored()):
        return f"Review {named} would take effect after the index ends. Move the end with " + command("cease") + "."
    instead = "To change a constituent before the next review, use " + command("decide") + "."
    if is_in_the_levels(session, plan):
        return f"The skip of {named} stands: the levels already go past {plan.implementation_date}. " + instead
    for other in (each for each in session.ledger.plans().values() if not each.skipped):
        if other.review > plan.review and session.ledger.stages(other.review):
            return f"The skip of {named} stands: review {other.review} has begun without it. " + instead
        if other.review < plan.review and other.postponed and other.implementation_date >= plan.scheduled.cut_off:
            return f"The skip of {named} stands: review {other.review} has been postponed past its cut-off. " + instead
    return None


def open_reviews(session: IndexSession) -> list[ReviewPlan]:
    """The reviews that can be postponed or skipped, soonest first."""
    last = session.ledger.last_calculation()
    plans = review_calendar.plans_between(session, last.last_date if last else session.rulebook.base_date, _horizon())
    return [plan for plan in plans if not is_in_the_levels(session, plan)]


def is_in_the_levels(session: IndexSession, plan: ReviewPlan) -> bool:
    """Whether the index was launched on this review or later, or has closed past its implementation."""
    stored = session.stored()
    opened_it = stored and stored.launched_on and stored.launched_on >= plan.implementation_date
    return bool(opened_it) or has_closed_after(session, plan.implementation_date)


def _horizon() -> date:
    """A review that is further off than this is more likely a slip of the keyboard than a committee's decision."""
    return clock.today() + review_calendar.LONGEST_GAP


def _open_plan(session: IndexSession, review: str) -> ReviewPlan:
    plan = review_calendar.plan_of(session, review)
    if plan.skipped:
        raise WorkflowError(f"Review {session.code} {review} has been skipped.")
    if is_in_the_levels(session, plan):
        raise WorkflowError(
            f"{session.code}'s levels already go past the implementation of {review} on "
            f"{plan.implementation_date}. Use " + command("amend") + " and " + command("restate") + "."
        )
    if plan.implementation_date > _horizon():
        raise InputError(
            f"Review {session.code} {review} is too far off: only one that is implemented by {_horizon()} can be "
            "skipped or postponed. Check the year. To drop a review for good, change the rulebook's `schedule`."
        )
    return plan


def _note_restatement(session: IndexSession, since: date) -> None:
    if first := impact.note_what_is_due(session, since):
        session.progress(
            f"The closes from {first} now need a restatement. Preview it with " + command("restate", session.code) + "."
        )
