"""Keeps one security of each issuer: first one listing of each share class, then one class."""

from collections.abc import Set

import pandas as pd

from index_core.rules import decimals
from index_core.rules.eligibility.conditions import HOLDS, ConditionTester
from index_core.rules.model.eligibility import Listings, OnePerIssuer
from index_core.rules.ranking import ranked


def choose_lines(
    rule: OnePerIssuer, judge: ConditionTester, contenders: pd.DataFrame, incumbents: Set[str]
) -> pd.DataFrame:
    """Whether each contender `passed`, and the reason as its `value`."""
    verdicts = pd.DataFrame({"passed": True, "value": "the issuer's only line in contention"}, contenders.index)
    lines = contenders[contenders["issuer_id"].duplicated(keep=False)]
    if lines.empty:
        return verdicts
    held = lines.index.to_series().isin(incumbents)
    if rule.listings:
        source = _price_sources(rule.listings, judge, lines)
        others = source[source != source.index]
        verdicts.loc[others.index, "passed"] = False
        verdicts.loc[others.index, "value"] = others + " is the preferred listing"
        held = held.groupby(source).any()
        lines = lines.loc[held.index]
        lines = lines[lines["issuer_id"].duplicated(keep=False)]

    label = judge.rulebook.fields[rule.by].label
    sizes = judge.require(lines, rule.by, "the choice of one security per issuer")
    found = {}
    for names in lines.loc[ranked(sizes, lines)].groupby("issuer_id", sort=False).groups.values():
        winner, why = _winner(rule, list(names), sizes, held)
        for name in names:
            against = why if name == winner else f"{winner} ({sizes[winner]:,.0f}) is chosen, {why}"
            found[name] = (name == winner, f"{label} {sizes[name]:,.0f}; {against}")
    if found:
        verdicts.update(pd.DataFrame.from_dict(found, orient="index", columns=["passed", "value"]))
    return verdicts


def _winner(rule: OnePerIssuer, best_first: list[str], sizes: pd.Series, held: pd.Series) -> tuple[str, str]:
    best = best_first[0]
    member = next((name for name in best_first if held[name]), best)
    if member != best and rule.incumbent == "stays":
        return member, "as the member"
    if member != best and rule.switch_margin and decimals.below(sizes[best], sizes[member] * (1 + rule.switch_margin)):
        return member, f"as the member, which no line exceeds by {rule.switch_margin:.0%}"
    return best, "as the highest"


def _price_sources(rule: Listings, tester: ConditionTester, lines: pd.DataFrame) -> pd.Series:
    """For each security, the listing that stands for its share class."""
    if rule.class_attribute:
        classes = lines[rule.class_attribute].fillna("")
    else:
        classes = pd.Series("", lines.index, dtype="str")
    keys = [lines["issuer_id"], classes]
    lines = lines[lines["exchange"].groupby(keys).transform("nunique") > 1]
    source = pd.Series(classes.index, classes.index)
    if lines.empty:
        return source
    preference = pd.Series(len(rule.prefer), lines.index)
    for place, condition in reversed(list(enumerate(rule.prefer))):
        preference[tester.outcome(condition, lines) == HOLDS] = place
    order = ranked(tester.require(lines, rule.then_by, "the choice of a listing"), lines)
    order = preference[order].sort_values(kind="stable").index
    groups = [key[order] for key in keys]
    best = source[order].groupby(groups).transform("first")
    # Securities on the chosen exchange are different classes, and go on to compete as such.
    elsewhere = lines.loc[order, "exchange"].to_numpy() != lines.loc[best, "exchange"].to_numpy()
    source.update(best[elsewhere])
    return source
