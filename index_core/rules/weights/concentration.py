"""Brings the total of the large names within a limit, by cutting the smallest of them."""

import math
from collections.abc import Iterator

import numpy as np

from index_core.data.market import Floats
from index_core.errors import InfeasibleError
from index_core.rules import decimals
from index_core.rules.model.weighting import Concentration
from index_core.rules.weights.redistribution import NOISE, fill

# How far under an inclusive threshold a name stops if it must stay small.
_JUST_UNDER = 1e-4


def is_large(rule: Concentration, weights: Floats) -> np.ndarray:
    return np.asarray((decimals.at_least if rule.inclusive else decimals.above)(weights, rule.threshold))


def cut_smallest(rule: Concentration, start: Floats, cap: Floats, kin: np.ndarray) -> Floats:
    """`start` is in order of weight, largest first."""
    weight = start.copy()
    while decimals.above(math.fsum(weight[large := is_large(rule, weight)]), rule.limit):
        smallest = large & decimals.equal(weight, weight[large].min())
        excess = np.bincount(kin, (weight - rule.cut_to) * smallest)
        if math.fsum(np.maximum(rule.cut_to - weight, 0)) < math.fsum(excess) - NOISE:
            return _fewest_changes(rule, start, cap)
        weight[smallest] = rule.cut_to
        left_over = math.fsum(_spread(weight, kin == own, excess[own], rule.cut_to) for own in np.flatnonzero(excess))
        _spread(weight, np.ones(len(weight), bool), left_over, rule.cut_to)
    return weight


def _spread(weight: Floats, among: np.ndarray, excess: float, ceiling: float) -> float:
    """Gives the excess to names under the ceiling, in place. Returns what they cannot take."""
    takers = among & (weight < ceiling)
    taken = min(excess, math.fsum(ceiling - weight[takers]))
    if taken > 0:
        weight[takers] = fill(weight[takers], np.full(takers.sum(), ceiling), math.fsum(weight[takers]) + taken)
    return excess - taken


def _fewest_changes(rule: Concentration, weight: Floats, cap: Floats) -> Floats:
    """When the small names cannot take what is cut: as many names as possible stay large, and take the rest."""
    count = len(weight)
    for kept in range(int(is_large(rule, weight).sum()), -1, -1):
        most, least = min(rule.limit, math.fsum(cap[:kept])), 1 - (count - kept) * rule.cut_to
        if most >= least - NOISE:
            total = max(least, min(most, math.fsum(weight[:kept])))
            small = fill(weight[kept:], np.full(count - kept, rule.cut_to), 1 - total)
            return np.concatenate([fill(weight[:kept], cap[:kept], total), small])
    raise InfeasibleError(
        f"{count} names are too few: those from {rule.threshold:.2%} may total {rule.limit:.0%}, and the others, "
        f"at {rule.cut_to:.2%} each, cannot hold the rest"
    )


def cut_together(rule: Concentration, start: Floats, cap: Floats, kin: np.ndarray) -> Floats:
    """As `cut_smallest`, for kin that start equal and must end so."""
    weight, large = start.copy(), is_large(rule, start)
    ceiling = min(max(rule.cut_to, rule.threshold - _JUST_UNDER * rule.inclusive), cap.max())
    for kept in _may_stay_large(rule, weight, kin):
        room = min(rule.limit, math.fsum(cap[kept]))
        if room + math.fsum(np.maximum(np.where(large, 0, weight), ceiling)[~kept]) >= 1 - NOISE:
            break
    else:
        raise InfeasibleError(
            f"names from {rule.threshold:.2%} may total {rule.limit:.0%}, and the others cannot hold the rest while "
            f"the {len(weight)} names stay equal within each {str(rule.keep_equal).removeprefix('hq_')}"
        )
    weight[large & ~kept] = rule.cut_to
    weight[kept] *= min(1.0, room / (math.fsum(weight[kept]) or 1.0))
    # What is cut goes to the small names, then to those that stay large, then to the small ones again.
    excess = _spread(weight, ~kept, 1 - math.fsum(weight), rule.cut_to)
    if excess > NOISE and kept.any():
        total = min(room, math.fsum(weight[kept]) + excess)
        weight[kept] = fill(weight[kept], cap[kept], total)
    if (excess := 1 - math.fsum(weight)) > NOISE:
        _spread(weight, ~kept, excess, ceiling)
    return weight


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
            fits = (count + size) * rule.threshold <= rule.limit + NOISE
            if fits and held + total > heaviest.get(count + size, (0.0,))[0]:
                heaviest[count + size] = held + total, [*groups, group]
    for count in sorted(heaviest, reverse=True):
        yield np.isin(kin, heaviest[count][1])
