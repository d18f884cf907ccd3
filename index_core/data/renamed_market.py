"""A market in which a security that changes its identifier has all its data under just one of them.

The rules and the calculation read such a market, so neither has to follow a change.
"""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from index_core.data.action_kinds import TERMINAL_ACTIONS
from index_core.data.datasets import DATASETS
from index_core.data.identifiers import ID_CHANGE, History, Identifiers, Renaming
from index_core.data.lookups import get_indexer, isin
from index_core.data.market import Market
from index_core.data.prices import Prices
from index_core.errors import InputError

_RETRACT = "Retract the row that is wrong from `corporate_actions`."
# Two closes of one security may differ by this much through rounding.
_ROUNDING = 1e-3
# A new identifier's description takes these from the old one's, where it leaves them blank.
_INHERITED = ("country", "issuer_id", "isin", "hq_country", "segment", "sector")


def renamed_market(market: Market, identifiers: Identifiers, renaming: Renaming) -> Market:
    """Raises `InputError` if a change of identifier cannot be right."""
    if identifiers.problems:
        raise InputError(" ".join([*identifiers.problems, _RETRACT]))
    if not renaming:
        return market

    def datasets(whole: Market) -> dict[str, Any]:
        _refuse_stray_endings(whole, identifiers)
        for _, basket in whole.baskets[isin(whole.baskets["security_id"], identifiers.every(renaming))].groupby(
            ["index", "effective_date"]
        ):
            renaming.of_holdings(basket["security_id"])
        dated = ("shares", "attributes", "corporate_actions", "baskets")
        return {
            **{name: _renamed(name, getattr(whole, name), identifiers, renaming) for name in dated},
            "securities": _securities(whole.securities, identifiers, renaming),
            "decisions": renaming.of_decisions(whole.decisions),
            "renaming": renaming,
        }

    return market.variant(frozenset(renaming.items()), datasets, _prices(market.prices, identifiers, renaming))


def _refuse_stray_endings(market: Market, identifiers: Identifiers) -> None:
    """A vendor may report the old identifier as delisted, which would delete a security that still trades."""
    rows = market.actions_of(TERMINAL_ACTIONS)
    for row in rows[~identifiers.holds(rows["security_id"], rows["ex_date"])].to_dict("records"):
        name = row["security_id"]
        day = row["ex_date"].date()
        raise InputError(
            f"{name} has a {row['action']} on {day}, but by an `id_change` the security is "
            f"{identifiers.on(day).of(name)} on that day. {_RETRACT} If both are right, load the {row['action']} "
            "under that identifier instead."
        )


def _renamed(name: str, rows: pd.DataFrame, identifiers: Identifiers, renaming: Renaming) -> pd.DataFrame:
    """Where a row is given under two identifiers, the one that held on its date is kept."""
    dataset = DATASETS[name]
    own = isin(rows["security_id"], identifiers.every(renaming))
    if "action" in rows:
        is_change = isin(rows["action"], [ID_CHANGE])
        others = rows["other_security_id"]
        rows = rows.assign(other_security_id=others.where(is_change, renaming.of_column(others)))
        own = own & ~is_change
    given = rows[own]
    moved = given.assign(security_id=renaming.of_column(given["security_id"]))
    key = list(dataset.key)
    if (twice := moved.duplicated(key, keep=False).to_numpy()).any():
        held = np.ones(len(moved), bool)
        held[twice] = identifiers.holds(given["security_id"][twice], given[dataset.date_column][twice])
        moved = moved.iloc[np.argsort(held, kind="stable")].drop_duplicates(key, keep="last")
    return dataset.in_order(pd.concat([rows[~own], moved]))


def _securities(rows: pd.DataFrame, identifiers: Identifiers, renaming: Renaming) -> pd.DataFrame:
    own = isin(rows["security_id"], identifiers.every(renaming))
    by_name: dict[str, list[dict[Any, Any]]] = {}
    for row in rows[own].to_dict("records"):
        by_name.setdefault(row["security_id"], []).append(row)
    joined = [
        row | {"security_id": renaming.of(row["security_id"])}
        for history in identifiers.histories
        for row in _descriptions(history, by_name)
    ]
    dataset = DATASETS["securities"]
    return dataset.in_order(pd.concat([rows[~own], dataset.conform(pd.DataFrame(joined))]))


