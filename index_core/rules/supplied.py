"""The first holdings of an index whose baskets are supplied. The daily calculation applies each later basket."""

import math
from datetime import date, timedelta

import pandas as pd

from index_core.calculation.adjustments.supplied import given_sizes
from index_core.data.market import Market
from index_core.errors import MissingDataError, name_some
from index_core.rules.model.methods.supplied import opening_rows
from index_core.rules.model.rulebook import Rulebook


def opening_day(code: str, market: Market, launch: date, first_price: date) -> date:
    """The close that prices the basket in force on the index's first day."""
    days = market.baskets_for(code)["effective_date"]
    earlier = days[days <= pd.Timestamp(launch)]
    if earlier.empty or (since := earlier.max().date()) == launch:
        return launch
    return max(since - timedelta(1), first_price) if since >= first_price else launch


def weigh_supplied(rulebook: Rulebook, market: Market, priced: pd.DataFrame, day: date) -> pd.DataFrame:
    column = str(rulebook.weighting.column)
    unit = priced["price"] * priced["fx"]
    sizes = given_sizes(market, opening_rows(rulebook.code, market, day), column).reindex(priced.index)
    if len(unlisted := sizes.index[sizes[column].isna()]):
        raise MissingDataError(f"The opening basket of {rulebook.code} lacks {name_some(unlisted)}. Add its row.")
    shares = sizes["weight"] * float(rulebook.weighting.scale) / unit if column == "weight" else sizes["index_shares"]
    weight = shares * unit / math.fsum(shares * unit)
    steps = [f"Its `{column}` is supplied as {value:,.10g}." for value in sizes[column]]
    figures = {name: sizes.get(name, math.nan) for name in ("shares", "free_float", "cap_factor")}
    return priced.assign(raw_weight=weight, cap=math.nan, weight=weight, index_shares=shares, steps=steps, **figures)
