"""The facts about each candidate at a cut-off. Screens and selection read nothing else about a security.

Numbers are floats, dates are dates, and everything else is text; a flag is `true` or `false`. Money is in the
index currency. A blank is a value that has not been loaded.
"""

from collections.abc import Collection
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from index_core.data.action_kinds import DISTRIBUTIONS, TERMINAL_ACTIONS
from index_core.data.columns import Columns, as_arrow, flag_text, frame_of, names_index, take, text
from index_core.data.exchanges import COUNTRY_OF
from index_core.data.flags import parse_flags
from index_core.data.lookups import for_names, get_indexer, in_order, isin, where
from index_core.data.market import Days, Floats, Market
from index_core.errors import InputError, MissingDataError, name_some
from index_core.rules.model.fields import Kind, membership_field, reading_columns
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import ReviewContext
from index_core.rules.schedule import month_end
from index_core.rules.universe.counts import counts_of
from index_core.rules.universe.formulas import work_out
from index_core.rules.universe.history import PriceHistory
from index_core.rules.universe.measures import dividend_reading, readings

# A non-constituent needs a close this recent, and so does a country's index.
RECENT_DAYS = 31
_SESSIONS_TO_SHOW_UP = 10
# A spun-off company may trade when issued this long before its ex-date. An older listing had an offering of its own.
_WHEN_ISSUED = pd.Timedelta(days=45)
# A company that lists this close to a merger paid in its shares was formed by that merger.
_FORMED_WITHIN = pd.Timedelta(days=7)
_DESCRIPTION = ["name", "security_type", "exchange", "segment", "currency", "country", "hq_country", "sector"]
_EXCHANGES = text(list(COUNTRY_OF))
_THEIR_COUNTRIES = text(list(COUNTRY_OF.values()))


def take_snapshot(rulebook: Rulebook, market: Market, context: ReviewContext) -> pd.DataFrame:
    """The facts about the constituents, and about every other security with a recent close, except index series."""
    day = context.dates.cut_off
    market = market.until(day)
    described = market.securities_on(day)
    recent = PriceHistory(market, described.index, day - timedelta(rulebook.carry_days), day, rulebook.currency)
    wanted = ~np.isnat(recent.priced_on) & ~isin(described["security_type"], ["index"])
    ids = where(described.index, wanted | isin(described.index, context.incumbents))
    facts = _facts(rulebook, market, ids, day, context.incumbents)
    for code in rulebook.indexes_screened_on:
        if code not in context.other_members:
            raise MissingDataError(f"{rulebook.code} reads the constituents of {code}, but its review was given none.")
        facts[membership_field(code)] = flag_text(isin(ids, context.other_members[code]))
    barred = _barred(market.decisions_for(rulebook.code), context.dates.effective_date)
    return frame_of(facts | {"barred": take(text(list(barred.values())), get_indexer(ids, list(barred)))}, ids)


def facts_on(
    rulebook: Rulebook, market: Market, security_ids: Collection[str], day: date, members: Collection[str] = ()
) -> pd.DataFrame:
    """The facts about these securities on `day`, on which `market` must end."""
    ids = in_order(names_index(security_ids if isinstance(security_ids, pd.Index) else list(security_ids)))
    return frame_of(_facts(rulebook, market, ids, day, members), ids)


def _facts(rulebook: Rulebook, market: Market, ids: pd.Index, day: date, members: Collection[str]) -> Columns:
    used = rulebook.fields_used
    first = day - timedelta(rulebook.measured_days)
    history = PriceHistory(market, ids, first, day, rulebook.currency, members, rulebook.revision)
    facts = _description(history)
    for name, kind in rulebook.attributes.items():
        if name in used:
            facts[name] = for_names(_attribute(market, name, kind, day), ids)
            if name in rulebook.whole_lists and len(listed := latest_list(market, name)):
                unlisted = ~isin(ids, listed["security_id"])
                facts[name] = pd.Series(facts[name]).mask(unlisted, "false" if kind == "flag" else None).values
    _add_dates(facts, rulebook, market, history)
    history.require_carried(set(members).difference(ids[~np.isnat(facts["ended_on"])].tolist()))
    _add_sizes(facts, rulebook, market, history)
    if "listing_origin" in used:
        facts["listing_origin"] = _listing_origins(market, pd.Series(facts["listed_on"], ids), day).values
    if "has_country_index" in used:
        country = facts[rulebook.selection.country_rules.field]
        has_index = isin(country, country_indexes(rulebook, market, day).index)
        facts["has_country_index"] = flag_text(has_index, country.isna())
    if rulebook.measures_used:
        _add_measures(facts, rulebook, market, history)
    return facts


