"""Prices as a review reads them."""

import numpy as np
import pandas as pd
import pytest

from index_core.rules.universe.history import PriceHistory
from tests.markets import Sketch, day


@pytest.mark.parametrize(("announced_on", "price"), [("2024-02-29", 8), ("2024-03-01", 10)])
def test_a_dividend_comes_off_a_carried_price_only_if_it_was_announced_by_the_cut_off(announced_on, price):
    sketch = Sketch().add("HALTED", price={"2023-09-01": 10, "2024-02-20": np.nan}).add("OTHER")
    sketch.action("2024-02-22", "HALTED", "cash_dividend", amount=2, announced_on=announced_on)
    market = sketch.market().until(day("2024-02-29"))
    history = PriceHistory(market, pd.Index(["HALTED"]), day("2024-01-02"), day("2024-02-29"), "USD")
    assert history.last_price.tolist() == [price]
