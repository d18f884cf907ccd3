"""Holdings from the `baskets` dataset, which replace the whole index at one day's open.

Supplied index shares already allow for that morning's corporate actions. So the new constituents join first, the
actions then adjust their prices, and the index shares are set again afterwards.
"""

import math
from datetime import date

import numpy as np
import pandas as pd

from index_core.calculation.adjustments.exits import keep_exit_weights
from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.adjustments.valuation import enter, no_quote, recent_quote
from index_core.calculation.corporate_events.events import DayEvents
from index_core.calculation.inputs import to_date
from index_core.calculation.portfolio.basket import PRICE
from index_core.data.action_kinds import DISTRIBUTIONS
from index_core.data.market import Market
from index_core.errors import InputError, MissingDataError, name_some

# Published weights are rounded, so their sum may be this far from 1.
_WEIGHTS_SLACK = 0.005


def given_sizes(market: Market, rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """One basket by `security_id`: its `weight`, or its `index_shares` and the figures that they come from."""
    given = rows.set_index("security_id")[column]
    day = rows["effective_date"].iloc[0].date()
    named = f"The basket of {rows['index'].iloc[0]} for {day}"
    if len(blank := given.index[~(given > 0)]):
        raise InputError(f"{named} needs a `{column}` above zero for {name_some(blank)}. Correct `baskets`.")
    if column == "weight" and abs(given.sum() - 1) > _WEIGHTS_SLACK:
        raise InputError(f"{named} has weights that total {given.sum():.2%}. Load all its rows into `baskets`.")
    if column != "cap_factor":
        return (given / math.fsum(given) if column == "weight" else given).to_frame()
    counts = market.shares_on(day).reindex(given.index)[["shares", "free_float"]].fillna({"free_float": 1.0})
    if len(lacking := counts.index[counts["shares"].isna()]):
        raise MissingDataError(f"{named} needs the share count of {name_some(lacking)}. Load it into `shares`.")
    return counts.assign(cap_factor=given, index_shares=counts["shares"] * counts["free_float"] * given)


def bring_in(morning: PreOpen, day: int, agenda: DayEvents) -> pd.DataFrame:
    """Switches to the supplied constituents, before the day's actions. Returns their sizes, less any deleted."""
    basket = morning.basket
    spec = morning.inputs.spec
    events = morning.events
    assert agenda.basket is not None and spec.supplied
    sizes = given_sizes(morning.inputs.market, agenda.basket, spec.supplied)
    named = _named(morning, to_date(day))
    decided = {row.security_id: row.decision for row in agenda.decisions if row.decision in ("add", "delete")}
    sizes = sizes.drop([name for name in decided if decided[name] == "delete"], errors="ignore")
    spun_off = {action.other_security_id for action in agenda.actions if action.action in DISTRIBUTIONS}
    value = math.fsum(basket.value(line) for line in basket.member_lines() if line >= 0)
    joining = [name for name in sizes.index if basket.member(name) is None]
    for name in joining:
        quote = recent_quote(morning, name, day)
        if basket.find(name) is not None or events.is_gone(name, quote.priced_on if quote else day, day):
            raise InputError(f"{named} holds {name}, which has left the market or the index. Correct `baskets`.")
        if quote and (name not in spun_off or "weight" in sizes):
            enter(morning, name, quote, day, index_shares=0.0)
        elif name not in spun_off or "weight" in sizes:
            raise MissingDataError(f"{named} cannot be applied: {no_quote(morning, name)}")
    leaving = [
        name for name in basket.ids if name not in sizes.index and name not in decided and not _must_stay(morning, name)
    ]
    for name in leaving:
        basket.remove(int(basket.find(name) or 0))

    names, lines = _held(morning, sizes)
    if "weight" in sizes:
        if len(unpriced := names[basket.opening[PRICE, lines] <= 0]):
            raise MissingDataError(f"{named} gives a weight to {name_some(unpriced)}, with no price yet. Correct it.")
        shares = sizes.loc[names, "weight"].to_numpy() * value / (basket.opening[PRICE, lines] * basket.fx[lines])
    else:
        splits = morning.inputs.market.share_multipliers
        growth = splits[splits["ex_date"] == pd.Timestamp(to_date(day))].groupby("security_id")["multiplier"].prod()
        shares = (sizes.loc[names, "index_shares"] / growth.reindex(names, fill_value=1.0)).to_numpy()
    basket.index_shares[lines] = shares
    changes = f"{len(sizes)} names, {len(joining)} in, {len(leaving)} out"
    morning.record("basket", None, f"The supplied basket of {to_date(day)} takes effect: {changes}.")
    keep_exit_weights(morning)
    return sizes


def settle(morning: PreOpen, day: int, sizes: pd.DataFrame) -> None:
    """Sets the index shares to those supplied, after the day's actions."""
    if "weight" in sizes:
        return
    basket = morning.basket
    names, lines = _held(morning, sizes)
    if len(absent := sizes.index.difference(names)):
        raise MissingDataError(f"{_named(morning, to_date(day))} cannot be applied: {no_quote(morning, absent[0])}")
    before = basket.opening_values
    for column in sizes.columns:
        getattr(basket, column)[lines] = sizes.loc[names, column].to_numpy()
    basket.unreviewed[lines] = False
    for name in list(basket.stays):
        if name in sizes.index and basket.price[basket.find(name)] > 0:
            del basket.stays[name]
        elif name not in sizes.index and not _must_stay(morning, name):
            basket.remove(int(basket.find(name) or 0))
    if not np.allclose(before, basket.opening_values, rtol=1e-14, atol=0):
        morning.record("basket", None, "After the morning's actions, index shares are set to those supplied.")


def _must_stay(morning: PreOpen, name: str) -> bool:
    """Whether it counts even if it is not supplied: it is at its exit price, or is spun off and has no price yet."""
    basket = morning.basket
    return name in basket.stays and (basket.member(name) is None or basket.opening[PRICE, basket.find(name)] == 0)


def _held(morning: PreOpen, sizes: pd.DataFrame) -> tuple[pd.Index, np.ndarray]:
    numbers = morning.inputs.numbers(sizes.index)
    lines = np.where(numbers >= 0, morning.basket.member_lines()[numbers], -1)
    return sizes.index[lines >= 0], lines[lines >= 0]


def _named(morning: PreOpen, day: date) -> str:
    return f"The basket of {morning.inputs.spec.code} for {day}"
