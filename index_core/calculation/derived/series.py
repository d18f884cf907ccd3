"""Series that are calculated from other series' levels. Each continues from a stored state, one close at a time."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import Any

import pandas as pd

from index_core.calculation import settings
from index_core.calculation.day_loop import calculating
from index_core.calculation.derived.inputs import DerivedInputs
from index_core.calculation.kernel import round_half_up, scale_of
from index_core.calculation.model import Calculation, DerivedState, IndexSpec, LinkedLevel, State
from index_core.data.market import Market
from index_core.errors import MissingDataError, RulebookError

_SESSIONS_A_YEAR = 252
_MONTHS_BETWEEN = {"monthly": 1, "quarterly": 3, "yearly": 12}


def with_derived(
    spec: IndexSpec,
    market: Market,
    closes: Calculation,
    before: State | None,
    base_value: float | None = None,
    linked_levels: Iterable[LinkedLevel] = (),
) -> Calculation:
    """Adds the derived series to closes that follow the state `before`, or that start the index at `base_value`."""
    if not spec.rules.derived or closes.levels.empty:
        return closes
    inputs = DerivedInputs(spec, market, closes, linked_levels)
    scale = scale_of(spec.rules.rounding.level)
    rows = []
    failures = []
    running: dict[str, _Series] = {}
    for name in spec.rules.derived_in_order:
        rules = spec.rules.derived[name]
        state = before.derived.get(name) if before else None
        if not (base := rules.base_value or base_value or (state and state.base_value)):
            failures.append(name)
            continue
        running[name] = _KINDS[rules.kind](name, rules, inputs, state or DerivedState(base))
    if failures:
        raise RulebookError(
            f"{spec.code} has no {failures[0]} series at its last close. Give the series a later `base_date` and a "
            "`base_value`, or calculate from the start again."
        )
    for day in inputs.days:
        with calculating(day):
            for name, series in running.items():
                if (level := series.close(day)) is not None:
                    inputs.note(name, day, level)
                    rows.append((day, name, round_half_up(level, scale)))
    added = pd.DataFrame(sorted(rows), columns=["date", "series", "level"])
    added = added.astype({"date": "datetime64[s]", "series": "str", "level": "float64"})
    levels = pd.concat([closes.levels, added]).sort_values("date", kind="stable", ignore_index=True)
    state_after = replace(closes.state, derived={name: series.state() for name, series in running.items()})
    return Calculation(state_after, levels, closes.divisor_changes, lambda: closes.holdings)


class _Series:
    """A series that follows its underlying. Its level is not rounded here, and once at zero it stays there."""

    def __init__(self, name: str, rules: Any, inputs: DerivedInputs, state: DerivedState) -> None:
        self.name = name
        self.rules = rules
        self.inputs = inputs
        self._base_value = state.base_value
        self.level = state.level
        self.last_day = state.day
        self.last = dict(state.underlying)
        self.reset = dict(state.reset)
        self.history = list(state.history)

    def state(self) -> DerivedState:
        return DerivedState(self._base_value, self.level, self.last_day, self.last, self.reset, self.history)

    def close(self, day: date) -> float | None:
        is_due = (self.rules.base_date or day) <= day
        if not (is_due or self.has_run_up):
            return None
        lacking = [part for part in self.rules.parts if self.inputs.level(part, day) is None]
        if lacking and self.level is not None:
            raise MissingDataError(f"The {self.name} series needs {lacking[0]} on {day}, which has no level then.")
        if lacking:
            return None
        now = {part: self.underlying(part, day) for part in self.rules.parts}
        started = self.level is not None
        if self.level and self.last_day:
            growth = {part: now[part] / self.last[part] if self.last[part] else 1.0 for part in now}
            self.level = max(self.step(self.level, growth, day, self.last_day, now), 0.0)
        self.observe(now)
        if not started and is_due and self.is_ready:
            self.level = self._base_value
        if self.level:
            self.after_close(self.level, day, now, opens=not started)
        self.last = now
        self.last_day = day
        return self.level

    has_run_up = False

    @property
    def is_ready(self) -> bool:
        return True

    def underlying(self, part: str, day: date) -> float:
        """In this series' currency."""
        return self.inputs.converted(part, day, self.inputs.currency_of(self.name))

    def step(self, level: float, growth: dict[str, float], day: date, last_day: date, now: dict[str, float]) -> float:
        return level * growth[self.rules.of]

    def observe(self, now: dict[str, float]) -> None:
        """Sees every close, also those before the series starts."""

    def after_close(self, level: float, day: date, now: dict[str, float], opens: bool) -> None:
        """Resets whatever is held from this close on."""


class _Decrement(_Series):
    rules: settings.Decrement

    def step(self, level: float, growth: dict[str, float], day: date, last_day: date, now: dict[str, float]) -> float:
        rules = self.rules
        years = (day - last_day).days / self.rules.day_count
        return level * (growth[rules.of] - (rules.rate or 0.0) * years) - (rules.points or 0.0) * years


