"""The target basket: weights and index shares, fixed at the close of the weighting date."""

import math
from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.common.text import counted
from index_core.data.market import Market
from index_core.errors import InfeasibleError, InputError, MissingDataError, name_some
from index_core.rules import decimals
from index_core.rules.caps import apply_caps, breaches, for_limits
from index_core.rules.conditions import ConditionTester
from index_core.rules.counts import counts_on
from index_core.rules.history import PriceHistory
from index_core.rules.limits import large_total_breach
from index_core.rules.model.weighting import Groups
from index_core.rules.results import ReviewContext, Selection, Weighting
from index_core.rules.rulebook import Rulebook
from index_core.rules.snapshot import facts_on
from index_core.rules.supplied import weigh_supplied
from index_core.rules.survivors import Interim, survivors

_SIZED = ("price", "market_cap", "float_market_cap")


def weigh(
    rulebook: Rulebook,
    market: Market,
    facts: pd.DataFrame,
    selection: Selection,
    context: ReviewContext,
    interim: Interim | None = None,
) -> Weighting:
    day, rules = context.dates.weighting_date, rulebook.weighting
    given, market = market, market.until(day)
    names, warnings = survivors(rulebook, market, selection, context, interim)
    if len(newcomers := names.difference(facts.index)):
        facts = pd.concat([facts, facts_on(rulebook, market, newcomers, day)])
    judge = ConditionTester(rulebook, day)
    at_cut_off = facts.loc[names]
    basket = _priced(rulebook, market, names, context)
    now = at_cut_off.assign(
        price=basket["price"] * basket["fx"], **basket[["priced_on", "fx", "shares", "free_float"]].to_dict("series")
    )
    now["market_cap"] = now["price"] * now["shares"]
    now["float_market_cap"] = now["market_cap"] * now["free_float"]
    judge.require(now, "price", "the weighting")
    if rules.column:
        return Weighting(weigh_supplied(rulebook, given, basket, day).sort_index(), warnings)

    raw, basis = _raw_weights(rulebook, market, at_cut_off if rules.attribute else now, judge)
    try:
        capped = apply_caps(rules, raw, now, judge)
    except InfeasibleError as why:
        raise InfeasibleError(
            f"No weights meet {rulebook.code}'s limits at its {context.dates.review} review: {why}. "
            "Add names by decision, or change `weighting` in the rulebook."
        ) from None
    basket = basket.loc[capped.names].assign(
        raw_weight=capped.raw,
        cap=np.where(capped.cap < 1, capped.cap, np.nan),
        weight=capped.weight,
        steps=["\n".join([first, *capped.steps.get(place, ())]) for place, first in enumerate(basis[capped.names])],
    )
    return Weighting(_with_index_shares(rulebook, basket).sort_index(), warnings | capped.warnings)


def concentration_breaches(rulebook: Rulebook, weights: pd.Series, facts: pd.DataFrame | None = None) -> list[str]:
    """How weights that have drifted since the weighting date break the limits, if the rulebook retests them.

    Limits on groups need `facts`. A name that these lack is a group of its own.
    """
    rules, found = rulebook.weighting, []
    if not rules.retest_at_implementation:
        return []
    if len(over := weights[decimals.above(weights, rules.highest_cap)]):
        named = name_some(f"{name} ({weight:.2%})" for name, weight in over.items())
        found.append(f"Over the {rules.highest_cap:.0%} cap at implementation: {named}.")
    if (limit := rules.concentration) and not rules.concentration_per:
        found += filter(None, [large_total_breach(limit, weights.to_numpy(), "Names")])
    if facts is not None and (rules.limits or rules.concentration_per):
        weights = weights[weights > 0]
        retested = {"cap": None, "tier": None, "largest": None, "group_cap": None}
        retested |= {} if rules.concentration_per else {"concentration": None}
        judge = ConditionTester(rulebook, date.min)
        found += breaches(rules.model_copy(update=retested), weights, for_limits(rulebook, facts, weights.index), judge)
    return found


def _priced(rulebook: Rulebook, market: Market, names: pd.Index, context: ReviewContext) -> pd.DataFrame:
    day, rounding = context.dates.weighting_date, rulebook.calculation.rounding
    first = context.dates.cut_off - timedelta(rulebook.carry_days)
    history = PriceHistory(market, names, first, day, rulebook.currency, context.incumbents, rulebook.revision)
    history.require_carried(names)
    counts = counts_on(rulebook, market, day).reindex(names)
    basket = pd.DataFrame(
        {
            "price": history.last_price,
            "priced_on": history.priced_on.astype("datetime64[s]"),
            "fx": history.fx,
            "shares": counts["shares"],
            "free_float": decimals.half_up(counts["free_float"].to_numpy(), rounding.free_float),
        },
        names,
    )
    decisions = market.decisions_for(rulebook.code)
    overrides = decisions[(decisions["decision"] == "price") & (decisions["effective_date"] == pd.Timestamp(day))]
    for name, price in zip(overrides["security_id"], overrides["price"], strict=True):
        if name in names:
            basket.loc[name, ["price", "priced_on"]] = price, pd.Timestamp(day)
    basket["price"] = decimals.half_up(basket["price"].to_numpy(), rounding.price)
    if len(worthless := names[basket["price"] == 0]):
        raise InputError(f"{name_some(worthless)} cannot be weighted at a price of 0. Delete the name by decision.")
    return basket


