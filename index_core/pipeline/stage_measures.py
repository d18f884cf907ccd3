"""Gathers what each stage's gate needs from the store, and returns the frame that its suite checks."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from index_core.calculation import engine
from index_core.calculation.model import Rebalance
from index_core.pipeline.calculator import state_on
from index_core.pipeline.computations import Basis, Result, carry_forward, first_day_read
from index_core.pipeline.digest import stage_digest
from index_core.pipeline.inheritance import context_from_json
from index_core.pipeline.session import Session
from index_core.quality import review_measures as measures
from index_core.quality.price_measures import measure, remarks
from index_core.rules.review import concentration_breaches
from index_core.store import closes, input_changes, stage_frames
from index_core.store.stages import Stage

Previous = dict[str, Stage]


def is_intact(session: Session, stage: Stage, parent: Stage | None) -> bool:
    """Whether the stage's rows, read afresh, still give the digest taken when it ran."""
    names = stage_frames.FRAMES_OF[stage.stage]
    frames = {name: stage_frames.read_frame(session.db, stage.stage_id, name) for name in names}
    return stage_digest(parent.digest if parent else "", frames, stage.details) == stage.digest


def _snapshot(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    count = None
    if previous:
        cut_off = context_from_json(previous["snapshot"].details["context"]).dates.cut_off
        count = measures.active_count(basis.session.frame(previous["snapshot"], "facts"), cut_off)
    facts = result.frames["facts"]
    return measures.snapshot_measures(basis.market_at_cut_off, facts, basis.context, count, basis.rules.quality)


def _screen(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    count = None
    # A review that only reweights screens nobody, so it is compared with nothing.
    if previous and basis.dates.reference_date:
        count = int(basis.session.frame(previous["screen"], "candidates")["eligible"].sum())
    eligible = result.frames["candidates"]["eligible"]
    return measures.screen_measures(eligible, result.frames["verdicts"], basis.context, count)


def _select(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    return measures.select_measures(result.frames["choices"], result.details["warnings"], basis.dates.review)


def _weight(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    market = basis.market_at_weighting
    shares = pd.Series(dtype="float64")
    if previous:
        since = context_from_json(previous["snapshot"].details["context"]).dates.weighting_date
        splits = market.share_multipliers
        splits = splits[
            splits["ex_date"].between(pd.Timestamp(since), pd.Timestamp(basis.dates.weighting_date), "right")
        ]
        shares = basis.session.frame(previous["weight"], "weights")["shares"]
        shares *= splits.groupby("security_id")["multiplier"].prod().reindex(shares.index, fill_value=1.0)
    return measures.weight_measures(
        market,
        result.frames["weights"],
        result.details["warnings"],
        basis.dates,
        turnover=result.details["turnover"],
        previous_shares=shares,
        limits=basis.rules.quality,
    )


def _announce(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    db, first = basis.session.db, first_day_read(basis.rules, basis.dates)
    corrected = {
        *input_changes.changed_datasets(db, basis.earlier["snapshot"].known_at, first, basis.dates.cut_off),
        *input_changes.changed_datasets(db, basis.earlier["weight"].known_at, first, basis.dates.weighting_date),
    }
    notes = remarks("corrected", basis.dates.review, dict.fromkeys(sorted(corrected), "changed by a later load"))
    return pd.concat([_basket(basis, basis.frame("weight", "weights")), notes])


def _implement(basis: Basis, result: Result, previous: Previous) -> pd.DataFrame:
    basket, review, day = result.frames["basket"], basis.dates.review, basis.goes_live[0]
    breaches = concentration_breaches(basis.rules, basket["weight"])
    market = basis.calculator.market(basis.dates.weighting_date, day)
    return pd.concat(
        [
            _basket(basis, basket),
            measures.pending_measures(
                market, carry_forward(basis, day, engine.trace_forward), day, basis.rules.quality
            ),
            measure("index", review, level_jump=_level_jump(basis, basket)),
            remarks("warning", review, {"index": " ".join(breaches)} if breaches else {}),
        ]
    )


def _basket(basis: Basis, basket: pd.DataFrame) -> pd.DataFrame:
    intact = is_intact(basis.session, basis.earlier["weight"], basis.earlier["select"])
    return measures.basket_measures(basket, basis.dates.review, intact=intact, ignored=_ignored_decisions(basis))


def _ignored_decisions(basis: Basis) -> dict[str, str]:
    """Decisions of this review that were loaded too late for it to see."""
    seen_by = {"add": "select", "delete": "select", "exclude": "snapshot", "allow": "snapshot"}
    effective = pd.Timestamp(basis.dates.effective_date)
    members = basis.frame("weight", "weights").index

    def calls(source: Basis, kinds: list[str]) -> pd.Series:
        rows = source.decisions[source.decisions["decision"].isin(kinds)]
        rows = rows[rows["effective_date"] == effective if "add" in kinds else rows["effective_date"] <= effective]
        return rows.drop_duplicates("security_id", keep="last").set_index("security_id")["decision"]

    ignored = {}
    for kinds in (["add", "delete"], ["exclude", "allow"]):
        known_then = basis.earlier[seen_by[kinds[0]]].known_at
        if known_then == basis.known_at:
            continue
        then, now = calls(replace(basis, known_at=known_then), kinds), calls(basis, kinds)
        for name in then.index.union(now.index):
            call = now.get(name)
            followed = call is not None and (name in members) == (call in ("add", "allow"))
            if call != then.get(name) and not followed:
                ignored[name] = call or f"{then[name]} withdrawn"
    return ignored


def _level_jump(basis: Basis, basket: pd.DataFrame) -> float:
    """Opens the next day on the new basket and nothing else, and compares the level with the close."""
    session, (close, effective) = basis.session, basis.goes_live
    stored = session.stored()
    if not (stored and stored.launched_on and stored.launched_on < close):
        return 0.0
    state = state_on(session, close)
    market = basis.calculator.market(state.day, state.day).until(state.day)
    quiet = replace(market, corporate_actions=market.corporate_actions.iloc[:0], decisions=market.decisions.iloc[:0])
    rebalance = Rebalance(basis.dates.review, close, effective, basket)
    opening = engine.open_next(basis.calculator.spec, quiet, state, [rebalance])
    value = opening.holdings[["index_shares", "price", "fx"]].prod(axis=1).sum()
    closed = closes.levels(session.db, session.code, state.day, state.day).iloc[0]
    return float(value / opening.divisors[closed["series"]] / (closed["market_value"] / closed["divisor"]) - 1)


MEASURES: dict[str, Callable[[Basis, Result, Previous], pd.DataFrame]] = {
    "snapshot": _snapshot,
    "screen": _screen,
    "select": _select,
    "weight": _weight,
    "announce": _announce,
    "implement": _implement,
}
