"""What the gate of each review stage measures."""

from collections.abc import Collection
from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.data.market import Market
from index_core.quality.price_measures import held_moves, market_moves, measure, remarks, staleness
from index_core.rules.conditions import NOT_LOADED
from index_core.rules.operations import QualityLimits
from index_core.rules.results import ReviewContext, ReviewDates

# A security with no price for this many days is taken to have stopped trading, not to be late.
_ACTIVE_DAYS = 14
_JUMP_DAYS = 31


def active_count(facts: pd.DataFrame, day: date) -> int:
    return int(_is_active(facts, day).sum())


def snapshot_measures(
    market: Market, facts: pd.DataFrame, context: ReviewContext, previous: int | None, limits: QualityLimits
) -> pd.DataFrame:
    review, day = context.dates.review, context.dates.cut_off
    active = _is_active(facts, day)
    stale = staleness(market, pd.to_datetime(facts["priced_on"]), day)
    # On a cold start the members come from old decisions, and some may have stopped trading since.
    members = stale[stale.index.isin(context.incumbents) & facts["ended_on"].isna()]
    recently = pd.Series(pd.Timestamp(day - timedelta(_JUMP_DAYS)), facts.index[active])
    return pd.concat(
        [
            measure(
                "index",
                review,
                priced_count=float(active.sum()),
                unpriced_share=float((stale[active] > 0).mean()),
                shrink=_shrink(int(active.sum()), previous),
            ),
            measure(members.index, day, stale_sessions=members),
            market_moves(market, recently, day, limits),
        ]
    )


def screen_measures(
    eligible: pd.Series, verdicts: pd.DataFrame, context: ReviewContext, previous: int | None
) -> pd.DataFrame:
    members = eligible[eligible.index.isin(context.incumbents)]
    return measure(
        "index",
        context.dates.review,
        none_eligible=None if eligible.any() else _hardest_screens(verdicts),
        shrink=_shrink(int(eligible.sum()), previous),
        incumbents_failing=float((~members).mean()),
    )


def _hardest_screens(verdicts: pd.DataFrame) -> str:
    """Names the screens that nobody passes, which usually means that an input has not been loaded."""
    found = [
        f"none passes `{rule}`" + (", whose input is not loaded" if (rows["value"] == NOT_LOADED).all() else "")
        for rule, rows in verdicts.groupby("rule", sort=False)
        if not rows["passed"].any()
    ]
    return "; ".join(found) or "each fails some screen"


def select_measures(choices: pd.DataFrame, warnings: dict[str, str], review: str) -> pd.DataFrame:
    unexplained = choices.index[choices["reason"].fillna("") == ""]
    return pd.concat(
        [
            measure("index", review, selected_count=float(choices["selected"].sum())),
            remarks("unexplained", review, dict.fromkeys(unexplained, "no reason")),
            remarks("warning", review, warnings),
        ]
    )


def weight_measures(
    market: Market,
    weights: pd.DataFrame,
    warnings: dict[str, str],
    dates: ReviewDates,
    *,
    turnover: float | None,
    previous_shares: pd.Series,
    limits: QualityLimits,
    calendars: Collection[str] = (),
) -> pd.DataFrame:
    """`previous_shares` are the last review's counts, carried through the splits since."""
    day = dates.weighting_date
    venues = market.securities_on(day)["exchange"].reindex(weights.index).dropna().unique()
    # A split after the share count was taken misstates the capitalisation until it is recorded.
    counted_on = market.shares_on(day)["as_of"].reindex(weights.index)
    counted_on = counted_on.clip(lower=pd.Timestamp(dates.cut_off - timedelta(_JUMP_DAYS)))
    return pd.concat(
        [
            measure(
                weights.index,
                dates.review,
                weight=weights["weight"],
                smallest=weights[["weight", "index_shares"]].min(axis=1, skipna=False).fillna(0),
                over_cap=weights["weight"] - weights["cap"],
                shares_move=weights["shares"] / previous_shares.reindex(weights.index) - 1,
            ),
            measure(weights.index, day, stale_sessions=staleness(market, weights["priced_on"], day)),
            market_moves(market, counted_on, day, limits),
            measure("index", dates.review, turnover=np.nan if turnover is None else turnover),
            remarks("warning", dates.review, warnings),
            remarks(
                "calendar_end", dates.review, market.calendars.unknown([*calendars, *venues], dates.effective_date)
            ),
        ]
    )


def basket_measures(basket: pd.DataFrame, review: str, *, intact: bool, ignored: dict[str, str]) -> pd.DataFrame:
    """What announcement and implementation both check."""
    return pd.concat(
        [
            measure(basket.index, review, weight=basket["weight"]),
            remarks("altered", review, {} if intact else {"index": "its digest differs"}),
            remarks("ignored_decision", review, ignored),
        ]
    )


def pending_measures(market: Market, trace: pd.DataFrame, day: date, limits: QualityLimits) -> pd.DataFrame:
    """A basket's way from its weighting date to `day`, which the daily gate does not see."""
    last = trace[(trace["date"] == trace["date"].max()) & ~trace["halted"].astype(bool)].set_index("security_id")
    stale = staleness(market, last["priced_on"], day)
    return pd.concat([held_moves(market, trace, limits), measure(stale.index, day, stale_sessions=stale)])


def _is_active(facts: pd.DataFrame, day: date) -> pd.Series:
    return pd.to_datetime(facts["priced_on"]) > pd.Timestamp(day - timedelta(_ACTIVE_DAYS))


def _shrink(count: int, previous: int | None) -> float:
    return 1 - count / previous if previous else np.nan
