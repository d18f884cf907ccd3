"""Gathers what each stage's gate needs from the store, and returns the frame that its suite checks."""

from collections.abc import Callable
from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.calculation import engine
from index_core.calculation.model import Rebalance
from index_core.common.lazy import Lazy
from index_core.data.columns import stacked
from index_core.data.lookups import for_names, isin
from index_core.data.market import Market
from index_core.errors import name_some
from index_core.lifecycle.closes.calculator import state_on
from index_core.lifecycle.governance.decisions import missed_by
from index_core.lifecycle.reviews import parent_members
from index_core.lifecycle.reviews.pro_forma import carry_forward
from index_core.lifecycle.reviews.stage_inputs import Result, StageInputs, first_day_read
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.digest import stage_digest
from index_core.lifecycle.storage.frames import FRAMES_OF
from index_core.lifecycle.storage.protocols import Window
from index_core.lifecycle.storage.records import Stage
from index_core.quality import review_measures as measures
from index_core.quality.count_measures import EARLIEST_COUNT
from index_core.quality.price_measures import measure, remarks, staleness
from index_core.rules.diagnostics import ineffective_rules, stale_inputs
from index_core.rules.review import concentration_breaches
from index_core.rules.schedule import calendars_named

Previous = dict[str, Stage]


def is_intact(session: IndexSession, stage: Stage, parent: Stage | None) -> bool:
    """Whether the stage's rows, read afresh, still give the digest taken when it ran."""
    names = FRAMES_OF[stage.stage]
    frames = {name: session.ledger.frame(stage.stage_id, name) for name in names}
    return stage_digest(parent.digest if parent else "", frames, stage.details) == stage.digest


