"""The measures that each review stage's gate checks."""

from collections.abc import Collection
from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.common.lazy import Lazy, value_of
from index_core.data.columns import names_index, stacked
from index_core.data.lookups import for_names, isin, where
from index_core.data.market import Market
from index_core.quality.count_measures import counts_split_twice
from index_core.quality.price_measures import held_moves, market_moves, measure, remarks, staleness
from index_core.rules.eligibility.conditions import NOT_LOADED
from index_core.rules.model.operations import QualityLimits
from index_core.rules.results import ReviewContext, ReviewDates

# A security with no price for this many days is taken to have stopped trading, not to be late.
_ACTIVE_DAYS = 14
_JUMP_DAYS = 31
# How far before a cut-off the share counts are checked against splits.
COUNT_REACH = timedelta(400)


def active_count(facts: pd.DataFrame, day: date) -> int:
    return int(_is_active(facts, day).sum())


def snapshot_measures(
    market: Market,
    facts: pd.DataFrame,
    context: ReviewContext,
    previous: int | None,
    limits: QualityLimits,
    unsearched_since: date | None = None,
) -> pd.DataFrame:
    """Measures the universe at the cut-off.

    `unsearched_since` is the date up to which earlier snapshots have searched the prices for unrecorded splits.
    """
    review = context.dates.review
    day = context.dates.cut_off
    active = _is_active(facts, day)
    stale = staleness(market, facts["priced_on"], day)
    # At a first review the constituents come from old decisions, and some may have stopped trading since.
    constituents = stale[isin(stale.index, context.incumbents) & np.isnat(facts["ended_on"].to_numpy())]
    names = where(facts.index, active)
    lately = np.datetime64(day - timedelta(_JUMP_DAYS), "s")
    # An unrecorded split after its share count can keep a company out, as well as bring one in.
    counted_on = for_names(market.shares_on(day)["as_of"], names)
    recently = pd.Series(np.fmin(np.maximum(counted_on, np.datetime64(unsearched_since or day, "s")), lately), names)
    return stacked(
        [
            measure(
                "index",
                review,
                priced_count=float(active.sum()),
                unpriced_share=_share(stale.to_numpy()[active] > 0),
                shrink=_shrink(int(active.sum()), previous),
            ),
            measure(constituents.index, day, stale_sessions=constituents),
            market_moves(market, recently, day, limits),
            counts_split_twice(market, names, unsearched_since or day, day),
        ]
    )


def screen_measures(
    eligible: pd.Series, verdicts: pd.DataFrame | Lazy[pd.DataFrame], context: ReviewContext, previous: int | None
) -> pd.DataFrame:
    constituents = eligible.to_numpy(bool)[isin(eligible.index, context.incumbents)]
    return measure(
        "index",
        context.dates.review,
        none_eligible=None if eligible.any() else _hardest_screens(value_of(verdicts)),
        shrink=_shrink(int(eligible.sum()), previous),
        incumbents_failing=_share(~constituents),
    )


def _hardest_screens(verdicts: pd.DataFrame) -> str:
    """Names the screens that no security passes, which usually means that an input has not been loaded."""
    found = [
        f"none passes `{rule}`" + (", whose input is not loaded" if (rows["value"] == NOT_LOADED).all() else "")
        for rule, rows in verdicts.groupby("rule", sort=False)
        if not rows["passed"].any()
    ]
    return "; ".join(found) or "each fails some screen"


def select_measures(choices: pd.DataFrame, warnings: dict[str, str], review: str) -> pd.DataFrame:
    unexplained = choices.index[pd.isna(choices["reason"].values) | isin(choices["reason"], [""])]
    return stacked(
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
    sized_entrants: pd.Index | None = None,
) -> pd.DataFrame:
    """Measures the pro-forma at the weighting date.

    `previous_shares` has the last review's share counts, adjusted for later splits. `sized_entrants` lists the
    additions, if the rules use market capitalisation. No daily close has checked their prices, so `market` is searched
    back to the dates of their share counts.
    """
    day = dates.weighting_date
    venues = for_names(market.securities_on(day)["exchange"], weights.index).unique().dropna().tolist()
    # A split after the share count was taken misstates the capitalisation until it is recorded.
    counted_on = for_names(market.shares_on(day)["as_of"], weights.index)
    lately = np.maximum(counted_on, np.datetime64(dates.cut_off - timedelta(_JUMP_DAYS)))
    is_addition = isin(weights.index, () if sized_entrants is None else sized_entrants)
    searched_from = pd.Series(np.where(is_addition, counted_on, lately), weights.index)
    sized = weights.index[:0] if sized_entrants is None else weights.index
    weight = weights["weight"].to_numpy()
    return stacked(
        [
            measure(
                weights.index,
                dates.review,
                weight=weight,
                smallest=np.nan_to_num(np.minimum(weight, weights["index_shares"].to_numpy())),
                over_cap=weight - weights["cap"].to_numpy(),
                shares_move=weights["shares"] / for_names(previous_shares, weights.index) - 1,
            ),
            measure(weights.index, day, stale_sessions=staleness(market, weights["priced_on"], day)),
            market_moves(market, searched_from, day, limits),
            counts_split_twice(market, sized, dates.cut_off - COUNT_REACH, day),
            measure("index", dates.review, turnover=np.nan if turnover is None else turnover),
            remarks("warning", dates.review, warnings),
            remarks(
                "calendar_end", dates.review, market.calendars.unknown([*calendars, *venues], dates.effective_date)
            ),
        ]
    )


def basket_measures(basket: pd.DataFrame, review: str, *, intact: bool, ignored: dict[str, str]) -> pd.DataFrame:
    """The measures that the announce and implement stages share."""
    return stacked(
        [
            measure(basket.index, review, weight=basket["weight"]),
            remarks("altered", review, {} if intact else {"index": "its digest differs"}),
            remarks("ignored_decision", review, ignored),
        ]
    )


def pending_measures(market: Market, trace: pd.DataFrame, day: date, limits: QualityLimits) -> pd.DataFrame:
    """Measures the pro-forma's prices from its weighting date to `day`, which the daily gate does not cover."""
    days = trace["date"].to_numpy()
    last = (days == days.max() if len(days) else False) & ~trace["halted"].to_numpy(bool)
    priced_on = pd.Series(trace["priced_on"].to_numpy()[last], names_index(trace["security_id"].values[last]))
    stale = staleness(market, priced_on, day)
    return stacked([held_moves(market, trace, limits), measure(stale.index, day, stale_sessions=stale)])


def _is_active(facts: pd.DataFrame, day: date) -> np.ndarray:
    return np.asarray(facts["priced_on"].to_numpy("datetime64[s]") > np.datetime64(day - timedelta(_ACTIVE_DAYS)))


def _share(marked: np.ndarray) -> float:
    return float(marked.mean()) if len(marked) else np.nan


def _shrink(count: int, previous: int | None) -> float:
    return 1 - count / previous if previous else np.nan
