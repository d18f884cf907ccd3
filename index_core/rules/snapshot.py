"""The facts about each candidate at a cut-off. Screens and selection read nothing else about a security.

Numbers are floats, dates are dates, and everything else is text; a flag is `true` or `false`. Money is in the
index currency. A blank is a value that has not been loaded.
"""

from collections.abc import Collection
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from index_core.calculation.ex_price import CHILD_ACTIONS
from index_core.data.datasets import TERMINAL_ACTIONS
from index_core.data.exchanges import COUNTRY_OF
from index_core.data.flags import parse_flags
from index_core.data.lookups import among, places
from index_core.data.market import Market
from index_core.errors import InputError, MissingDataError, name_some
from index_core.rules.counts import counts_on
from index_core.rules.decimals import half_up
from index_core.rules.formulas import work_out
from index_core.rules.history import PriceHistory
from index_core.rules.measures import dividend_reading, readings
from index_core.rules.model.fields import Kind, membership_field, reading_columns
from index_core.rules.model.selection import CountryMomentum
from index_core.rules.results import ReviewContext
from index_core.rules.rulebook import Rulebook
from index_core.rules.schedule import month_end

# An outsider needs a close this recent, and so does a country's index.
RECENT_DAYS = 31
_SESSIONS_TO_SHOW_UP = 10
# A child may trade when issued this long before its ex-date. One that is older came by an offering of its own.
_WHEN_ISSUED = pd.Timedelta(days=45)
# A company that lists this close to a stock deal in its shares was formed by the deal.
_FORMED_WITHIN = pd.Timedelta(days=7)
_DESCRIPTION = ["name", "security_type", "exchange", "segment", "currency", "country", "hq_country", "sector"]


def take_snapshot(rulebook: Rulebook, market: Market, context: ReviewContext) -> pd.DataFrame:
    """The candidates are the members, and every security but index series that has a close within reach."""
    day = context.dates.cut_off
    market = market.until(day)
    described = market.securities_on(day)
    prices = market.prices.between(day - timedelta(rulebook.carry_days), day)
    priced = prices.security_ids[~np.isnan(prices.close).all(axis=0)]
    wanted = among(described.index, priced) & (described["security_type"] != "index").to_numpy()
    wanted |= among(described.index, context.incumbents)
    facts = facts_on(rulebook, market, described.index[wanted], day, context.incumbents)
    for code in rulebook.indexes_screened_on:
        if code not in context.other_members:
            raise MissingDataError(f"{rulebook.code} reads the members of {code}, which were not given to its review.")
        facts[membership_field(code)] = _flag(pd.Series(facts.index.isin(context.other_members[code]), facts.index))
    rulings = market.decisions_for(rulebook.code)
    if rulings.empty:
        return facts.assign(barred=pd.Series(index=facts.index, dtype="str"))
    rulings = rulings[rulings["decision"].isin(["exclude", "allow"])]
    rulings = rulings[rulings["effective_date"] <= pd.Timestamp(context.dates.effective_date)]
    rulings = rulings.drop_duplicates("security_id", keep="last").set_index("security_id")
    barred = rulings.loc[rulings["decision"] == "exclude", "reason"].fillna("no reason given")
    return facts.assign(barred=barred.reindex(facts.index).astype("str"))