def _snapshot(basis: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    count, cut_off = None, basis.dates.cut_off - timedelta(basis.rules.carry_days)
    if previous:
        cut_off = previous["snapshot"].context.dates.cut_off
        count = measures.active_count(basis.session.frame(previous["snapshot"], "facts"), cut_off)
    facts = result.frames["facts"]
    since = cut_off if basis.rules.reads_share_counts else None
    return measures.snapshot_measures(basis.market_at_cut_off, facts, basis.context, count, basis.limits, since)


def _screen(basis: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    count = None
    # A review that only reweights screens nobody, so it is compared with nothing.
    if previous and basis.dates.reference_date:
        count = int(basis.session.frame(previous["screen"], "candidates")["eligible"].sum())
    eligible = result.frames["candidates"]["eligible"]
    return measures.screen_measures(eligible, Lazy(lambda: result.frames["verdicts"]), basis.context, count)


def _select(basis: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    rules, dates, market = basis.rules, basis.dates, basis.market_at_cut_off
    notices = ineffective_rules.ineffective_rules(rules, market, basis.frame("snapshot", "facts"), dates.cut_off)
    since = first_day_read(rules, dates)
    if ineffective_rules.no_dividends(rules, market.corporate_actions, since):
        loaded = basis.calculator.market(dates.cut_off, dates.cut_off).corporate_actions
        notices |= ineffective_rules.no_dividends(rules, loaded, since)
    choices = result.frames["choices"]
    notices = _few_dividends(basis, choices.index[choices["selected"].to_numpy()]) | notices
    parts = [measures.select_measures(choices, result.details["warnings"], dates.review)]
    if len(series := stale_inputs.series_last_priced(rules, market, dates.cut_off)):
        stale = staleness(market, series["priced_on"], dates.cut_off)
        # A stale benchmark, or a stale series of a country that is or will be held, moves constituents.
        held = {*basis.context.memory.get("countries", ()), *result.details["memory"].get("countries", ())}
        matters = series["country"].isna() | series["country"].isin(held)
        parts.append(measure(stale.index[matters], dates.cut_off, stale_sessions=stale[matters]))
        for name, day in series.loc[~matters & (stale > basis.limits.max_stale_sessions), "priced_on"].items():
            notices[str(name)] = f"This series has had no close since {day.date()}. Load its closes, or its delisting."
    return stacked([*parts, remarks("idle", dates.review, notices)])


def _few_dividends(basis: StageInputs, chosen: pd.Index) -> dict[str, str]:
    """A total return series is too low, and looks no different, if most constituents' dividends are not loaded."""
    readers, day = [name for name in basis.rules.calculation.series if name != "price"], basis.dates.cut_off
    if not readers:
        return {}
    since = day - stale_inputs.A_YEAR_AND_MORE
    lacking = stale_inputs.without_dividends(basis.calculator.market(day, day).corporate_actions, chosen, since)
    if 2 * len(lacking) > len(chosen):  # only then are the older dividends worth reading
        whole = basis.session.markets.read(Window(basis.known_at, day, day, frozenset(), all_dividends=True))
        lacking = stale_inputs.without_dividends(whole.corporate_actions, lacking, since)
    if 2 * len(lacking) <= len(chosen):
        return {}
    said = f"It reinvests dividends, but {len(lacking)} of {len(chosen)} constituents have none on file since {since}"
    return {f"series.{name}": f"{said}: {name_some(lacking)}." for name in readers}


def _weight(basis: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    market = basis.market_at_weighting
    shares = pd.Series(dtype="float64")
    if previous:
        since = previous["snapshot"].context.dates.weighting_date
        shares = basis.session.frame(previous["weight"], "weights")["shares"]
        shares = shares * market.split_growth(shares.index, np.datetime64(since), basis.dates.weighting_date)
    overlooked = ineffective_rules.overlooked_issuers(
        basis.rules, result.frames["weights"]["weight"], basis.frame("snapshot", "facts")
    )
    names, entrants = result.frames["weights"].index, None
    if basis.rules.reads_share_counts:
        entrants = names[~isin(names, basis.context.incumbents)] if previous else names
        market = _back_to_counts(basis, names)
    return measures.weight_measures(
        market,
        result.frames["weights"],
        result.details["warnings"] | overlooked,
        basis.dates,
        turnover=result.details["turnover"],
        previous_shares=shares,
        limits=basis.limits,
        calendars=calendars_named(basis.rulebook),
        sized_entrants=entrants,
    )


def _back_to_counts(basis: StageInputs, names: pd.Index) -> Market:
    """The market at the weighting date, from before the oldest share count of these securities."""
    market, dates = basis.market_at_weighting, basis.dates
    counted_on = for_names(market.shares_on(dates.weighting_date)["as_of"], names).astype("datetime64[D]")
    oldest = np.fmin.reduce(counted_on, initial=np.datetime64(dates.cut_off)).item()
    first = max(oldest, dates.cut_off - measures.COUNT_REACH) - EARLIEST_COUNT
    if first >= first_day_read(basis.rules, dates):
        return market
    window = Window(basis.known_at, first, dates.weighting_date, frozenset())
    return basis.session.markets.read(window).until(dates.weighting_date)


def _announce(basis: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    markets, first = basis.session.markets, first_day_read(basis.rules, basis.dates)
    corrected = {
        *markets.changed_datasets(basis.earlier["snapshot"].known_at, first, basis.dates.cut_off),
        *markets.changed_datasets(basis.earlier["weight"].known_at, first, basis.dates.weighting_date),
    }
    notes = remarks("corrected", basis.dates.review, dict.fromkeys(sorted(corrected), "changed by a later load"))
    return stacked([_basket(basis, basis.frame("weight", "weights"), basis.dates.announcement_date), notes])


def _implement(basis: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    basket, review, day = result.frames["basket"], basis.dates.review, basis.goes_live[0]
    breaches = concentration_breaches(basis.rules, basket["weight"], basis.frame("snapshot", "facts"))
    if mended := result.details.get("capped_again"):
        breaches += [*mended, "So the limits were applied again, and index shares differ from those announced."]
    market = basis.calculator.market(basis.dates.weighting_date, day)
    return stacked(
        [
            _basket(basis, basket, day),
            measures.pending_measures(market, carry_forward(basis, day, engine.trace_forward), day, basis.limits),
            measure("index", review, level_jump=_level_jump(basis, basket)),
            remarks("warning", review, {"index": " ".join(breaches)} if breaches else {}),
        ]
    )


def _basket(basis: StageInputs, basket: pd.DataFrame, day: date) -> pd.DataFrame:
    intact = is_intact(basis.session, basis.earlier["weight"], basis.earlier["select"])
    session, review, missed = basis.session, basis.dates.review, {}
    changed: dict[str, str] = {}
    # Once it has been implemented, the closes take whatever decisions come late.
    if review not in session.ledger.implemented():
        members = basis.frame("weight", "weights").index
        missed = missed_by(basis.claim, basis.earlier["snapshot"], members, basis.known_at)
        changed = parent_members.changed_members(session, basis.rulebook, basis.dates, basis.context.other_members, day)
    own = measures.basket_measures(basket, review, intact=intact, ignored=missed)
    return stacked([own, remarks("other_index", review, changed)])


def _level_jump(basis: StageInputs, basket: pd.DataFrame) -> float:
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


MEASURES: dict[str, Callable[[StageInputs, Result, Previous], pd.DataFrame]] = {
    "snapshot": _snapshot,
    "screen": _screen,
    "select": _select,
    "weight": _weight,
    "announce": _announce,
    "implement": _implement,
}
