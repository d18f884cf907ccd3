"""The tables that a team's own checks run on: a row for each security, indexed by its id and the review or day."""

from collections.abc import Mapping

import pandas as pd

from index_core.data.market import Market
from index_core.lifecycle.reviews.stage_inputs import Result, StageInputs

# Each stage's frames, the first of which gives the rows.
_PARTS = {
    "snapshot": (("snapshot", "facts"),),
    "screen": (("screen", "candidates"), ("snapshot", "facts")),
    "select": (("select", "choices"), ("screen", "candidates"), ("snapshot", "facts")),
    "weight": (("weight", "weights"), ("weight", "changes"), ("snapshot", "facts")),
    "announce": (("weight", "weights"), ("weight", "changes"), ("snapshot", "facts")),
    "implement": (("implement", "basket"), ("snapshot", "facts")),
}


def stage_table(inputs: StageInputs, stage: str, result: Result) -> pd.DataFrame:
    table, *others = (result.frames[name] if of == stage else inputs.frame(of, name) for of, name in _PARTS[stage])
    for other in others:
        table = table.join(other.drop(columns=table.columns, errors="ignore"))
    return table.reset_index().assign(review=inputs.dates.review).set_index(["security_id", "review"], drop=False)


def close_table(market: Market, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    held = tables["holdings"]
    levels = tables["levels"]
    described = market.securities_on(held["date"].max().date()).drop(columns="as_of")
    by_series = levels.pivot(index="date", columns="series", values="level").add_suffix("_level")
    move = ((held["price"] + held["dividend"].fillna(0)) / held["open_price"] - 1).where(held["open_price"] > 0)
    table = held.assign(move=move).join(described, on="security_id").join(by_series, on="date")
    return table.set_index(["security_id", "date"], drop=False)
