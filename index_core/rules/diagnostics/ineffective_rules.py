"""Finds the rules that have no effect, or a misleading one, on a review's data."""

from collections.abc import Iterator
from datetime import date, timedelta
from difflib import get_close_matches

import pandas as pd

from index_core.data.lookups import isin
from index_core.data.market import Market
from index_core.errors import name_some
from index_core.rules.diagnostics.stale_inputs import old_attributes
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.universe.measures import window
from index_core.rules.weights.concentration import is_large
from index_core.rules.weights.steps import large_total_breach

Notice = tuple[str, str]  # the rulebook key or field concerned, and the warning
# A rulebook may list more venues than the data has. Countries and types are checked when it is read.
_OPEN_ENDED = ("exchange", "segment", "currency")
_CHECKED = ("country", "hq_country", "listing_country", "security_type", "listing_origin")
# A window may open on a run of holidays.
_SLACK = timedelta(7)


def ineffective_rules(rulebook: Rulebook, market: Market, facts: pd.DataFrame, day: date) -> dict[str, str]:
    """A warning for each such rule, by its key. `market` must end on `day`, the cut-off."""
    return dict(
        [
            *_unmatched_values(rulebook, facts),
            *_no_issuers(rulebook, market),
            *old_attributes(rulebook, market, facts, day),
            *_short_windows(rulebook, market, day),
            *_leavers_weight(rulebook),
            *_unread_baskets(rulebook, market),
            *_unscreened_acquirers(rulebook),
        ]
    )


def no_dividends(rulebook: Rulebook, actions: pd.DataFrame, since: date) -> dict[str, str]:
    """Warns of each series and measure that needs dividends, if none is loaded. Pass later `actions` too."""
    readers = [f"series.{name}" for name in rulebook.calculation.series if name != "price"]
    readers += [name for name in rulebook.measures_used if rulebook.measures[name].kind.startswith("dividend")]
    if not readers or isin(actions["action"], ["cash_dividend"])[actions["ex_date"] >= pd.Timestamp(since)].any():
        return {}
    return dict.fromkeys(readers, f"It depends on dividends, but no security has one on file since {since}.")


def overlooked_issuers(rulebook: Rulebook, weights: pd.Series, facts: pd.DataFrame) -> dict[str, str]:
    """Warns of the issuers whose securities together break a concentration limit that counts them separately."""
    rules = rulebook.weighting
    if rules.concentration is None or rules.concentration_per:
        return {}
    lines = weights.groupby(facts["issuer_id"].reindex(weights.index).fillna(weights.index.to_series()))
    totals = lines.sum()
    if not (breach := large_total_breach(rules.concentration, totals.to_numpy(), "Issuers")):
        return {}
    split = totals.index[is_large(rules.concentration, totals.to_numpy()) & (lines.size() > 1)]
    return dict.fromkeys(
        split, f"Its securities count separately. {breach} Set `concentration.per: issuer_id` to sum them."
    )


def _unmatched_values(rulebook: Rulebook, facts: pd.DataFrame) -> Iterator[Notice]:
    for use in rulebook.uses():
        if not use.values or use.field in _CHECKED:
            continue
        present = {str(value).casefold(): value for value in facts[use.field].dropna().unique()}
        unmatched = [value for value in use.values if value not in present.values()]
        if use.field in _OPEN_ENDED:
            unmatched = [value for value in unmatched if value.casefold() in present]
        if unmatched:
            close = [present[near] for value in unmatched for near in get_close_matches(value.casefold(), present, 1)]
            hint = f" The data has {name_some(map(repr, close))}." if close else ""
            yield use.key, f"No security's `{use.field}` is {name_some(map(repr, unmatched))}.{hint}"


def _no_issuers(rulebook: Rulebook, market: Market) -> Iterator[Notice]:
    if market.securities["issuer_id"].isna().all():
        keys = [use.key for use in rulebook.uses() if use.field == "issuer_id"]
        keys += ["weighting.issuer_cap"] * bool(rulebook.weighting.issuer_cap)
        keys += ["eligibility.one_per_issuer"] * bool(rulebook.eligibility.one_per_issuer)
        yield from ((key, "No security has an `issuer_id`, so each security counts as its own issuer.") for key in keys)


def _short_windows(rulebook: Rulebook, market: Market, day: date) -> Iterator[Notice]:
    for name in rulebook.measures_used:
        measure = rulebook.measures[name]
        days = market.prices.days
        if measure.kind in ("return", "volatility") and days[0].item() > window(measure, day)[0] + _SLACK:
            yield name, f"Its window opens on {window(measure, day)[0]}, but prices start on {days[0]}."


def _unread_baskets(rulebook: Rulebook, market: Market) -> Iterator[Notice]:
    if not rulebook.weighting.column and len(market.baskets_for(rulebook.code)):
        yield "baskets", f"Baskets are loaded for {rulebook.code}, which reads them only under `method: supplied`."


def _leavers_weight(rulebook: Rulebook) -> Iterator[Notice]:
    rules = rulebook.calculation
    if rules.minimum_count and rulebook.weighting.holds_shares and "replacement" not in rules.model_fields_set:
        yield (
            "calculation.minimum_count",
            "A replacement takes the deleted constituent's weight, whatever its own size. "
            "Choose with `calculation.replacement.size`.",
        )


def _unscreened_acquirers(rulebook: Rulebook) -> Iterator[Notice]:
    eligibility = rulebook.eligibility
    if rulebook.calculation.stock_merger == "follow_terms" and eligibility.screens and not eligibility.between_reviews:
        yield (
            "calculation.stock_merger",
            "Any acquirer replaces its target, unscreened. Name the screens that it must pass in "
            "`eligibility.between_reviews`.",
        )
