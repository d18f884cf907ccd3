"""An index's review calendar: the rulebook's schedule, with postponements and skipped reviews.

A review that a rulebook edit would put in the past is left out. One that would take effect after the index has ceased
counts as skipped.
"""

from dataclasses import replace
from datetime import date, datetime, timedelta

from index_core.errors import InputError
from index_core.lifecycle.context import IndexContext
from index_core.lifecycle.storage.records import ReviewPlan, StoredIndex
from index_core.messages import command
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import ReviewDates
from index_core.rules.schedule import opening_review, review_dates, reviews_between

# Longer than the gap between any two reviews, and so than any postponement.
LONGEST_GAP = timedelta(380)


def plan_of(session: IndexContext, review: str) -> ReviewPlan:
    return _unless_ended(_plan_of(session, review), session.stored())


def is_after_the_end(plan: ReviewPlan, index: StoredIndex | None) -> bool:
    """Whether the index ceases before this review would take effect."""
    return bool(index and index.ceased_on and not plan.announced and index.ceased_on <= plan.implementation_date)


def _unless_ended(plan: ReviewPlan, index: StoredIndex | None) -> ReviewPlan:
    return replace(plan, skipped=True) if is_after_the_end(plan, index) else plan


def _plan_of(session: IndexContext, review: str) -> ReviewPlan:
    stored = session.ledger.plans()
    rulebook = session.rulebook
    plan = stored.get(review)
    if plan and (_has_own_dates(plan) or rulebook.schedule is None):
        return plan
    if rulebook.schedule is None:
        only = opening_review(rulebook, rulebook.base_date)
        if review != only.review:
            raise InputError(f"{session.code} has no schedule, so its only review is that of its launch month.")
        return ReviewPlan(only)
    dates = review_dates(rulebook, review, session.calendars)
    if _came_too_late(dates, stored, session.stored()):
        raise InputError(
            f"{session.code} has no review in {review}: it was put in the schedule too late. "
            "For its reviews, see " + command("status", session.code) + "."
        )
    return _overlay(dates, plan)


def plans_between(session: IndexContext, first: date, last: date) -> list[ReviewPlan]:
    """The reviews that are implemented from `first` to `last`, excluding skipped ones."""
    return [plan for plan in calendar(session, session.rulebook, first, last) if not plan.skipped]


def calendar(session: IndexContext, rulebook: Rulebook, first: date, last: date) -> list[ReviewPlan]:
    """Like `plans_between`, but for any rulebook's schedule and including skipped reviews."""
    stored = session.ledger.plans()
    index = session.stored()
    plans = {review: plan for review, plan in stored.items() if _has_own_dates(plan)}
    for dates in reviews_between(rulebook, first - LONGEST_GAP, last, session.calendars):
        if dates.review not in plans and not _came_too_late(dates, stored, index):
            plans[dates.review] = _overlay(dates, stored.get(dates.review))
    due = (_unless_ended(plan, index) for plan in plans.values() if first <= plan.implementation_date <= last)
    return sorted(due, key=lambda plan: plan.implementation_date)


def plan_before(session: IndexContext, plan: ReviewPlan) -> ReviewPlan | None:
    day = plan.scheduled.implementation_date
    earlier = plans_between(session, day - 2 * LONGEST_GAP, day - timedelta(1))
    return earlier[-1] if earlier else None


def plan_after(session: IndexContext, day: date) -> ReviewPlan | None:
    """The first review implemented after `day`."""
    later = plans_between(session, day + timedelta(1), day + 2 * LONGEST_GAP)
    return later[0] if later else None


def review_days(session: IndexContext, first: date, last: date) -> list[date]:
    """The scheduled effective dates from `first` to `last`."""
    nearby = plans_between(session, first - timedelta(31), last + LONGEST_GAP)
    return [plan.scheduled.effective_date for plan in nearby if first <= plan.scheduled.effective_date <= last]


def unannounced_on(session: IndexContext, day: date) -> ReviewPlan | None:
    """The review that takes effect on that day, if not yet announced. A decision of that day would give it away."""
    nearby = plans_between(session, day - timedelta(31), day + LONGEST_GAP)
    own = (plan for plan in nearby if day in (plan.scheduled.effective_date, plan.effective_date))
    return next((plan for plan in own if not plan.announced), None)


def review_under_way(rulebook: Rulebook, moment: datetime) -> str:
    """The latest review whose cut-off date had closed at that moment."""
    nearby = reviews_between(rulebook, moment.date() - LONGEST_GAP, moment.date() + 2 * LONGEST_GAP)
    return [dates.review for dates in nearby if rulebook.publish_by.after_the_close(dates.cut_off) <= moment][-1]


def _has_own_dates(plan: ReviewPlan) -> bool:
    return plan.announced or plan.keeps_dates


def _came_too_late(dates: ReviewDates, stored: dict[str, ReviewPlan], index: StoredIndex | None) -> bool:
    """Whether an edited schedule puts this review among closed days, or before a review that kept its dates."""
    day = dates.implementation_date
    if not (index and index.launched_on and index.closed_through) or day <= index.launched_on:
        return False
    kept = (plan for plan in stored.values() if plan.keeps_dates and not plan.skipped)
    overtaken = any(dates.review < plan.review or day <= plan.implementation_date for plan in kept)
    return overtaken or (day < index.closed_through and dates.review not in stored)


def _overlay(dates: ReviewDates, stored: ReviewPlan | None) -> ReviewPlan:
    return replace(stored, scheduled=dates) if stored else ReviewPlan(dates)
