"""Baskets that are read or derived from stored results: a close's, the next open's, and a review's pro-forma."""

from dataclasses import replace
from datetime import date

import pandas as pd

from index_core.calculation import engine
from index_core.calculation.model import Opening
from index_core.errors import InputError
from index_core.lifecycle import approval, daily, inheritance
from index_core.lifecycle.calculator import Calculator, state_on
from index_core.lifecycle.computations import Basis
from index_core.lifecycle.pending import basket_on
from index_core.lifecycle.records import Stage
from index_core.lifecycle.session import IndexSession


def constituents(session: IndexSession, day: date | None = None, review: str | None = None) -> pd.DataFrame:
    """A review's targets, or the basket at a close (by default the last), by `security_id`, largest first."""
    if review:
        basket = session.frame(approval.standing(session, review).basket, "weights")
    else:
        latest, stored = daily.last_calculation(session).last_date, session.stored()
        basket = session.ledger.holdings_on(day or latest)
        if basket.empty or (day and day > latest):
            raise InputError(
                f"{session.code} has closes from {stored and stored.launched_on} to {latest}, not on {day}."
            )
        if day and (closed := basket["date"].iloc[0].date()) != day:
            session.progress(f"{session.code} is not calculated on {day}. This is the close of {closed}.")
    return basket.sort_values("weight", ascending=False, kind="stable")[["weight", "index_shares", "price", "fx"]]


def next_open(session: IndexSession, day: date) -> Opening:
    """The start-of-day basket that follows the close of `day`.

    Once the next day has closed it is worked out from the inputs that close used, so it can be reproduced.
    Until then it uses the latest inputs, and raises `WorkflowError` if a review due at that open is not ready.
    """
    state = state_on(session, day)
    opens_on = Calculator.current(session).next_day(state.day)
    closed = session.ledger.calculation_reaching(opens_on)
    if closed:
        basket_id = closed.basket_id if closed.first_date == opens_on else None
        return Calculator.as_it_was(session, closed).open_next(state, basket_id)
    basket_id = daily.basket_due(session, state.day, opens_on)
    return Calculator.for_closes(session, daily.last_calculation(session), basket_id, opens_on).open_next(
        state, basket_id
    )


def coming_share_changes(session: IndexSession, day: date, known_at: int) -> pd.DataFrame | None:
    """As known at the close of `day`. None if the index leaves share changes to its reviews."""
    closed = session.ledger.calculation_reaching(day)
    calculator = replace(Calculator.as_it_was(session, closed), known_at=known_at) if closed else None
    if calculator is None or calculator.spec.rules.share_changes is None:
        return None
    return engine.coming_share_changes(calculator.spec, calculator.market(day, day), state_on(session, day))


def pro_forma(session: IndexSession, announcement: Stage, day: date) -> pd.DataFrame:
    """An announced basket at the close of `day`, by `security_id`, with the inputs known at that close."""
    line = session.ledger.lineage(announcement.stage_id)
    closed = session.ledger.calculation_reaching(day)
    known_at = max(announcement.known_at, closed.known_at if closed else 0)
    context = inheritance.context_from_json(line["snapshot"].details["context"])
    rulebook = session.stored_rulebook(announcement.rulebook_id)
    close, effective = (date.fromisoformat(announcement.details[k]) for k in ("implementation_date", "effective_date"))
    return basket_on(Basis(session, rulebook, known_at, context, line, (close, effective)), day)[0]
