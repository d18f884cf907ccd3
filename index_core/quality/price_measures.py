"""Price measures that several gates share: unexplained moves and stale prices."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from index_core.data.action_kinds import CAPITAL_CHANGES, DISTRIBUTIONS, SPLITS
from index_core.data.calendars import LIBRARY, WEEKDAYS, Calendars
from index_core.data.columns import frame_of, text
from index_core.data.lookups import get_indexer, isin, where
from index_core.data.market import Market, multipliers_of
from index_core.rules.model.operations import QualityLimits

# A 3-for-2 split is the commonest one that is too small for the limit on moves.
_THREE_FOR_TWO = 2 / 3
_SPLIT_TOLERANCE = 0.04
_ROUNDING = 1e-3
_A_WEEK = timedelta(7)


def measure(name: Any, when: Any, **values: Any) -> pd.DataFrame:
    """Rows of a gate's frame: one if `name` is a string, else one for each name."""
    names = text([name] if isinstance(name, str) else name)
    columns = {key: _column(given, len(names)) for key, given in {"when": when, **values}.items()}
    return frame_of({"name": names, **columns})


def remarks(column: str, when: Any, by_name: Mapping[str, str]) -> pd.DataFrame:
    return measure(list(by_name), when, **{column: text(list(by_name.values()))})


def _column(given: Any, size: int) -> Any:
    if isinstance(given, pd.Series | pd.Index):
        return given.values
    if isinstance(given, date):
        return np.full(size, np.datetime64(given, "s"))
    if isinstance(given, float):
        return np.full(size, given)
    return given if hasattr(given, "dtype") else np.full(size, given, object)


def sessions_missed(
    exchanges: pd.Series, priced_on: pd.Series, days: pd.Series | date, calendars: Calendars = LIBRARY
) -> np.ndarray:
    """For each row, the number of trading days on its exchange after `priced_on`, up to its day."""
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
    """The number of trading days that each security has missed since its last price; zero while it is halted."""
    missed = np.zeros(len(priced_on))
    since = priced_on.to_numpy("datetime64[D]")
    if (carried := since < np.datetime64(day)).any():
        names = priced_on.index[carried]
        halts = market.actions_of(["halt"], through=day)
        exchanges = market.securities_on(day)["exchange"].reindex(names, fill_value=WEEKDAYS)
        owners = get_indexer(halts["security_id"], names)
        last_halt = np.full(len(names), "NaT", "datetime64[s]")
        np.fmax.at(last_halt, owners[owners >= 0], halts["ex_date"].to_numpy()[owners >= 0])
        counts = sessions_missed(exchanges, priced_on[carried], day, market.calendars)
        missed[carried] = np.where(last_halt >= since[carried], 0.0, counts)
    return pd.Series(missed, priced_on.index)


def held_moves(market: Market, holdings: pd.DataFrame, limits: QualityLimits) -> pd.DataFrame:
    """Each holding's one-day move after the corporate actions that the calculation applied."""
    names = holdings["security_id"].values
    opened = holdings["open_price"].to_numpy()
    counted = (opened > 0) & ~holdings["overridden"].to_numpy(bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        move = (holdings["price"].to_numpy() + np.nan_to_num(holdings["dividend"].to_numpy())) / opened - 1
    fresh = opened == 0
    days = holdings["date"].to_numpy()
    priced_on = holdings["priced_on"].to_numpy()
    since = date.min if fresh.any() or not len(days) else days.min().astype("datetime64[D]").item() - _A_WEEK
    handed = market.actions_of(DISTRIBUTIONS, since)
    handed = handed[isin(handed["other_security_id"], names)] if len(handed) else handed
    for parent, spun_off, ex_date in handed[["security_id", "other_security_id", "ex_date"]].to_numpy(object):
        is_spun_off = isin(names, [spun_off])
        is_ex = priced_on >= ex_date.to_datetime64()
        at_zero = (fresh & is_spun_off).any()
        # A distribution of an existing constituent's shares at a price of zero dilutes its opening price. That is not a
        # price move.
        for row in np.flatnonzero(counted & is_spun_off & (days >= ex_date.to_datetime64()))[:1]:
            last = _last_close(market, spun_off, ex_date.date() - timedelta(1))
            if ex_date + _A_WEEK > days[row] and opened[row] < last * (1 - _ROUNDING):
                move[row] = min(move[row], (1 + move[row]) * opened[row] / last - 1, key=abs)
                at_zero = True
        # If the spun-off company enters at zero, the parent's price is not adjusted, so a fall on the ex-date is
        # expected.
        after = np.flatnonzero(counted & isin(names, [parent]) & is_ex)[: int(at_zero)]
        move[after] = move[after].clip(min=0)
    return _moves(where(names, counted), days[counted], move[counted], limits)


def _last_close(market: Market, name: str, day: date) -> float:
    prices = market.prices.between(date.min, day)
    closes = prices.close[:, prices.security_ids.get_loc(name)]
    return float(next(iter(closes[~np.isnan(closes)][::-1]), np.nan))


def market_moves(market: Market, since: pd.Series, last: date, limits: QualityLimits) -> pd.DataFrame:
    """Large moves of securities that the index does not hold yet, each after its own date in `since`.

    A move across a recorded corporate action is ignored, except for a split. A split is applied, which exposes prices
    that the vendor has already adjusted.
    """
    after = since.to_numpy("datetime64[D]")
    columns = get_indexer(since.index, market.prices.security_ids)
    dated = ~np.isnat(after)
    first = (after[dated].min() - 10).item() if dated.any() else last
    prices = market.prices.between(first, last)
    dated = dated & (columns >= 0)
    names = where(since.index, dated)
    after = after[dated]
    close = prices.close.take(columns[dated], axis=1)
    ratio = np.full(close.shape, np.nan)
    carried = np.full(len(names), np.nan)
    for row, closes in enumerate(close):
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio[row] = closes / carried
        np.copyto(carried, closes, where=~np.isnan(closes))
    if len(actions := market.actions_of(CAPITAL_CHANGES, first - timedelta(1), last)):
        multipliers = np.where(isin(actions["action"], SPLITS), multipliers_of(actions), np.nan)
        starts = np.searchsorted(prices.days, actions["ex_date"].to_numpy("datetime64[D]"))
        for start, column, multiplier in zip(
            starts, get_indexer(actions["security_id"], names), multipliers, strict=True
        ):
            if column >= 0:
                ratio[start + np.flatnonzero(~np.isnan(close[start:, column]))[:1], column] *= multiplier
    day, column = np.nonzero(np.abs(ratio - 1) > min(limits.max_move, 0.25))
    counted = prices.days[day] > after[column]
    day = day[counted]
    column = column[counted]
    return _moves(names.take(column), prices.days[day].astype("datetime64[s]"), ratio[day, column] - 1, limits)


def _moves(names: Any, days: Any, move: np.ndarray, limits: QualityLimits) -> pd.DataFrame:
    like_a_split = np.abs((1 + move) / _THREE_FOR_TWO - 1) < _SPLIT_TOLERANCE
    unreported = like_a_split & (move >= -limits.max_move)
    return measure(names, days, move=move, split_like_move=np.where(unreported, move, np.nan))
