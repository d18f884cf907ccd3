"""Constituent lists from stored results: at a close, at the next open, and in a review's pro-forma."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.calculation import engine
from index_core.calculation.kernel import total_value
from index_core.calculation.model import LinkedDeletion, Opening, State
from index_core.data.identifiers import Renaming
from index_core.errors import InputError, WorkflowError
from index_core.lifecycle.closes.calculator import Calculator, rebalance_of, state_on, stored_state
from index_core.lifecycle.closes.progress import closed_until, last_calculation
from index_core.lifecycle.reviews import approval, expected
from index_core.lifecycle.reviews.linked_indexes import closed_exits
from index_core.lifecycle.reviews.stage_inputs import StageInputs
from index_core.lifecycle.reviews.stages import implement
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import Stage
from index_core.lifecycle.workflows import daily_close
from index_core.rules.model.measures import Measure
from index_core.rules.schedule import month_end
from index_core.rules.universe import measures
from index_core.rules.universe.history import PriceHistory

_VOLUME_DAYS = 30


def constituents(session: IndexSession, day: date | None = None, review: str | None = None) -> pd.DataFrame:
    """A review's target weights, or the holdings at a close (by default the last), largest first."""
    if review:
        basket = session.frame(approval.standing(session, review).basket, "weights")
    else:
        latest = last_calculation(session).last_date
        stored = session.stored()
        basket = session.ledger.holdings_on(day or latest)
        if basket.empty or (day and day > latest):
            raise InputError(
                f"{session.code} has closes from {stored and stored.launched_on} to {latest}, not on {day}."
            )
        if day and (closed := basket["date"].iloc[0].date()) != day:
            session.progress(f"{session.code} is not calculated on {day}. This is the close of {closed}.")
    return basket.sort_values("weight", ascending=False, kind="stable")[["weight", "index_shares", "price", "fx"]]


def next_open(session: IndexSession, day: date) -> Opening:
    """The start-of-day holdings that follow the close of `day`.

    Once the next day has closed, they are calculated from the inputs that close used, so they can be reproduced. Until
    then they use the latest inputs, and `WorkflowError` is raised if a review due at that open is not ready.
    """
    if (index := session.stored()) and index.ceased_on and index.ceased_on <= day:
        raise WorkflowError(f"{session.code} ends with the close of {index.ceased_on}.")
    state = state_on(session, day)
    opens_on = Calculator.current(session).next_day(state.day)
    closed = session.ledger.calculation_reaching(opens_on)
    if closed:
        basket_id = closed.basket_id if closed.first_date == opens_on else None
        return Calculator.as_it_was(session, closed).open_next(state, basket_id)
    daily_close.basket_due(session, state.day, opens_on)  # raises if a review is not ready
    return _coming_open(session, state)


def _coming_open(session: IndexSession, state: State) -> Opening:
    """The open after the last close, with the latest inputs. A review due then need only be approved."""
    opens_on = Calculator.current(session).next_day(state.day)
    calculator = Calculator.after(session, last_calculation(session), None, opens_on)
    parent = expected.followed_index(session, calculator.rulebook)
    rebalances = []
    exits = list[LinkedDeletion]()
    if inputs := expected.review_due(session, state, opens_on):
        basket = implement(inputs).frames["basket"]
        rebalances = [rebalance_of(session, inputs.rulebook, inputs.earlier["select"], basket, inputs.goes_live)]
        calculator = replace(calculator, screens=inputs.rulebook)
        if parent:
            exits += expected.exits_from_new_basket(parent, inputs.context, basket.index, opens_on, opens_on)
    if parent:
        exits += _exits_by(parent, state.day, opens_on)
    calculator = replace(
        calculator, linked_deletions=tuple({(row.day, row.security_id): row for row in exits}.values())
    )
    return calculator.open_with(state, rebalances)


def _exits_by(parent: IndexSession, since: date, opens_on: date) -> Iterator[LinkedDeletion]:
    """The parent index's deletions after `since`, both those already made and those expected by `opens_on`."""
    yield from closed_exits(parent, since, opens_on)
    if closed_until(parent) >= opens_on:
        return
    state = stored_state(parent, last_calculation(parent))
    opening = _coming_open(parent, state)
    if opening.day < opens_on:
        yield from expected.coming_exits(parent, state.day, opens_on)
    held = set(state.lines["security_id"])
    if inputs := expected.review_due(parent, state, opening.day):  # an addition may be dropped as it takes effect
        held.update(inputs.frame("weight", "weights").index, implement(inputs).frames["basket"].index)
    held = parent.identifiers.on(opening.day).of_all(held)
    for name in sorted(held.difference(opening.holdings.index) | opening.exit_prices.keys()):
        yield LinkedDeletion(parent.code, name, opening.day, opening.exit_prices.get(name))


