"""The pro-forma: weights and index shares, fixed at the close of the weighting date."""

import math
from datetime import date, timedelta
from itertools import chain

import numpy as np
import pandas as pd

from index_core.common.text import counted
from index_core.data.columns import Columns, frame_of, take, text
from index_core.data.lookups import get_indexer
from index_core.data.market import Market
from index_core.errors import InfeasibleError, InputError, MissingDataError, name_some
from index_core.rules import decimals
from index_core.rules.adopted import adopted_weights, require_same_unit
from index_core.rules.eligibility.conditions import ConditionTester
from index_core.rules.model.fields import reading_columns
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.model.weighting import Groups
from index_core.rules.results import Adoption, ReviewContext, Selection, Weighting
from index_core.rules.supplied import weigh_supplied
from index_core.rules.universe.counts import counts_of
from index_core.rules.universe.history import PriceHistory
from index_core.rules.universe.snapshot import facts_on
from index_core.rules.weights.solver import apply_caps, breaches, for_limits
from index_core.rules.weights.steps import large_total_breach
from index_core.rules.weights.survivors import Interim, survivors

_SIZED = ("price", "market_cap", "float_market_cap")
# Limits on issuers read these, and so do conditions and the message about a missing value.
_ALWAYS_READ = ("issuer_id", "currency", "priced_on", "first_priced_on", "fx")


def weigh(
    rulebook: Rulebook,
    market: Market,
    facts: pd.DataFrame,
    selection: Selection,
    context: ReviewContext,
    interim: Interim | None = None,
) -> Weighting:
    """Weights and caps the selected securities, and sets their index shares."""
    day = context.dates.weighting_date
    rules = rulebook.weighting
    given = market
    market = market.until(day)
    names, warnings = (
        (selection.choices.index[selection.choices["selected"]], {})
        if context.adopted
        else survivors(rulebook, market, selection, context, interim)
    )
    if len(newcomers := names[get_indexer(names, facts.index) < 0]):
        facts = pd.concat([facts, facts_on(rulebook, market, newcomers, day)])
    tester = ConditionTester(rulebook, day)
    at_cut_off = _facts_read(rulebook, facts, names)
    basket = _priced(rulebook, market, names, context)
    price = basket["price"] * basket["fx"]
    size = price * basket["shares"]
    sized = {"price": price, "market_cap": size, "float_market_cap": size * basket["free_float"]}
    now = frame_of(at_cut_off | basket | sized, names)
    tester.require(now, "price", "the weighting")
    if context.adopted:
        return Weighting(frame_of(_as_adopted(rulebook, context.adopted, basket, now, tester), names))
    if rules.column:
        return Weighting(weigh_supplied(rulebook, given, frame_of(basket, names), day).sort_index(), warnings)

    raw, first_steps = _raw_weights(rulebook, market, frame_of(at_cut_off, names) if rules.attribute else now, tester)
    try:
        capped = apply_caps(rules, raw, now, tester)
    except InfeasibleError as why:
        raise InfeasibleError(
            f"No weights meet {rulebook.code}'s limits at its {context.dates.review} review: {why}. "
            "Add securities by decision, or change `weighting` in the rulebook."
        ) from None
    ranks = get_indexer(names, capped.names)
    steps = (
        "\n".join([first, *capped.steps.get(at, ())]) for first, at in zip(first_steps, ranks.tolist(), strict=True)
    )
    basket |= {
        "raw_weight": capped.raw[ranks],
        "cap": np.where(capped.cap < 1, capped.cap, np.nan)[ranks],
        "weight": capped.weight[ranks],
    }
    basket = _with_index_shares(rulebook, basket) | {"steps": text(list(steps))}
    return Weighting(frame_of(basket, names), warnings | capped.warnings)


