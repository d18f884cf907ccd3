"""The review calendar."""

from index_core.common.text import counted
from index_core.reporting.methodology import words
from index_core.reporting.methodology.blocks import Blocks, Row
from index_core.reporting.plain_words import ordinal
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.model.schedule import DateRule


def calendar(book: Rulebook) -> Blocks:
    if book.schedule is None:
        yield "The index has no scheduled reviews."
        return
    schedule = book.schedule.in_month(book.review_month or 0)
    selecting = schedule.selection_months or schedule.months
    yield f"The index is reviewed in {words.months(schedule.months)}. " + (
        "Each review is a reconstitution: it screens, selects and weights the constituents afresh."
        if set(selecting) == set(schedule.months)
        else f"The reviews of {words.months(selecting)} are reconstitutions, which screen, select and weight the "
        "constituents afresh. The others only rebalance the weights."
    )
    yield f"Unless a rule says otherwise, a business day is a {words.open_days([schedule.calendar])}."
    dates = {
        "Reference date": (schedule.reference, "The cut-off for screening and selection."),
        "Weighting date": (schedule.weighting, "Its closing prices fix the index shares."),
        "Announcement date": (schedule.announcement, "The changes are published, never before the weighting date."),
        "Implementation date": (schedule.implementation, "The changes are made after its close."),
        "Effective date": (schedule.effective, "The first day with the new index shares."),
    }
    for name, (rule, meaning) in dates.items():
        yield Row(("Date", "Rule", "Purpose"), (name, _date(rule), meaning))
    if schedule.phase_sessions > 1:
        yield (
            f"Each rebalance is phased in over {schedule.phase_sessions} closes, of which the implementation date's "
            "is the first. Index shares move from the old to the new in equal steps."
        )
    yield (
        "Corporate actions between the weighting date and the implementation apply to the coming portfolio as they do "
        "to the current one. A selected security that is delisted or deleted after the reference date is left out."
    )
    if least := book.calculation.minimum_count:
        yield f"A reserve takes its place if the index would otherwise have fewer than {least:,} constituents."


def _date(rule: DateRule) -> str:
    month = {0: "the review month", -1: "the previous month", 1: "the next month"}.get(
        rule.month, f"the month that is {-rule.month} months before the review month"
    )
    if rule.relative_to:
        text = f"the {rule.relative_to} date"
    elif isinstance(rule.day, int):
        text = f"the {ordinal(rule.day)} of {month}"
    else:
        which, _, weekday = str(rule.day).partition(" ")
        text = f"the {which} {weekday.capitalize() or 'business day'} of {month}"
    for count, unit in ((rule.days, "calendar day"), (rule.sessions, "business day")):
        if count:
            text = f"{counted(abs(count), unit)} {'before' if count < 0 else 'after'} {text}"
    is_open = (rule.relative_to and not rule.calendars) or rule.day in ("first", "last")
    if not rule.sessions and (rule.days or not is_open):
        text += ". If that is not a business day, the one " + {"previous": "before", "next": "after"}[rule.roll]
    if rule.calendars:
        text += f". For this date, a business day is any {words.open_days(rule.calendars)}"
    return words.sentence(text)
