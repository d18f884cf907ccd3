"""What an index is expected to hold at the open of a future day.

It is the one source for a review's announcement and pro-forma file, for the screens `member_of` and `not_member_of`,
and for the deletions that an index takes from its parent. It runs the calculation itself forward, using only what was
known at one close.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta

from index_core.calculation import engine
from index_core.calculation.model import LinkedDeletion, Outlook, State
from index_core.errors import NotYetError
from index_core.lifecycle.closes.calculator import LOOK_BACK, Calculator, reserves_of, state_on
from index_core.lifecycle.closes.progress import closed_until
from index_core.lifecycle.governance import review_calendar, rulebook_versions
from index_core.lifecycle.reviews import approval
from index_core.lifecycle.reviews.pro_forma import basket_on
from index_core.lifecycle.reviews.stage_inputs import StageInputs
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import STAGES, ReviewPlan
from index_core.messages import command
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import ReviewContext

_DAY = timedelta(1)


def review_basket(inputs: StageInputs, known_on: date, opens_on: date | None = None) -> Outlook:
    """A review's pro-forma as known at the close of `known_on`, projected to its effective date or to `opens_on`."""
    (close, effective) = inputs.goes_live
    calculator = inputs.calculator
    day = max(min(known_on, close), inputs.dates.weighting_date)
    opens_on = max(opens_on or max(effective, calculator.next_day(close)), day + _DAY)
    basket = basket_on(inputs, day)[0]
    if parent := followed_index(inputs.session, inputs.rulebook):
        exits = exits_from_new_basket(parent, inputs.context, basket.index, day, opens_on)
        calculator = replace(calculator, linked_deletions=exits)
    reserves = reserves_of(inputs.session, inputs.earlier["select"])
    return engine.look_ahead(
        calculator.spec_on(opens_on), calculator.market(day, opens_on), basket, day, opens_on, reserves
    )


def members(session: IndexSession, known_on: date, opens_on: date) -> set[str]:
    """The constituents at the open of `opens_on`, as known at the index's last close on or before `known_on`.

    They have that day's identifiers. Raises `NotYetError` if the answer depends on a review that has not been approved.
    """
    return session.identifiers.on(opens_on).of_all(_members(session, known_on, opens_on))


def _members(session: IndexSession, known_on: date, opens_on: date) -> set[str]:
    index = session.stored()
    is_running = bool(index and index.launched_on and index.launched_on <= known_on)
    known_on = min(known_on, closed_until(session) if is_running else (session.markets.price_span() or (known_on,))[-1])
    state = state_on(session, min(known_on, opens_on)) if is_running else None
    if state and state.day == opens_on:
        return set(state.members)
    if inputs := review_due(session, state, opens_on):
        return review_basket(inputs, known_on, opens_on).members
    if state is None:
        raise NotYetError(f"{session.code} has no close by {known_on}. See " + command("status", session.code) + ".")
    calculator = Calculator.after(session, session.ledger.calculation_reaching(state.day), None, opens_on)
    if parent := followed_index(session, calculator.rulebook):
        calculator = replace(calculator, linked_deletions=coming_exits(parent, state.day, opens_on))
    market = calculator.market(state.day, opens_on)
    return engine.look_ahead(calculator.spec_on(opens_on), market, state, state.day, opens_on).members


def review_due(session: IndexSession, state: State | None, opens_on: date) -> StageInputs | None:
    """The review that takes effect between the close in `state` and the open of `opens_on`, if there is one."""
    plan = last_review_before(session, opens_on)
    is_due = plan and (state is None or state.launched_on < plan.implementation_date >= state.day)
    return approved_review(session, plan) if plan and is_due else None


def last_review_before(session: IndexSession, opens_on: date) -> ReviewPlan | None:
    """The latest review that is in effect on that day."""
    begun = [plan for plan in session.ledger.plans().values() if plan.implementation_date < opens_on]
    coming = review_calendar.plans_between(session, opens_on - review_calendar.LONGEST_GAP, opens_on - _DAY)
    return max((p for p in [*begun, *coming] if not p.skipped), key=lambda p: p.implementation_date, default=None)


def approved_review(session: IndexSession, plan: ReviewPlan) -> StageInputs:
    """The inputs of an approved review's implement stage, as of the latest load."""
    stages = session.ledger.stages(plan.review)
    if not (plan.announced or ("weight" in stages and approval.standing_of(session, stages["weight"]).approved)):
        raise NotYetError(f"Review {plan.review} of {session.code} has yet to be approved.")
    return StageInputs(
        session,
        rulebook_versions.stage_rulebook(session, plan, "implement"),
        session.markets.latest_load(),
        stages["snapshot"].context,
        {name: stages[name] for name in STAGES[: STAGES.index("announce")]},
        (plan.implementation_date, plan.effective_date),
    )


def followed_index(session: IndexSession, rulebook: Rulebook) -> IndexSession | None:
    """The parent index whose deletions this one follows, if it has one."""
    code = rulebook.calculation.follow_exits
    return session.other(code) if code else None


def coming_exits(parent: IndexSession, known_on: date, opens_on: date) -> tuple[LinkedDeletion, ...]:
    """The constituents that the parent will have lost by the open of `opens_on`."""
    with suppress(NotYetError):
        named = parent.identifiers.on(opens_on).of_all
        gone = named(members(parent, known_on, known_on)) - named(_held_on(parent, known_on, opens_on))
        return _exits(parent, gone, opens_on)
    return ()


def exits_from_new_basket(
    parent: IndexSession, context: ReviewContext, basket: Collection[str], known_on: date, opens_on: date
) -> tuple[LinkedDeletion, ...]:
    """The securities in a new pro-forma that were in the parent index at the review, but have left it since.

    A security that has yet to join the parent does not count as having left. The parent may be on holiday, or may have
    postponed or skipped its own review.
    """
    named = parent.identifiers.on(opens_on).of_all
    held = named(parent.ledger.holdings_on(known_on).index.tolist())
    missing = (named(context.other_members.get(parent.code, ())) | held) & named(basket)
    try:
        held = named(_held_on(parent, known_on, opens_on))
        missing -= held
        if missing and _last_day_by(parent, opens_on) < opens_on:
            missing -= members(parent, known_on, opens_on)
        for plan in parent.ledger.plans().values():
            is_overdue = context.dates.cut_off <= plan.scheduled.implementation_date < opens_on
            if missing and is_overdue and plan.skipped:
                missing &= named(parent.ledger.holdings_on(context.dates.cut_off).index)
            elif missing and is_overdue and plan.implementation_date >= opens_on:
                eve = min(known_on, opens_on - _DAY)
                missing -= named(review_basket(approved_review(parent, plan), eve, opens_on).members)
    except NotYetError:  # the parent's review is not approved, so only its earlier constituents can have left
        missing &= named(parent.ledger.holdings_on(context.dates.cut_off).index) - held
    return _exits(parent, missing, opens_on)


def _held_on(parent: IndexSession, known_on: date, day: date) -> set[str]:
    """The parent's holdings at its last close on or before `day`, whether calculated or still expected."""
    day = _last_day_by(parent, day)
    if day <= min(known_on, closed_until(parent)) and len(held := parent.ledger.holdings_on(day)):
        return set(held.index.tolist())
    return members(parent, known_on, day)


def _last_day_by(session: IndexSession, day: date) -> date:
    return Calculator.current(session).days(day - LOOK_BACK, day)[-1]


def _exits(parent: IndexSession, names: Collection[str], day: date) -> tuple[LinkedDeletion, ...]:
    return tuple(LinkedDeletion(parent.code, name, day, None) for name in sorted(names))
