"""Measures of prices that several gates share: unexplained moves, and prices that are not fresh."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from index_core.data.calendars import LIBRARY, WEEKDAYS, Calendars
from index_core.data.lookups import among
from index_core.data.market import Market
from index_core.rules.operations import QualityLimits

# A 3-for-2 split is the commonest one that is too small for the limit on moves.
_THREE_FOR_TWO = 2 / 3
_SPLIT_TOLERANCE = 0.04
_CHANGES_THE_PRICE = (
    "split", "stock_dividend", "treasury_stock_dividend", "special_dividend", "rights", "spin_off", "distribution",
)  # fmt: skip


def measure(name: Any, when: Any, **values: Any) -> pd.DataFrame:
    """Rows of a gate's frame: one if `name` is a string, else one for each name."""
    names = [name] if isinstance(name, str) else np.asarray(name, dtype=object)
    columns = {key: v.to_numpy() if isinstance(v, pd.Series) else v for key, v in {"when": when, **values}.items()}
    return pd.DataFrame({"name": pd.Series(names, dtype=object), **columns})


def remarks(column: str, when: Any, by_name: Mapping[str, str]) -> pd.DataFrame:
    return measure(list(by_name), when, **{column: np.array(list(by_name.values()), dtype=object)})


def sessions_missed(
    exchanges: pd.Series, priced_on: pd.Series, days: pd.Series | date, calendars: Calendars = LIBRARY
) -> np.ndarray:
    """For each row, how many sessions its exchange held after `priced_on`, up to its day."""
    since = priced_on.to_numpy("datetime64[D]")
    until = np.broadcast_to(np.asarray(days, "datetime64[D]"), since.shape)
    missed = np.zeros(len(since))
    carried = np.flatnonzero(since < until)
    venues = exchanges.to_numpy(object)[carried]
    for exchange in set(venues):
        rows = carried[venues == exchange]
        held = calendars.sessions(exchange, since[rows].min().item(), until[rows].max().item())
        missed[rows] = np.searchsorted(held, until[rows], "right") - np.searchsorted(held, since[rows], "right")
    return missed


def staleness(market: Market, priced_on: pd.Series, day: date) -> pd.Series:
    """Sessions missed by each security since its last price; none while a halt explains them."""
    exchanges = market.securities_on(day)["exchange"].reindex(priced_on.index, fill_value=WEEKDAYS)
    missed = pd.Series(sessions_missed(exchanges, priced_on, day, market.calendars), priced_on.index)
    actions = market.corporate_actions
    halts = actions[(actions["action"] == "halt") & (actions["ex_date"] <= pd.Timestamp(day))]
    last_halt = halts.groupby("security_id")["ex_date"].max().reindex(priced_on.index)
    return missed.mask(last_halt >= priced_on, 0.0)


def held_moves(market: Market, holdings: pd.DataFrame, limits: QualityLimits) -> pd.DataFrame:
    """Each holding's one-day move after the corporate actions that the calculation applied."""
    rows = holdings[(holdings["open_price"] > 0) & ~holdings["overridden"].astype(bool)]
    move = (rows["price"] + rows["dividend"].fillna(0)) / rows["open_price"] - 1
    # A parent whose child enters at zero is not cut, so its first price after the ex-date rightly falls.
    actions = market.corporate_actions
    fresh = holdings[holdings["open_price"] == 0]
    if not fresh.empty:
        parents = actions[actions["action"].isin(["spin_off", "distribution"])].merge(
            fresh, left_on="other_security_id", right_on="security_id", suffixes=("", "_child")
        )
        for parent, ex_date in set(zip(parents["security_id"], parents["ex_date"], strict=True)):
            after = rows.index[(rows["security_id"] == parent) & (rows["priced_on"] >= ex_date)][:1]
            move[after] = move[after].clip(lower=0)
    return _moves(rows["security_id"], rows["date"], move.to_numpy(), limits)


def market_moves(market: Market, since: pd.Series, last: date, limits: QualityLimits) -> pd.DataFrame:
    """Large moves of securities outside the basket, each after its own date in `since`.

    A move across a recorded action is passed over, except that splits are applied, which shows up prices
    that were already adjusted.
    """
    dated = since.dropna()
    first = (dated.min() - pd.Timedelta(days=10)).date() if len(dated) else last
    prices = market.prices.between(first, last)
    dated = dated[among(dated.index, prices.security_ids)]
    close = prices.close[:, prices.security_ids.get_indexer(dated.index)]
    ratio = np.full(close.shape, np.nan)
    ratio[1:] = close[1:] / pd.DataFrame(close).ffill().to_numpy()[:-1]
    actions = market.corporate_actions
    actions = actions[actions["action"].isin(_CHANGES_THE_PRICE) & among(actions["security_id"], dated.index)]
    actions = actions[actions["ex_date"].between(pd.Timestamp(first), pd.Timestamp(last))]
    multipliers = market.share_multipliers["multiplier"].reindex(actions.index)
    starts = np.searchsorted(prices.days, actions["ex_date"].to_numpy("datetime64[D]"))
    columns = dated.index.get_indexer(actions["security_id"])
    for start, column, multiplier in zip(starts, columns, multipliers, strict=True):
        traded = start + np.flatnonzero(~np.isnan(close[start:, column]))[:1]
        ratio[traded, column] *= multiplier
    counted = prices.days[:, None] > dated.to_numpy("datetime64[D]")
    day, column = np.nonzero(counted & (np.abs(ratio - 1) > min(limits.max_move, 0.25)))
    return _moves(dated.index[column], pd.to_datetime(prices.days[day]), ratio[day, column] - 1, limits)


def _moves(names: Any, days: Any, move: np.ndarray, limits: QualityLimits) -> pd.DataFrame:
    like_a_split = np.abs((1 + move) / _THREE_FOR_TWO - 1) < _SPLIT_TOLERANCE
    unreported = like_a_split & (move >= -limits.max_move)
    return measure(names, days, move=move, split_like_move=np.where(unreported, move, np.nan))
