"""Postponing, skipping and amending a review from its page."""

from typing import Any

from fastapi import APIRouter, Response

from index_core.common import clock
from index_core.lifecycle.reviews.status import ReviewStatus
from index_core.lifecycle.workflows import interventions
from index_core.pipeline.session import Session
from index_core.reporting.publish import publishing
from index_core.web.actions import _resume_review
from index_core.web.responses import acting, back_to
from index_core.web.visitors import Posted, Visitor, Who

router = APIRouter()


def offered(session: Session, status: ReviewStatus) -> dict[str, Any]:
    """Which of these changes the review's page offers."""
    plan = status.plan
    return {
        "can_move": plan.review in {each.review for each in interventions.open_reviews(session)},
        "can_amend": not plan.skipped and (plan.announced or status.state == "rejected" or bool(plan.rulebook_id)),
        "skip_stands": interventions.obstacle_to_undoing(session, plan) if plan.skipped else None,
    }


@router.post("/{code}/reviews/{review}/postpone")
def postpone(code: str, review: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session, publishing(session):
        close = form.day("close")
        plan = interventions.postpone(session, review, close, form.text("reason"), form.text("notice") or None)
        said.append(f"It is now implemented after the close of {close}, and effective on {plan.effective_date}.")
        visitor.scheduler.resume_closes(session.code)
    return back_to(visitor, f"{session.code}/reviews/{review}", said)


@router.post("/{code}/reviews/{review}/skip")
def skip(code: str, review: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session, publishing(session):
        interventions.skip(session, review, form.text("reason"), form.text("notice") or None)
        said.append(f"Review {review} is skipped. The index keeps its constituents until the next one.")
        visitor.scheduler.resume_closes(session.code)
    return back_to(visitor, f"{session.code}/reviews/{review}", said)


@router.post("/{code}/reviews/{review}/undo-skip")
def undo_skip(code: str, review: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session, publishing(session):
        plan = interventions.undo_skip(session, review, form.text("reason"), form.text("notice") or None)
        said.append(f"The skip is undone. Review {review} starts from its snapshot, and needs a new approval.")
        if plan.scheduled.cut_off <= clock.today():  # a later one is started by its timetable
            _start_again(session, visitor, review)
    return back_to(visitor, f"{session.code}/reviews/{review}", said)


@router.post("/{code}/reviews/{review}/amend")
def amend(code: str, review: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session:
        interventions.amend(
            session,
            review,
            form.text("reason"),
            current_rules=bool(form.text("current_rules")),
            notice=form.text("notice") or None,
        )
        said.append(f"Review {review} is reopened. It must be run, approved and announced again.")
        _start_again(session, visitor, review)
    return back_to(visitor, f"{session.code}/reviews/{review}", said)


def _start_again(session: Session, visitor: Visitor, review: str) -> None:
    # A new run would ask for approval, which would turn a back-test into a live index.
    is_live = bool((index := session.stored()) and index.live_since)
    _resume_review(session, visitor, review, "snapshot", may_start=is_live)
