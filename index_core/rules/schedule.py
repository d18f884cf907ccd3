"""Review dates from a rulebook's schedule."""

import re
from calendar import monthrange
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

from index_core.data.calendars import LIBRARY, Calendars
from index_core.errors import InputError, RulebookError
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.model.schedule import DATE_NAMES, DAY_NAMES, ORDINALS, DateRule, Schedule
from index_core.rules.results import ReviewDates

_FIRST_YEAR = 1900
_LAST_YEAR = 2200
# How far a date rule's limits let an implementation lie from its review's month.
_MONTHS_ADRIFT = 13


def reviews_between(rulebook: Rulebook, first: date, last: date, calendars: Calendars = LIBRARY) -> list[ReviewDates]:
    """The reviews implemented from `first` to `last`, in order."""
    schedules = rulebook.schedules
    if not schedules:
        return []
    start = max(_month_number(first) - _MONTHS_ADRIFT, _FIRST_YEAR * 12)
    end = min(_month_number(last) + _MONTHS_ADRIFT, _LAST_YEAR * 12)
    return [
        _review(rulebook.code, schedule, month, calendars)
        for month in range(start, end + 1)
        if (schedule := _schedule_of(schedules, month, calendars))
        and first <= _date(schedule, "implementation", month, calendars) <= last
    ]


def reviews_named_between(
    rulebook: Rulebook, first: date, last: date, calendars: Calendars = LIBRARY
) -> list[ReviewDates]:
    """As `reviews_between`, but a January review implemented on 31 December counts in its own year."""

    def within_its_month(dates: ReviewDates) -> date:
        start = date.fromisoformat(f"{dates.review}-01")
        return min(max(dates.implementation_date, start), month_end(start, 0))

    near = reviews_between(rulebook, add_months(first, -_MONTHS_ADRIFT), add_months(last, _MONTHS_ADRIFT), calendars)
    return [dates for dates in near if first <= within_its_month(dates) <= last]


def review_dates(rulebook: Rulebook, review: str, calendars: Calendars = LIBRARY) -> ReviewDates:
    """The dates of the review named `YYYY-MM`."""
    named = re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])", review)
    if not named or not _FIRST_YEAR <= int(named[1]) < _LAST_YEAR:
        raise InputError(f"{review!r} is not a review. Write its year and month, such as 2025-03.")
    schedules = rulebook.schedules
    if not schedules:
        raise InputError(f"{rulebook.code} has no scheduled reviews. Change its constituents with decisions.")
    month = int(named[1]) * 12 + int(named[2]) - 1
    if schedule := _schedule_of(schedules, month, calendars):
        return _review(rulebook.code, schedule, month, calendars)
    near = [other for other in range(month - 24, month + 25) if _schedule_of(schedules, other, calendars)]
    before, after = max(m for m in near if m < month), min(m for m in near if m > month)
    raise InputError(f"{rulebook.code} has no review in {review}. The nearest are {_name(before)} and {_name(after)}.")


def opening_review(rulebook: Rulebook, launch: date, calendars: Calendars = LIBRARY) -> ReviewDates:
    """The review whose constituents the index holds on its first day."""
    if rulebook.schedule is None:
        return ReviewDates(_name(_month_number(launch)), launch, launch, launch, launch, launch)
    reviews = reviews_between(rulebook, date(max(launch.year - 2, _FIRST_YEAR), 1, 1), launch, calendars)
    if not reviews:
        raise InputError(f"{rulebook.code} has no review by {launch}. Launch it later.")
    return reviews[-1]


def calendars_named(rulebook: Rulebook) -> set[str]:
    """The calendars that date the index's reviews and closes."""
    named = set(rulebook.calculation.calendars)
    for _, schedule in rulebook.schedules:
        rules = (getattr(schedule.in_month(month), name) for month in schedule.months for name in DATE_NAMES)
        named |= {each for rule in rules for each in rule.calendars or (schedule.calendar,)}
    return named


def month_end(day: date, months: int) -> date:
    """The last day of the month that is `months` from the day's."""
    return _day_of(_month_number(day) + months, 31)


