"""Seeded random markets, with holidays, three currencies and several actions a day."""

import json
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from index_core.calculation import engine
from index_core.calculation.model import State
from index_core.data.calendars import sessions
from tests.calculation.closing import MONDAY, Closed, basket
from tests.calculation.reference import reference_levels
from tests.markets import Sketch, day

LAST = "2024-05-10"
DAYS = sessions("weekdays", day(MONDAY), day(LAST))
KINDS = ["cash_dividend", "special_dividend", "spin_off", "rights", "stock_dividend", "split"]


class RandomMarket:
    def __init__(self, seed, moving=True):
        random = self.random = np.random.default_rng(seed)
        self.rules = {
            "dividend_method": str(random.choice(["dividend_points", "divisor"])),
            "special_dividend": str(random.choice(["adjust_divisor", "keep_weight"])),
            "spin_off": str(random.choice(["adjust_divisor", "keep_weight"])),
            "rights": str(random.choice(["adjust_divisor", "take_up", "keep_weight"])),
        }
        self.tax, noise = 0.3 * moving, 0.02 * moving
        self.sketch = Sketch(MONDAY, LAST).tax(US=self.tax)
        self.closes, self.rates, self.actions = defaultdict(dict), defaultdict(dict), defaultdict(list)
        usd = {unit: np.exp(random.normal(0, noise, len(DAYS)).cumsum()) for unit in ("EUR", "GBP")}
        for unit, path in usd.items():
            self.sketch.fx(unit, lambda days, path=path: path)
        usd |= {"GBp": usd["GBP"] / 100, "USD": np.ones(len(DAYS))}
        self.held = {f"S{number}": float(random.integers(1, 500)) for number in range(8)}
        for number, name in enumerate(self.held):
            unit = ["USD", "EUR", "GBp"][number % 3]
            ending = {0: "delisting", 1: "bankruptcy" if moving else "delisting"}.get(number)
            closes = self._path(name, noise, ending)
            self.sketch.add(name, None, lambda days, closes=closes: closes, currency=unit, exchange="OTCM")
            for today, close, rate in zip(DAYS, closes, usd[unit], strict=True):
                self.rates[today][name] = rate
                self.closes[today] |= {} if np.isnan(close) else {name: close}

    def _path(self, name, noise, ending):
        random, price, closes = self.random, 100.0, [100.0]
        for place, today in enumerate(DAYS[1:]):
            if ending and place == 20 + 5 * int(name[1]):
                self._act(today, name, ending)
                return closes + [np.nan] * (len(DAYS) - len(closes))
            for kind in (kind for kind in KINDS if random.random() < 0.08):
                if kind == "rights":
                    cost = price * random.uniform(0.5, 1.2)
                    self._act(today, name, kind, new=1, old=3, price=cost)
                    price = min(price, (3 * price + cost) / 4)
                elif kind in ("split", "stock_dividend"):
                    new, old = int(random.integers(1, 4)), int(random.integers(2, 5))
                    self._act(today, name, kind, new=new, old=old)
                    price /= new / old + (kind != "split")
                else:
                    self._act(today, name, kind, amount=price * 0.04)
                    price *= 0.96
            traded = random.random() > 0.15
            price *= np.exp(random.normal(0, noise)) if traded else 1
            closes.append(price if traded else np.nan)
        return closes

    def _act(self, today, name, kind, **terms):
        self.actions[today].append({"name": name, "action": kind} | terms)
        self.sketch.action(today, name, kind, **terms)

    def closed(self):
        return Closed(self.sketch, LAST, basket(**self.held), **self.rules)


@pytest.mark.parametrize("seed", range(25))
def test_the_engine_equals_the_decimal_reference(seed):
    market = RandomMarket(seed)
    expected = reference_levels(
        DAYS, market.closes, market.rates, market.actions, market.held, market.tax, market.rules
    )
    assert market.closed().result.levels["level"].tolist() == approx(expected, rel=1e-11)


@pytest.mark.parametrize("seed", range(10))
def test_actions_with_no_market_move_leave_the_total_return_unchanged(seed):
    levels = RandomMarket(seed, moving=False).closed().result.levels
    assert levels.loc[levels["series"] != "price", "level"].tolist() == approx([1000] * 2 * (len(DAYS) - 1), rel=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_day_by_day_through_stored_states_equals_one_pass_to_the_bit(seed):
    closed = RandomMarket(seed).closed()
    state, levels = closed.launch.state, []
    for today in DAYS[1:].tolist():
        result = engine.calculate(closed.spec, closed.market.until(today), state, today)
        state = State.from_json(json.loads(json.dumps(result.state.to_json())))
        levels.append(result.levels)
    assert pd.concat(levels, ignore_index=True).equals(closed.result.levels)
    assert state == closed.result.state
