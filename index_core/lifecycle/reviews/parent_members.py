"""The constituents of other indexes that a review reads.

They are stored with the review, so it can still be verified after the other index has been restated.
"""

from datetime import date, timedelta

from index_core.data.action_kinds import TERMINAL_ACTIONS
from index_core.errors import NotYetError, RulebookError
from index_core.lifecycle.closes.calculator import Calculator, state_on
from index_core.lifecycle.closes.progress import closed_until
from index_core.lifecycle.reviews import expected
from index_core.lifecycle.session import IndexSession
from index_core.messages import command
from index_core.rules.catalog import related_rulebook
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import ReviewDates

_DAY = timedelta(1)


def parents(session: IndexSession, chain: tuple[str, ...] = ()) -> list[IndexSession]:
    """A session on each index that this one reads. A launched one keeps the rulebook that it last ran with."""
    chain = (*chain, session.code)
    found = []
    for code in session.rulebook.depends_on:
        if code in chain:
            raise RulebookError(f"{' reads '.join([*chain, code])}, so none can be run first. Break the circle.")
        parent = session.other(code)
        if not (parent and parent.ledger.last_calculation()):
            parent = session.for_index(related_rulebook(session.rulebook, code))
        parents(parent, chain)
        found.append(parent)
    return found


def members_for(
    session: IndexSession, rulebook: Rulebook, dates: ReviewDates, known_on: date | None = None
) -> dict[str, list[str]]:
    """By index code, the constituents on the effective date of each index that the review's rules refer to.

    They are as known on the announcement date, or on `known_on`. So a back-test reads what a live review would have
    read when it was announced.
    """
    codes = rulebook.for_review(dates).indexes_screened_on
    members = {code: _members(session, code, dates, known_on or dates.announcement_date) for code in codes}
    return {code: sorted(session.identifiers.on(dates.cut_off).of_all(names)) for code, names in members.items()}


def changed_members(
    session: IndexSession,
    rulebook: Rulebook,
    dates: ReviewDates,
    seen: dict[str, list[str]],
    known_on: date | None = None,
) -> dict[str, str]:
    """By security, how the other indexes' constituents have changed since a snapshot read them."""
    try:
        now = members_for(session, rulebook, dates, known_on)
    except NotYetError as waiting:
        return dict.fromkeys(seen, str(waiting))
    return {
        name: f"It {'joins' if name in now[code] else 'leaves'} {code} after all."
        for code in now.keys() & seen.keys()
        for name in sorted(set(now[code]) ^ session.identifiers.on(dates.cut_off).of_all(seen[code]))
    }


def _members(session: IndexSession, code: str, dates: ReviewDates, known_on: date) -> set[str]:
    waiting = f"{session.code} {dates.review} reads the constituents of {code}, and is waiting for"
    other = session.other(code)
    stored = other.stored() if other else None
    if other is None or stored is None:
        raise NotYetError(f"{waiting} that index to start. Launch it with " + command("run", code) + ".")
    opens_on = dates.implementation_date + _DAY
    if dates.effective_date >= opens_on:  # the effective date may be a holiday of this index
        opens_on = max(dates.effective_date, Calculator.current(session).next_day(dates.implementation_date))
    plan = expected.last_review_before(other, opens_on)
    is_running = stored.launched_on is not None and stored.launched_on <= dates.cut_off

    if plan and (plan.implementation_date >= dates.cut_off or not is_running):
        try:
            weighted = expected.approved_review(other, plan).frame("weight", "weights")
        except NotYetError:
            late = f" It starts only on {stored.launched_on}." if (stored.launched_on or date.min) >= opens_on else ""
            raise NotYetError(f"{waiting} its {plan.review} review to be approved.{late}") from None
        earlier = set(weighted.index.tolist())
        since = plan.scheduled.weighting_date
    elif is_running and closed_until(other) >= dates.cut_off:
        earlier = set(state_on(other, dates.cut_off).members)
        since = dates.cut_off
    else:
        raise NotYetError(f"{waiting} its close of {dates.cut_off}. See " + command("status", code) + ".")

    # Each index removes a delisted security by its own rules, so that does not count as a change in the other index.
    endings = Calculator.current(other).market(opens_on, opens_on).actions_of(TERMINAL_ACTIONS, since, opens_on)
    earlier = other.identifiers.on(opens_on).of_all(earlier)
    return expected.members(other, known_on, opens_on) | earlier.intersection(endings["security_id"].tolist())
