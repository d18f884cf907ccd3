"""Notes on an index's approval rules, calendars and own checks, for whoever checks its rulebook."""

from datetime import timedelta

from index_core.common import clock
from index_core.data.calendars import LIBRARY, NOTICE_DAYS
from index_core.quality.gate import require_valid
from index_core.quality.own_suites import checks_of_index
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.schedule import calendars_named


def notes_on(rulebook: Rulebook) -> list[str]:
    """The notes for one rulebook. Raises if one of the team's own suites is not valid."""
    today = clock.today()
    notes = []
    days = [today, *(version.effective_from for version in rulebook.versions if version.effective_from > today)]
    approvals = [rulebook.in_force(day).approval for day in days]
    if any(rules.required > 1 and not rules.covers_everything for rules in approvals):
        notes.append(
            "Only reviews need two people: one can still delete a constituent, skip a review or republish a level. "
            "`approval.applies_to: everything` covers those too."
        )
    for name, last in LIBRARY.ends_before(calendars_named(rulebook), today + timedelta(NOTICE_DAYS + 1)).items():
        notes.append(f"The library's calendar of {name} ends on {last}. Later holidays must be loaded as `holidays`.")
    for check in checks_of_index(rulebook.code):
        require_valid(check)
        notes.append(f"{check.file}: {check.name} {'blocks' if check.blocks else 'warns'} at {check.target}.")
    return notes
