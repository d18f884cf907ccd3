"""An index's review calendar: the rulebook's schedule, as operators have postponed or skipped it."""

from dataclasses import replace
from datetime import date, datetime, timedelta

from index_core.common import clock
from index_core.errors import InputError
from index_core.pipeline.session import Session
from index_core.rules.results import ReviewDates
from index_core.rules.rulebook import Rulebook
from index_core.rules.schedule import opening_review, review_dates, reviews_between
from index_core.store.indexes import ReviewPlan, stored_reviews

# Longer than the gap between any two reviews, and so than any postponement.
_LONGEST_GAP = timedelta(380)


def plan_of(session: Session, review: str) -> ReviewPlan:
    stored = stored_reviews(session.db, session.code).get(review)
    if stored and (stored.announced or session.rulebook.schedule is None):
        return stored
    if session.rulebook.schedule is None:
        only = opening_review(session.rulebook, session.rulebook.base_date)
        if review != only.review:
            raise InputError(f"{session.code} has no schedule, so its only review is that of its launch month.")
        return ReviewPlan(only)
    return _overlay(review_dates(session.rulebook, review), stored)


def plans_between(session: Session, first: date, last: date) -> list[ReviewPlan]:
    """The reviews, skipped ones aside, whose implementation falls from `first` to `last`."""
    stored = stored_reviews(session.db, session.code)
    plans = {review: plan for review, plan in stored.items() if plan.announced}
    for dates in reviews_between(session.rulebook, first - _LONGEST_GAP, last):
        plans.setdefault(dates.review, _overlay(dates, stored.get(dates.review)))
    due = (plan for plan in plans.values() if first <= plan.implementation_date <= last and not plan.skipped)
    return sorted(due, key=lambda plan: plan.implementation_date)


def plan_before(session: Session, plan: ReviewPlan) -> ReviewPlan | None:
    day = plan.scheduled.implementation_date
    earlier = plans_between(session, day - 2 * _LONGEST_GAP, day - timedelta(1))
    return earlier[-1] if earlier else None


def plan_after(session: Session, day: date) -> ReviewPlan | None:
    """The first review implemented after `day`."""
    later = plans_between(session, day + timedelta(1), day + 2 * _LONGEST_GAP)
    return later[0] if later else None


def review_days(session: Session, first: date, last: date) -> list[date]:
    """The days from `first` to `last` whose add and delete decisions belong to a review."""
    nearby = plans_between(session, first - timedelta(31), last + _LONGEST_GAP)
    return [plan.scheduled.effective_date for plan in nearby if first <= plan.scheduled.effective_date <= last]


def review_under_way(rulebook: Rulebook, moment: datetime) -> str:
    """The last review whose cut-off had closed by then."""
    nearby = reviews_between(rulebook, moment.date() - _LONGEST_GAP, moment.date() + 2 * _LONGEST_GAP)
    return [dates.review for dates in nearby if clock.after_the_close(dates.cut_off) <= moment][-1]


def _overlay(dates: ReviewDates, stored: ReviewPlan | None) -> ReviewPlan:
    return replace(stored, scheduled=dates) if stored else ReviewPlan(dates)
