"""The daily close.

1. Start from the last stored close, and take the days up to the next review's implementation.
2. If a review is due to take effect, insist that it has been approved and implemented.
3. Calculate the days in one pass.
4. Stop short of the first day that lacks an input, is still waiting for data, or fails the gate.
5. Store the good days with their gate result in one transaction, then say why it stopped.
"""

import json
from datetime import date, timedelta

import pandas as pd

from index_core.calculation.model import Calculation
from index_core.common import clock
from index_core.errors import IndexCoreError, NotYetError, WorkflowError, name_some
from index_core.pipeline import plans
from index_core.pipeline.calculator import LOOK_AHEAD, Calculator, Run, stored_state
from index_core.pipeline.session import Session
from index_core.quality.close_measures import CloseInspection
from index_core.quality.results import Gate
from index_core.store import closes, gates, inputs, stages

# Bounds the memory and the work lost to a crash when an index has no reviews to break up its history.
_LONGEST_RUN = timedelta(366)
_DAY = timedelta(1)


def launch(session: Session, review: str, day: date, base_value: float) -> None:
    """The first close, on the basket of an implemented review."""
    with session.exclusive():
        basket_id = stages.implemented_reviews(session.db, session.code)[review]
        calculator = Calculator.current(session, [plans.plan_of(session, review).scheduled.effective_date])
        _close(Run(calculator, day, basket_id, base_value=base_value), day)


def close_latest(session: Session) -> None:
    """Closes every day for which members' prices have been loaded."""
    with session.exclusive():
        if newest := _newest_price_day(session):
            close_through(session, min(newest, clock.today()))


def has_prices_from(session: Session, day: date) -> bool:
    """Whether members' prices reach `day`."""
    return (_newest_price_day(session) or last_calculation(session).last_date) >= day


def close_through(session: Session, through: date) -> None:
    """Closes every calculation day up to `through`, in order."""
    with session.exclusive():
        while True:
            last = last_calculation(session)
            days = Calculator.current(session).days(last.last_date + _DAY, through)
            if not days:
                return
            _close_next_run(session, last, days)


def last_calculation(session: Session) -> closes.StoredCalculation:
    last = closes.last_calculation(session.db, session.code)
    if last is None:
        raise WorkflowError(
            f"{session.code} has no levels yet. Launch it with `indexctl run {session.code} --from DATE`."
        )
    return last


def has_closed_after(session: Session, day: date) -> bool:
    last = closes.last_calculation(session.db, session.code)
    return last is not None and last.last_date > day


def basket_due(session: Session, closed_on: date, next_day: date) -> int | None:
    """The implement stage that takes effect on `next_day`, if a review does."""
    stored = session.stored()
    assert stored and stored.launched_on
    due = plans.plans_between(session, max(closed_on, stored.launched_on + _DAY), next_day - _DAY)
    if not due:
        return None
    plan = due[-1]
    basket_id = stages.implemented_reviews(session.db, session.code).get(plan.review)
    if basket_id is None:
        named = f"{session.code} {plan.review}"
        held_up = f"{session.code} cannot go past {plan.implementation_date}: review {plan.review} is not"
        if plan.announced:
            raise NotYetError(f"{held_up} implemented yet. Finish it with `indexctl review {named}`.")
        raise WorkflowError(
            f"{held_up} approved and announced. See `indexctl status {named}`, then approve, postpone or skip it."
        )
    return basket_id


def _newest_price_day(session: Session) -> date | None:
    state = stored_state(session, last_calculation(session))
    return inputs.last_price_day(session.db, state.members, state.day)


def _close_next_run(session: Session, last: closes.StoredCalculation, days: list[date]) -> None:
    first = days[0]
    if amended := closes.amended_reviews(session.db, session.code):
        raise WorkflowError(
            f"{session.code}'s levels rest on review {name_some(amended)}, which has been amended since. "
            f"Finish that review, then run `indexctl restate {session.code}`."
        )
    basket_id = basket_due(session, last.last_date, first)
    if first > clock.today():
        raise NotYetError(f"{session.code} cannot close {first} before that day.")
    upcoming = plans.plan_after(session, first - _DAY)
    limit = min(first + _LONGEST_RUN, clock.today(), upcoming.implementation_date if upcoming else date.max)
    through = max(day for day in days if day <= limit)
    calculator = Calculator.current(session, plans.review_days(session, last.last_date, through + LOOK_AHEAD))
    _close(Run(calculator, first, basket_id, state=stored_state(session, last)), through)


def _close(run: Run, through: date) -> None:
    calculator, session, first = run.calculator, run.calculator.session, run.first

    def close_up_to(bad_day: date) -> None:
        if good_days := calculator.days(first, bad_day - _DAY):
            _close(run, good_days[-1])

    try:
        result = run.through(through)
    except IndexCoreError as error:
        close_up_to(min(getattr(error, "day", None) or first, through))
        raise
    levels = closes.as_stored("levels", result.levels)
    holdings = closes.as_stored("holdings", result.holdings)
    inspection = CloseInspection(calculator.market(first, through), session.rulebook.currency, levels, holdings)
    if incomplete := inspection.first_incomplete_day(gates.waivers(session.db, session.code)):
        day, rows = incomplete
        close_up_to(day)
        raise NotYetError(
            f"{session.code} is waiting for the prices or rates of {day}: {name_some(rows)}. Load them; "
            "for a name that did not trade, load a halt or waive missing_price (for a rate, missing_fx)."
        )
    limits = session.rulebook.in_force(through).quality
    gate = session.gate("close", inspection.measures(limits, _level_before(session, first, levels)), limits)
    if not gate.passed:
        day = min(date.fromisoformat(offender.when) for check in gate.failures for offender in check.standing)
        close_up_to(day)
        gates.add_gate(session.db, session.code, gate, close_date=day)
        raise session.refusal(gate, f"the close of {day}")
    _store(run, result, gate)


def _level_before(session: Session, day: date, levels: pd.DataFrame) -> float | None:
    earlier = closes.levels(session.db, session.code, day - LOOK_AHEAD, day - _DAY)
    same_series = earlier.loc[earlier["series"] == levels["series"].iloc[0], "level"]
    return float(same_series.iloc[-1]) if len(same_series) else None


def _store(run: Run, result: Calculation, gate: Gate) -> None:
    calculator, session, db = run.calculator, run.calculator.session, run.calculator.session.db
    with db.transaction():
        calculation_id = closes.add_calculation(
            db,
            {name: getattr(result, name) for name in closes.TABLES},
            index_code=session.code,
            first_date=run.first,
            last_date=result.state.day,
            known_at=calculator.known_at,
            rulebook_id=session.rulebook_id,
            basket_id=run.basket_id,
            base_value=run.base_value,
            review_days=list(calculator.review_days),
            state=json.dumps(result.state.to_json()),
            back_test=session.back_test,
            created_by=session.actor,
            restatement_id=session.restatement_id,
        )
        gates.add_gate(db, session.code, gate, calculation_id=calculation_id, close_date=result.state.day)
    if not session.back_test:
        session.progress(f"{session.code}: closed {result.state.day}.")
        session.report_warnings(gate)
