"""A market's datasets, arranged for look-ups on first use. All the views of one market share them."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from cachetools import LRUCache

from index_core.data.lookups import isin
from index_core.data.prices import Days, Floats
from index_core.data.versions import Versions

_VALUES_KEPT = 48
_VARIANTS_KEPT = 4


class MarketCache:
    def __init__(self, securities: pd.DataFrame, fx: pd.DataFrame, actions: pd.DataFrame) -> None:
        self._securities = securities
        self._fx = fx
        self._actions = actions
        self._actions_by_kinds: dict[tuple[str, ...], tuple[pd.DataFrame, pd.DataFrame, Days, Days]] = {}
        # For `Market.remembered`.
        self.values: LRUCache[Hashable, Any] = LRUCache(_VALUES_KEPT)
        # For `Market.variant`. Each is a whole market with a cache of its own, so few are kept.
        self.variants: LRUCache[Hashable, Any] = LRUCache(_VARIANTS_KEPT)
        self.rate_sets: dict[str, frozenset[str]] = {}
        # By dataset and attribute.
        self.versions: dict[tuple[str, str | None], Versions] = {}

    def actions_of(self, kinds: tuple[str, ...]) -> tuple[pd.DataFrame, pd.DataFrame, Days, Days]:
        """The actions of these kinds, an empty frame like theirs, their ex-dates, and when each became known."""
        if kinds not in self._actions_by_kinds:
            rows = self._actions[isin(self._actions["action"], kinds)]
            ex_dates = rows["ex_date"].to_numpy("datetime64[D]")
            self._actions_by_kinds[kinds] = rows, rows.iloc[:0], ex_dates, known_from(rows)
        return self._actions_by_kinds[kinds]

    @cached_property
    def currency_changes(self) -> list[tuple[str, np.datetime64, str]]:
        rows = self._securities
        rows = rows.assign(before=rows.groupby("security_id")["currency"].shift())
        rows = rows[rows["before"].notna() & (rows["before"] != rows["currency"])]
        return list(zip(rows["security_id"], rows["as_of"].to_numpy("datetime64[D]"), rows["before"], strict=True))

    @cached_property
    def fx_by_currency(self) -> dict[str, tuple[Days, Floats]]:
        return {
            str(currency): (rows["date"].to_numpy("datetime64[D]"), rows["usd_per_unit"].to_numpy())
            for currency, rows in self._fx[self._fx["fixing"].fillna("") == ""].groupby("currency")
        }


def known_from(actions: pd.DataFrame) -> Days:
    """Each action's announcement date, or its ex-date if that is earlier or there is none."""
    return np.asarray(np.fmin(actions["ex_date"].to_numpy(), actions["announced_on"].to_numpy()), "datetime64[D]")
