"""Children that are still watched, in a form that can go from one basket to another with their parents."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

SpunOffSecurity = dict[str, Any]

_CARRIED = ["price", "fate", "cause", "parent", "closes_left", "unquoted", "priced_on", "joined_on"]
_DATES = ["priced_on", "joined_on"]


def describe(lines: pd.DataFrame) -> dict[str, SpunOffSecurity]:
    """Of a basket's lines, the children that it means to keep and whose parents it holds. Plain JSON."""
    rows = lines[lines["fate"].isin(["test", "keep"]) & lines["parent"].isin(lines.index)]
    if rows.empty:
        return {}
    rows = rows[_CARRIED].assign(
        for_one_share=rows["index_shares"] / lines.loc[rows["parent"], "index_shares"].to_numpy(),
        **{name: pd.to_datetime(rows[name]).dt.strftime("%Y-%m-%d") for name in _DATES},
    )
    return {str(name): {str(key): value for key, value in row.items()} for name, row in rows.to_dict("index").items()}


def with_children(basket: pd.DataFrame, children: Mapping[str, SpunOffSecurity]) -> pd.DataFrame:
    """Gives each parent in the basket the child that its shares carry."""
    held = {
        name: child for name, child in children.items() if child["parent"] in basket.index and name not in basket.index
    }
    if not held:
        return basket
    rows = pd.DataFrame.from_dict(held, orient="index").astype(dict.fromkeys(_DATES, "datetime64[s]"))
    parents = basket.loc[rows["parent"]].set_axis(rows.index)
    rows = rows[_CARRIED].assign(
        unreviewed=True,
        **parents[["index_shares", "shares"]].mul(rows["for_one_share"], axis=0).to_dict("series"),
        **parents[["free_float", "cap_factor"]].to_dict("series"),
    )
    return pd.concat([basket.assign(unquoted=False, unreviewed=False), rows]).rename_axis("security_id")
