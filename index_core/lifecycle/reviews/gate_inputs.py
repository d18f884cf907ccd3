"""Builds the table of measures that each review stage's quality gate checks."""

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
    """Whether the stage's stored rows still match the digest that was taken when it ran."""
    names = FRAMES_OF[stage.stage]
    frames = {name: session.ledger.frame(stage.stage_id, name) for name in names}
    return stage_digest(parent.digest if parent else "", frames, stage.details) == stage.digest


def _snapshot(inputs: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    count = None
    cut_off = inputs.dates.cut_off - timedelta(inputs.rules.carry_days)
    if previous:
        cut_off = previous["snapshot"].context.dates.cut_off
        count = measures.active_count(inputs.session.frame(previous["snapshot"], "facts"), cut_off)
    facts = result.frames["facts"]
    since = cut_off if inputs.rules.reads_share_counts else None
    return measures.snapshot_measures(inputs.market_at_cut_off, facts, inputs.context, count, inputs.limits, since)


def _screen(inputs: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    count = None
    # A review that only reweights applies no screens, so there is no count to compare.
    if previous and inputs.dates.reference_date:
        count = int(inputs.session.frame(previous["screen"], "candidates")["eligible"].sum())
    eligible = result.frames["candidates"]["eligible"]
    return measures.screen_measures(eligible, Lazy(lambda: result.frames["verdicts"]), inputs.context, count)


def _select(inputs: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    rules = inputs.rules
    dates = inputs.dates
    market = inputs.market_at_cut_off
    notices = ineffective_rules.ineffective_rules(rules, market, inputs.frame("snapshot", "facts"), dates.cut_off)
    since = first_day_read(rules, dates)
    if ineffective_rules.no_dividends(rules, market.corporate_actions, since):
        loaded = inputs.calculator.market(dates.cut_off, dates.cut_off).corporate_actions
        notices |= ineffective_rules.no_dividends(rules, loaded, since)
    choices = result.frames["choices"]
    notices = _few_dividends(inputs, choices.index[choices["selected"].to_numpy()]) | notices
    parts = [measures.select_measures(choices, result.details["warnings"], dates.review)]
    if len(series := stale_inputs.series_last_priced(rules, market, dates.cut_off)):
        stale = staleness(market, series["priced_on"], dates.cut_off)
        # A stale benchmark, or a stale series for a country that is or will be held, changes the selection.
        held = {*inputs.context.memory.get("countries", ()), *result.details["memory"].get("countries", ())}
        matters = series["country"].isna() | series["country"].isin(held)
        parts.append(measure(stale.index[matters], dates.cut_off, stale_sessions=stale[matters]))
        for name, day in series.loc[~matters & (stale > inputs.limits.max_stale_sessions), "priced_on"].items():
            notices[str(name)] = f"This series has had no close since {day.date()}. Load its closes, or its delisting."
    return stacked([*parts, remarks("idle", dates.review, notices)])


def _few_dividends(inputs: StageInputs, chosen: pd.Index) -> dict[str, str]:
    """Warns if most constituents have no dividends loaded, which silently understates a total return series."""
    readers = [name for name in inputs.rules.calculation.series if name != "price"]
    day = inputs.dates.cut_off
    if not readers:
        return {}
    since = day - stale_inputs.A_YEAR_AND_MORE
    lacking = stale_inputs.without_dividends(inputs.calculator.market(day, day).corporate_actions, chosen, since)
    if 2 * len(lacking) > len(chosen):  # only then are the older dividends worth reading
        whole = inputs.read(Window(inputs.known_at, day, day, frozenset(), all_dividends=True))
        lacking = stale_inputs.without_dividends(whole.corporate_actions, lacking, since)
    if 2 * len(lacking) <= len(chosen):
        return {}
    said = f"It reinvests dividends, but {len(lacking)} of {len(chosen)} constituents have none on file since {since}"
    return {f"series.{name}": f"{said}: {name_some(lacking)}." for name in readers}


def _weight(inputs: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    market = inputs.market_at_weighting
    shares = pd.Series(dtype="float64")
    if previous:
        since = previous["snapshot"].context.dates.weighting_date
        shares = inputs.renaming.of_rows(inputs.session.frame(previous["weight"], "weights")["shares"])
        shares = shares * market.split_growth(shares.index, np.datetime64(since), inputs.dates.weighting_date)
    overlooked = ineffective_rules.overlooked_issuers(
        inputs.rules, result.frames["weights"]["weight"], inputs.frame("snapshot", "facts")
    )
    names = result.frames["weights"].index
    additions = None
    if inputs.rules.reads_share_counts:
        additions = names[~isin(names, inputs.context.incumbents)] if previous else names
        market = _back_to_counts(inputs, names)
    return measures.weight_measures(
        market,
        result.frames["weights"],
        result.details["warnings"] | overlooked,
        inputs.dates,
        turnover=result.details["turnover"],
        previous_shares=shares,
        limits=inputs.limits,
        calendars=calendars_named(inputs.rulebook),
        sized_entrants=additions,
    )


def _back_to_counts(inputs: StageInputs, names: pd.Index) -> Market:
    """The market at the weighting date, with prices from before these securities' oldest share count."""
    market = inputs.market_at_weighting
    dates = inputs.dates
    counted_on = for_names(market.shares_on(dates.weighting_date)["as_of"], names).astype("datetime64[D]")
    oldest = np.fmin.reduce(counted_on, initial=np.datetime64(dates.cut_off)).item()
    first = max(oldest, dates.cut_off - measures.COUNT_REACH) - EARLIEST_COUNT
    if first >= first_day_read(inputs.rules, dates):
        return market
    window = Window(inputs.known_at, first, dates.weighting_date, frozenset())
    return inputs.read(window).until(dates.weighting_date)


def _announce(inputs: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    markets = inputs.session.markets
    first = first_day_read(inputs.rules, inputs.dates)
    corrected = {
        *markets.changed_datasets(inputs.earlier["snapshot"].known_at, first, inputs.dates.cut_off),
        *markets.changed_datasets(inputs.earlier["weight"].known_at, first, inputs.dates.weighting_date),
    }
    notes = remarks("corrected", inputs.dates.review, dict.fromkeys(sorted(corrected), "changed by a later load"))
    return stacked([_basket(inputs, inputs.frame("weight", "weights"), inputs.dates.announcement_date), notes])


def _implement(inputs: StageInputs, result: Result, previous: Previous) -> pd.DataFrame:
    basket = result.frames["basket"]
    review = inputs.dates.review
    day = inputs.goes_live[0]
    breaches = concentration_breaches(inputs.rules, basket["weight"], inputs.frame("snapshot", "facts"))
    if mended := result.details.get("capped_again"):
        breaches += [*mended, "So the limits were applied again, and index shares differ from those announced."]
    market = inputs.calculator.market(inputs.dates.weighting_date, day)
    return stacked(
        [
            _basket(inputs, basket, day),
            measures.pending_measures(market, carry_forward(inputs, day, engine.trace_forward), day, inputs.limits),
            measure("index", review, level_jump=_level_jump(inputs, basket)),
            remarks("warning", review, {"index": " ".join(breaches)} if breaches else {}),
        ]
    )


def _basket(inputs: StageInputs, basket: pd.DataFrame, day: date) -> pd.DataFrame:
    intact = is_intact(inputs.session, inputs.earlier["weight"], inputs.earlier["select"])
    session = inputs.session
    review = inputs.dates.review
    missed = {}
    changed: dict[str, str] = {}
    # After implementation, the daily close applies any late decisions.
    if review not in session.ledger.implemented():
        constituents = inputs.frame("weight", "weights").index
        missed = missed_by(inputs.review_decisions, inputs.earlier["snapshot"], constituents, inputs.known_at)
        changed = parent_members.changed_members(
            session, inputs.rulebook, inputs.dates, inputs.context.other_members, day
        )
    own = measures.basket_measures(basket, review, intact=intact, ignored=missed)
    return stacked([own, remarks("other_index", review, changed)])


def _level_jump(inputs: StageInputs, basket: pd.DataFrame) -> float:
    """The relative change in the level from the rebalance alone, with prices unchanged and no other event."""
    session = inputs.session
    (close, effective) = inputs.goes_live
    stored = session.stored()
    if not (stored and stored.launched_on and stored.launched_on < close):
        return 0.0
    state = state_on(session, close)
    quiet = inputs.calculator.market(state.day, state.day).until(state.day).without_events()
    rebalance = Rebalance(inputs.dates.review, close, effective, basket)
    opening = engine.open_next(inputs.calculator.spec_on(close), quiet, state, [rebalance])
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
