"""Share counts for a review: the last ones loaded, plus the shares that corporate actions have issued since.

A vendor's count often lags a merger by weeks. The daily calculation adds the new shares on the ex-date, and a review
that went back to the loaded count would take them away again.
"""

import math
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.calculation import revisions
from index_core.calculation.corporate_events.actions import Action, read_actions
from index_core.calculation.corporate_events.ex_price import share_multiplier
from index_core.calculation.corporate_events.mergers import to_survivors
from index_core.calculation.inputs import day_number, to_date
from index_core.calculation.settings import CalculationRules
from index_core.data.action_kinds import DISTRIBUTIONS, SPLITS
from index_core.data.columns import take
from index_core.data.lookups import for_names, get_indexer, isin
from index_core.data.market import Floats, Market
from index_core.rules.decimals import half_up
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.universe.history import PriceHistory


@dataclass
class _Count:
    as_of: int
    shares: float
    free_float: float


def counts_of(rulebook: Rulebook, market: Market, ids: pd.Index, day: date) -> tuple[Floats, Floats]:
    """Each security's shares outstanding, and its free float as the index rounds it."""
    counts = counts_on(rulebook, market, day)
    at = get_indexer(ids, counts.index)
    decimals = rulebook.calculation.rounding.free_float
    return take(counts["shares"].to_numpy(), at), half_up(take(counts["free_float"].to_numpy(), at), decimals)


def counts_on(rulebook: Rulebook, market: Market, day: date) -> pd.DataFrame:
    """`shares` and `free_float` by `security_id`."""
    loaded = market.shares_on(day)
    if rulebook.revision < revisions.COUNTS_INCLUDE_ISSUES:
        return loaded
    actions = market.actions_of(["merger", "rights", *DISTRIBUTIONS], through=day)
    if actions.empty or (issues := _uncounted_issues(rulebook.calculation, actions, loaded["as_of"])).empty:
        return loaded

    # Only the companies concerned are taken through their actions one by one, from the counts as loaded.
    concerned = {*issues["security_id"], *issues["other_security_id"].dropna()}
    splits = market.actions_of(SPLITS, through=day)
    splits = splits[isin(splits["security_id"], concerned)]
    rows = market.until(day).shares
    rows = rows[isin(rows["security_id"], concerned)]
    counts = {
        name: _Count(day_number(as_of), shares, free_float)
        for name, as_of, shares, free_float in rows[["security_id", "as_of", "shares", "free_float"]].to_numpy(object)
    }
    for action in to_survivors(read_actions(pd.concat([issues, splits]))):
        if action.action != "rights" or _is_taken_up(rulebook, market, action, day):
            _apply(action, counts)
    carried = pd.DataFrame([vars(count) for count in counts.values()], list(counts), ["shares", "free_float"], float)
    return pd.concat([loaded[~isin(loaded.index, counts)], carried])


def _uncounted_issues(rules: CalculationRules, actions: pd.DataFrame, counted_on: pd.Series) -> pd.DataFrame:
    """The actions that issue shares, that the index follows, and that came after the company's last count."""
    kind = actions["action"]
    others = actions["other_security_id"]
    rights = isin(kind, ["rights"])
    as_of = np.where(rights, for_names(counted_on, actions["security_id"]), for_names(counted_on, others))
    followed = ["merger"] * (rules.stock_merger == "follow_terms") + ["rights"] * (rules.rights == "take_up")
    lagging = isin(kind, followed) & (actions["ex_date"].to_numpy() > as_of)
    never_counted = isin(kind, DISTRIBUTIONS) & np.isnat(as_of) & ~pd.isna(others.values)
    has_ratio = (actions["new_shares"].to_numpy() > 0) & (actions["old_shares"].to_numpy() > 0)
    return actions[(lagging | never_counted) & has_ratio]


def _apply(action: Action, counts: dict[str, _Count]) -> None:
    if (own := counts.get(action.security_id)) is None:
        return
    if action.action in DISTRIBUTIONS:
        counts.setdefault(action.other_security_id, _Count(action.ex_date, own.shares * action.ratio, own.free_float))
    elif action.action != "merger":
        if action.ex_date > own.as_of:
            own.shares *= share_multiplier(action)
    elif (acquirer := counts.get(action.other_security_id)) and acquirer is not own and action.ex_date > acquirer.as_of:
        issued = own.shares * action.ratio
        floating = issued * (1.0 if math.isnan(own.free_float) else own.free_float)
        acquirer.free_float = (acquirer.shares * acquirer.free_float + floating) / (acquirer.shares + issued)
        acquirer.shares += issued


def _is_taken_up(rulebook: Rulebook, market: Market, action: Action, day: date) -> bool:
    """Whether the daily calculation took up these rights. With no recent close, they count as in the money."""
    if math.isnan(action.price) or (rulebook.calculation.rights_must_be_transferable and not action.transferable):
        return False
    first = day - timedelta(rulebook.carry_days)
    eve = to_date(action.ex_date - 1)
    ids = pd.Index([action.security_id], dtype="str")
    before = PriceHistory(market, ids, min(first, eve), eve, rulebook.currency)
    if eve < first or math.isnan(price := before.last_price[0]):
        return True
    return before.ex_price(action, price) < price
