"""Finds the first published close that the current inputs would change. Loads and restatements both use it.

When a correction is left unpublished, each range of closes that it affects gets a fingerprint of how it would now be
calculated. The range is reported again only if that changes. A restatement ignores the fingerprints.
"""

import hashlib
import json
from bisect import bisect_left
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from index_core.errors import IndexCoreError
from index_core.lifecycle.closes.calculator import Calculator, CloseBatch
from index_core.lifecycle.corrections.comparing import close_mismatches, frame_differences, has_state, table_mismatches
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.reviews.execution import basis_of, is_up_to_date
from index_core.lifecycle.reviews.linked_indexes import calculator_for_closes
from index_core.lifecycle.reviews.stages import implement
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import StoredCalculation

_LONGEST_RANGE = timedelta(366)


@dataclass(frozen=True)
class CloseRange:
    """Consecutive stored calculations that can be recalculated in one pass."""

    calculations: list[StoredCalculation]
    before: StoredCalculation | None

    @property
    def start(self) -> StoredCalculation:
        return self.calculations[0]

    @property
    def last_date(self) -> date:
        return self.calculations[-1].last_date


def close_ranges(calculations: list[StoredCalculation], ends: Collection[str] = ()) -> Iterator[CloseRange]:
    """Groups calculations into ranges with one rebalance at most, one rulebook, and all live or all back-tested.

    No range goes on past one of the dates in `ends`.
    """
    close_range = None
    for before, stored in zip([None, *calculations], calculations, strict=False):
        if close_range and str(close_range.last_date) not in ends and _continues(close_range.start, stored):
            close_range.calculations.append(stored)
            continue
        if close_range:
            yield close_range
        close_range = CloseRange([stored], before)
    if close_range:
        yield close_range


def first_affected(session: IndexSession, since: date = date.min, *, current_rules: bool = False) -> date | None:
    """The first close that would now come out differently, given that no input before `since` has changed."""
    return next((day for day, _ in _affected(session, since, current_rules=current_rules)), None)


def note_what_is_due(session: IndexSession, since: date) -> date | None:
    """Records and returns the first close that needs restating, after a change dated `since` or later."""
    declined = _declined(session)
    due = (
        day
        for day, close_range in _affected(session, min(since, session.ledger.restatement_due() or since))
        if (was := declined.get(str(close_range.last_date))) is None or was != _fingerprint(session, close_range)
    )
    first = next(due, None)
    session.ledger.mark_restatement_due(first)
    return first


def fingerprints(session: IndexSession) -> dict[str, str]:
    """By its last date, the fingerprint of each range of closes that the current inputs would change."""
    found = {str(each.last_date): _fingerprint(session, each) for _, each in _affected(session, date.min)}
    return dict.fromkeys(_declined(session), "") | {day: mark for day, mark in found.items() if mark}


def _declined(session: IndexSession) -> dict[str, str]:
    index = session.stored()
    return index.declined if index else {}


def _affected(session: IndexSession, since: date, *, current_rules: bool = False) -> Iterator[tuple[date, CloseRange]]:
    for close_range in close_ranges(session.ledger.calculations(), _declined(session)):
        if close_range.last_date < since:
            continue
        closing = session.derived(closing_rulebook_id=None if current_rules else close_range.start.rulebook_id)
        if close_range.start.basket_id and has_stale_basket(session, close_range.start.basket_id):
            yield close_range.start.first_date, close_range
        elif day := _first_difference(closing, close_range):
            yield day, close_range


def _fingerprint(session: IndexSession, close_range: CloseRange) -> str | None:
    """None if the range can no longer be calculated."""
    start = close_range.start
    closing = session.derived(closing_rulebook_id=start.rulebook_id)
    calculator = calculator_for_closes(closing, close_range.before, start.basket_id, close_range.last_date)
    try:
        result = _batch(calculator, close_range).through(close_range.last_date)
        basket = [_implemented_again(session, start.basket_id)] if start.basket_id else []
    except IndexCoreError:
        return None
    digest = hashlib.sha256(json.dumps(result.state.to_json()).encode())
    for table in (result.levels, result.holdings, *basket):
        digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()


