"""What an edit of a live index's rulebook changes on each day, and whether clients get enough notice of it."""

from collections.abc import Iterator
from datetime import date, timedelta

from index_core.common import clock
from index_core.lifecycle.governance.rulebook_diff import Change, differences
from index_core.rules.model.changes import Version
from index_core.rules.model.rulebook import Rulebook

# To add to these changes no existing level or review.
_FREE_TO_ADD = ("measures.", "attributes.", "whole_lists", "calculation.series", "calculation.derived.")


def changes_on(old: Rulebook, new: Rulebook, day: date) -> list[Change]:
    """How the two rulebooks' methodologies differ on one day."""
    months = {month for book in (old, new) for rules in book.every_edition() if (month := rules.review_month)}
    found = {
        change.key: change
        for month in (*sorted(months), None)
        for change in differences(old.in_force(day, month), new.in_force(day, month))
    }
    return [change for key, change in found.items() if change.applies != "at once" and not key.startswith("versions")]


def dated_changes(old: Rulebook, new: Rulebook) -> Iterator[tuple[date, Version | None, list[Change]]]:
    """Each day from which the edit makes a further difference, with the version that it sets for that day, if any."""
    versions = {version.effective_from: version for version in new.versions}
    told = changes_on(old, new, date.min)
    for day in sorted({*versions, *(version.effective_from for version in old.versions)}):
        changes = changes_on(old, new, day)
        # A version that is withdrawn or put off makes a difference that ends again.
        keys = {change.key for change in changes}
        ended = [Change(each.key, each.now, each.was) for each in told if each.key not in keys and day in versions]
        if fresh := [change for change in changes if change not in told] + ended:
            yield day, versions.get(day), fresh
        told = changes


def short_notice_reason(old: Rulebook, new: Rulebook) -> str | None:
    """A reason counts only for the edit that writes it."""
    today = clock.today()
    was, now = (book.in_force(today).approval.short_notice_reason.strip() for book in (old, new))
    return now if now and now != was else None


def refusals(old: Rulebook, new: Rulebook) -> Iterator[str]:
    """The old rulebook's notice period applies, so an edit cannot shorten its own."""
    today = clock.today()
    if not (days := old.in_force(today).approval.notice_days):
        return
    earliest = today + timedelta(days)
    dated = list(dated_changes(old, new))
    for day, version, _ in dated:
        if version and version not in old.versions and not (version.note.strip() and version.reason.strip()):
            yield f"The version of {day} needs a `note`, which clients read, and a `reason`, for the audit log."
    soon = [today, *(day for day, _, _ in dated if today < day < earliest)]
    hasty = [change.key for day in soon for change in changes_on(old, new, day) if not _only_adds(change)]
    if hasty and not short_notice_reason(old, new):
        yield (
            f"`{hasty[0]}` would change with less than the {days} days' notice of `approval.notice_days`. Write it "
            f"under `versions`, with an `effective_from` of {earliest} or later. If it cannot wait, say why in "
            "`approval.short_notice_reason`."
        )


def _only_adds(change: Change) -> bool:
    if change.key == "calculation.series":
        return set(change.was) < set(change.now)
    return change.key.startswith(_FREE_TO_ADD) and change.was is None