def facts_on(
    rulebook: Rulebook, market: Market, security_ids: Collection[str], day: date, members: Collection[str] = ()
) -> pd.DataFrame:
    """`market` must end on `day`."""
    named = security_ids if isinstance(security_ids, pd.Index) else list(security_ids)
    ids = pd.Index(named, name="security_id", dtype="str").sort_values()
    used = rulebook.fields_used
    first = day - timedelta(rulebook.measured_days)
    history = PriceHistory(market, ids, first, day, rulebook.currency, members, rulebook.revision)
    facts = _description(history)
    for name, kind in rulebook.attributes.items():
        if name in used:
            facts[name] = _attribute(market, name, kind, day).reindex(ids)
            if name in rulebook.whole_lists and len(listed := latest_list(market, name)):
                facts[name] = facts[name].where(ids.isin(listed["security_id"]), "false" if kind == "flag" else None)
    _add_dates(facts, rulebook, market, history)
    history.require_carried(set(members).difference(facts.index[facts["ended_on"].notna()]))
    _add_sizes(facts, rulebook, market, history)
    if "listing_origin" in used:
        facts["listing_origin"] = _listing_origins(market, facts, day)
    if "has_country_index" in used:
        listed = facts["country"].isin(country_indexes(rulebook, market, day).index)
        facts["has_country_index"] = _flag(listed).where(facts["country"].notna())

    # With no listing date, a first close well after the others' stands in for one.
    late = np.searchsorted(history.days, history.on_market_since) > _SESSIONS_TO_SHOW_UP
    listed_on = facts["listed_on"].fillna(facts["first_priced_on"].where(late)).to_numpy("datetime64[D]")
    for name in rulebook.measures_used:
        measure = rulebook.measures[name]
        if measure.kind in ("dividend_yield", "dividend_growth_years"):
            facts[name] = dividend_reading(measure, market, history)
        elif measure.reach_days:
            values = readings(measure, history, listed_on)
            facts = facts.assign(**dict(zip(reading_columns(name, measure.readings), values, strict=True)))
        elif not rulebook.compares(name):
            facts[name] = work_out(measure, facts)
    return facts


def country_indexes(rulebook: Rulebook, market: Market, day: date) -> pd.Series:
    """The `security_id` of each country's index series, by country."""
    described = market.securities_on(day)
    series = described[(described["security_type"] == "index") & described["country"].notna()]
    if isinstance(rules := rulebook.selection, CountryMomentum):
        series = series[(series.index != rules.benchmark) & ~series["country"].isin(rules.except_countries)]
    recent = PriceHistory(market, series.index, day - timedelta(RECENT_DAYS), day, rulebook.currency)
    ended = ended_on(market, series, day).notna()
    series = series[~np.isnat(recent.first_priced_on) & ~ended]
    if len(twins := series[series["country"].duplicated(keep=False)]):
        raise InputError(
            f"{name_some(twins.index)} are index series of the same countries on {day}. Keep one a country: "
            "blank the `country` of the others in `securities`."
        )
    return pd.Series(series.index, series["country"].to_numpy()).sort_index()


def latest_list(market: Market, attribute: str) -> pd.DataFrame:
    """The attribute's rows of its latest `as_of`."""
    rows = market.attributes[market.attributes["attribute"] == attribute]
    return rows[rows["as_of"] == rows["as_of"].max()]


def ended_on(market: Market, described: pd.DataFrame, day: date) -> pd.Series:
    """When each security merged, delisted or went bankrupt, unless it has listed anew since."""
    actions = market.corporate_actions
    ex_date = actions["ex_date"].to_numpy()
    ending = among(actions["action"], TERMINAL_ACTIONS) & (ex_date <= np.datetime64(day, "s"))
    owners = places(actions["security_id"][ending], described.index)
    ended = np.full(len(described), "NaT", "datetime64[s]")
    np.fmax.at(ended, owners[owners >= 0], ex_date[ending][owners >= 0])
    ended[described["listed_on"].to_numpy() > ended] = np.datetime64("NaT")
    return pd.Series(ended, described.index, name="ex_date")


def whole_months(since: pd.Series, day: date) -> pd.Series:
    short = (since.dt.day > day.day) & (day != month_end(day, 0))
    return ((day.year - since.dt.year) * 12 + day.month - since.dt.month - short).astype(float)


def _flag(truth: pd.Series) -> pd.Series:
    return pd.Series(
        pd.array(pa.array(truth, pa.bool_(), from_pandas=True).cast(pa.large_string()), "str"), truth.index
    )


def _description(history: PriceHistory) -> pd.DataFrame:
    described = history.described
    facts = described[_DESCRIPTION].copy()
    facts["hq_country"] = facts["hq_country"].fillna(facts["country"])
    facts["issuer_id"] = described["issuer_id"].fillna(described.index.to_series())
    facts["listing_country"] = facts["exchange"].map(COUNTRY_OF).astype("str")
    at_home = facts["listing_country"] == facts["country"]
    facts["home_listing"] = _flag(at_home).where(facts["listing_country"].notna() & facts["country"].notna())
    return facts


