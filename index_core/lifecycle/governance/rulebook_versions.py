"""Determines which version of the rulebook governs each close and review.

An edit is dated when the index first runs with it, and is never retroactive.

- A close uses the current rulebook. A restatement recalculates each day with the rulebook that the day had.
- A review also uses the current rulebook, unless it was under way at the edit. Then it keeps the old one.
- Screens between reviews come from the rulebook of the last review.
- Quality limits and approvers affect no number, so the current ones always apply.
"""

from dataclasses import asdict, replace
from datetime import date, timedelta

from index_core.calculation import revisions
from index_core.common import clock
from index_core.errors import RulebookError
from index_core.lifecycle.context import IndexContext
from index_core.lifecycle.governance import notice_period, review_calendar, rulebook_diff
from index_core.lifecycle.storage.records import ReviewPlan, StoredCalculation, StoredIndex
from index_core.messages import command, joined, option
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.schedule import reviews_between

# The stored calendar also looks back, since a review whose date has passed may have been postponed.
_OUTLOOK_BACK = timedelta(366)
_OUTLOOK_AHEAD = timedelta(2 * 366)


def adopt_rulebook(session: IndexContext) -> int:
    """Makes the session's rulebook the index's current one, and returns its id."""
    ledger = session.ledger
    rulebook = session.rulebook
    today = clock.today()
    with ledger.transaction():
        index = session.stored()
        rulebook_id = ledger.keep_rulebook(rulebook)
        if index and index.rulebook_id != rulebook_id:
            _date_edit(session, index)
        ledger.adopt(rulebook, rulebook_id)
        coming = review_calendar.calendar(session, rulebook, today - _OUTLOOK_BACK, today + _OUTLOOK_AHEAD)
        ledger.save_outlook(coming, rulebook.in_force(today).approval.required)
    return rulebook_id


def stage_rulebook(session: IndexContext, plan: ReviewPlan, stage: str) -> Rulebook:
    """The rulebook for one stage of a review.

    The approved stages all use one calculation revision. Implementation applies corporate actions with the latest.
    """
    rulebook = session.stored_rulebook(plan.rulebook_id) if plan.rulebook_id else session.rulebook
    return revised(rulebook) if stage == "implement" else rulebook


def closing_rulebook(session: IndexContext) -> Rulebook:
    stored = session.options.closing_rulebook_id
    return revised(session.stored_rulebook(stored)) if stored else session.rulebook


def screens_rulebook_id(session: IndexContext, basket_id: int | None, before: StoredCalculation | None) -> int:
    """The rulebook whose screens apply: that of the implement stage `basket_id`, or else of the closes `before`."""
    if basket_id:
        return session.ledger.lineage(basket_id)["implement"].rulebook_id
    assert before
    return before.screens_rulebook_id or before.rulebook_id


def id_of(session: IndexContext, rulebook: Rulebook) -> int:
    return session.rulebook_id if rulebook is session.rulebook else session.ledger.keep_rulebook(rulebook)


def revised(rulebook: Rulebook) -> Rulebook:
    """The same rulebook at the current calculation revision."""
    return rulebook if rulebook.revision == revisions.CURRENT else rulebook.at_revision(revisions.CURRENT)


def refusals(old: Rulebook, new: Rulebook, index: StoredIndex) -> list[str]:
    """Why an edit of a launched index's rulebook cannot be accepted."""
    has_clients = index.live_since and not index.parallel
    return [*rulebook_diff.breaks(old, new, index), *(notice_period.refusals(old, new) if has_clients else ())]


def _date_edit(session: IndexContext, index: StoredIndex) -> None:
    old = session.ledger.rulebook(index.rulebook_id)
    new = session.rulebook
    if index.launched_on and (problems := refusals(old, new, index)):
        refusal = f"{session.code} is launched, so this edit of its rulebook is refused."
        raise RulebookError(joined("\n- ", [refusal, *problems]))
    under_way = _protect_reviews(session, old, index)
    changes = rulebook_diff.differences(old, new)
    first_review = _first_review_reached(session, index.closed_through) if index.closed_through else None
    dated = list(notice_period.dated_changes(old, new)) if index.live_since else []
    short_notice = notice_period.short_notice_reason(old, new)
    reasons = [*(version.reason for _, version, _ in dated if version), short_notice]
    session.record(
        "rulebook_edit",
        reason=" ".join(filter(None, reasons)) or None,
        short_notice=bool(short_notice),
        dated=[
            {"effective_from": day, "note": version.note if version else "", "changes": list(map(asdict, own))}
            for day, version, own in dated
        ],
        changes=[asdict(change) | {"applies": change.applies} for change in changes],
        closes_after=index.closed_through,
        first_review=first_review,
        notice=bool(index.launched_on and index.live_since) and any(c.applies != "at once" for c in changes),
        revision=new.revision,
    )
    if not (index.launched_on and changes):
        return
    session.progress(f"The rulebook of {session.code} has changed. Stored results stay as they are.")
    for change in changes:
        session.progress(f"  {change.in_words(first_review)}")
    for review in under_way if any(change.applies != "at once" for change in changes) else ():
        session.progress(
            f"Review {review} is under way, and keeps its rules and dates. To apply the edit to it, use "
            + command("amend", session.code, review, option("current-rules"))
            + "."
        )
    if not index.live_since:
        session.progress(
            "To back-test the new rules from the start, add " + option("restart") + " to " + command("run") + "."
        )


def _protect_reviews(session: IndexContext, old: Rulebook, index: StoredIndex) -> list[str]:
    """Pins the old rules or dates on each review that the edit must not affect. Returns the unfinished ones."""
    ledger = session.ledger
    last = index.closed_through
    known = ledger.plans()
    implemented = ledger.implemented()
    amended = ledger.amended_reviews()
    # Nobody has seen a review at which a back-test stopped. The edit is meant to fix it, and so applies to it.
    under_way = [
        review
        for review, plan in known.items()
        if plan.announced or review in amended or (last and index.live_since and ledger.stages(review))
    ]
    latest_kept = ""
    if last:
        known |= {
            plan.review: plan
            for plan in review_calendar.calendar(session, old, last, last + 2 * review_calendar.LONGEST_GAP)
        }
        # A review would be lost if the new schedule moved it to a day that has already closed.
        overtaken = {
            dates.review
            for dates in reviews_between(session.rulebook, last - review_calendar.LONGEST_GAP, last, session.calendars)
        }
        begun = (r for r, plan in known.items() if plan.scheduled.cut_off <= last or plan.postponed or r in overtaken)
        latest_kept = max([*under_way, *begun], default="")
    for review, plan in known.items():
        if review_calendar.is_after_the_end(plan, index):
            continue
        rulebook_id = plan.rulebook_id or (index.rulebook_id if review in under_way else None)
        kept = replace(plan, keeps_dates=review <= latest_kept, rulebook_id=rulebook_id)
        if kept != plan:
            ledger.save_plan(kept)
    return [review for review in under_way if review not in implemented and not known[review].skipped]


def _first_review_reached(session: IndexContext, last_close: date) -> str | None:
    coming = review_calendar.plans_between(session, last_close, last_close + 2 * review_calendar.LONGEST_GAP)
    return next((plan.review for plan in coming if not plan.rulebook_id), None)
