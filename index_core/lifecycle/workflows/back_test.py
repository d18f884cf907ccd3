"""Runs an index's reviews and closes in order, through the same stages and quality gates as a live index."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import date, timedelta

from index_core.common import clock
from index_core.errors import InputError, MissingDataError, NotYetError, WorkflowError
from index_core.lifecycle.closes.calculator import LOOK_AHEAD, LOOK_BACK, Calculator, exit_flags
from index_core.lifecycle.closes.progress import last_calculation
from index_core.lifecycle.corrections import dependants
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.reviews import approval, parent_members
from index_core.lifecycle.reviews.stage_inputs import first_day_read
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.protocols import Window
from index_core.lifecycle.storage.records import ReviewPlan, StoredIndex
from index_core.lifecycle.workflows import daily_close, evening, review
from index_core.messages import command, option
from index_core.rules import supplied
from index_core.rules.diagnostics.unloaded import unloaded_notice
from index_core.rules.results import ReviewDates
from index_core.rules.schedule import opening_review, reviews_between

_DAY = timedelta(1)


def run(
    session: IndexSession,
    first: date | None = None,
    last: date | None = None,
    base_value: float | None = None,
    *,
    restart: bool = False,
) -> None:
    """Launches the index if necessary, and calculates it up to `last` or as far as its data goes."""
    if base_value is not None and not (math.isfinite(base_value) and base_value > 0):
        raise InputError(option("base-value") + f" must be above zero, not {base_value}.")
    span = session.markets.price_span()
    if span is None:
        raise MissingDataError(
            "No prices are loaded. Load yours with " + command("load") + ", or try " + command("demo") + "."
        )
    _note_unloaded(session, span[1])
    run_parents(session, first, last)
    with session.ledger.locked():
        stored = session.stored()
        session = session.derived(back_test=not (stored and stored.live_since))
        if stored and stored.launched_on and not restart:
            with session.exclusive():
                _require_same_launch(session, stored, first, base_value)
                start = last_calculation(session).last_date
                _expect(session, start, last or span[1])
                _catch_up(session, start, last, span[1])
            return
        start = _launch_day(session, first, last, span)
        # Discard the old results first, since an index that is not launched accepts any rulebook edit.
        if restart and stored:
            _require_a_back_test(session, stored)
        with set_aside(session) if restart and stored else nullcontext(), session.exclusive():
            opening = _opening(session, start, span[0])
            _expect(session, opening.cut_off, last or span[1])
            launch(session, opening, start, base_value or session.rulebook.base_value)
            _catch_up(session, start, last, span[1])


def run_parents(session: IndexSession, first: date | None, last: date | None, run: Callable[..., None] = run) -> None:
    """Launches or catches up the indexes that this one reads. Live ones are left to their own runs."""
    for parent in parent_members.parents(session):
        stored = parent.stored()
        start = None
        if not (stored and stored.launched_on):
            needed = opening_review(session.rulebook, first or session.rulebook.base_date, session.calendars)
            base_date = parent.rulebook.base_date
            span = session.markets.price_span()
            has_data = span and opening_review(parent.rulebook, base_date, session.calendars).cut_off >= span[0]
            if first or base_date > needed.implementation_date or not has_data:
                start = _close_on_or_before(parent, needed.implementation_date)
        elif stored.live_since or _has_caught_up(parent, stored, last):
            continue
        session.progress(f"{session.code} reads {parent.code}, which is run first.")
        run(parent, start, last)


def _has_caught_up(session: IndexSession, stored: StoredIndex, last: date | None) -> bool:
    assert stored.closed_through
    return (
        last <= stored.closed_through
        if last
        else not daily_close.has_prices_from(session, stored.closed_through + _DAY)
    )


def _note_unloaded(session: IndexSession, day: date) -> None:
    if names := session.rulebook.attribute_names:
        market = session.markets.read(Window(session.markets.latest_load(), day, day, names))
        if notice := unloaded_notice(session.rulebook, market):
            session.progress(notice)


def _launch_day(session: IndexSession, first: date | None, last: date | None, span: tuple[date, date]) -> date:
    rulebook = session.rulebook
    asked = first or rulebook.base_date
    if last and last < asked:
        raise InputError(
            option("to", last)
            + f" is before the launch on {asked}. Give a later "
            + option("to")
            + ", or an earlier "
            + option("from")
            + "."
        )
    # If the base date is a holiday, the index starts from the last close before it.
    day = _close_on_or_before(session, asked)
    if day != asked and asked != rulebook.base_date:
        raise InputError(f"{session.code} is not calculated on {asked}. Use " + option("from", day) + ".")
    if day > span[1]:
        raise MissingDataError(f"{session.code} launches on {day}, but prices end on {span[1]}. Load later ones.")
    if opening_review(rulebook, day, session.calendars).cut_off < span[0]:
        usable = [
            d.implementation_date for d in reviews_between(rulebook, *span, session.calendars) if d.cut_off >= span[0]
        ]
        raise MissingDataError(
            f"Prices start on {span[0]}, too late for the review that opens {session.code} on {day}. Load "
            "earlier ones, or launch with "
            + option("from", usable[0] if usable else span[0])
            + " or later (its screens may need some months of prices)."
        )
    return day


def _opening(session: IndexSession, launch: date, first_price: date) -> ReviewDates:
    """The dates of the first review. A supplied portfolio is priced when it took effect, and rolled to the launch."""
    dates = opening_review(session.rulebook, launch, session.calendars)
    if not session.rulebook.weighting.column:
        return dates
    market = session.markets.read(Window(session.markets.latest_load(), launch, launch, frozenset()))
    day = _close_on_or_before(session, supplied.opening_day(session.code, market, launch, first_price))
    return ReviewDates(dates.review, day, day, day, day, day)


def _close_on_or_before(session: IndexSession, day: date) -> date:
    return Calculator.current(session).days(day - LOOK_BACK, day)[-1]


def _require_same_launch(
    session: IndexSession, stored: StoredIndex, first: date | None, base_value: float | None
) -> None:
    same_day = first is None or _close_on_or_before(session, first) == stored.launched_on
    if not same_day or base_value not in (None, stored.base_value):
        raise WorkflowError(
            f"{session.code} was launched on {stored.launched_on} at {stored.base_value}. Leave out "
            + option("from")
            + " and "
            + option("base-value")
            + " to catch up, or add "
            + option("restart")
            + " to set that back-test aside."
        )


def _require_a_back_test(session: IndexSession, stored: StoredIndex) -> None:
    if stored.live_since:
        raise WorkflowError(
            f"{session.code} is live: its closes have been published, or people have been asked to approve its "
            "reviews. So its history cannot be set aside. Use "
            + command("amend")
            + " and "
            + command("restate")
            + ", or copy the rulebook under another code."
        )


@contextmanager
def set_aside(session: IndexSession) -> Iterator[None]:
    """Discards the stored results, and afterwards reports how the new ones affect the dependent indexes."""
    with session.ledger.transaction():
        session.ledger.discard_results()
        session.record("restart")
        dependants.flag_dependants_of_discarded(session)
    yield
    for note in dependants.flag_dependants(session, date.min):
        session.progress(note)


def _expect(session: IndexSession, first: date, last: date) -> None:
    rulebook = session.rulebook
    coming = reviews_between(rulebook, first, last, session.calendars)
    versions = [(rulebook.in_force(dates.effective_date), dates) for dates in coming]
    earliest = min([first - LOOK_BACK, *(first_day_read(rules, dates) for rules, dates in versions)])
    attributes = rulebook.exit_attributes.union(*(rules.attribute_names for rules, _ in versions))
    known_at = session.markets.latest_load()
    flags = exit_flags(rulebook)
    session.markets.expect(
        Window(known_at, earliest, last + LOOK_AHEAD, attributes, rulebook.reads_all_dividends, flags)
    )


def launch(session: IndexSession, opening: ReviewDates, day: date, base_value: float) -> None:
    """Runs the opening review, and calculates the first close."""
    if session.rulebook.schedule is None:
        session.ledger.save_plan(ReviewPlan(opening))
    _run_review(session, opening.review)
    daily_close.launch(session, opening.review, day, base_value)


def _catch_up(session: IndexSession, start: date, last: date | None, data_ends: date) -> None:
    stored = session.stored()
    assert stored and stored.launched_on
    try:
        for plan in review_calendar.plans_between(
            session, max(start, stored.launched_on + _DAY), min(last or data_ends, clock.today())
        ):
            if last is None and not daily_close.has_prices_from(session, plan.implementation_date):
                break
            _run_review(session, plan.review)
        if last:
            daily_close.close_through(session, last)
        else:
            daily_close.close_latest(session)
    except NotYetError as waiting:
        if last:
            raise
        session.progress(waiting.message)
    if stored.live_since:
        evening.announce_approved(session)


def _run_review(session: IndexSession, name: str) -> None:
    if name in session.ledger.implemented():
        return
    review.prepare(session, name)
    if not review_calendar.plan_of(session, name).announced:
        approval.approve_back_test(session, name)
    review.complete(session, name)
    session.progress(f"{session.code} {name}: implemented.")
