"""`method: coverage`: the largest securities, down to a share of the eligible total."""

import math
from collections.abc import Iterator
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from index_core.data.lookups import isin
from index_core.errors import InfeasibleError
from index_core.rules import decimals
from index_core.rules.model.conditions import Group
from index_core.rules.model.fields import Fraction, Name, Use
from index_core.rules.model.methods.base import SelectionMethod, SelectionPool


class GroupMinimum(Group):
    """A group that must have a minimum number of constituents."""

    count: int = Field(ge=1)
    """The fewest constituents that the group may have, if enough are eligible."""


class Coverage(SelectionMethod):
    """Selects the largest securities, until they cover a share of the eligible total."""

    shared_keys: ClassVar = ("rank_by",)

    method: Literal["coverage"]
    """`coverage` selects by cumulative size, with a buffer for constituents."""
    rank_by: Name = "float_market_cap"
    """The number field by which securities are ranked and coverage is measured."""
    take: Fraction
    """A security is selected if the larger ones cover less than this fraction of the total."""
    keep: Fraction
    """A constituent stays if the larger securities cover less than this fraction of the total."""
    target: Fraction
    """The largest remaining securities are added until the index covers this fraction of the total."""
    min_count: int = Field(default=1, ge=1)
    """The fewest constituents. If too few securities are eligible, `add` decisions must make up the rest."""
    group_minimums: tuple[GroupMinimum, ...] = ()
    """Groups that are topped up before `target` and `min_count` are."""

    @model_validator(mode="after")
    def _take_is_lowest(self) -> Self:
        if self.take > min(self.keep, self.target):
            raise ValueError("`take` must not exceed `keep` or `target`")
        return self

    def uses(self) -> Iterator[Use]:
        yield Use("selection.rank_by", self.rank_by, "number")
        for group in self.group_minimums:
            yield from group.when.uses("selection.group_minimums")

    def select(self, pool: SelectionPool) -> None:
        order = pool.rank_by(self.rank_by)
        shares = pool.score[order] / math.fsum(pool.score)
        # The security that straddles a limit is within it.
        starts = shares.cumsum() - shares
        total = f"of the eligible {pool.label(self.rank_by)}"
        pool.take(starts.index[decimals.below(starts, self.take)], f"Within the first {self.take:.0%} {total}.")
        buffered = starts.index[decimals.below(starts, self.keep) & isin(starts.index, pool.incumbents)]
        pool.take(buffered, f"A member within the first {self.keep:.0%} {total}.")

        for group in self.group_minimums:
            known = pool.facts.loc[pool.eligible.index.union(pool.facts.index.intersection(list(pool.added)))]
            belongs = pool.holds(group.when, known, f"the minimum for {group.name}")
            short = group.count - sum(belongs.get(name, False) for name in pool.selected)
            count = len(pool.selected) + short
            pool.take(
                (name for name in order if belongs[name]), f"Brings {group.name} up to {group.count} names.", count
            )
            if len(pool.selected) < count:
                pool.warnings[group.name] = f"Too few names are eligible to reach the minimum of {group.count}."

        covered = math.fsum(shares.get(name, 0.0) for name in pool.selected)
        for name in order:
            if decimals.at_least(covered, self.target):
                break
            if name not in pool.selected:
                pool.take([name], f"Brings coverage up to {self.target:.0%} {total}.")
                covered += shares[name]
        pool.take(order, f"Brings the index up to {self.min_count} names.", self.min_count)
        for name, start in zip(order, starts.tolist(), strict=True):
            pool.passed_over[name] = f"Eligible, but not needed: larger names cover {start:.2%} {total}."
        if len(pool.selected) < self.min_count:
            raise InfeasibleError(
                f"{pool.code} needs {self.min_count} constituents at its {pool.context.dates.review} review, and "
                f"has {len(pool.selected)}. Choose the rest with `add` decisions effective on "
                f"{pool.context.dates.effective_date}."
            )
