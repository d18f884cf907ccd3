"""From market values to the published series: divisors, levels and the record of each divisor change."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.inputs import Inputs, to_date, to_stamps
from index_core.calculation.kernel import round_each, round_half_up, scale_of
from index_core.calculation.model import SeriesState
from index_core.calculation.portfolio.basket import VIEWS
from index_core.calculation.portfolio.book import WorkingState
from index_core.data.columns import frame_of, take, text
from index_core.data.market import Floats
from index_core.errors import InputError

_SERIES = text(list(VIEWS))
_LEVEL_COLUMNS = ("level", "divisor", "market_value", "dividend_points")
_CHANGE_TYPES = {
    "date": "int64",
    "series": "str",
    "cause": "str",
    "security_id": "str",
    "detail": "str",
    "market_value_before": "float64",
    "market_value_after": "float64",
    "divisor_before": "float64",
    "divisor_after": "float64",
}
# The share of its value that a first divisor may lose to rounding.
_DIVISOR_TOLERANCE = 1e-6


class LevelCalculator:
    """Keeps each series' divisor up to date, and records its levels and divisor changes."""

    def __init__(self, inputs: Inputs, book: WorkingState) -> None:
        self._inputs = inputs
        self._book = book
        self._divisor_scale = scale_of(inputs.rules.rounding.divisor)
        # By slot, series and column; NaN where a series publishes nothing.
        self._published = np.full((len(inputs.days), len(VIEWS), len(_LEVEL_COLUMNS)), np.nan)
        self._changes: list[tuple[Any, ...]] = []

    def start(self, name: str, slot: int, base_value: float) -> None:
        """Starts a series at `base_value`, at a slot's close."""
        book = self._book
        day = to_date(self._inputs.days[slot])
        exact = book.market_value / base_value
        divisor = round_half_up(exact, self._divisor_scale)
        if not abs(divisor / exact - 1) <= _DIVISOR_TOLERANCE:
            raise InputError(
                f"The first divisor of {self._inputs.spec.code}, {exact:g} on {day}, is too small to be rounded. "
                "Use the companies' real share counts, or round the divisor to more places."
            )
        book.remember_divisors(day, [name])
        book.series[name] = SeriesState(divisor)
        self._published[slot, VIEWS[name]] = base_value, divisor, book.market_value, 0.0

    def absorb(self, morning: PreOpen) -> None:
        """Resets each divisor for the day's adjustments. It is scaled from the last close, to round only once."""
        book = self._book
        moved: dict[str, float] = {}
        for step in morning.adjustments:
            for name in self._running():
                series = book.series[name]
                view = VIEWS[name]
                before, after = step.before[view], step.after[view]
                old = new = moved.get(name, series.divisor)
                if after != before:
                    scaled = series.divisor * (after / book.market_value)
                    new = moved[name] = round_half_up(scaled, self._divisor_scale)
                elif step.cause == "cash_dividend":
                    continue
                row = (morning.day, name, step.cause, step.security_id, step.detail, before, after)
                self._changes.append((*row, old / series.reinvested, new / series.reinvested))
        book.remember_divisors(to_date(morning.previous_day), moved)
        for name, divisor in moved.items():
            book.series[name] = SeriesState(divisor, book.series[name].reinvested)

    def close(self, morning: PreOpen, totals: Floats) -> None:
        """Calculates the levels of a batch of days from their market values and gross and net dividends."""
        book = self._book
        market_value = totals[0]
        rows = self._published[morning.slot : morning.slot + len(market_value)]
        in_points = self._inputs.rules.dividend_method == "dividend_points"
        for name in self._running():
            late = morning.late_points.get(name, 0.0)
            points = totals[VIEWS[name]] / book.series[name].divisor if name != "price" else np.zeros(len(rows))
            points[0] += late
            if late and not in_points:
                self._credit_points(morning, name, float(market_value[0]), late)
            series = book.series[name]
            level = market_value / series.divisor
            growth: Floats | float = series.reinvested
            if in_points and name != "price":
                daily = 1 + points / level
                daily[0] *= series.reinvested
                growth = np.multiply.accumulate(daily)
                book.series[name] = SeriesState(series.divisor, float(growth[-1]))
            columns = rows[:, VIEWS[name]].T
            columns[0] = level * growth
            columns[1] = series.divisor / growth
            columns[2] = market_value
            columns[3] = points

    def levels(self) -> pd.DataFrame:
        slot, view = np.nonzero(~np.isnan(self._published[:, :, 0]))
        values = dict(zip(_LEVEL_COLUMNS, self._published[slot, view].T.copy(), strict=True))
        round_each(values["level"], scale_of(self._inputs.rules.rounding.level))
        days = to_stamps(self._inputs.days[slot])
        return frame_of({"date": days, "series": take(_SERIES, view), **values})

    def divisor_changes(self) -> pd.DataFrame:
        columns = list(zip(*self._changes, strict=True)) or [()] * len(_CHANGE_TYPES)
        typed = {
            name: text(values) if kind == "str" else np.array(values, kind)
            for (name, kind), values in zip(_CHANGE_TYPES.items(), columns, strict=True)
        }
        return frame_of(typed | {"date": to_stamps(typed["date"])})

    def _running(self) -> Iterable[str]:
        return [name for name in VIEWS if name in self._book.series]

    def _credit_points(self, morning: PreOpen, name: str, market_value: float, points: float) -> None:
        """Reinvests late dividends under the divisor method, by resetting the divisor at the close."""
        book = self._book
        series = self._book.series[name]
        with_points = market_value + points * series.divisor
        divisor = round_half_up(series.divisor * (market_value / with_points), self._divisor_scale)
        book.remember_divisors(to_date(morning.day), [name])
        book.series[name] = replace(series, divisor=divisor)
        detail = f"Dividends of earlier ex-dates change this close by {points:.6g} points."
        row = (morning.day, name, "dividend_correction", None, detail, with_points, market_value)
        self._changes.append((*row, series.divisor / series.reinvested, divisor / series.reinvested))