def _as_adopted(
    rulebook: Rulebook, adopted: Adoption, basket: Columns, now: pd.DataFrame, tester: ConditionTester
) -> Columns:
    """The agent's index shares are kept as they are. From its weights, they are set as at a review."""
    method = rulebook.weighting.method
    weights = adopted_weights(rulebook, adopted, now["price"])
    sizes = tester.require(now, method, "the weighting") if method in _SIZED else weights
    shares = {"raw_weight": (sizes / math.fsum(sizes)).to_numpy(), "weight": weights.to_numpy()}
    basket = _with_index_shares(rulebook, basket | shares | {"cap": np.full(len(now), np.nan)})
    if adopted.column == "index_shares":
        given = pd.Series(adopted.sizes)[now.index].to_numpy()
        basket |= {"cap_factor": basket["cap_factor"] * given / basket["index_shares"], "index_shares": given}
        require_same_unit(rulebook, basket["cap_factor"])
    return basket | {"steps": text([f"The calculation agent held it at {weight:.4%}." for weight in weights])}


def concentration_breaches(rulebook: Rulebook, weights: pd.Series, facts: pd.DataFrame | None = None) -> list[str]:
    """How weights that have drifted since the weighting date break the limits, if the rulebook retests them.

    Limits on groups need `facts`. A security that these lack is a group of its own.
    """
    rules = rulebook.weighting
    found = []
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
        tester = ConditionTester(rulebook, date.min)
        found += breaches(
            rules.model_copy(update=retested), weights, for_limits(rulebook, facts, weights.index), tester
        )
    return found


def _facts_read(rulebook: Rulebook, facts: pd.DataFrame, names: pd.Index) -> Columns:
    """The facts about these securities that the weighting reads."""
    at = get_indexer(names, facts.index)
    fields = rulebook.fields
    used = (reading_columns(use.field, fields[use.field].readings) for use in rulebook.weighting.uses())
    return {column: take(facts[column].values, at) for column in chain(_ALWAYS_READ, *used)}


def _priced(rulebook: Rulebook, market: Market, names: pd.Index, context: ReviewContext) -> Columns:
    day = context.dates.weighting_date
    first = context.dates.cut_off - timedelta(rulebook.carry_days)
    history = PriceHistory(market, names, first, day, rulebook.currency, context.incumbents, rulebook.revision)
    history.require_carried(names)
    price = history.last_price.copy()
    priced_on = history.priced_on.astype("datetime64[s]")
    if len(decisions := market.decisions_for(rulebook.code)):
        overrides = decisions[(decisions["decision"] == "price") & (decisions["effective_date"] == pd.Timestamp(day))]
        at = get_indexer(overrides["security_id"], names)
        price[at[at >= 0]] = overrides["price"].to_numpy()[at >= 0]
        priced_on[at[at >= 0]] = np.datetime64(day)
    price = decimals.half_up(price, rulebook.calculation.rounding.price)
    if (price == 0).any():
        worthless = name_some(names[price == 0])
        raise InputError(f"{worthless} cannot be weighted at a price of 0. Delete it by decision.")
    shares, free_float = counts_of(rulebook, market, names, day)
    return {"price": price, "priced_on": priced_on, "fx": history.fx, "shares": shares, "free_float": free_float}


def _raw_weights(
    rulebook: Rulebook, market: Market, facts: pd.DataFrame, tester: ConditionTester
) -> tuple[pd.Series, list[str]]:
    """The weights before any limit, and a sentence on each."""
    rules = rulebook.weighting
    if rules.groups:
        return _group_weights(rules.groups, market, facts, tester)
    if rules.method == "equal":
        even = pd.Series(1 / len(facts), facts.index)
        return even, [f"Each of the {len(facts)} names starts with {even.iloc[0]:.4%}."] * len(facts)
    field = rules.attribute or rules.method
    sizes = tester.require(facts, field, "the weighting")
    label = rulebook.fields[field].label
    _require_positive(sizes, f"{label}, by which {rulebook.code} is weighted,")
    raw = sizes / math.fsum(sizes.tolist())
    told = zip((f"{n:,.0f}" if n >= 1e4 else f"{n:,.6g}" for n in sizes.tolist()), raw.tolist(), strict=True)
    return raw, [f"Its {label} of {size} is {share:.4%} of the total." for size, share in told]


