"""`method: supplied`: the index opens with the constituents in the `baskets` dataset."""

from datetime import date, timedelta
from typing import Literal

import pandas as pd

from index_core.data.datasets import BASKET_AHEAD_DAYS
from index_core.data.market import Market
from index_core.errors import MissingDataError, name_some
from index_core.messages import command
from index_core.rules.model.methods.base import SelectionMethod, SelectionPool


class Supplied(SelectionMethod):
    """The constituents are those in the `baskets` dataset."""

    method: Literal["supplied"]
    """`supplied` goes with `weighting.method: supplied`."""

    def select(self, pool: SelectionPool) -> None:
        rows = opening_rows(pool.code, pool.market, pool.context.dates.cut_off)
        names = pd.Index(rows["security_id"]).difference(list(pool.deleted))
        day = rows["effective_date"].iloc[0].date()
        if len(unusable := names.difference(pool.eligible.index)):
            raise MissingDataError(
                f"The basket of {pool.code} for {day} holds {name_some(unusable)}, with no recent close, or ended "
                f"or barred, on {pool.context.dates.cut_off}. Load the prices, or correct `baskets`."
            )
        pool.take(names, f"In the basket supplied for {day}.")
        pool.pass_over(pool.eligible.index, f"Not in the basket supplied for {day}.")


def opening_rows(code: str, market: Market, day: date) -> pd.DataFrame:
    """The rows of `baskets` with which an index that starts on `day` opens."""
    rows = market.baskets_for(code)
    rows = rows[rows["effective_date"].between(pd.Timestamp(day), pd.Timestamp(day + timedelta(BASKET_AHEAD_DAYS)))]
    if rows.empty:
        raise MissingDataError(
            f"{code} has no basket to open with on {day}. Load one into `baskets`, effective on that day or the "
            "next session, and start the index with " + command("run") + "."
        )
    return rows[rows["effective_date"] == rows["effective_date"].min()]