def _add_measures(facts: Columns, rulebook: Rulebook, market: Market, history: PriceHistory) -> None:
    # With no listing date, a first close well after the others' stands in for one.
    late = np.searchsorted(history.days, history.on_market_since) > _SESSIONS_TO_SHOW_UP
    undated = np.isnat(facts["listed_on"]) & late
    listed_on = np.asarray(np.where(undated, facts["first_priced_on"], facts["listed_on"]), "datetime64[D]")
    for name in rulebook.measures_used:
        measure = rulebook.measures[name]
        if measure.kind in ("dividend_yield", "dividend_growth_years"):
            facts[name] = dividend_reading(measure, market, history)
        elif measure.reach_days:
            values = readings(measure, history, listed_on)
            facts.update(zip(reading_columns(name, measure.readings), values, strict=True))
        elif not rulebook.compares(name):
            facts[name] = np.asarray(work_out(measure, frame_of(facts, history.ids)))


def country_series(rulebook: Rulebook, market: Market, day: date) -> pd.DataFrame:
    """The descriptions of the index series that stand for a country and have not been ended, priced or not."""
    described = market.securities_on(day)
    series = described[(described["security_type"] == "index") & described["country"].notna()]
    method = rulebook.selection
    series = series[~series.index.isin(method.benchmark_ids) & ~series["country"].isin(method.country_rules.excluded)]
    return series[ended_on(market, series, day).isna()]


def country_indexes(rulebook: Rulebook, market: Market, day: date) -> pd.Series:
    """The `security_id` of each country's index series, by country."""
    series = country_series(rulebook, market, day)
    recent = PriceHistory(market, series.index, day - timedelta(RECENT_DAYS), day, rulebook.currency)
    series = series[~np.isnat(recent.first_priced_on)]
    if len(duplicates := series[series["country"].duplicated(keep=False)]):
        raise InputError(
            f"{name_some(duplicates.index)} are index series of the same countries on {day}. Keep one a country: "
            "blank the `country` of the others in `securities`."
        )
    return pd.Series(series.index, series["country"].to_numpy()).sort_index()


def latest_list(market: Market, attribute: str) -> pd.DataFrame:
    """The attribute's rows of its latest `as_of`."""
    rows = market.attribute_rows(attribute)
    return rows[rows["as_of"] == rows["as_of"].max()]


def ended_on(market: Market, described: pd.DataFrame, day: date) -> pd.Series:
    """When each security merged, delisted or went bankrupt, unless it has listed anew since."""
    return pd.Series(endings(market, described.index, day, described["listed_on"]), described.index, name="ex_date")


def endings(market: Market, ids: pd.Index, day: date, listed_on: pd.Series | None = None) -> Days:
    """As `ended_on`, as an array in the order of `ids`."""
    ended = np.full(len(ids), "NaT", "datetime64[s]")
    if len(actions := market.actions_of(TERMINAL_ACTIONS, through=day)):
        owners = get_indexer(actions["security_id"], ids)
        np.fmax.at(ended, owners[owners >= 0], actions["ex_date"].to_numpy()[owners >= 0])
        listed_on = market.securities_on(day)["listed_on"] if listed_on is None else listed_on
        ended[for_names(listed_on, ids) > ended] = np.datetime64("NaT")
    return ended


def whole_months(since: pd.Series, day: date) -> pd.Series:
    return pd.Series(_whole_months(since.to_numpy("datetime64[s]"), day), since.index)


def _whole_months(since: Days, day: date) -> Floats:
    month = since.astype("datetime64[M]")
    short = (since - month >= np.timedelta64(day.day, "D")) & (day != month_end(day, 0))
    return np.asarray((np.datetime64(day, "M") - month) / np.timedelta64(1, "M") - short)


def _barred(decisions: pd.DataFrame, day: date) -> dict[str, str]:
    """The securities whose latest `exclude` or `allow` decision is `exclude`, each with its reason."""
    if decisions.empty:
        return {}
    rulings = decisions[decisions["decision"].isin(["exclude", "allow"])]
    rulings = rulings[rulings["effective_date"] <= pd.Timestamp(day)].drop_duplicates("security_id", keep="last")
    rulings = rulings[rulings["decision"] == "exclude"]
    return dict(zip(rulings["security_id"].tolist(), rulings["reason"].fillna("no reason given").tolist(), strict=True))


def _description(history: PriceHistory) -> Columns:
    described = history.described
    facts = {name: described[name].values for name in _DESCRIPTION}
    country = as_arrow(facts["country"])
    facts["hq_country"] = text(pc.coalesce(as_arrow(facts["hq_country"]), country))
    facts["issuer_id"] = text(pc.coalesce(as_arrow(described["issuer_id"]), as_arrow(history.ids)))
    facts["listing_country"] = take(_THEIR_COUNTRIES, get_indexer(facts["exchange"], _EXCHANGES))
    facts["home_listing"] = text(pc.equal(as_arrow(facts["listing_country"]), country).cast(pa.large_string()))
    return facts


