"""From raw weights to weights that meet a rulebook's limits.

1. The limits become a list of steps: the shorthand keys first, then `limits` in order.
2. Each step that the weights break moves them.
3. The list repeats until no step acts. If it never comes to that, the review stops and names the steps.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby

import numpy as np
import pandas as pd

from index_core.data.lookups import for_names, get_indexer
from index_core.errors import InfeasibleError, InputError, name_some
from index_core.rules.eligibility.conditions import ConditionTester
from index_core.rules.model.limits import Limit
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.model.weighting import WeightingRules
from index_core.rules.ranking import ranked
from index_core.rules.weights.concentration import is_large
from index_core.rules.weights.redistribution import Capped, Units, fill
from index_core.rules.weights.steps import Cap, Caps, LargeTotal, OthersCap, Step, TierCaps, Total

__all__ = ["Capped", "apply_caps", "breaches", "fill", "for_limits", "is_large"]

# Conflicting limits converge by a constant factor in each round.
_MOST_ROUNDS = 2000
_ROUNDS_EXPLAINED = 2


def apply_caps(rules: WeightingRules, raw: pd.Series, facts: pd.DataFrame, judge: ConditionTester) -> Capped:
    """Applies all the limits to the raw weights. Raises `InfeasibleError` if they cannot all be met."""
    capped, steps = _start(rules, raw, facts, judge)
    explained = capped.weight
    for rounds in range(_MOST_ROUNDS):
        capped.explains = rounds < _ROUNDS_EXPLAINED
        acted = []
        for step in steps:
            with _naming(step):
                if not rounds:
                    step.begin(capped)
                if step.breach(capped):
                    step.apply(capped)
                    acted.append(step.key)
        explained = capped.weight if capped.explains else explained
        if not acted or not capped.weight.min() > 1e-15:
            break
    if acted:
        raise InfeasibleError(f"{' and '.join(acted)} cannot be met along with the other limits")
    settled = capped.weight
    capped.weight = explained
    capped.explains = True
    capped.move_to(settled, *["The limits are applied again until all hold"] * 2)
    return capped


def breaches(rules: WeightingRules, weights: pd.Series, facts: pd.DataFrame, tester: ConditionTester) -> list[str]:
    """How these weights break each limit."""
    capped, steps = _start(rules, weights, facts, tester)
    for step in steps:
        with _naming(step):
            step.begin(capped)
    return [found for step in steps if (found := step.breach(capped))]


def for_limits(rulebook: Rulebook, facts: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """The facts that limits read. A security that joined since the snapshot is a group of its own, with no cap."""
    rules = rulebook.weighting
    facts = facts.reindex(names)
    for per in {rules.concentration_per, *(step.per for step in rules.limits)} - {None}:
        facts[per] = facts[per].fillna(names.to_series())
    return facts.fillna({step.cap: 1.0 for step in rules.limits if isinstance(step.cap, str)})


@contextmanager
def _naming(step: Step) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as why:
        raise InfeasibleError(f"{why} ({step.key})") from None


def _start(
    rules: WeightingRules, raw: pd.Series, facts: pd.DataFrame, tester: ConditionTester
) -> tuple[Capped, list[Step]]:
    names = ranked(raw, facts)
    at = get_indexer(names, facts.index)
    assert (at >= 0).all(), "each security must have its facts"
    facts = facts.take(at)
    weights = for_names(raw, names)
    steps: list[Step] = []
    if tier := rules.tier:
        inside = tester.holds(tier.when, facts, f"the {tier.name} tier").to_numpy()
        steps.append(TierCaps("`weighting.tier`", tier, inside, rules.cap or 1.0))
    steps += _listed(rules.shorthand_caps, weights, facts, tester)
    if rules.largest:
        steps.append(OthersCap("`weighting.largest`", rules.largest))
    if rule := rules.concentration:
        units, groups = (
            _units(per, facts, tester) for per in (rules.concentration_per, rule.keep_equal or rule.prefer_same)
        )
        steps.append(LargeTotal("`weighting.concentration`", rule, units, groups.labels))
    steps += _listed(rules.limits_in(tester.rulebook.review_month), weights, facts, tester)
    return Capped(names, weights, np.ones(len(names)), weights), steps


def _listed(limits: dict[str, Limit], raw: np.ndarray, facts: pd.DataFrame, tester: ConditionTester) -> Iterator[Step]:
    """Plain caps that stand next to each other become one step."""
    for are_plain, run in groupby(limits, lambda key: limits[key].is_plain_cap):
        caps = {f"`weighting.{key}`": (limits[key], _cap(limits[key], raw, facts, tester)) for key in run}
        if are_plain:
            yield Caps(" with ".join(caps), [cap for _, cap in caps.values()])
            continue
        for key, (rule, cap) in caps.items():
            yield Total(key, rule, cap) if rule.total else Caps(key, [cap], rule.if_above)


def _cap(rule: Limit, raw: np.ndarray, facts: pd.DataFrame, tester: ConditionTester) -> Cap:
    units = _units(rule.per, facts, tester)
    if isinstance(rule.cap, str):
        own = tester.require(facts, rule.cap, "its cap")
        label = tester.rulebook.fields[rule.cap].label
        if len(wrong := own.index[own <= 0]):
            raise InputError(f"The cap `{rule.cap}` is not above zero for {name_some(wrong)}. Screen them out.")
        limit = units.sum(own.to_numpy())
        words = f"the cap set by {label}"
    else:
        limit = np.full(len(units.names), rule.cap or 1.0)
        words = f"the cap of {rule.cap or 1:.2%}"
    if rule.ranked_caps:
        leaders = np.argsort(-units.sum(raw), kind="stable")[: len(rule.ranked_caps)]
        limit[leaders] = rule.ranked_caps[: len(leaders)]
        words += f" ({', '.join(f'{cap:.2%}' for cap in rule.ranked_caps)} for the largest)"
    return Cap(units, limit, f"{words} on each {units.kind}" if rule.per else words)


def _units(per: str | None, facts: pd.DataFrame, tester: ConditionTester) -> Units:
    if per is None:
        return Units(None, np.arange(len(facts)), facts.index)
    labels, names = pd.factorize(tester.require(facts, per, "the limits on weights"))
    return Units(per, labels, pd.Index(names))
