"""The steps that limit weights. Each says how weights break it, and moves them until they do not."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from index_core.data.market import Floats
from index_core.errors import InfeasibleError, name_some
from index_core.rules import decimals
from index_core.rules.model.limits import Limit
from index_core.rules.model.weighting import Concentration, Largest, Tier
from index_core.rules.weights.concentration import cut_smallest, cut_together, is_large
from index_core.rules.weights.redistribution import NOISE, Capped, Units, exceeds, fill


@dataclass
class Step(ABC):
    key: str  # in the rulebook

    def begin(self, capped: Capped) -> None:  # noqa: B027
        """Records the caps that later steps must respect."""

    @abstractmethod
    def breach(self, capped: Capped) -> str | None: ...

    @abstractmethod
    def apply(self, capped: Capped) -> None: ...


@dataclass(frozen=True)
class Cap:
    units: Units
    limit: Floats  # of each unit
    words: str

    def breach(self, weight: Floats, limit: Floats | float) -> str | None:
        totals = self.units.sum(weight)
        if not exceeds(totals, limit):
            return None
        over = np.flatnonzero(decimals.above(totals, limit)).tolist()
        return f"Over {self.words}: {name_some(f'{self.units.names[at]} ({totals[at]:.2%})' for at in over)}."


@dataclass
class Caps(Step):
    """Caps that are met together, so that none undoes another."""

    caps: list[Cap]
    if_above: float | None = None

    def begin(self, capped: Capped) -> None:
        for cap in self.caps if self.if_above is None else ():
            if cap.units.per:
                capped.group_caps[cap.units.per] = np.minimum(cap.limit, capped.group_caps.get(cap.units.per, 1.0))
            else:
                capped.cap = np.minimum(capped.cap, cap.limit)

    def breach(self, capped: Capped) -> str | None:
        return " ".join(filter(None, (cap.breach(capped.weight, self.if_above or cap.limit) for cap in self.caps)))

    def apply(self, capped: Capped) -> None:
        lines = np.min([capped.cap, *(cap.limit for cap in self.caps if not cap.units.per)], axis=0)
        groups = [(cap.units.labels, cap.limit) for cap in self.caps if cap.units.per]
        why = f", as one was over {self.if_above:.2%}" if self.if_above else ""
        held_by = " or ".join(cap.words for cap in self.caps)
        capped.move_to(fill(capped.weight, lines, 1.0, groups), f"Held by {held_by}{why}")


@dataclass
class Total(Step):
    """A limit on the total of the large weights.

    If the step has a cap too, the total is tested after capping, and is shared out by the weights before it.
    """

    rule: Limit
    cap: Cap

    def begin(self, capped: Capped) -> None:
        Caps(self.key, [self.cap]).begin(capped)

    def breach(self, capped: Capped) -> str | None:
        totals = self.cap.units.sum(capped.weight)
        held = math.fsum(totals[self._chosen(totals)])
        if exceeds(held, self._trigger):
            return f"{self._whose.capitalize()} total {held:.2%}, over the {self._trigger:.2%} limit."
        return self.cap.breach(capped.weight, self.cap.limit)

    def apply(self, capped: Capped) -> None:
        units = self.cap.units
        cap = self.cap.limit
        total = self.rule.total or 1.0
        start = units.sum(capped.weight)
        totals = fill(start, cap, 1.0)
        chosen = self._chosen(totals)
        why = f"Held by {self.cap.words}"
        if exceeds(math.fsum(totals[chosen]), self._trigger):
            totals[chosen] = fill(start[chosen], cap[chosen], total)
            ceiling = min(self.rule.others_cap or 1.0, totals[chosen].min())
            totals[~chosen] = fill(start[~chosen], np.minimum(cap[~chosen], ceiling), 1 - total)
            why = f"{self._whose.capitalize()} may total {total:.2%}, and each other weigh {ceiling:.2%}"
            why += f", under {self.cap.words}" if self.rule.cap else ""
        capped.move_to(units.spread(totals, capped.weight), why)

    @property
    def _trigger(self) -> float:
        return self.rule.if_above or self.rule.total or 1.0

    @property
    def _whose(self) -> str:
        rule = self.rule
        kind = self.cap.units.kind
        return f"the {rule.largest} largest by {kind}" if rule.largest else f"those over {rule.over:.2%} by {kind}"

    def _chosen(self, totals: Floats) -> np.ndarray:
        if self.rule.over:
            return np.asarray(totals - self.rule.over > 2 * NOISE)
        return np.asarray(_heaviest_first(totals).argsort() < (self.rule.largest or 0))


@dataclass
class OthersCap(Step):
    """`weighting.largest`: a lower cap for all but the largest constituents."""

    rule: Largest

    def begin(self, capped: Capped) -> None:
        rule = self.rule
        others = len(capped.raw[self.rule.count :])
        others_cap = rule.others_cap
        top_capacity = math.fsum(capped.cap[: rule.count])
        if others and others * others_cap + top_capacity < 1 - NOISE:
            if rule.if_infeasible == "stop":
                needed = rule.count + math.ceil((1 - top_capacity) / others_cap - 1e-9)
                raise InfeasibleError(
                    f"{len(capped.raw)} constituents can hold {others * others_cap + top_capacity:.2%} under the two "
                    f"caps, which need {needed} constituents or `weighting.largest.if_infeasible: relax_others`"
                )
            others_cap = (1 - top_capacity) / others
            raised = f"Too few names for the {rule.others_cap:.2%} cap: it is raised to {others_cap:.4%}."
            capped.warnings["index"] = raised
        capped.cap[rule.count :] = np.minimum(capped.cap[rule.count :], others_cap)

    def breach(self, capped: Capped) -> str | None:
        rest = slice(self.rule.count, None)
        over = exceeds(capped.weight[rest], capped.cap[rest])
        return f"A name outside the {self.rule.count} largest is over its cap." if over else None

    def apply(self, capped: Capped) -> None:
        top, rest = slice(self.rule.count), slice(self.rule.count, None)
        weight = capped.weight.copy()
        room = math.fsum(capped.cap[rest])
        if room < math.fsum(weight[rest]):
            weight[top] = fill(weight[top], capped.cap[top], 1 - room)
        weight[rest] = fill(weight[rest], capped.cap[rest], 1 - math.fsum(weight[top]))
        capped.move_to(weight, f"Outside the {self.rule.count} largest, so held by the cap of {{cap}}")


@dataclass
class TierCaps(Step):
    """`weighting.tier`, with the `cap` from which its largest constituents are exempt."""

    rule: Tier
    inside: np.ndarray
    cap: float

    def begin(self, capped: Capped) -> None:
        rule = self.rule
        leaders = np.flatnonzero(self.inside)[: len(self.rule.ranked_caps)]
        capped.cap[:] = self.cap
        capped.cap[leaders] = rule.ranked_caps[: len(leaders)]
        for rank, place in enumerate(leaders, 1):
            capped.steps[int(place)].append(f"Number {rank} in {rule.name}, so its cap is {capped.cap[place]:.2%}.")
        if decimals.below(floor := self._floor(capped), rule.min_weight):
            held = f"Its names' caps hold it to {floor:.2%}, under its {rule.min_weight:.0%} minimum."
            capped.warnings[rule.name] = held

    def breach(self, capped: Capped) -> str | None:
        if exceeds(capped.weight, capped.cap):
            return "A name is over its cap."
        light = exceeds(self._floor(capped), math.fsum(capped.weight[self.inside]))
        return f"{self.rule.name} is under its minimum weight." if light else None

    def apply(self, capped: Capped) -> None:
        rule = self.rule
        inside = self.inside
        start = capped.weight
        share = math.fsum(start[inside])
        least = rule.min_weight
        if rule.scale_first and share > 0 and least < 1 and decimals.below(share, least):
            self._scale(capped, start * np.where(inside, least / share, (1 - least) / (1 - share)), least)
        capped.move_to(fill(capped.weight, capped.cap, 1.0), "Held by its cap of {cap}")
        if decimals.below(math.fsum(capped.weight[inside]), floor := self._floor(capped)):
            weight = np.empty(len(inside))
            for tier, total in ((inside, floor), (~inside, 1 - floor)):
                weight[tier] = fill(start[tier], capped.cap[tier], total)
            self._scale(capped, weight, floor)

    def _floor(self, capped: Capped) -> float:
        return min(self.rule.min_weight, math.fsum(capped.cap[self.inside]))

    def _scale(self, capped: Capped, weight: Floats, share: float) -> None:
        name = self.rule.name
        capped.move_to(
            weight, f"Names outside {name} are scaled to {1 - share:.2%}", f"{name} is scaled to {share:.2%}"
        )


@dataclass
class LargeTotal(Step):
    """`weighting.concentration`: a limit on the total of the weights above a threshold."""

    rule: Concentration
    units: Units
    group_of: np.ndarray  # each security's group, for `prefer_same` or `keep_equal`

    def breach(self, capped: Capped) -> str | None:
        return large_total_breach(self.rule, self.units.sum(capped.weight), self._whose)

    def apply(self, capped: Capped) -> None:
        rule = self.rule
        units = self.units
        totals = units.sum(capped.weight)
        group_of = self.group_of[np.unique(units.labels, return_index=True)[1]]
        order = _heaviest_first(totals)
        cut = cut_together if rule.keep_equal else cut_smallest
        group_of = np.unique(group_of, return_inverse=True)[1]
        totals[order] = cut(rule, totals[order], units.standing_caps(capped)[order], group_of[order])
        what = f"its whole {rule.keep_equal}" if rule.keep_equal else "it"
        why = f"{self._whose} from {rule.threshold:.2%} may total only {rule.limit:.0%}, so {what} is cut"
        capped.move_to(units.spread(totals, capped.weight), why)

    @property
    def _whose(self) -> str:
        return f"Those by {self.units.kind}" if self.units.per else "Names"


def large_total_breach(rule: Concentration, totals: Floats, whose: str) -> str | None:
    if not exceeds(held := math.fsum(totals[is_large(rule, totals)]), rule.limit):
        return None
    return f"{whose} from {rule.threshold:.0%} total {held:.2%}, over the {rule.limit:.0%} limit."


def _heaviest_first(totals: Floats) -> np.ndarray:
    """Of equal weights, the one with the larger raw weight comes first."""
    if not exceeds(totals[1:], totals[:-1]):
        return np.arange(len(totals))
    return np.argsort(-totals.round(12), kind="stable")