def _raw_weights(
    rulebook: Rulebook, market: Market, facts: pd.DataFrame, judge: ConditionTester
) -> tuple[pd.Series, pd.Series]:
    """The weights before any limit, and a sentence on each."""
    rules = rulebook.weighting
    if rules.groups:
        return _group_weights(rules.groups, market, facts, judge)
    if rules.method == "equal":
        even = pd.Series(1 / len(facts), facts.index)
        return even, pd.Series(f"Each of the {len(facts)} names starts with {even.iloc[0]:.4%}.", facts.index)
    field = rules.attribute or rules.method
    sizes, label = judge.require(facts, field, "the weighting"), rulebook.fields[field].label
    _require_positive(sizes, f"{label}, by which {rulebook.code} is weighted,")
    raw = sizes / math.fsum(sizes)
    shown = (f"{size:,.0f}" if size >= 1e4 else f"{size:,.6g}" for size in sizes)
    words = [f"Its {label} of {size} is {share:.4%} of the total." for size, share in zip(shown, raw, strict=True)]
    return raw, pd.Series(words, facts.index)


def _group_weights(
    rule: Groups, market: Market, facts: pd.DataFrame, judge: ConditionTester
) -> tuple[pd.Series, pd.Series]:
    groups = judge.require(facts, rule.by, "the weighting")
    counts = groups.value_counts().sort_index()
    if rule.weight == "equal":
        sizes, how = pd.Series(1.0, counts.index), f"as one of {len(counts)}"
    elif rule.weight == "members_market_cap":
        sizes = judge.require(facts, "market_cap", "the weighting").groupby(groups).sum()
        how = "by its selected names' capitalisation"
    else:
        known = market.country_attribute_on(rule.country_attribute, judge.day)
        sizes = pd.to_numeric(known.reindex(counts.index), errors="coerce").astype(float)
        how = f"by its `{rule.country_attribute}`"
        if len(lacking := sizes.index[~np.isfinite(sizes)]):
            raise MissingDataError(
                f"{judge.rulebook.code} weights countries by `{rule.country_attribute}`, and has no number for "
                f"{name_some(lacking)} on {judge.day}. Load it into `country_attributes`."
            )
        _require_positive(sizes, f"`{rule.country_attribute}`")
    shares = sizes / math.fsum(sizes)
    if rule.within:
        own, label = judge.require(facts, rule.within, "the weighting"), judge.rulebook.fields[rule.within].label
        _require_positive(own, label)
        part, of_group = own / own.groupby(groups).transform("sum"), groups.map(shares).astype(float)
        told = zip(groups, of_group, part, strict=True)
        sentences = [
            f"{group} weighs {all_:.4%} {how}, and this line has {its:.4%} of its {label}." for group, all_, its in told
        ]
        return of_group * part, pd.Series(sentences, facts.index)
    words = {
        group: f"{group} weighs {shares[group]:.4%} {how}, shared equally by its {counted(count, 'name')}: "
        f"{shares[group] / count:.4%} each."
        for group, count in counts.items()
    }
    return groups.map(shares / counts).astype(float), groups.map(words)


def _require_positive(sizes: pd.Series, what: str) -> None:
    if len(wrong := sizes.index[sizes <= 0]):
        raise InputError(f"The {what} is not above zero for {name_some(wrong)}. Correct it, or screen such names out.")


def _with_index_shares(rulebook: Rulebook, basket: pd.DataFrame) -> pd.DataFrame:
    rules, calculation = rulebook.weighting, rulebook.calculation
    follows_counts = calculation.share_changes or calculation.stock_merger == "follow_terms"
    # The calculation updates a line from the company figures that it carries, so it carries only those in use.
    if rules.method != "float_market_cap":
        basket["free_float"] = np.nan
    if rules.method not in _SIZED[1:] and not follows_counts:
        basket["shares"] = np.nan
    counted = 1.0 if rules.method == "price" else basket["shares"] * basket["free_float"].fillna(1.0)
    if rules.scale == "cap_factors":
        factor = basket["weight"] / basket["raw_weight"]
        factor = (factor / factor.max()).mask(decimals.equal(factor, factor.max()), 1.0)
        factor[:] = decimals.half_up(factor.to_numpy(), calculation.rounding.cap_factor)
        return basket.assign(cap_factor=factor, index_shares=counted * factor)
    unit = basket["price"] * basket["fx"]
    value = math.fsum(counted * unit) if rules.scale == "members_value" else rules.scale
    index_shares = basket["weight"] * value / unit
    return basket.assign(cap_factor=index_shares / counted, index_shares=index_shares)
