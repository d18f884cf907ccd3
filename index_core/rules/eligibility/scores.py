"""Measures that compare securities, such as z-scores.

Each is taken over the securities that pass the screens which do not need it, so they are added to a snapshot last.
"""

import numpy as np
import pandas as pd

from index_core.data.market import Market
from index_core.rules.eligibility.screening import screen
from index_core.rules.model.eligibility import Eligibility, Screen
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import ReviewContext
from index_core.rules.universe import snapshot
from index_core.rules.universe.formulas import work_out


def take_snapshot(rulebook: Rulebook, market: Market, context: ReviewContext) -> pd.DataFrame:
    """The facts about each candidate at the cut-off, with all the measures that the rules use."""
    facts = snapshot.take_snapshot(rulebook, market, context)
    peers: dict[tuple[object, ...], np.ndarray] = {}
    for name in rulebook.measures_used:
        if name not in facts:
            usable = _usable_rules(rulebook.eligibility, set(facts.columns))
            key = (*usable.screens, usable.one_per_issuer)
            if key not in peers and rulebook.measures[name].compares:
                screening = screen(rulebook.model_copy(update={"eligibility": usable}), facts, context)
                peers[key] = screening.eligible.to_numpy(bool)
            facts[name] = work_out(rulebook.measures[name], facts, peers.get(key))
    return facts


def _usable_rules(rules: Eligibility, known: set[str]) -> Eligibility:
    screens: dict[str, Screen] = {}
    for name, rule in rules.screens.items():
        if {use.field for use in rule.uses(name)} <= known and set(rule.among) <= screens.keys():
            screens[name] = rule
    usable = rules.model_copy(update={"screens": screens})
    return (
        usable if {use.field for use in usable.uses()} <= known else usable.model_copy(update={"one_per_issuer": None})
    )