def add_months(day: date, months: int) -> date:
    """The same day of another month, or its last if it is shorter."""
    return _day_of(_month_number(day) + months, day.day)


def _schedule_of(schedules: list[tuple[date, Schedule]], month: int, calendars: Calendars) -> Schedule | None:
    """The schedule that dates a month's review; None if that month has none.

    A version neither moves nor cancels a review that takes effect before it starts, and never brings one before then.
    """
    chosen = None
    for start, schedule in schedules:
        if chosen and _date(chosen, "effective", month, calendars) < start:
            break
        if month % 12 + 1 not in schedule.months:
            chosen = None
        elif start == date.min or _date(schedule, "effective", month, calendars) >= start:
            chosen = schedule
    return chosen


def _review(code: str, schedule: Schedule, month: int, calendars: Calendars) -> ReviewDates:
    return _remembered_review(code, _Same(schedule), month, calendars)


@lru_cache(maxsize=4096)
def _remembered_review(code: str, same: "_Same", month: int, calendars: Calendars) -> ReviewDates:
    schedule = same.schedule
    reference, weighting, announcement, implementation, effective = (
        _date(schedule, name, month, calendars) for name in DATE_NAMES
    )
    announcement = max(announcement, weighting)
    if not reference <= weighting <= announcement <= implementation < effective:
        raise RulebookError(
            f"The dates of {code}'s {_name(month)} review are out of order: reference {reference}, weighting "
            f"{weighting}, announcement {announcement}, implementation {implementation}, effective "
            f"{effective}. Change `schedule` so that they fall in that order."
        )
    selects = schedule.selects_in(month % 12 + 1)
    return ReviewDates(_name(month), reference if selects else None, weighting, announcement, implementation, effective)


def _date(schedule: Schedule, name: str, month: int, calendars: Calendars) -> date:
    return _remembered_date(_Same(schedule), name, month, calendars)


@dataclass(frozen=True, eq=False)
class _Same:
    """Stands for one schedule in a cache, as its contents are slow to compare."""

    schedule: Schedule

    def __hash__(self) -> int:
        return id(self.schedule)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.schedule is self.schedule


@lru_cache(maxsize=4096)
def _remembered_date(same: _Same, name: str, month: int, calendars: Calendars) -> date:
    schedule = same.schedule
    rule: DateRule = getattr(schedule.in_month(month % 12 + 1), name)

    def is_open(day: date) -> bool:
        return any(calendars.is_session(each, day) for each in rule.calendars or (schedule.calendar,))

    if rule.relative_to:
        day = _date(schedule, rule.relative_to, month, calendars)
        if not (rule.days or rule.sessions or rule.calendars):
            return day
    else:
        day = _named_day(rule, month + rule.month, is_open)
    day += timedelta(rule.days)
    if not rule.sessions:
        return _roll(day, 1 if rule.roll == "next" else -1, is_open)
    step = 1 if rule.sessions > 0 else -1
    for _ in range(abs(rule.sessions)):
        day = _roll(day + timedelta(step), step, is_open)
    return day


def _named_day(rule: DateRule, month: int, is_open: Callable[[date], bool]) -> date:
    first, last = _day_of(month, 1), _day_of(month, 31)
    if isinstance(rule.day, int):
        return _day_of(month, rule.day)
    if rule.day == "first":
        return _roll(first, 1, is_open)
    if rule.day == "last":
        return _roll(last, -1, is_open)
    ordinal, day_name = str(rule.day).split()
    weekday = DAY_NAMES.index(day_name)
    if ordinal == "last":
        return last - timedelta((last.weekday() - weekday) % 7)
    return first + timedelta((weekday - first.weekday()) % 7 + 7 * ORDINALS.index(ordinal))


def _roll(day: date, step: int, is_open: Callable[[date], bool]) -> date:
    while not is_open(day):
        day += timedelta(step)
    return day


def _month_number(day: date) -> int:
    return day.year * 12 + day.month - 1


def _day_of(month_number: int, day: int) -> date:
    year = month_number // 12
    month = month_number % 12 + 1
    return date(year, month, min(day, monthrange(year, month)[1]))


def _name(month_number: int) -> str:
    return f"{month_number // 12:04}-{month_number % 12 + 1:02}"