def _attribute(market: Market, name: str, kind: Kind, day: date) -> pd.Series:
    text = market.attribute_on(name, day)
    if kind == "number":
        values = pd.to_numeric(text, errors="coerce").astype("float64").replace([np.inf, -np.inf], np.nan)
    elif kind == "date":
        values = pd.to_datetime(text, format="%Y-%m-%d", errors="coerce").astype("datetime64[s]")
    else:
        values = _flag(parse_flags(text)) if kind == "flag" else text
    if len(unreadable := text[values.isna()]):
        form = {"number": "a plain number", "date": "a date as YYYY-MM-DD"}.get(kind, "true or false")
        examples = name_some(f"{security} ({value!r})" for security, value in unreadable.items())
        raise InputError(f"The attribute `{name}` must be {form}. Correct it in `attributes` for {examples}.")
    return values


def _add_dates(facts: pd.DataFrame, rulebook: Rulebook, market: Market, history: PriceHistory) -> None:
    day, relisted = history.day, rulebook.eligibility.relisted_on
    listed_on = history.described["listed_on"]
    facts["listed_on"] = facts[relisted].fillna(listed_on) if relisted else listed_on
    facts["months_listed"] = whole_months(facts["listed_on"], day)
    facts["first_priced_on"] = history.first_priced_on.astype("datetime64[s]")
    facts["priced_on"] = history.priced_on.astype("datetime64[s]")
    facts["days_since_price"] = (pd.Timestamp(day) - facts["priced_on"]).dt.days.astype(float)
    facts["ended_on"] = ended_on(market, history.described, day)
    actions = market.corporate_actions
    coming = actions[actions["action"].isin(TERMINAL_ACTIONS) & (actions["ex_date"] > pd.Timestamp(day))]
    facts["exit_announced"] = _flag(pd.Series(among(facts.index, coming["security_id"]), facts.index))


def _listing_origins(market: Market, facts: pd.DataFrame, day: date) -> pd.Series:
    rows = market.corporate_actions
    rows = rows[(rows["ex_date"] <= pd.Timestamp(day)) & rows["action"].isin([*CHILD_ACTIONS, "merger"])]
    age = rows["ex_date"] - facts["listed_on"].reindex(rows["other_security_id"]).to_numpy()
    undated = (rows["action"] == "spin_off") & age.isna()
    handed_out = rows["action"].isin(CHILD_ACTIONS) & ((age <= _WHEN_ISSUED) | undated)
    formed = (rows["action"] == "merger") & (rows["new_shares"] > 0) & (age.abs() <= _FORMED_WITHIN)
    origins = pd.Series("offering", facts.index, dtype="str")
    for origin, found in (("merger", formed), ("spin_off", handed_out)):
        origins[among(facts.index, rows.loc[found, "other_security_id"].dropna())] = origin
    return origins


def _add_sizes(facts: pd.DataFrame, rulebook: Rulebook, market: Market, history: PriceHistory) -> None:
    counts = counts_on(rulebook, market, history.day).reindex(facts.index)
    facts["fx"] = history.fx
    facts["price"] = history.last_price * history.fx
    facts["shares"] = counts["shares"]
    facts["free_float"] = half_up(counts["free_float"].to_numpy(), rulebook.calculation.rounding.free_float)
    facts["market_cap"] = facts["price"] * facts["shares"]
    facts["float_market_cap"] = facts["market_cap"] * facts["free_float"]

    # An issuer's classes add up; listings of one class on several exchanges do not.
    if facts["issuer_id"].is_unique:
        facts["issuer_market_cap"] = facts["market_cap"]
        return
    ordinary = facts["security_type"].isin(["common", "adr", "gdr"])
    lines = facts[ordinary & facts["ended_on"].isna() & (facts["days_since_price"] <= RECENT_DAYS)]
    by_exchange = lines.groupby(["issuer_id", "exchange"])["market_cap"].sum()
    totals = [by_exchange.groupby("issuer_id").max()]
    choice = rulebook.eligibility.one_per_issuer
    if choice and choice.listings and (named := choice.listings.class_attribute):
        totals.append(lines.groupby(["issuer_id", named])["market_cap"].max().groupby("issuer_id").sum())
    sizes = [total.reindex(facts["issuer_id"]).to_numpy() for total in totals]
    largest = np.fmax.reduce([facts["market_cap"].to_numpy(), *sizes])
    facts["issuer_market_cap"] = np.where(facts["market_cap"].notna(), largest, np.nan)
