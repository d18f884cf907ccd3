"""Applies the limits again to a pro-forma that has drifted past them by its implementation."""

from datetime import date

import pandas as pd

from index_core.errors import InfeasibleError
from index_core.rules import decimals
from index_core.rules.eligibility.conditions import ConditionTester
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.weights.solver import apply_caps, for_limits


def cap_again(rulebook: Rulebook, basket: pd.DataFrame, facts: pd.DataFrame, day: date) -> pd.DataFrame:
    """Caps a pro-forma from `roll_forward` again. It keeps its value, and equal weights in a group are restored."""
    rules = rulebook.weighting
    drifted = basket.loc[basket["weight"] > 0, "weight"]
    facts = for_limits(rulebook, facts, drifted.index)
    start = drifted
    if rules.groups and not rules.groups.within:
        # A company spun off since the weighting does not get a full share of its group.
        by = rules.groups.by
        facts[by] = facts[by].mask(basket["unreviewed"] | facts[by].isna(), "child " + facts.index.to_series())
        start = drifted.groupby(facts[by]).transform("mean")
    try:
        capped = apply_caps(rules, start, facts, ConditionTester(rulebook, day))
    except InfeasibleError as why:
        raise InfeasibleError(
            f"No weights meet {rulebook.code}'s limits at the implementation close of {day}: {why}. "
            "Amend the review, and add securities by decision."
        ) from None
    weight = pd.Series(capped.weight, capped.names).reindex(basket.index, fill_value=0.0)
    factor = (weight / basket["weight"]).fillna(1.0).mask(decimals.equal(weight, basket["weight"]), 1.0)
    return basket.assign(
        weight=weight, index_shares=basket["index_shares"] * factor, cap_factor=basket["cap_factor"] * factor
    )
