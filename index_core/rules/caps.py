"""From raw weights to weights that meet a rulebook's limits. Each scheme is solved exactly, or says why not."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from index_core.data.market import Floats
from index_core.errors import InfeasibleError
from index_core.rules import decimals
from index_core.rules.conditions import ConditionTester
from index_core.rules.model.weighting import Concentration, Largest, Tier, WeightingRules
from index_core.rules.ranking import ranked

_NOISE = 1e-13
# How far under an inclusive threshold a name stops if it must stay small.
_JUST_UNDER = 1e-4


@dataclass
class Capped:
    """Arrays are in order of raw weight, largest first."""

    names: pd.Index
    raw: Floats
    cap: Floats
    weight: Floats
    steps: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))
    warnings: dict[str, str] = field(default_factory=dict)

    def move_to(self, weight: Floats, if_cut: str, if_raised: str) -> None:
        """`if_cut` may name the `{cap}`."""
        for place in np.flatnonzero(~decimals.equal(weight, self.weight)):
            cut = weight[place] < self.weight[place]
            why = if_cut.replace("{cap}", f"{self.cap[place]:.2%}") if cut else if_raised
            if not cut and decimals.equal(weight[place], self.cap[place]):
                why += f", up to its cap of {self.cap[place]:.2%}"
            self.steps[int(place)].append(f"{why}: {self.weight[place]:.4%} to {weight[place]:.4%}.")
        self.weight = weight


def apply_caps(rules: WeightingRules, raw: pd.Series, facts: pd.DataFrame, judge: ConditionTester) -> Capped:
    names = ranked(raw, facts)
    facts, weights = facts.loc[names], raw[names].to_numpy()
    capped = Capped(names, weights, np.full(len(names), rules.cap or 1.0), weights)
    if rules.tier:
        _tiered(rules.tier, capped, judge.holds(rules.tier.when, facts, f"the {rules.tier.name} tier").to_numpy())
        return capped
    limits = [(facts["issuer_id"], rules.issuer_cap, "issuer")] if rules.issuer_cap else []
    if group := rules.group_cap:
        limits.append((judge.require(facts, group.by, "the group cap"), group.cap, group.by))
    groups = [(pd.factorize(labels)[0], cap) for labels, cap, _ in limits]
    held_by = [f"the cap of {rules.cap:.2%}"] if rules.cap else []
    held_by += [f"the cap of {cap:.2%} on each {kind}" for _, cap, kind in limits]
    capped.move_to(fill(weights, capped.cap, 1.0, groups), f"Held by {' or '.join(held_by)}", _SHARE_OF_EXCESS)
    if rules.largest:
        _second_stage(rules.largest, capped)
    if (rule := rules.concentration) and rule.keep_equal:
        kin = judge.require(facts, rule.keep_equal, "the concentration limit")
        _deconcentrate_together(rule, capped, pd.factorize(kin)[0])
    elif rule:
        kin = judge.require(facts, rule.prefer_same, "the concentration limit") if rule.prefer_same else names
        _deconcentrate(rule, capped, pd.factorize(kin)[0])
    return capped


_SHARE_OF_EXCESS = "Takes its share of the weight cut from others"


def fill(raw: Floats, cap: Floats, total: float, groups: Sequence[tuple[np.ndarray, float]] = ()) -> Floats:
    """Shares out `total` in proportion to `raw`, with no name over its cap and no group over its limit.

    All names grow together, and each stops when it or one of its groups is full. That is where repeated
    spreading of the excess ends, reached in at most one pass a name.
    """
    weight, growing = np.zeros(len(raw)), np.ones(len(raw), bool)
    while growing.any():
        wanted = (total - math.fsum(weight)) / math.fsum(raw[growing])
        room = np.where(growing, cap / raw, np.inf)
        for labels, limit in groups:
            with np.errstate(divide="ignore", invalid="ignore"):
                of_group = (limit - np.bincount(labels, weight)) / np.bincount(labels, raw * growing)
            room = np.where(growing, np.fmin(room, of_group[labels]), np.inf)
        if wanted < room.min():
            return np.where(growing, raw * wanted, weight)
        full = room <= (wanted if not groups else room.min())
        weight[full] = np.where(decimals.equal(room, cap / raw), cap, raw * room)[full]
        growing &= ~full
    if (capacity := math.fsum(weight)) < total - _NOISE:
        raise InfeasibleError(f"under their caps, {len(raw)} names can hold {capacity:.2%} of the {total:.2%} needed")
    return weight


def is_large(rule: Concentration, weights: Floats) -> np.ndarray:
    return np.asarray((decimals.at_least if rule.inclusive else decimals.above)(weights, rule.threshold))


def _second_stage(rule: Largest, capped: Capped) -> None:
    top, rest = slice(rule.count), slice(rule.count, None)
    weight, others = capped.weight.copy(), len(capped.raw[rest])
    if not others:
        return
    others_cap, top_capacity = rule.others_cap, math.fsum(capped.cap[top])
    if others * others_cap + top_capacity < 1 - _NOISE:
        if rule.if_infeasible == "stop":
            needed = rule.count + math.ceil((1 - top_capacity) / others_cap - 1e-9)
            raise InfeasibleError(
                f"{len(weight)} names can hold {others * others_cap + top_capacity:.2%} under the two caps, which "
                f"need {needed} names or `weighting.largest.if_infeasible: relax_others`"
            )
        others_cap = (1 - top_capacity) / others
        capped.warnings["index"] = f"Too few names for the {rule.others_cap:.2%} cap: it is raised to {others_cap:.4%}."
    capped.cap[rest] = others_cap
    if others * others_cap < math.fsum(weight[rest]):
        weight[top] = fill(capped.raw[top], capped.cap[top], 1 - others * others_cap)
    weight[rest] = fill(weight[rest], capped.cap[rest], 1 - math.fsum(weight[top]))
    capped.move_to(weight, f"Outside the {rule.count} largest, so held by the cap of {{cap}}", _SHARE_OF_EXCESS)


def _tiered(rule: Tier, capped: Capped, inside: np.ndarray) -> None:
    leaders = np.flatnonzero(inside)[: len(rule.ranked_caps)]
    capped.cap[leaders] = rule.ranked_caps[: len(leaders)]
    for rank, place in enumerate(leaders, 1):
        capped.steps[int(place)].append(f"Number {rank} in {rule.name}, so its cap is {capped.cap[place]:.2%}.")
    share = math.fsum(capped.raw[inside])
    if rule.scale_first and share > 0 and rule.min_weight < 1 and decimals.below(share, rule.min_weight):
        capped.move_to(
            capped.raw * np.where(inside, rule.min_weight / share, (1 - rule.min_weight) / (1 - share)),
            f"Names outside {rule.name} are scaled to {1 - rule.min_weight:.2%}",
            f"{rule.name} is scaled to {rule.min_weight:.2%}",
        )
    capped.move_to(fill(capped.weight, capped.cap, 1.0), "Held by its cap of {cap}", _SHARE_OF_EXCESS)
    floor = min(rule.min_weight, math.fsum(capped.cap[inside]))
    if decimals.below(floor, rule.min_weight):
        capped.warnings[rule.name] = f"Its names' caps hold it to {floor:.2%}, under its {rule.min_weight:.0%} minimum."
    if decimals.below(math.fsum(capped.weight[inside]), floor):
        weight = np.empty(len(inside))
        for tier, total in ((inside, floor), (~inside, 1 - floor)):
            weight[tier] = fill(capped.raw[tier], capped.cap[tier], total)
        capped.move_to(
            weight, f"Names outside {rule.name} are scaled to {1 - floor:.2%}", f"{rule.name} is scaled to {floor:.2%}"
        )


def _deconcentrate(rule: Concentration, capped: Capped, kin: np.ndarray) -> None:
    weight = capped.weight.copy()
    while decimals.above(math.fsum(weight[large := is_large(rule, weight)]), rule.limit):
        smallest = large & decimals.equal(weight, weight[large].min())
        excess = np.bincount(kin, (weight - rule.cut_to) * smallest)
        if math.fsum(np.maximum(rule.cut_to - weight, 0)) < math.fsum(excess) - _NOISE:
            weight = _fewest_changes(rule, capped)
            break
        weight[smallest] = rule.cut_to
        left_over = math.fsum(_spread(weight, kin == own, excess[own], rule.cut_to) for own in np.flatnonzero(excess))
        _spread(weight, np.ones(len(weight), bool), left_over, rule.cut_to)
    limit = f"Names from {rule.threshold:.2%} may total only {rule.limit:.0%}, so it is cut"
    capped.move_to(weight, limit, _SHARE_OF_EXCESS)


def _spread(weight: Floats, among: np.ndarray, excess: float, ceiling: float) -> float:
    """Gives the excess to names under the ceiling, in place. Returns what they cannot take."""
    takers = among & (weight < ceiling)
    taken = min(excess, math.fsum(ceiling - weight[takers]))
    if taken > 0:
        weight[takers] = fill(weight[takers], np.full(takers.sum(), ceiling), math.fsum(weight[takers]) + taken)
    return excess - taken


def _fewest_changes(rule: Concentration, capped: Capped) -> Floats:
    """When the small names cannot take what is cut: as many names as possible stay large, and take the rest."""
    weight, count = capped.weight, len(capped.weight)
    for kept in range(int(is_large(rule, weight).sum()), -1, -1):
        most, least = min(rule.limit, math.fsum(capped.cap[:kept])), 1 - (count - kept) * rule.cut_to
        if most >= least - _NOISE:
            total = max(least, min(most, math.fsum(weight[:kept])))
            small = fill(weight[kept:], np.full(count - kept, rule.cut_to), 1 - total)
            return np.concatenate([fill(weight[:kept], capped.cap[:kept], total), small])
    raise InfeasibleError(
        f"{count} names are too few: those from {rule.threshold:.2%} may total {rule.limit:.0%}, and the others, "
        f"at {rule.cut_to:.2%} each, cannot hold the rest"
    )


def _deconcentrate_together(rule: Concentration, capped: Capped, kin: np.ndarray) -> None:
    """As `_deconcentrate`, for kin that start equal and must end so."""
    weight, large = capped.weight.copy(), is_large(rule, capped.weight)
    if not decimals.above(math.fsum(weight[large]), rule.limit):
        return
    ceiling = min(max(rule.cut_to, rule.threshold - _JUST_UNDER * rule.inclusive), capped.cap.max())
    for kept in _may_stay_large(rule, weight, kin):
        room = min(rule.limit, math.fsum(capped.cap[kept]))
        if room + math.fsum(np.maximum(np.where(large, 0, weight), ceiling)[~kept]) >= 1 - _NOISE:
            break
    else:
        raise InfeasibleError(
            f"names from {rule.threshold:.2%} may total {rule.limit:.0%}, and the others cannot hold the rest while "
            f"the {len(weight)} names stay equal within each {rule.keep_equal}"
        )
    weight[large & ~kept] = rule.cut_to
    weight[kept] *= min(1.0, room / (math.fsum(weight[kept]) or 1.0))
    # What is cut goes to the small names, then to those that stay large, then to the small ones again.
    excess = _spread(weight, ~kept, 1 - math.fsum(weight), rule.cut_to)
    if excess > _NOISE and kept.any():
        total = min(room, math.fsum(weight[kept]) + excess)
        weight[kept] = fill(weight[kept], capped.cap[kept], total)
    if (excess := 1 - math.fsum(weight)) > _NOISE:
        _spread(weight, ~kept, excess, ceiling)
    limit = f"Names from {rule.threshold:.2%} may total only {rule.limit:.0%}, so its whole {rule.keep_equal} is cut"
    capped.move_to(weight, limit, _SHARE_OF_EXCESS)


def _may_stay_large(rule: Concentration, weight: Floats, kin: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of whole kin, the least change first: the largest names, then the heaviest set of each size."""
    for least in np.unique(decimals.comparable(weight[is_large(rule, weight)])):
        kept = decimals.comparable(weight) >= least
        if not decimals.above(math.fsum(weight[kept]), rule.limit):
            yield kept
    yield np.zeros(len(weight), bool)
    heaviest = {0: (0.0, [-1])}
    for group, (size, total) in enumerate(zip(np.bincount(kin).tolist(), np.bincount(kin, weight), strict=True)):
        for count, (held, groups) in list(heaviest.items()):
            fits = (count + size) * rule.threshold <= rule.limit + _NOISE
            if fits and held + total > heaviest.get(count + size, (0.0,))[0]:
                heaviest[count + size] = held + total, [*groups, group]
    for count in sorted(heaviest, reverse=True):
        yield np.isin(kin, heaviest[count][1])
