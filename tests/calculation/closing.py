"""A two-name index whose answers can be worked by hand.

A and B each have 100 index shares at 100 on Monday 4 March 2024, so the value is 20,000, the level 1,000 and the
divisor 20. B stays at 100. US dividends are taxed at 30%.
"""

import numpy as np
import pandas as pd

from index_core.calculation import engine
from index_core.calculation.model import IndexSpec, never
from index_core.calculation.settings import CalculationRules
from tests.markets import Sketch, day

MONDAY, TUESDAY, WEDNESDAY, THURSDAY, FRIDAY = (f"2024-03-0{number}" for number in range(4, 9))
NO_CLOSE = np.nan


def week(*closes):
    """100 up to Monday, then these closes a day; the last one stands."""
    return {"2024-02-01": 100} | dict(zip((TUESDAY, WEDNESDAY, THURSDAY, FRIDAY), closes, strict=False))


def pair(*closes_of_a, **more):
    return Sketch("2024-02-01", "2024-05-31").add("A", 1e4, week(*closes_of_a), **more).add("B", 1e4, 100).tax(US=0.3)


def spec(qualifies=never, currency="USD", **rules):
    return IndexSpec("T", currency, CalculationRules(**{"series": ["price", "gross", "net"]} | rules), qualifies)


def basket(price=100.0, **index_shares):
    held = pd.Series(index_shares, dtype=float)
    return pd.DataFrame({"index_shares": held, "price": price, "shares": held, "free_float": 1.0, "cap_factor": 1.0})


class Closed:
    def __init__(self, sketch, through=TUESDAY, held=None, rebalances=(), reserves=(), **rules):
        self.spec, self.market = spec(**rules), sketch.market()
        held = basket(A=100, B=100) if held is None else held
        self.launch = engine.launch(self.spec, self.market, day(MONDAY), held, 1000, reserves)
        self.result = engine.calculate(self.spec, self.market, self.launch.state, day(through), rebalances)

    def levels(self, on=None):
        """Price, gross and net."""
        levels = self.result.levels
        return levels.loc[levels["date"] == (on or levels["date"].max()), "level"].tolist()

    def shares(self, on=None):
        held = self.result.holdings
        return held[held["date"] == (on or held["date"].max())].set_index("security_id")["index_shares"].to_dict()

    @property
    def divisor(self):
        return self.result.state.series["price"].divisor


def thrice(level):
    return [level] * 3
