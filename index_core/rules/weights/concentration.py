"""Brings the total weight of the large constituents within a limit, by cutting the smallest of them."""

import math
from collections.abc import Iterator

import numpy as np

from index_core.data.market import Floats
from index_core.errors import InfeasibleError
from index_core.rules import decimals
from index_core.rules.model.weighting import Concentration
from index_core.rules.weights.redistribution import NOISE, fill

# How far under an inclusive threshold a weight stops if it must stay small.
_JUST_UNDER = 1e-4


def is_large(rule: Concentration, weights: Floats) -> np.ndarray:
    return np.asarray((decimals.at_least if rule.inclusive else decimals.above)(weights, rule.threshold))


def cut_smallest(rule: Concentration, start: Floats, cap: Floats, group_of: np.ndarray) -> Floats:
    """Cuts the smallest large weight until the limit holds. What is cut goes first to the same group.

    `start` is in order of weight, largest first.
    """
    weight = start.copy()
    while decimals.above(math.fsum(weight[large := is_large(rule, weight)]), rule.limit):
        smallest = large & decimals.equal(weight, weight[large].min())
        excess = np.bincount(group_of, (weight - rule.cut_to) * smallest)
        if math.fsum(np.maximum(rule.cut_to - weight, 0)) < math.fsum(excess) - NOISE:
            return _fewest_changes(rule, start, cap)
        weight[smallest] = rule.cut_to
        left_over = math.fsum(
            _spread(weight, group_of == own, excess[own], rule.cut_to) for own in np.flatnonzero(excess)
        )
        _spread(weight, np.ones(len(weight), bool), left_over, rule.cut_to)
    return weight


def _spread(weight: Floats, among: np.ndarray, excess: float, ceiling: float) -> float:
    """Gives the excess to the weights under the ceiling, in place. Returns what they cannot take."""
    takers = among & (weight < ceiling)
    taken = min(excess, math.fsum(ceiling - weight[takers]))
    if taken > 0:
        weight[takers] = fill(weight[takers], np.full(takers.sum(), ceiling), math.fsum(weight[takers]) + taken)
    return excess - taken


def _fewest_changes(rule: Concentration, weight: Floats, cap: Floats) -> Floats:
    """For when the small constituents cannot take what is cut: as many as possible stay large, and take the rest."""
    count = len(weight)
    for kept in range(int(is_large(rule, weight).sum()), -1, -1):
        most, least = min(rule.limit, math.fsum(cap[:kept])), 1 - (count - kept) * rule.cut_to
        if most >= least - NOISE:
            total = max(least, min(most, math.fsum(weight[:kept])))
            small = fill(weight[kept:], np.full(count - kept, rule.cut_to), 1 - total)
            return np.concatenate([fill(weight[:kept], cap[:kept], total), small])
    raise InfeasibleError(
        f"{count} constituents are too few: those from {rule.threshold:.2%} may total {rule.limit:.0%}, and the "
        f"others, at {rule.cut_to:.2%} each, cannot hold the rest"
    )


def cut_together(rule: Concentration, start: Floats, cap: Floats, group_of: np.ndarray) -> Floats:
    """As `cut_smallest`, where the constituents of a group start with equal weights and must keep them equal."""
    weight = start.copy()
    large = is_large(rule, start)
    ceiling = min(max(rule.cut_to, rule.threshold - _JUST_UNDER * rule.inclusive), cap.max())
    for kept in _may_stay_large(rule, weight, group_of):
        room = min(rule.limit, math.fsum(cap[kept]))
        if room + math.fsum(np.maximum(np.where(large, 0, weight), ceiling)[~kept]) >= 1 - NOISE:
            break
    else:
        raise InfeasibleError(
            f"weights from {rule.threshold:.2%} may total {rule.limit:.0%}, and the others cannot hold the rest while "
            f"the {len(weight)} constituents stay equal within each {str(rule.keep_equal).removeprefix('hq_')}"
        )
    weight[large & ~kept] = rule.cut_to
    weight[kept] *= min(1.0, room / (math.fsum(weight[kept]) or 1.0))
    # What is cut goes to the small constituents, then to those that stay large, then to the small ones again.
    excess = _spread(weight, ~kept, 1 - math.fsum(weight), rule.cut_to)
    if excess > NOISE and kept.any():
        total = min(room, math.fsum(weight[kept]) + excess)
        weight[kept] = fill(weight[kept], cap[kept], total)
    if (excess := 1 - math.fsum(weight)) > NOISE:
        _spread(weight, ~kept, excess, ceiling)
    return weight


def _may_stay_large(rule: Concentration, weight: Floats, group_of: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of whole groups that may stay large, least change first: the largest, then the heaviest of each size."""
    for least in np.unique(decimals.comparable(weight[is_large(rule, weight)])):
        kept = decimals.comparable(weight) >= least
        if not decimals.above(math.fsum(weight[kept]), rule.limit):
            yield kept
    yield np.zeros(len(weight), bool)
    heaviest = {0: (0.0, [-1])}
    for group, (size, total) in enumerate(
        zip(np.bincount(group_of).tolist(), np.bincount(group_of, weight), strict=True)
    ):
        for count, (held, groups) in list(heaviest.items()):
            fits = (count + size) * rule.threshold <= rule.limit + NOISE
            if fits and held + total > heaviest.get(count + size, (0.0,))[0]:
                heaviest[count + size] = held + total, [*groups, group]
    for count in sorted(heaviest, reverse=True):
        yield np.isin(group_of, heaviest[count][1])