def _batch(calculator: Calculator, close_range: CloseRange) -> CloseBatch:
    start, before = close_range.start, close_range.before
    state = calculator.session.ledger.state(before.calculation_id) if before else None
    return CloseBatch(calculator, start.first_date, start.basket_id, state, start.base_value)


def _implemented_again(session: IndexSession, basket_id: int) -> pd.DataFrame:
    stages = session.ledger.lineage(basket_id)
    plan = review_calendar.plan_of(session, stages.pop("implement").review)
    return implement(basis_of(session, plan, stages)).frames["basket"]


def has_stale_basket(session: IndexSession, basket_id: int) -> bool:
    """Whether the review was amended, or a correction changes its pro-forma between weighting and implementation."""
    stage = session.ledger.lineage(basket_id)["implement"]
    if stage.superseded_at:
        return True
    if is_up_to_date(session, stage):
        return False
    try:
        again = _implemented_again(session, basket_id)
    except IndexCoreError:  # the restatement will say why
        return True
    return any(frame_differences(session.frame(stage, "basket"), again))


def _continues(start: StoredCalculation, stored: StoredCalculation) -> bool:
    same = (start.rulebook_id, start.back_test) == (stored.rulebook_id, stored.back_test)
    short = stored.last_date - start.first_date <= _LONGEST_RANGE
    return same and short and not stored.basket_id and not start.base_value


def _first_difference(session: IndexSession, close_range: CloseRange) -> date | None:
    start = close_range.start
    before = close_range.before
    last = close_range.last_date
    calculator = calculator_for_closes(session, before, start.basket_id, last)
    stored = session.stored_rulebook(start.rulebook_id)
    same_rules = (stored.revision, stored.source) == (calculator.rulebook.revision, calculator.rulebook.source)
    same_inputs = all(each.known_at == calculator.known_at for each in close_range.calculations)
    redirects = {redirect for each in close_range.calculations for redirect in each.redirects}
    linked = {row for each in close_range.calculations for row in (*each.linked_levels, *each.linked_deletions)}
    same_inputs &= linked == {*calculator.linked_levels, *calculator.linked_deletions}
    if same_rules and same_inputs and redirects == set(calculator.redirects):
        return None
    batch = _batch(calculator, close_range)
    try:
        mismatches = close_mismatches(session, batch.through(last), start.first_date, close_range.calculations[-1])
        first = min((day for day, _ in mismatches), default=None)
    except IndexCoreError as error:  # the restatement will say why
        first = _first_before_failure(batch, error, last)
    if first is None:
        return None
    return _first_wrong_state(batch, [each for each in close_range.calculations if each.last_date < first]) or first


def _first_before_failure(batch: CloseBatch, error: IndexCoreError, last: date) -> date:
    """The day that can no longer be calculated, unless an earlier one differs."""
    day: date = min(max(error.day or batch.first, batch.first), last)
    if not (earlier := batch.calculator.days(batch.first, day - timedelta(1))):
        return day
    try:
        mismatches = table_mismatches(batch.calculator.session, batch.through(earlier[-1]), batch.first, earlier[-1])
    except IndexCoreError as earlier_error:
        return _first_before_failure(batch, earlier_error, earlier[-1])
    return min((each for each, _ in mismatches), default=day)


def _first_wrong_state(batch: CloseBatch, calculations: list[StoredCalculation]) -> date | None:
    """The first stored closing state that differs from the recalculated one.

    A restatement resumes from a stored state, which can be wrong before any level is. For example, a month-end forward
    rate is stored for use in the next day's level.
    """

    def is_wrong(stored: StoredCalculation) -> bool:
        try:
            return not has_state(batch.calculator.session, stored, batch.through(stored.last_date).state)
        except IndexCoreError:
            return True

    if not (calculations and is_wrong(calculations[-1])):
        return None
    return calculations[bisect_left(calculations, True, hi=len(calculations) - 1, key=is_wrong)].last_date
