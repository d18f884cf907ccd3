"""Measures of prices, volumes and dividends over calendar windows."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from index_core.data.market import Days, Floats, Market
from index_core.rules.model.fields import MONTHS_BETWEEN_READINGS
from index_core.rules.model.measures import Measure
from index_core.rules.schedule import add_months, month_end
from index_core.rules.universe import performance
from index_core.rules.universe.history import PriceHistory


def readings(measure: Measure, history: PriceHistory, listed_on: Days) -> list[Floats]:
    """A measure's quarterly readings, newest first. NaN where the window holds nothing to average."""
    earlier = [month_end(history.day, -MONTHS_BETWEEN_READINGS * back) for back in range(1, measure.readings)]
    found = []
    for end in [history.day, *earlier]:
        if measure.kind in ("return", "volatility"):
            path = performance.price_path(history, _rows(history, *window(measure, end)), measure.whole_window)
            of_path = performance.total_change if measure.kind == "return" else performance.volatility
            found.append(of_path(path) * measure.times)
            continue
        start = window(measure, end)[0]
        reading = _reading(measure, history, start, end) * measure.times
        if measure.whole_window:
            reading[listed_on > np.busday_offset(start, 1, roll="backward")] = 0.0
        found.append(reading)
    return found


def dividend_reading(measure: Measure, market: Market, history: PriceHistory) -> Floats:
    if measure.kind == "dividend_growth_years":
        return performance.growth_years(market, history)
    return performance.dividend_yield(market, history, window(measure, history.day)[0]) * measure.times


def window(measure: Measure, day: date) -> tuple[date, date]:
    """The day before a measure's window starts, and its last day."""
    end = _months_before(day, measure.skip_months)
    return end - timedelta(measure.days) if measure.days else _months_before(end, measure.months or 0), end


def _months_before(end: date, months: int) -> date:
    """The day that many months earlier. From a month's last day it is a month's last day."""
    return month_end(end, -months) if end == month_end(end, 0) else add_months(end, -months)


def _reading(measure: Measure, history: PriceHistory, start: date, end: date) -> Floats:
    if measure.monthly == "lowest":
        edges = [_months_before(end, back) for back in range(measure.months or 0, -1, -1)]
        return np.min([_total_volume(history, *month) for month in pairwise(edges)], axis=0)
    if measure.kind == "monthly_volume":
        return _total_volume(history, start, end) / (measure.months or 1)
    rows = _rows(history, start, end)
    if measure.kind == "average_volume":
        return _mean(history.traded[rows] * history.later_splits[rows], measure.trim)
    if measure.kind == "average_close":
        values = history.converted[rows] / history.later_splits[rows]
        # A security that has not traded in the window stands at its last price.
        mean = _mean(values, measure.trim)
        mean = np.where(np.isnan(history.close[rows]).all(axis=0), history.last_price * history.fx, mean)
    else:
        volumes = history.traded[rows]
        mean = _mean(np.where(volumes == 0, 0.0, volumes * history.converted[rows]), measure.trim)
    unconverted = np.isnan(history.converted[rows]) & ~np.isnan(history.close[rows])
    return np.where(unconverted.any(axis=0), np.nan, mean)


def _rows(history: PriceHistory, start: date, end: date) -> slice:
    return slice(*np.searchsorted(history.days, np.array([start, end], "datetime64[D]"), side="right"))


def _total_volume(history: PriceHistory, start: date, end: date) -> Floats:
    rows = _rows(history, start, end)
    return _mean(history.traded[rows] * history.later_splits[rows], 0) * history.is_session[rows].sum(axis=0)


def _mean(values: Floats, trim: float) -> Floats:
    known = ~np.isnan(values)
    if trim:
        count = known.sum(axis=0)
        cut = np.floor(count * trim / 2 + 1e-9)
        place = np.arange(len(values))[:, None]
        values = np.sort(values, axis=0)
        known = (place >= cut) & (place < count - cut)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0.0).sum(axis=0) / known.sum(axis=0)
