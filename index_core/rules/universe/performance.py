"""Measures of what a security has earned and paid: return, volatility, yield and years of rising dividends."""

from datetime import date

import numpy as np
import pandas as pd

from index_core.data.lookups import get_indexer
from index_core.data.market import Floats, Market
from index_core.rules import decimals
from index_core.rules.universe.history import PriceHistory

_SESSIONS_A_YEAR = 252


def price_path(history: PriceHistory, rows: slice, whole_window: bool) -> Floats:
    """Adjusted closes from the last one before `rows`, or else the first within them. NaN on days without one."""
    series = history.adjusted()
    opening = series[rows.start - 1] if rows.start else np.full(len(history.ids), np.nan)
    path = np.vstack([opening, np.where(np.isnan(history.close[rows]), np.nan, series[rows])])
    unconverted = (np.isnan(history.converted[rows]) & ~np.isnan(history.close[rows])).any(axis=0)
    path[:, unconverted | (np.isnan(opening) & whole_window)] = np.nan
    return path


def total_change(path: Floats) -> Floats:
    known = ~np.isnan(path)
    columns = np.arange(path.shape[1])
    first, last = path[known.argmax(axis=0), columns], path[::-1][known[::-1].argmax(axis=0), columns]
    return np.where(known.sum(axis=0) > 1, last / first - 1, np.nan)


def volatility(path: Floats) -> Floats:
    returns = np.empty((len(path) - 1, path.shape[1]))
    last = path[0].copy()
    for row, closes in enumerate(path[1:]):
        returns[row] = closes / last - 1
        np.copyto(last, closes, where=~np.isnan(closes))
    count = (~np.isnan(returns)).sum(axis=0).astype(float)
    count[count < 2] = np.nan
    squares = np.nansum((returns - np.nansum(returns, axis=0) / count) ** 2, axis=0)
    return np.asarray(np.sqrt(squares / (count - 1) * _SESSIONS_A_YEAR))


def dividend_yield(market: Market, history: PriceHistory, start: date) -> Floats:
    column, _, amount = _dividends(market, history, start)
    paid = np.bincount(column, amount, len(history.ids))
    return np.asarray(paid / np.where(history.last_price > 0, history.last_price, np.nan))


def growth_years(market: Market, history: PriceHistory) -> Floats:
    """The calendar years in a row in which each security's dividends rose.

    The current year counts once only 31 December, on which many exchanges are closed, is left of its weekdays.
    """
    day = history.day
    last_year = day.year - bool(np.busday_count(day, date(day.year, 12, 31)) > 1)
    column, ex_date, amount = _dividends(market, history, date(1800, 1, 1))
    back = last_year - 1970 - ex_date.astype("datetime64[Y]").astype(int)
    paid = np.zeros((back.max(initial=0) + 2, len(history.ids)))
    np.add.at(paid, (back[back >= 0], column[back >= 0]), amount[back >= 0])
    rose = decimals.above(paid[:-1], paid[1:]) & (paid[1:] > 0)
    return np.where(np.isnan(paid).any(axis=0), np.nan, rose.cumprod(axis=0).sum(axis=0))


def _dividends(market: Market, history: PriceHistory, after: date) -> tuple[np.ndarray, np.ndarray, Floats]:
    """The column, ex-date and amount of each ordinary dividend: for one of today's shares, at today's rates."""
    rows = market.corporate_actions
    day = pd.Timestamp(history.day)
    rows = rows[rows["ex_date"].between(pd.Timestamp(after), day, "right")]
    rows = rows[(rows["action"] == "cash_dividend") & ~(rows["announced_on"] > day)]
    rows = rows[get_indexer(rows["security_id"], history.ids) >= 0]
    column = get_indexer(rows["security_id"], history.ids)
    ex_date = rows["ex_date"].to_numpy("datetime64[D]")
    amount = rows["final_amount"].where(rows["final_on"] <= day).fillna(rows["amount"]).fillna(0.0).to_numpy(copy=True)

    splits = market.share_multipliers
    later = rows[["security_id", "ex_date"]].assign(row=np.arange(len(rows))).merge(splits, on="security_id")
    later = later[later["ex_date_y"].between(later["ex_date_x"], day)]
    np.divide.at(amount, later["row"].to_numpy(), later["multiplier"].to_numpy())

    listed_in = history.described["currency"].to_numpy(object)[column]
    paid_in = rows["currency"].to_numpy(object, na_value="")
    today = np.array([history.day], "datetime64[D]")
    foreign = (paid_in != "") & (paid_in != listed_in)
    for currency, into in set(zip(paid_in[foreign], listed_in[foreign], strict=True)):
        amount[(paid_in == currency) & (listed_in == into)] *= market.cross_rates(currency, into, today)[0]
    return column, ex_date, amount