class _Leverage(_Series):
    def exposure(self) -> float:
        return float(self.rules.factor)

    def step(self, level: float, growth: dict[str, float], day: date, last_day: date, now: dict[str, float]) -> float:
        rules = self.rules
        exposure = self.exposure()
        rate = self.inputs.interest(rules.interest, last_day) if rules.interest else 0.0
        cash = (1 - exposure) * rate * (day - last_day).days / rules.day_count
        return float(level * (1 + exposure * (growth[rules.of] - 1) + cash))


class _VolatilityTarget(_Leverage):
    """`history` holds the underlying's latest squared log returns."""

    rules: settings.VolatilityTarget
    has_run_up = True

    @property
    def is_ready(self) -> bool:
        return len(self.history) >= self.rules.closes_needed

    def observe(self, now: dict[str, float]) -> None:
        new, old = now[self.rules.of], self.last.get(self.rules.of)
        if new and old:
            self.history = [*self.history, math.log(new / old) ** 2][-self.rules.closes_needed :]

    def exposure(self) -> float:
        rules = self.rules
        known = self.history[: len(self.history) - rules.lag + 1]
        variance = max(math.fsum(known[-sessions:]) / sessions for sessions in rules.sessions)
        return min(rules.max, rules.target / math.sqrt(_SESSIONS_A_YEAR * variance)) if variance else rules.max


class _Blend(_Series):
    """`reset` holds the units of each part that the last reset bought."""

    rules: settings.Blend

    def step(self, level: float, growth: dict[str, float], day: date, last_day: date, now: dict[str, float]) -> float:
        return math.fsum(units * now[part] for part, units in self.reset.items())

    def after_close(self, level: float, day: date, now: dict[str, float], opens: bool) -> None:
        months = _MONTHS_BETWEEN.get(self.rules.reset)
        if opens or months is None or (self.inputs.ends_month(day) and day.month % months == 0):
            worth = {part: weight for part, weight in self.rules.of.items() if now[part]}
            self.reset = {
                part: level * weight / math.fsum(worth.values()) / now[part] for part, weight in worth.items()
            }


class _Hedged(_Series):
    """`reset` holds the `units` of the underlying, and by currency the amount `sold` and its `forward` rate.

    On the eve of a reset it also holds each currency's amount `to_sell`.
    """

    rules: settings.Hedged

    def step(self, level: float, growth: dict[str, float], day: date, last_day: date, now: dict[str, float]) -> float:
        gains = (
            amount * (self.reset[f"forward {currency}"] - self._forward(currency, day))
            for currency, amount in self._by_currency("sold").items()
        )
        return self.reset["units"] * now[self.rules.of] + math.fsum(gains)

    def after_close(self, level: float, day: date, now: dict[str, float], opens: bool) -> None:
        if (opens or self.inputs.ends_month(day)) and now[self.rules.of]:
            amounts = self._by_currency("to_sell") if self.reset.get("is_eve") else self._exposures(level, day)
            self.reset = {"units": level / now[self.rules.of]}
            for currency, amount in amounts.items():
                self.reset[f"sold {currency}"] = amount
                self.reset[f"forward {currency}"] = self._forward(currency, day, anew=True)
        if self.inputs.ends_month(self.inputs.day_after(day)):
            to_sell = {f"to_sell {currency}": amount for currency, amount in self._exposures(level, day).items()}
            self.reset = self.reset | to_sell | {"is_eve": 1.0}

    def _by_currency(self, kind: str) -> dict[str, float]:
        return {key.split()[1]: value for key, value in self.reset.items() if key.startswith(f"{kind} ")}

    def _exposures(self, level: float, day: date) -> dict[str, float]:
        home = self.inputs.currency_of(self.name)
        weights = defaultdict(list)
        for currency, weight in self.inputs.weights_by_line(day):
            weights[currency].append(weight)
        return {
            currency: self.rules.ratio * level * math.fsum(weights[currency]) / self.inputs.spot(currency, home, day)
            for currency in sorted(weights.keys() - {home})
        }

    def _forward(self, currency: str, day: date, anew: bool = False) -> float:
        """For delivery at the next reset: between the spot and the one-month rate, by the days left."""
        inputs = self.inputs
        home = self.inputs.currency_of(self.name)
        spot = inputs.spot(currency, home, day)
        left = inputs.share_of_month_left(day) or float(anew)
        return spot + (inputs.forward(currency, home, day) - spot) * left if left else spot


_KINDS: dict[str, type[_Series]] = {
    "currency": _Series,
    "decrement": _Decrement,
    "leverage": _Leverage,
    "volatility_target": _VolatilityTarget,
    "blend": _Blend,
    "hedged": _Hedged,
}
