"""Gathers what each stage's gate needs from the store, and returns the frame that its suite checks."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from index_core.calculation import engine
from index_core.calculation.model import Rebalance
from index_core.common.later import later
from index_core.data.columns import stacked
from index_core.lifecycle import others
from index_core.lifecycle.calculator import state_on
from index_core.lifecycle.computations import Basis, Result, first_day_read
from index_core.lifecycle.decisions import missed_by
from index_core.lifecycle.digest import stage_digest
from index_core.lifecycle.frames import FRAMES_OF
from index_core.lifecycle.inheritance import context_from_json
from index_core.lifecycle.pending import CAPPED_AGAIN, carry_forward
from index_core.lifecycle.records import Stage
from index_core.lifecycle.session import IndexSession
from index_core.quality import review_measures as measures
from index_core.quality.price_measures import measure, remarks
from index_core.rules import idle
from index_core.rules.review import concentration_breaches
from index_core.rules.schedule import calendars_named

Previous = dict[str, Stage]


def is_intact(session: IndexSession, stage: Stage, parent: Stage | None) -> bool:
    """Whether the stage's rows, read afresh, still give the digest taken when it ran."""
    names = FRAMES_OF[stage.stage]
    frames = {name: session.ledger.frame(stage.stage_id, name) for name in names}
    return stage_digest(parent.digest if parent else "", frames, stage.details) == stage.digest


def _snapshot(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    count = None
    if previous:
        cut_off = context_from_json(previous["snapshot"].details["context"]).dates.cut_off
        count = measures.active_count(basis.session.frame(previous["snapshot"], "facts"), cut_off)
    facts = result.frames["facts"]
    return measures.snapshot_measures(basis.market_at_cut_off, facts, basis.context, count, basis.limits)


def _screen(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    count = None
    # A review that only reweights screens nobody, so it is compared with nothing.
    if previous and basis.dates.reference_date:
        count = int(basis.session.frame(previous["screen"], "candidates")["eligible"].sum())
    eligible = result.frames["candidates"]["eligible"]
    return measures.screen_measures(eligible, later(lambda: result.frames["verdicts"]), basis.context, count)


def _select(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    rules, dates, market = basis.rules, basis.dates, basis.market_at_cut_off
    notices = idle.idle_rules(rules, market, basis.frame("snapshot", "facts"), dates.cut_off)
    since = first_day_read(rules, dates)
    if idle.no_dividends(rules, market.corporate_actions, since):
        loaded = basis.calculator.market(dates.cut_off, dates.cut_off).corporate_actions
        notices |= idle.no_dividends(rules, loaded, since)
    own = measures.select_measures(result.frames["choices"], result.details["warnings"], dates.review)
    return stacked([own, remarks("idle", dates.review, notices)])


def _weight(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    market = basis.market_at_weighting
    shares = pd.Series(dtype="float64")
    if previous:
        since = context_from_json(previous["snapshot"].details["context"]).dates.weighting_date
        shares = basis.session.frame(previous["weight"], "weights")["shares"]
        shares = shares * market.split_growth(shares.index, np.datetime64(since), basis.dates.weighting_date)
    overlooked = idle.overlooked_issuers(
        basis.rules, result.frames["weights"]["weight"], basis.frame("snapshot", "facts")
    )
    return measures.weight_measures(
        market,
        result.frames["weights"],
        result.details["warnings"] | overlooked,
        basis.dates,
        turnover=result.details["turnover"],
        previous_shares=shares,
        limits=basis.limits,
        calendars=calendars_named(basis.rulebook),
    )


def _announce(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    markets, first = basis.session.markets, first_day_read(basis.rules, basis.dates)
    corrected = {
        *markets.changed_datasets(basis.earlier["snapshot"].known_at, first, basis.dates.cut_off),
        *markets.changed_datasets(basis.earlier["weight"].known_at, first, basis.dates.weighting_date),
    }
    notes = remarks("corrected", basis.dates.review, dict.fromkeys(sorted(corrected), "changed by a later load"))
    return stacked([_basket(basis, basis.frame("weight", "weights")), notes])


def _implement(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    basket, review, day = result.frames["basket"], basis.dates.review, basis.goes_live[0]
    breaches = concentration_breaches(basis.rules, basket["weight"], basis.frame("snapshot", "facts"))
    if mended := result.details.get(CAPPED_AGAIN):
        breaches += [*mended, "So the limits were applied again, and index shares differ from those announced."]
    market = basis.calculator.market(basis.dates.weighting_date, day)
    return stacked(
        [
            _basket(basis, basket),
            measures.pending_measures(market, carry_forward(basis, day, engine.trace_forward), day, basis.limits),
            measure("index", review, level_jump=_level_jump(basis, basket)),
            remarks("warning", review, {"index": " ".join(breaches)} if breaches else {}),
        ]
    )


def _basket(basis: Basis, basket: pd.DataFrame) -> pd.DataFrame:
    intact = is_intact(basis.session, basis.earlier["weight"], basis.earlier["select"])
    session, review, missed = basis.session, basis.dates.review, {}
    changed: dict[str, str] = {}
    # Once it has been implemented, the closes take whatever decisions come late.
    if review not in session.ledger.implemented():
        members = basis.frame("weight", "weights").index
        missed = missed_by(basis.claim, basis.earlier["snapshot"], members, basis.known_at)
        changed = others.changed_members(session, basis.rulebook, basis.dates, basis.context.other_members)
    own = measures.basket_measures(basket, review, intact=intact, ignored=missed)
    return stacked([own, remarks("other_index", review, changed)])


def _level_jump(basis: Basis, basket: pd.DataFrame) -> float:
    """Opens the next day on the new basket and nothing else, and compares the level with the close."""
    session, (close, effective) = basis.session, basis.goes_live
    stored = session.stored()
    if not (stored and stored.launched_on and stored.launched_on < close):
        return 0.0
    state = state_on(session, close)
    quiet = basis.calculator.market(state.day, state.day).until(state.day).without_events()
    rebalance = Rebalance(basis.dates.review, close, effective, basket)
    opening = engine.open_next(basis.calculator.spec, quiet, state, [rebalance])
    value = np.nansum(np.nanprod([opening.holdings[name] for name in ("index_shares", "price", "fx")], axis=0))
    closed = session.ledger.closed("levels", state.day, state.day).iloc[0]
    return float(value / opening.divisors[closed["series"]] / (closed["market_value"] / closed["divisor"]) - 1)


MEASURES: dict[str, Callable[[Basis, Result, Previous], pd.DataFrame]] = {
    "snapshot": _snapshot,
    "screen": _screen,
    "select": _select,
    "weight": _weight,
    "announce": _announce,
    "implement": _implement,
}
