"""Recomputes stored reviews and closes from the inputs and rulebooks as they were at the time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial

from index_core.errors import IndexCoreError, WorkflowError
from index_core.lifecycle.closes.calculator import LOOK_AHEAD, Calculator, CloseBatch, exit_flags, stored_state
from index_core.lifecycle.corrections.comparing import close_mismatches, frame_differences
from index_core.lifecycle.corrections.windowed_flags import differences_in_any_window
from index_core.lifecycle.reviews.gate_inputs import is_intact
from index_core.lifecycle.reviews.stage_inputs import StageInputs
from index_core.lifecycle.reviews.stages import COMPUTATIONS
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.steps import Reached
from index_core.lifecycle.storage.protocols import Window
from index_core.lifecycle.storage.records import Stage, StoredCalculation


@dataclass
class Verification:
    reviews: int = 0
    closes: int = 0
    differences: list[str] = field(default_factory=list)


def verify(session: IndexSession, only_review: str | None = None, reached: Reached = lambda day: None) -> Verification:
    """Recalculates the stored reviews and closes, and returns any differences.

    `reached` reports progress: it is called with the date of each review, and then of each batch of closes.
    """
    found = Verification()
    # The lock stops the results from changing. Unlike `exclusive`, it writes nothing.
    with session.ledger.locked():
        calculations = [] if only_review else session.ledger.calculations()
        if calculations:
            expect_history(session, Counter(c.known_at for c in calculations).most_common(1)[0][0], calculations)
        for review, plan in session.ledger.plans().items():
            current = session.ledger.stages(review)
            if current and only_review in (None, review):
                reached(plan.scheduled.cut_off)
                found.reviews += 1
                found.differences += [f"Review {review}, " + text for text in _verify_review(session, current)]
        previous = None
        for stored in calculations:
            reached(stored.first_date)
            calculator = Calculator.as_it_was(session, stored)
            found.closes += len(calculator.days(stored.first_date, stored.last_date))
            found.differences += _verify_closes(session, calculator, stored, previous)
            previous = stored
    if not found.reviews and not found.closes:
        raise WorkflowError(f"Nothing is stored for {session.code} {only_review or ''}".rstrip() + " to verify.")
    return found


def expect_history(session: IndexSession, known_at: int, calculations: list[StoredCalculation]) -> None:
    """Tells the market source to read the prices of the whole history at once."""
    rulebook = session.rulebook
    first = calculations[0].first_date - timedelta(rulebook.history_days + 2 * 366)
    attributes = rulebook.attribute_names
    last = calculations[-1].last_date + LOOK_AHEAD
    session.markets.expect(Window(known_at, first, last, attributes, exit_flags=exit_flags(rulebook)))


def close_differences(
    calculator: Calculator, stored: StoredCalculation, previous: StoredCalculation | None
) -> list[str]:
    """How a stored batch of closes differs from this calculator's result."""
    session = calculator.session
    days = f"Closes {stored.first_date} to {stored.last_date}"
    state = stored_state(session, previous) if previous else None
    try:
        run = CloseBatch(calculator, stored.first_date, stored.basket_id, state, stored.base_value)
        result = run.through(stored.last_date)
    except IndexCoreError as error:
        return [f"{days} cannot be recomputed: " + error.message]
    return [f"{days}, {text}" for _, text in close_mismatches(session, result, stored.first_date, stored)]


def _verify_closes(
    session: IndexSession, calculator: Calculator, stored: StoredCalculation, previous: StoredCalculation | None
) -> list[str]:
    def differences(session: IndexSession) -> list[str]:
        return close_differences(replace(calculator, session=session), stored, previous)

    return differences_in_any_window(session, calculator.rulebook, stored.known_at, stored.first_date, differences)


def _stage_differences(inputs: StageInputs, stage: Stage, session: IndexSession) -> list[str]:
    try:
        frames = COMPUTATIONS[stage.stage](replace(inputs, session=session)).frames
        return [text for name, frame in frames.items() for text in frame_differences(session.frame(stage, name), frame)]
    except IndexCoreError as error:
        return ["it cannot be recomputed: " + error.message]


def _verify_review(session: IndexSession, current: dict[str, Stage]) -> Iterator[str]:
    context = current["snapshot"].context
    earlier: dict[str, Stage] = {}
    for name, stage in current.items():
        if not is_intact(session, stage, next(reversed(earlier.values()), None)):
            yield f"{name}: the stored rows have been changed since the stage ran."
        if name == "announce" and stage.passed:
            answers = session.ledger.approvals(current["weight"].stage_id)
            if not answers or not all(answer.approved for answer in answers):
                yield "announce: the pro-forma has no approval."
        if name in COMPUTATIONS:
            postponed_to = stage.details.get("effective_date") or stage.details.get("also_taken")
            effective = date.fromisoformat(postponed_to) if postponed_to else context.dates.effective_date
            close = stage.goes_live[0] if name == "implement" else context.dates.implementation_date
            rulebook = session.stored_rulebook(stage.rulebook_id)
            inputs = StageInputs(session, rulebook, stage.known_at, context, dict(earlier), (close, effective))
            differences = partial(_stage_differences, inputs, stage)
            for text in differences_in_any_window(session, rulebook, stage.known_at, close, differences):
                yield f"{name}: " + text
        earlier[name] = stage
