"""Baskets that are derived from stored results when asked for: the next open, and a review's pro-forma."""

from datetime import date

import pandas as pd

from index_core.calculation.model import Opening
from index_core.pipeline import daily, inheritance, plans
from index_core.pipeline.calculator import LOOK_AHEAD, Calculator, state_on
from index_core.pipeline.computations import Basis, carry_forward
from index_core.pipeline.session import Session
from index_core.store import closes, stages


def next_open(session: Session, day: date) -> Opening:
    """The start-of-day basket that follows the close of `day`.

    Once the next day has closed it is worked out from the inputs that close used, so it can be reproduced.
    Until then it uses the latest inputs, and raises `WorkflowError` if a review due at that open is not ready.
    """
    state = state_on(session, day)
    calculator = Calculator.current(session, plans.review_days(session, state.day, state.day + LOOK_AHEAD))
    opens_on = calculator.next_day(state.day)
    closed = closes.calculation_reaching(session.db, session.code, opens_on)
    if closed:
        basket_id = closed.basket_id if closed.first_date == opens_on else None
        return Calculator.as_it_was(session, closed).open_next(state, basket_id)
    return calculator.open_next(state, daily.basket_due(session, state.day, opens_on))


def pro_forma(session: Session, announcement: stages.Stage, day: date) -> pd.DataFrame:
    """An announced basket at the close of `day`, by `security_id`, with the inputs known at that close."""
    line = stages.lineage(session.db, announcement.stage_id)
    closed = closes.calculation_reaching(session.db, session.code, day)
    known_at = max(announcement.known_at, closed.known_at if closed else 0)
    context = inheritance.context_from_json(line["snapshot"].details["context"])
    rulebook = session.stored_rulebook(announcement.rulebook_id)
    return carry_forward(Basis(session, rulebook, known_at, context, line, (day, day)), day)