def _descriptions(history: History, by_name: dict[str, list[dict[Any, Any]]]) -> Iterator[dict[Any, Any]]:
    """The rows that describe one security, each identifier's for the days on which it held."""
    last: dict[Any, Any] = {}
    for (since, name), (until, _) in pairwise([*history, (date.max, "")]):
        rows = [row for row in by_name.get(name, ()) if row["as_of"].date() < until]
        start = max(sum(row["as_of"].date() <= since for row in rows) - 1, 0)
        before = last
        for row in rows[start:]:
            last = row
            if before:
                changed_on = pd.Timestamp(since)
                last = last | {key: before[key] for key in _INHERITED if pd.isna(last[key])}
                last["as_of"] = max(last["as_of"], changed_on)
                # Vendors give the day of the change as a listing date. Only a later one is a new listing.
                listed_on = last["listed_on"]
                if not listed_on > changed_on and (pd.notna(before["listed_on"]) or listed_on == changed_on):
                    last["listed_on"] = before["listed_on"]
            yield last


def _prices(prices: Prices, identifiers: Identifiers, renaming: Renaming) -> Prices:
    if absent := sorted(identifiers.every(renaming).difference(prices.security_ids.tolist())):
        wider = (np.pad(each, ((0, 0), (0, len(absent))), constant_values=np.nan) for each in _matrices(prices))
        prices = Prices(prices.days, prices.security_ids.append(pd.Index(absent, name="security_id")), *wider)
    if not len(prices.days):
        return prices
    names = list(renaming)
    priced = ~np.isnan(prices.close[:, get_indexer(names, prices.security_ids)]).all(axis=0)
    scattered = identifiers.every(np.array(names, object)[priced])
    first, last = prices.days[[0, -1]].tolist()
    histories = [
        history
        for history in identifiers.histories
        if history[0][1] in scattered or any(first < since <= last for since, _ in history)
    ]
    if not histories:
        return prices
    joined = Prices(prices.days, prices.security_ids, *(each.copy() for each in _matrices(prices)))
    rows = np.arange(len(prices.days))
    for history in histories:
        columns = get_indexer([name for _, name in history], prices.security_ids)
        source = columns[_sources(history, prices, columns)]
        target = prices.security_ids.get_loc(renaming.of(history[0][1]))
        for matrix, given in zip(_matrices(joined), _matrices(prices), strict=True):
            matrix[:, columns] = np.nan
            matrix[:, target] = given[rows, source]
    return joined


def _matrices(prices: Prices) -> tuple[np.ndarray, np.ndarray]:
    return prices.close, prices.volume


def _sources(history: History, prices: Prices, columns: np.ndarray) -> np.ndarray:
    """For each day, the place in `history` of the identifier whose close counts.

    It is the one that held, or else a later one, as some vendors move a whole history to the new identifier.
    """
    close = prices.close[:, columns]
    starts = np.array([since for since, _ in history], "datetime64[D]")
    held = starts.searchsorted(prices.days, "right") - 1
    is_later = np.arange(len(history)) >= held[:, None]
    usable = is_later & ~np.isnan(close)
    source = np.where(usable.any(axis=1), usable.argmax(axis=1), held)
    used = close[np.arange(len(close)), source]
    differs = np.abs(close / used[:, None] - 1) > _ROUNDING
    if not differs.any():
        return source
    # A feed may go on repeating an old identifier's last close.
    has_moved = np.abs(close - pd.DataFrame(close).ffill().shift().to_numpy()) > 0
    for row, place in np.argwhere(differs & (is_later | has_moved))[-1:]:
        since = history[max(place, source[row])][0]
        raise InputError(
            f"The `id_change` of {since} makes {history[source[row]][1]} and {history[place][1]} one security, but on "
            f"{prices.days[row]} they close at {used[row]:g} and {close[row, place]:g}. If they are two, retract it; "
            "a takeover is a `merger`. Otherwise correct its date, or retract the closes that are wrong."
        )
    return source
