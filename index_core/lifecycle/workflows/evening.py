"""An evening's work on one live index: the stages and closes that the DAGs would run. It never approves a review."""

from contextlib import suppress
from datetime import date, timedelta

from index_core.common import clock
from index_core.errors import IndexCoreError, NotYetError, StoreError, WorkflowError
from index_core.lifecycle.closes.progress import last_calculation
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.reviews import approval
from index_core.lifecycle.reviews.execution import due_date
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import STAGES, ReviewPlan
from index_core.lifecycle.workflows import correction_policy, daily_close, review
from index_core.messages import command


def work_through(session: IndexSession, last: date | None = None) -> list[IndexCoreError]:
    """Does all that is due by `last`, and returns what stands in the way of the rest.

    Without `last`, that is the latest day whose markets have closed, and any later day that has data is closed too.
    """
    due = last or session.rulebook.publish_by.last_day_closed(clock.now())
    obstacles: dict[str, IndexCoreError] = {}

    def attempt(plan: ReviewPlan | None) -> None:
        try:
            if plan:
                _advance(session, plan, due)
                return
            if last is None:
                with suppress(NotYetError):
                    daily_close.close_latest(session)
            daily_close.close_through(session, due)
        except StoreError:
            raise
        except IndexCoreError as obstacle:
            obstacles.setdefault(str(obstacle), obstacle)

    with session.exclusive():
        if noted := correction_policy.note_if_immaterial(session):
            session.progress(noted)
        for plan in _under_way(session, due):
            attempt(plan)
        attempt(None)
    return list(obstacles.values())


def announce_approved(session: IndexSession) -> None:
    """Announces each approved review whose announcement date has been closed."""
    closed = last_calculation(session).last_date
    for plan in _under_way(session, closed):
        weights = session.ledger.stages(plan.review).get("weight")
        is_due = weights and weights.passed and not plan.announced and plan.scheduled.announcement_date <= closed
        if is_due and approval.standing(session, plan.review).approved:
            review.run_stage(session, plan.review, "announce")


def _under_way(session: IndexSession, day: date) -> list[ReviewPlan]:
    index = session.stored()
    assert index and index.launched_on
    first = max(last_calculation(session).last_date, index.launched_on + timedelta(1))
    coming = review_calendar.plans_between(session, first, day + review_calendar.LONGEST_GAP)
    return [
        plan for plan in coming if plan.scheduled.cut_off <= day and plan.review not in session.ledger.implemented()
    ]


def _advance(session: IndexSession, plan: ReviewPlan, day: date) -> None:
    """A stage that has passed is left alone, so an approval never lapses without a person rerunning the review."""
    for name in STAGES:
        stored = session.ledger.stages(plan.review).get(name)
        if stored and stored.passed:
            continue
        if name == "announce":
            _require_approved(session, plan)
        if due_date(plan, name) > day:
            return
        review.run_stage(session, plan.review, name)


def _require_approved(session: IndexSession, plan: ReviewPlan) -> None:
    standing = approval.request(session, plan.review)
    if standing.outstanding and not standing.rejection:
        raise WorkflowError(
            f"{session.code} {plan.review} awaits approval, for its announcement on "
            f"{plan.scheduled.announcement_date}. "
            "Read it with " + command("status", session.code, plan.review) + ", then approve or reject it."
        )
    approval.require_approved(session, standing.basket)