def _attribute(market: Market, name: str, kind: Kind, day: date) -> pd.Series:
    given = market.attribute_on(name, day)
    values: pd.Series
    if kind == "number":
        values = pd.to_numeric(given, errors="coerce").astype("float64").replace([np.inf, -np.inf], np.nan)
    elif kind == "date":
        values = pd.to_datetime(given, format="%Y-%m-%d", errors="coerce").astype("datetime64[s]")
    elif kind == "flag":
        flags = parse_flags(given).array
        values = pd.Series(flag_text(flags.to_numpy(bool, na_value=False), flags.isna()), given.index)
    else:
        return given
    if len(unreadable := given[values.isna().to_numpy()]):
        form = {"number": "a plain number", "date": "a date as YYYY-MM-DD"}.get(kind, "true or false")
        examples = name_some(f"{security} ({value!r})" for security, value in unreadable.items())
        raise InputError(f"The attribute `{name}` must be {form}. Correct it in `attributes` for {examples}.")
    return values


def _add_dates(facts: Columns, rulebook: Rulebook, market: Market, history: PriceHistory) -> None:
    day = history.day
    relisted = rulebook.eligibility.relisted_on
    listed_on = history.described["listed_on"].to_numpy()
    facts["listed_on"] = np.where(np.isnat(facts[relisted]), listed_on, facts[relisted]) if relisted else listed_on
    facts["months_listed"] = _whole_months(facts["listed_on"], day)
    facts["first_priced_on"] = history.first_priced_on.astype("datetime64[s]")
    facts["priced_on"] = history.priced_on.astype("datetime64[s]")
    facts["days_since_price"] = (np.datetime64(day) - history.priced_on) / np.timedelta64(1, "D")
    facts["ended_on"] = endings(market, history.ids, day)
    coming = market.actions_of(TERMINAL_ACTIONS, after=day)
    facts["exit_announced"] = flag_text(isin(history.ids, coming["security_id"]))


def _listing_origins(market: Market, listed_on: pd.Series, day: date) -> pd.Series:
    rows = market.actions_of([*DISTRIBUTIONS, "merger"], through=day)
    age = rows["ex_date"] - for_names(listed_on, rows["other_security_id"])
    undated = (rows["action"] == "spin_off") & age.isna()
    distributed = rows["action"].isin(DISTRIBUTIONS) & ((age <= _WHEN_ISSUED) | undated)
    formed = (rows["action"] == "merger") & (rows["new_shares"] > 0) & (age.abs() <= _FORMED_WITHIN)
    origins = pd.Series("offering", listed_on.index, dtype="str")
    for origin, found in (("merger", formed), ("spin_off", distributed)):
        origins[isin(origins.index, rows.loc[found, "other_security_id"])] = origin
    return origins


def _add_sizes(facts: Columns, rulebook: Rulebook, market: Market, history: PriceHistory) -> None:
    facts["fx"] = history.fx
    facts["price"] = history.last_price * history.fx
    facts["shares"], facts["free_float"] = counts_of(rulebook, market, history.ids, history.day)
    facts["market_cap"] = facts["price"] * facts["shares"]
    facts["float_market_cap"] = facts["market_cap"] * facts["free_float"]
    facts["issuer_market_cap"] = _issuer_sizes(facts, rulebook, history)


def _issuer_sizes(facts: Columns, rulebook: Rulebook, history: PriceHistory) -> Floats:
    """The capitalisation of each security's issuer. Share classes add up; one class's several listings do not."""
    own: Floats = facts["market_cap"]
    if history.described["issuer_id"].array.isna().all():
        return own
    issuers = pd.factorize(facts["issuer_id"])[0]
    counted = isin(facts["security_type"], ["common", "adr", "gdr"]) & (np.bincount(issuers)[issuers] > 1)
    counted &= np.isnat(facts["ended_on"]) & (facts["days_since_price"] <= RECENT_DAYS)
    sizes = pd.Series(own[counted])
    totals = [sizes.groupby([issuers[counted], facts["exchange"][counted]]).sum().groupby(level=0).max()]
    choice = rulebook.eligibility.one_per_issuer
    if choice and choice.listings and (named := choice.listings.class_attribute):
        totals.append(sizes.groupby([issuers[counted], facts[named][counted]]).max().groupby(level=0).sum())
    largest = np.fmax.reduce([own, *(total.reindex(issuers).to_numpy() for total in totals)])
    return np.where(np.isnan(own), np.nan, largest)
