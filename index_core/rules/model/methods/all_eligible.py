"""`method: all`: every eligible security, or those that meet a condition."""

from collections import Counter
from collections.abc import Iterator
from typing import Literal, Self

import pandas as pd
from pydantic import Field, model_validator

from index_core.common.strict_model import StrictModel
from index_core.rules import decimals
from index_core.rules.model.conditions import Condition
from index_core.rules.model.fields import Fraction, Name, Use
from index_core.rules.model.methods.base import SelectionMethod, SelectionPool


class TopUp(StrictModel):
    """Adds further securities until there are enough, and no group has too large a share of them."""

    take_from: tuple[Condition, ...] = Field(min_length=1)
    """Conditions that say which securities may be added. Those that meet one are used up before the next is tried."""
    rank_by: Name
    """A number field. Of the securities that meet a condition, the highest come first."""
    min_count: int = Field(default=1, ge=1)
    """Securities are added until the index has this many constituents."""
    max_share: dict[Name, Fraction] = Field(default={})
    """By text field, such as `sector`: the largest fraction of the constituents that one value may have."""


class AllEligible(SelectionMethod):
    """Selects every eligible security, or those that meet a condition."""

    method: Literal["all"]
    """`all` selects without a fixed count."""
    when: Condition | None = None
    """Only securities that meet this condition are selected outright. The others are there for `top_up`."""
    top_up: TopUp | None = None
    """Adds further securities if `when` leaves too few, or too many of one group."""

    @model_validator(mode="after")
    def _leaves_some_to_take(self) -> Self:
        if self.top_up and not self.when:
            raise ValueError("`top_up` has nothing to take unless `when` says which are taken outright; add it")
        return self

    def uses(self) -> Iterator[Use]:
        if self.when:
            yield from self.when.uses("selection.when")
        if self.top_up:
            yield Use("selection.top_up.rank_by", self.top_up.rank_by, "number")
            yield from (Use("selection.top_up.max_share", field, "text") for field in self.top_up.max_share)
            for condition in self.top_up.take_from:
                yield from condition.uses("selection.top_up.take_from")

    def select(self, pool: SelectionPool) -> None:
        if self.when is None:
            pool.take(pool.eligible.index, "The index takes every eligible name.")
            return
        required = pool.in_words(self.when)
        taken = pool.holds(self.when, pool.eligible, "the selection")
        pool.take(taken.index[taken], f"The index takes every eligible name with {required}.")
        if self.top_up:
            _top_up(self.top_up, pool)
        unneeded = ", and not needed to top up" if self.top_up else ""
        pool.pass_over(taken.index, f"Eligible, but without {required}{unneeded}.")


def _top_up(rules: TopUp, pool: SelectionPool) -> None:
    order = pd.Index(pool.rank_by(rules.rank_by))
    waiting = dict[str, str]()
    for condition in rules.take_from:
        meets = pool.holds(condition, pool.eligible, "topping up")[order]
        why = f"as the next by {pool.label(rules.rank_by)} with {pool.in_words(condition)}."
        waiting |= {name: why for name in order[meets] if name not in waiting and name not in pool.selected}
    pool.reserves = list(waiting)
    for name, why in waiting.items():
        pool.take([name], f"Brings the index up to {rules.min_count} names, {why}", rules.min_count)
    if len(pool.selected) < rules.min_count:
        pool.warnings["index"] = f"Only {len(pool.selected)} names qualify, of the {rules.min_count} wanted."

    known = pool.facts.loc[pool.facts.index.intersection([*pool.selected, *waiting])]
    groups = {field: pool.require(known, field, "topping up").to_dict() for field in rules.max_share}
    counts = Counter((field, of[name]) for field, of in groups.items() for name in pool.selected if name in of)

    def is_over(group: tuple[str, str], more: int = 0) -> bool:
        return bool(decimals.above(counts[group] + more, rules.max_share[group[0]] * (len(pool.selected) + more)))

    while crowded := [group for group in counts if is_over(group)]:
        outsiders = (
            (name, [(field, of[name]) for field, of in groups.items()]) for name in waiting if name not in pool.selected
        )
        fits = ((name, own) for name, own in outsiders if not any(counts[group] and is_over(group, 1) for group in own))
        if (found := next(fits, None)) is None:
            pool.warnings |= {
                value: f"No name is left to bring it within its share by {field}." for field, value in crowded
            }
            return
        pool.take([found[0]], f"Lowers the share of {crowded[0][1]}, {waiting[found[0]]}")
        counts.update(found[1])
