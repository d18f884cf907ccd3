"""Applies corporate actions and decisions to a review, from its cut-off until it takes effect.

It uses the daily calculation's own code, so the review keeps what those events did to the live index. For example, an
acquirer keeps the place that it took over, and a spun-off company stays if it has qualified or is still to be tested.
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
    """The additions, forced deletions and spun-off companies between a review's cut-off and its weighting date."""

    interim: Interim = field(default_factory=Interim)
    children: dict[str, SpunOffSecurity] = field(default_factory=dict)


def at_weighting(inputs: StageInputs) -> AtWeighting:
    """How corporate actions have changed the selection by the close of the weighting date."""
    if inputs.context.adopted or inputs.rulebook.revision < revisions.EVENTS_BEFORE_WEIGHTING:
        return AtWeighting()
    choices = inputs.frame("select", "choices")
    selected = choices["selected"].to_numpy()
    chosen = choices.index[selected]
    listed = choices.index[selected | ~np.isnan(choices["reserve_rank"].to_numpy())]
    forced_out = forced_out_on(inputs, listed, inputs.dates.weighting_date)
    lines = _followed(inputs, where(chosen, ~isin(chosen, forced_out)))
    if lines is None:
        return AtWeighting(Interim(forced_out=forced_out))

    decisions = inputs.decisions
    facts = inputs.frame("snapshot", "facts")
    own = decisions[decisions["effective_date"] == pd.Timestamp(inputs.dates.effective_date)]
    refused = {*own.loc[own["decision"] == "delete", "security_id"], *facts.index[facts["barred"].notna()]}
    lines = lines.drop(list(refused.difference(chosen)), errors="ignore")
    newcomers = lines.index[~lines["unreviewed"]].difference(chosen)
    # This reason is stored and digested with the result, so its wording must not change.
    given_a_place = dict.fromkeys(newcomers, "A merger or spin-off has given it a seat, which the review keeps.")
    return AtWeighting(Interim(given_a_place, forced_out), children.describe(lines))


def carry_forward(basis: StageInputs, day: date, step: Callable[..., pd.DataFrame] | None = None) -> pd.DataFrame:
    """Rolls the pro-forma forward to the close of `day`, applying the corporate actions and decisions in between."""
    calculator = basis.calculator
    since = basis.dates.weighting_date
    reserves = reserves_of(basis.session, basis.earlier["select"])
    basket = children.with_children(
        basis.frame("weight", "weights"), basis.earlier["weight"].details.get("children", {})
    )
    if step:
        return step(calculator.spec_on(day), calculator.market(since, day), basket, since, day, reserves)
    return calculator.roll(basket, since, day, reserves)


def basket_on(inputs: StageInputs, day: date) -> tuple[pd.DataFrame, list[str]]:
    """The pro-forma at the close of `day`, and any breached limits for which it was recapped at implementation."""
    basket = carry_forward(inputs, day)
    rules = inputs.rules
    if day < inputs.goes_live[0] or rules.weighting.retest_at_implementation != "cap_again":
        return basket, []
    # Use the groups that the review was weighted with, ignoring later reclassifications.
    facts = inputs.frame("snapshot", "facts")
    if not (breaches := concentration_breaches(rules, basket["weight"], facts)):
        return basket, []
    if len(newcomers := basket.index.difference(facts.index)):
        facts = pd.concat([facts, facts_on(rules, inputs.market_on(day), newcomers, day)])
    return cap_again(rules, basket, facts, day), breaches


def forced_out_on(inputs: StageInputs, names: pd.Index, day: date) -> dict[str, str]:
    calculator = inputs.calculator
    return engine.forced_exits(calculator.spec_on(day), calculator.market(day, day), names, day)


def _followed(inputs: StageInputs, chosen: pd.Index) -> pd.DataFrame | None:
    """Rolls one share of each selected security forward to the weighting date. None if no event can add one."""
    calculator = inputs.calculator
    first = inputs.dates.cut_off
    last = inputs.dates.weighting_date
    # A reconstitution has already assessed each spun-off company that had traded by its cut-off.
    watched = {
        name: spun_off
        for name, spun_off in inputs.context.watched.items()
        if spun_off["unquoted"] or not inputs.context.selects
    }
    market = calculator.market(first, last)
    kinds = [*DISTRIBUTIONS, *["merger"] * (calculator.spec_on(last).rules.stock_merger == "follow_terms")]
    acting = market.actions_of(kinds, first, last)["security_id"]
    if not (watched or isin(acting, chosen).any()):
        return None
    facts = rows_for(inputs.frame("snapshot", "facts"), chosen)
    facts = facts[(facts["price"] > 0) & facts["ended_on"].isna()]
    if facts.empty or not (watched or isin(acting, facts.index).any()):
        return None
    basket = facts[["priced_on", "shares", "free_float"]].assign(
        price=facts["price"] / facts["fx"], index_shares=1.0, cap_factor=1.0
    )
    # The selection already reflects the additions and deletions of these days.
    quiet = market.with_decisions(market.decisions[~market.decisions["decision"].isin(CHANGES)])
    spec = calculator.spec_on(last)
    rolled = engine.roll_forward(spec, quiet, children.with_children(basket, watched), first, last)
    return engine.settle_children(spec, quiet, rolled, last)
