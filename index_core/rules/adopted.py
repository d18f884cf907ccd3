"""The opening portfolio of an index that is taken over from a calculation agent. No rule selects or weights it."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from index_core.errors import InputError, name_some
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import Adoption, Selection
from index_core.rules.selection.pool import RESERVES

# Published weights are rounded, so they may be this far from those that prices give.
_WEIGHT_SLACK = 0.0005
# A typical constituent's index shares are within this factor of its shares outstanding, if they are in the same unit.
_SAME_UNIT = 5


def select_adopted(by_the_rules: Selection, adopted: Adoption) -> Selection:
    """Holds the agent's constituents. What the rules would have chosen besides them is the reserve list."""
    choices = by_the_rules.choices.reindex(by_the_rules.choices.index.union(list(adopted.sizes)))
    held = choices.index.isin(list(adopted.sizes))
    chosen = choices["selected"].eq(True)
    others = choices[~held & (chosen | choices["reserve_rank"].notna())]
    reserves = others.sort_values(["reserve_rank", "rank"], na_position="first").index
    reasons = choices["reason"].mask(chosen, "The calculation agent did not hold it when the index was adopted.")
    choices = choices.assign(
        selected=held,
        reserve_rank=pd.Series(np.arange(1.0, len(reserves) + 1), reserves),
        reason=reasons.mask(held, "The calculation agent held it when the index was adopted."),
    )
    return replace(by_the_rules, choices=choices, warnings={}, exhibits={}, memory={RESERVES: reserves.tolist()})


def adopted_weights(rulebook: Rulebook, adopted: Adoption, prices: pd.Series) -> pd.Series:
    """`prices` are in the index currency."""
    given = pd.Series(adopted.sizes)[prices.index]
    values = given * prices if adopted.column == "index_shares" else given
    weights = values / math.fsum(values)
    if rulebook.weighting.method != "price" or adopted.column == "index_shares":
        return weights
    by_price = prices / math.fsum(prices)
    if len(apart := weights.index[(weights - by_price).abs() > _WEIGHT_SLACK]):
        raise InputError(
            f"{rulebook.code} is weighted by price, but the agent's weights of {name_some(apart)} do "
            "not agree with the "
            "loaded closes. Check those closes and the file's date, or give index shares."
        )
    return by_price


def require_same_unit(rulebook: Rulebook, cap_factors: np.ndarray) -> None:
    """An addition that is sized by its shares outstanding would be far too large beside index shares in millions."""
    sizes_by_shares = any(
        rules.addition == "float_shares" or rules.replacement.size == "own" for _, rules in rulebook.calculations
    )
    if sizes_by_shares and not 1 / _SAME_UNIT < (typical := float(np.median(cap_factors))) < _SAME_UNIT:
        raise InputError(
            f"The agent's index shares are typically {typical:.3g} times the loaded shares outstanding, and "
            f"{rulebook.code} sizes additions by those. Give both in one unit, or adopt the index by weights."
        )
