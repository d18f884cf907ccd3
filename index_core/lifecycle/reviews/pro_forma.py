"""What a review's choice lives through: from its cut-off to its weighting, and as a basket until it goes live.

The calculation owns what each event does. This takes the review through the same code, so that it keeps whatever
events have given the basket in force: a buyer's seat, a child that has passed its test or has yet to take it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from index_core.calculation import engine, revisions
from index_core.calculation.portfolio import children
from index_core.calculation.portfolio.children import SpunOffSecurity
from index_core.data.action_kinds import DISTRIBUTIONS
from index_core.data.lookups import isin, rows_for, where
from index_core.lifecycle.closes.calculator import reserves_of
from index_core.lifecycle.governance.decisions import CHANGES
from index_core.lifecycle.reviews.stage_inputs import StageInputs
from index_core.rules.universe.snapshot import facts_on
from index_core.rules.weights.retest import cap_again
from index_core.rules.weights.survivors import Interim
from index_core.rules.weights.weighting import concentration_breaches


@dataclass(frozen=True)
class AtWeighting:
    interim: Interim = field(default_factory=Interim)
    children: dict[str, SpunOffSecurity] = field(default_factory=dict)


def at_weighting(basis: StageInputs) -> AtWeighting:
    """What events have made of the selection by the close of the weighting date."""
    if basis.rulebook.revision < revisions.EVENTS_BEFORE_WEIGHTING:
        return AtWeighting()
    choices = basis.frame("select", "choices")
    selected = choices["selected"].to_numpy()
    chosen, listed = choices.index[selected], choices.index[selected | ~np.isnan(choices["reserve_rank"].to_numpy())]
    forced_out = forced_out_on(basis, listed, basis.dates.weighting_date)
    lines = _followed(basis, where(chosen, ~isin(chosen, forced_out)))
    if lines is None:
        return AtWeighting(Interim(forced_out=forced_out))

    decisions, facts = basis.decisions, basis.frame("snapshot", "facts")
    own = decisions[decisions["effective_date"] == pd.Timestamp(basis.dates.effective_date)]
    refused = {*own.loc[own["decision"] == "delete", "security_id"], *facts.index[facts["barred"].notna()]}
    lines = lines.drop(list(refused.difference(chosen)), errors="ignore")
    newcomers = lines.index[~lines["unreviewed"]].difference(chosen)
    seated = dict.fromkeys(newcomers, "A merger or spin-off has given it a seat, which the review keeps.")
    return AtWeighting(Interim(seated, forced_out), children.describe(lines))


def carry_forward(
    basis: StageInputs, day: date, step: Callable[..., pd.DataFrame] = engine.roll_forward
) -> pd.DataFrame:
    """Takes the weighted basket to the close of `day`, through the actions and decisions in between."""
    calculator, since = basis.calculator, basis.dates.weighting_date
    reserves = reserves_of(basis.session, basis.earlier["select"])
    basket = children.with_children(
        basis.frame("weight", "weights"), basis.earlier["weight"].details.get("children", {})
    )
    return step(calculator.spec, calculator.market(since, day), basket, since, day, reserves)


def basket_on(basis: StageInputs, day: date) -> tuple[pd.DataFrame, list[str]]:
    """The basket at the close of `day`, and the breaches for which the implementation close has capped it again."""
    basket, rules = carry_forward(basis, day), basis.rules
    if day < basis.goes_live[0] or rules.weighting.retest_at_implementation != "cap_again":
        return basket, []
    # The groups are those that the review weighted by, whatever has been reclassified since.
    facts = basis.frame("snapshot", "facts")
    if not (breaches := concentration_breaches(rules, basket["weight"], facts)):
        return basket, []
    if len(newcomers := basket.index.difference(facts.index)):
        facts = pd.concat([facts, facts_on(rules, basis.market_on(day), newcomers, day)])
    return cap_again(rules, basket, facts, day), breaches


def forced_out_on(basis: StageInputs, names: pd.Index, day: date) -> dict[str, str]:
    calculator = basis.calculator
    return engine.forced_exits(calculator.spec, calculator.market(day, day), names, day)


def _followed(basis: StageInputs, chosen: pd.Index) -> pd.DataFrame | None:
    """One share of each chosen name, taken to the weighting date. None if no event could bring a name in."""
    calculator, first, last = basis.calculator, basis.dates.cut_off, basis.dates.weighting_date
    # A review that selects has judged each child that had traded by its cut-off.
    watched = {
        name: child for name, child in basis.context.watched.items() if child["unquoted"] or not basis.context.selects
    }
    market = calculator.market(first, last)
    kinds = [*DISTRIBUTIONS, *["merger"] * (calculator.spec.rules.stock_merger == "follow_terms")]
    acting = market.actions_of(kinds, first, last)["security_id"]
    if not (watched or isin(acting, chosen).any()):
        return None
    facts = rows_for(basis.frame("snapshot", "facts"), chosen)
    facts = facts[(facts["price"] > 0) & facts["ended_on"].isna()]
    if facts.empty or not (watched or isin(acting, facts.index).any()):
        return None
    basket = facts[["priced_on", "shares", "free_float"]].assign(
        price=facts["price"] / facts["fx"], index_shares=1.0, cap_factor=1.0
    )
    # The selection has taken the adds and deletes of these days.
    quiet = market.with_decisions(market.decisions[~market.decisions["decision"].isin(CHANGES)])
    spec = calculator.spec
    rolled = engine.roll_forward(spec, quiet, children.with_children(basket, watched), first, last)
    return engine.settle_children(spec, quiet, rolled, last)