def known_after(session: IndexSession, day: date) -> int:
    """The latest load that the close after `day` used, or will use."""
    closed = session.ledger.calculation_reaching(Calculator.current(session).next_day(day))
    return closed.known_at if closed else session.markets.latest_load()


def coming_share_changes(session: IndexSession, day: date, known_at: int) -> pd.DataFrame | None:
    """The pending share changes, as known at the close of `day`. None if shares change only at reviews."""
    closed = session.ledger.calculation_reaching(day)
    calculator = replace(Calculator.as_it_was(session, closed), known_at=known_at) if closed else None
    if calculator is None or (spec := calculator.spec_on(month_end(day, 0) + timedelta(1))).rules.share_changes is None:
        return None
    return engine.coming_share_changes(spec, calculator.market(day, day), state_on(session, day))


def pro_forma(session: IndexSession, announcement: Stage, day: date) -> pd.DataFrame:
    """An announced review's expected holdings, by `security_id`, at the closing prices of `day`.

    It uses the same inputs as that evening's `next_open`.
    """
    return pro_forma_on(announced(session, announcement, known_after(session, day)), day)


def pro_forma_on(inputs: StageInputs, day: date) -> pd.DataFrame:
    """A review's expected holdings, with the closing prices and the identifiers of `day`."""
    return _renaming(inputs, day).of_rows(expected.review_basket(inputs, day).basket)


def _renaming(inputs: StageInputs, day: date) -> Renaming:
    return inputs.session.markets.identifiers(inputs.known_at).on(day)


def announced(session: IndexSession, announcement: Stage, known_at: int) -> StageInputs:
    """An announced review's inputs after the load `known_at`, or at the announcement if that was later."""
    stages = session.ledger.lineage(announcement.stage_id)
    rulebook = session.stored_rulebook(announcement.rulebook_id)
    known_at = max(announcement.known_at, known_at)
    return StageInputs(session, rulebook, known_at, stages["snapshot"].context, stages, announcement.goes_live)


def trades(inputs: StageInputs, new: pd.DataFrame, day: date) -> pd.DataFrame:
    """The trades from the holdings at the close of `day` to that day's pro-forma, `new`, by `security_id`."""
    now = _renaming(inputs, day).of_rows(inputs.session.ledger.holdings_on(day))
    ids = now.index.union(new.index).sort_values()
    # As at the rebalance, a constituent keeps the price that was published for it.
    price, fx = (now[name].combine_first(new[name]).reindex(ids).to_numpy() for name in ("price", "fx"))
    shares_now, shares_new = (held["index_shares"].reindex(ids, fill_value=0.0).to_numpy() for held in (now, new))
    value = total_value(shares_now, price, fx)
    shares_new = shares_new * (value / total_value(shares_new, price, fx))
    volume = _average_volume(inputs, ids, day)
    rebalance = rebalance_of(inputs.session, inputs.rulebook, inputs.earlier["select"], new, inputs.goes_live)
    columns = {
        "price": price,
        "fx": fx,
        "change": np.select([~ids.isin(now.index), ~ids.isin(new.index)], ["add", "delete"], "keep"),
        "shares_now": shares_now,
        "shares_new": shares_new,
        "shares_change": shares_new - shares_now,
        "weight_now": shares_now * price * fx / value,
        "weight_new": shares_new * price * fx / value,
        "average_volume": volume,
        "days_to_trade": np.abs(shares_new - shares_now) / np.where(volume > 0, volume, np.nan),
        "implementation_date": rebalance.implementation_date,
        "effective_date": rebalance.effective_date,
        "phase_sessions": rebalance.steps,
    }
    return pd.DataFrame(columns, ids)


def _average_volume(inputs: StageInputs, ids: pd.Index, day: date) -> np.ndarray:
    """Shares traded in a session, adjusted for splits as a review's screens adjust them."""
    market = inputs.calculator.market(day, day).until(day)
    history = PriceHistory(
        market, market.renaming.of_holdings(ids), day - timedelta(_VOLUME_DAYS), day, inputs.rulebook.currency
    )
    measure = Measure(kind="average_volume", days=_VOLUME_DAYS)
    return measures.readings(measure, history, history.on_market_since)[0]
