"""A rebalance that takes effect in equal steps.

Meanwhile the index holds both the old and the new constituents. Each has a ratio: its target index shares over those
that it has now. Corporate actions leave that ratio unchanged.
"""

import math

import numpy as np

from index_core.calculation.adjustments.pre_open import PreOpen
from index_core.calculation.model import Phase
from index_core.calculation.portfolio.basket import PRICE, Basket


def begin_phase(morning: PreOpen, old: Basket, steps: int, gone: list[str]) -> None:
    """Turns the new holdings into the first step. The old ones are first scaled to the same value."""
    new = morning.basket
    leaving = {name for name, stay in (old.stays | new.stays).items() if stay.fate == "exit"}.union(gone)
    was = {name: line for line, name in enumerate(old.ids) if name not in leaving}
    target = {
        name: shares for name, shares in zip(new.ids, new.index_shares.tolist(), strict=True) if name not in leaving
    }
    values = new.index_shares * new.opening[PRICE] * new.fx
    if not (old_value := math.fsum(map(old.value, was.values()))) > 0:
        return
    scale = math.fsum(values[np.isin(new.ids, list(target))]) / old_value
    for name in sorted(was.keys() - target.keys()):
        new.copy_line(old, was[name], scale)
    ratios = {}
    for line, name in enumerate(new.ids):
        if name not in leaving:
            start, end = old.index_shares[was[name]] * scale if name in was else 0.0, target.get(name, 0.0)
            if held := start + (end - start) / steps:
                _resize(new, line, held / new.index_shares[line])
                ratios[name] = float(end / held)
    morning.book.phase = Phase(steps, 1, ratios)
    morning.record("review", None, f"It is phased in: step 1 of {steps}.")


def take_step(morning: PreOpen, phase: Phase) -> None:
    """Moves the holdings one step towards their targets."""
    basket = morning.basket
    left = phase.steps - phase.taken
    ratios = {}
    for line, name in reversed(list(enumerate(basket.ids))):
        ratio = phase.ratios.get(name)
        # A spun-off company is phased in or out with its parent, once it has a price.
        if ratio is None and name in basket.stays and basket.price[line] > 0:
            ratio = phase.ratios.get(basket.stays[name].parent)
        if ratio is None or basket.member(name) is None:
            continue
        if factor := ratio if left == 1 else 1 + (ratio - 1) / left:
            _resize(basket, line, factor)
            ratios[name] = ratio / factor
        else:
            basket.remove(line)
    morning.book.phase = Phase(phase.steps, phase.taken + 1, ratios) if left > 1 else None
    morning.record("review", None, f"The review is phased in: step {phase.taken + 1} of {phase.steps}.")


def _resize(basket: Basket, line: int, factor: float) -> None:
    basket.index_shares[line] *= factor
    basket.cap_factor[line] *= factor
