"""The market on which coming events are tried out, to tell clients what they will do."""

from dataclasses import replace
from datetime import date, timedelta

import pandas as pd

from index_core.data.market import FX_CARRY_DAYS, Market


def without_reasons(market: Market) -> Market:
    """A decision's reason is internal, and the calculation would quote it."""
    return market.with_decisions(market.decisions.assign(reason="")) if len(market.decisions) else market


def held_still(market: Market, day: date, through: date) -> Market:
    """The market with the prices and rates of `day` until `through`, and only the actions announced by `day`."""

    def build() -> Market:
        today = pd.Timestamp(day)
        known = market.until(day)
        actions = market.corporate_actions
        actions = actions[~(actions["announced_on"] > today)].reset_index(drop=True)
        is_final = actions["final_on"] <= today
        rates = known.fx[known.fx["date"] >= today - timedelta(FX_CARRY_DAYS)].drop_duplicates("currency", keep="last")
        fixings = pd.date_range(today + timedelta(1), through, freq=f"{FX_CARRY_DAYS}D")
        return replace(
            known,
            securities=market.securities,
            withholding_tax=market.withholding_tax,
            corporate_actions=actions.assign(**{c: actions[c].where(is_final) for c in ("final_amount", "final_on")}),
            fx=pd.concat([known.fx, *(rates.assign(date=each) for each in fixings)], ignore_index=True),
            baskets=market.baskets.iloc[:0],
        )

    return market.remembered(("held still", day, through), build).with_decisions(market.decisions)
