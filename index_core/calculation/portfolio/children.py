"""Spun-off companies that have yet to trade or to be screened, carried between portfolios with their parents."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

SpunOffSecurity = dict[str, Any]

_CARRIED = ["price", "fate", "cause", "parent", "closes_left", "unquoted", "priced_on", "joined_on"]
_DATES = ["priced_on", "joined_on"]


def describe(lines: pd.DataFrame) -> dict[str, SpunOffSecurity]:
    """The spun-off companies that may stay and whose parents are held, as plain JSON."""
    rows = lines[lines["fate"].isin(["test", "keep"]) & lines["parent"].isin(lines.index)]
    if rows.empty:
        return {}
    rows = rows[_CARRIED].assign(
        for_one_share=rows["index_shares"] / lines.loc[rows["parent"], "index_shares"].to_numpy(),
        **{name: pd.to_datetime(rows[name]).dt.strftime("%Y-%m-%d") for name in _DATES},
    )
    return {str(name): {str(key): value for key, value in row.items()} for name, row in rows.to_dict("index").items()}


def with_children(basket: pd.DataFrame, children: Mapping[str, SpunOffSecurity]) -> pd.DataFrame:
    """Adds each spun-off company whose parent is held, in proportion to the parent's index shares."""
    held = {
        name: child for name, child in children.items() if child["parent"] in basket.index and name not in basket.index
    }
    if not held:
        return basket
    rows = pd.DataFrame.from_dict(held, orient="index").astype(dict.fromkeys(_DATES, "datetime64[s]"))
    parents = basket.loc[rows["parent"]].set_axis(rows.index)
    rows = rows[_CARRIED].assign(
        unreviewed=True,
        **{name: parents[name] * rows["for_one_share"] for name in ("index_shares", "shares")},
        **{name: parents[name] for name in ("free_float", "cap_factor")},
    )
    return pd.concat([basket.assign(unquoted=False, unreviewed=False), rows]).rename_axis("security_id")
