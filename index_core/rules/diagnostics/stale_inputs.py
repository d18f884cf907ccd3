"""Inputs of a review that are old, or that cover too few securities, though the rules can still be applied."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.data.lookups import isin, where
from index_core.data.market import Market
from index_core.errors import name_some
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.universe.history import PriceHistory
from index_core.rules.universe.snapshot import RECENT_DAYS, country_series, latest_list

# Anything that is renewed or paid once a year recurs within this time.
A_YEAR_AND_MORE = timedelta(400)


def old_attributes(rulebook: Rulebook, market: Market, facts: pd.DataFrame, day: date) -> Iterator[tuple[str, str]]:
    """Each attribute that has not been renewed, for all securities or for some, with a warning."""
    for name in sorted(rulebook.fields_used & rulebook.attributes.keys()):
        kind = rulebook.attributes[name]
        is_list = name in rulebook.whole_lists
        if not (is_list or kind in ("flag", "number")) or (latest := latest_list(market, name)).empty:
            continue
        as_of = latest["as_of"].iloc[0].date()
        if day - as_of > A_YEAR_AND_MORE and (is_list or kind == "number"):
            yield name, f"{'This list' if is_list else 'It'} has not been renewed since {as_of}."
        elif not is_list:
            has_value = facts[name] == "true" if kind == "flag" else facts[name].notna()
            is_trading = facts["ended_on"].isna() & (facts["days_since_price"] <= RECENT_DAYS)
            yield from _left_out(market, name, facts.index[has_value & (is_trading | (kind == "flag"))], kind)


def series_last_priced(rulebook: Rulebook, market: Market, day: date) -> pd.DataFrame:
    """The `country` and `priced_on` of each index series that the review reads. A benchmark has no country.

    `market` ends on `day`. A series with no close in it at all is dated at its start.
    """
    countries = pd.Series(dtype="str")
    if "has_country_index" in rulebook.fields_used:
        countries = country_series(rulebook, market, day)["country"]
    if benchmarks := rulebook.selection.benchmarks_read:
        countries = countries.reindex([*countries.index, *benchmarks])
    if countries.empty:
        return pd.DataFrame({"country": countries, "priced_on": np.empty(0, "datetime64[D]")})
    first = market.prices.days[0]
    priced_on = PriceHistory(market, countries.index, first.item(), day, rulebook.currency).priced_on
    return pd.DataFrame({"country": countries, "priced_on": np.fmax(priced_on, first)})


def without_dividends(actions: pd.DataFrame, names: pd.Index, since: date) -> pd.Index:
    """The securities that have no ordinary dividend on file since that day."""
    paid = isin(actions["action"], ["cash_dividend"]) & (actions["ex_date"].to_numpy() >= np.datetime64(since))
    return where(names, ~isin(names, actions["security_id"][paid]))


def _left_out(market: Market, name: str, securities: pd.Index, kind: str) -> Iterator[tuple[str, str]]:
    rows = market.attribute_rows(name)
    dated = rows[isin(rows["security_id"], securities)].drop_duplicates("security_id", keep="last")
    if dated.empty:
        return
    usual = dated["as_of"].mode().iloc[-1]
    older = sorted(dated.loc[dated["as_of"] < usual, "security_id"])
    # A load that has most of the securities, and more than a couple, looks like a whole list.
    if 0 < len(older) < (dated["as_of"] == usual).sum() > 2:
        found = f"had no row on {usual.date()}, so an older {'true' if kind == 'flag' else 'value'} stands"
        yield name, f"{name_some(older)} {found}. If that load was a whole list, declare it with `whole_list: true`."