def _group_weights(
    rule: Groups, market: Market, facts: pd.DataFrame, tester: ConditionTester
) -> tuple[pd.Series, list[str]]:
    groups = tester.require(facts, rule.by, "the weighting")
    counts = groups.value_counts().sort_index()
    if rule.weight == "equal":
        sizes = pd.Series(1.0, counts.index)
        how = f"as one of {len(counts)}"
    elif rule.weight == "members_market_cap":
        sizes = tester.require(facts, "market_cap", "the weighting").groupby(groups).sum()
        how = "by its selected names' capitalisation"
    else:
        known = market.country_attribute_on(rule.country_attribute, tester.day)
        sizes = pd.to_numeric(known.reindex(counts.index), errors="coerce").astype(float)
        how = f"by its `{rule.country_attribute}`"
        if len(lacking := sizes.index[~np.isfinite(sizes)]):
            raise MissingDataError(
                f"{tester.rulebook.code} weights countries by `{rule.country_attribute}`, and has no number for "
                f"{name_some(lacking)} on {tester.day}. Load it into `country_attributes`."
            )
        _require_positive(sizes, f"`{rule.country_attribute}`")
    shares = sizes / math.fsum(sizes)
    if rule.within:
        own = tester.require(facts, rule.within, "the weighting")
        label = tester.rulebook.fields[rule.within].label
        _require_positive(own, label)
        part = own / own.groupby(groups).transform("sum")
        of_group = groups.map(shares).astype(float)
        told = zip(groups, of_group, part, strict=True)
        sentences = [
            f"{group} weighs {all_:.4%} {how}, and this line has {its:.4%} of its {label}." for group, all_, its in told
        ]
        return of_group * part, sentences
    words = {
        group: f"{group} weighs {shares[group]:.4%} {how}, shared equally by its {counted(count, 'name')}: "
        f"{shares[group] / count:.4%} each."
        for group, count in zip(counts.index.tolist(), counts.tolist(), strict=True)
    }
    return groups.map(shares / counts).astype(float), groups.map(words).tolist()


def _require_positive(sizes: pd.Series, what: str) -> None:
    if (wrong := sizes.to_numpy() <= 0).any():
        named = name_some(sizes.index[wrong])
        raise InputError(f"The {what} is not above zero for {named}. Correct it, or screen them out.")


def _with_index_shares(rulebook: Rulebook, basket: Columns) -> Columns:
    rules = rulebook.weighting
    calculation = rulebook.calculation
    follows_counts = calculation.share_changes or calculation.stock_merger == "follow_terms"
    # The daily calculation resizes a holding from the company figures that it carries, so only those in use are kept.
    unused = np.full(len(basket["price"]), np.nan)
    free_float = basket["free_float"] if rules.method == "float_market_cap" else unused
    shares = basket["shares"] if rules.method in _SIZED[1:] or follows_counts else unused
    counted = 1.0 if rules.method == "price" else shares * np.where(np.isnan(free_float), 1.0, free_float)
    if rules.scale == "cap_factors":
        factor = basket["weight"] / basket["raw_weight"]
        factor = np.where(decimals.equal(factor, factor.max()), 1.0, factor / factor.max())
        factor = decimals.half_up(factor, calculation.rounding.cap_factor)
        index_shares = counted * factor
    else:
        unit = basket["price"] * basket["fx"]
        value = math.fsum((counted * unit).tolist()) if rules.scale == "members_value" else rules.scale
        index_shares = basket["weight"] * value / unit
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = index_shares / counted
    return basket | {"shares": shares, "free_float": free_float, "cap_factor": factor, "index_shares": index_shares}
