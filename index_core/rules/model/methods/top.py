"""`method: top`: the best securities on one ranking.

What is ranked is a security or, with `per`, all the securities that share that field's value. `name` is either.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from index_core.errors import InputError
from index_core.rules import decimals
from index_core.rules.model.fields import Fraction, Name, Use
from index_core.rules.model.methods.base import SelectionMethod, SelectionPool
from index_core.rules.ranking import ranked, ranks

# In the memory: those ranked `above` and `below` the index, and those `spared` by the buffer.
_STANDINGS = "standings"


class Top(SelectionMethod):
    """Selects the best `count` securities on one field, with an optional rank buffer."""

    memory_keys: ClassVar = (_STANDINGS,)
    shared_keys: ClassVar = ("count", "rank_by")

    method: Literal["top"]
    """`top` selects by rank."""
    count: int = Field(ge=1)
    """The number of constituents or, with `per`, of issuers or other groups."""
    rank_by: Name = "market_cap"
    """The number field by which the eligible securities are ranked."""
    order: Literal["highest_first", "lowest_first"] = "highest_first"
    """Whether the highest or the lowest value ranks first."""
    enter_rank: int | None = Field(default=None, ge=0)
    """Securities at this rank or better are selected first. Left out, constituents within `keep_rank` come first."""
    keep_rank: int | None = Field(default=None, ge=1)
    """Constituents at this rank or better are selected next, ahead of better-ranked non-constituents."""
    keep_once: bool = False
    """If true, `keep_rank` keeps a constituent only if it was within `count` last time, or has joined since."""
    per: Name | None = None
    """A text field, such as `issuer_id`. Securities that share its value are summed, ranked and selected as one."""
    from_rank: int = Field(default=1, ge=1)
    """The first rank that is taken. `count`, `enter_rank` and `keep_rank` are counted from it."""
    band: Fraction | None = None
    """Instead of `keep_rank`: a security that was ranked last time stays on its side of a boundary while its cumulative
    share of `rank_by` is within this much of the boundary's. The number of constituents then varies."""
    max_per: dict[Name, Annotated[int, Field(ge=1)]] = Field(default={})
    """By text field, such as `sector`: the most constituents that one value may have."""

    @model_validator(mode="after")
    def _buffer_straddles_count(self) -> Self:
        if (self.enter_rank or 0) > self.count or (self.keep_rank or self.count) < self.count:
            raise ValueError("`enter_rank` must be at most `count`, and `keep_rank` at least `count`")
        if self.enter_rank is not None and self.keep_rank is None:
            raise ValueError("`enter_rank` has no effect without `keep_rank`; give both")
        if self.keep_once and self.keep_rank is None:
            raise ValueError("`keep_once` has no effect without `keep_rank`; give both")
        if self.band and (self.keep_rank or self.max_per or self.order == "lowest_first"):
            raise ValueError("with `band` the count floats, so leave out `keep_rank`, `max_per` and `order`")
        return self

    def uses(self) -> Iterator[Use]:
        yield Use("selection.rank_by", self.rank_by, "number")
        if self.per:
            yield Use("selection.per", self.per, "text")
        yield from (Use("selection.max_per", field, "text") for field in self.max_per)

    def select(self, pool: SelectionPool) -> None:
        ranking = _Ranking(self, pool)
        above = ranking.order[: self.from_rank - 1]
        order = ranking.order[self.from_rank - 1 :]
        by = ranking.by
        before = pool.context.memory.get(_STANDINGS, {})
        if self.band:
            above = _by_band(self, ranking, before)
            order = pd.Index(ranking.order, dtype=object).difference(above, sort=False).tolist()
            pool.memory[_STANDINGS] = {"above": above, "below": [name for name in order if name not in ranking.taken]}
        else:
            if self.keep_rank:
                ranking.take(order[: self.enter_rank or 0], f"Within the first {self.enter_rank} {by}.")
                spared = set(before.get("spared", ()) if self.keep_once else ()).difference(order[: self.count])
                buffered = (name for name in order[: self.keep_rank] if name in ranking.members and name not in spared)
                ranking.take(buffered, f"A member within the first {self.keep_rank} {by}.")
                ranking.pass_over(spared, f"Outside the first {self.count} {by} for the second selection in a row.")
            ranking.take(order, f"Among the best names {by} for the {self.count} seats.")
            ranking.pass_over(
                order[: self.count], f"Within the first {self.count} {by}, but others had the first claim."
            )
            if self.keep_once:
                pool.memory[_STANDINGS] = {"spared": [name for name in order[self.count :] if name in ranking.taken]}
            if len(ranking.taken) < self.count:
                pool.warnings["index"] = f"Only {len(ranking.taken)} names are eligible for the {self.count} seats."
        ranking.pass_over(above, f"Eligible, but ranked too high: the index starts at rank {self.from_rank}.")
        ranking.pass_over(order, f"Eligible, but ranked too low {by} for the {self.count} seats.")
        pool.take_each(ranking.of_lines(ranking.taken))
        pool.passed_over = ranking.of_lines(ranking.left_out)
        pool.reserves = list(ranking.of_lines(dict.fromkeys(order, ""))) if self.per else order


class _Ranking:
    def __init__(self, rules: Top, pool: SelectionPool) -> None:
        self._count = rules.count
        self._max_per = rules.max_per
        lines = pool.rank_by(rules.rank_by, rules.order == "lowest_first")
        self.order = lines
        self.score = pool.score
        self.members = set(pool.incumbents)
        self.by = f"by {pool.label(rules.rank_by)}"
        self.by += f" for each {pool.label(rules.per)}" if rules.per else ""
        self.by += f" from rank {rules.from_rank}" if rules.from_rank > 1 else ""
        self._lines: dict[str, list[str]] | None = None
        name_of: dict[str, str] = {}
        if rules.per:
            names = pool.require(pool.eligible, rules.per, "the ranking")
            self.score = pool.score.groupby(names).sum()
            sizes = pool.eligible[["market_cap"]].groupby(names).sum()
            order = ranked(-self.score if rules.order == "lowest_first" else self.score, sizes)
            pool.score = names.map(self.score).astype(float)
            pool.rank = names.map(ranks(order)).astype(float)
            name_of = dict(zip(pool.facts.index.tolist(), pool.facts[rules.per].tolist(), strict=True))
            self.order = order.tolist()
            self.members = {name_of.get(line, line) for line in pool.incumbents}
            self._lines = {}
            for line in lines:
                self._lines.setdefault(name_of[line], []).append(line)
        self.taken = {name_of.get(line, line): "A decision adds another of its lines." for line in pool.selected}
        self.left_out: dict[str, str] = {}

        # With `per`, an issuer is in the groups of its best-ranked security.
        self._groups: dict[str, dict[str, str]] = {}
        for field in rules.max_per:
            pool.require(pool.eligible, field, "the limit in `max_per`")
            values = pool.facts[field].reindex([*pool.selected, *lines][::-1])
            self._groups[field] = {
                name_of.get(line, line): value for line, value in zip(values.index, values, strict=True)
            }
        self._group_counts = Counter(group for name in self.taken for group in self._groups_of(name))

    def take(self, names: Iterable[str], reason: str) -> None:
        """Selects them in order, while there is room."""
        for name in names:
            if len(self.taken) >= self._count:
                return
            if name in self.taken:
                continue
            if not self._groups:
                self.taken[name] = reason
                continue
            groups = self._groups_of(name)
            if full := [
                (field, value) for field, value in groups if self._group_counts[field, value] >= self._max_per[field]
            ]:
                self.left_out[name] = (
                    f"Passed over: {full[0][1]} already has its {self._max_per[full[0][0]]} of the seats."
                )
            else:
                self.taken[name] = reason
                self._group_counts.update(groups)

    def pass_over(self, names: Iterable[str], reason: str) -> None:
        self.left_out = dict.fromkeys(names, reason) | self.left_out

    def of_lines(self, reasons: dict[str, str]) -> dict[str, str]:
        if self._lines is None:
            return reasons
        return {line: why for name, why in reasons.items() for line in self._lines.get(name, ())}

    def _groups_of(self, name: str) -> list[tuple[str, str]]:
        return [(field, values[name]) for field, values in self._groups.items()]


def _by_band(rules: Top, ranking: _Ranking, before: dict[str, list[str]]) -> list[str]:
    """Selects those between the two boundaries, and returns those above the first."""
    order = pd.Index(ranking.order, dtype=object)
    sizes = ranking.score[ranking.order].to_numpy()
    if not len(order):
        return []
    if sizes.min() < 0:
        raise InputError(f"`selection.band` needs shares of a total, but {order[-1]} has a negative `{rules.rank_by}`.")
    covered = sizes.cumsum() / sizes.sum()
    was_above = order.isin(before.get("above", ()))
    was_member = order.isin(list(ranking.members))
    was_ranked = was_above | was_member | order.isin(before.get("below", ()))
    kept = np.zeros(len(order), bool)

    def is_before(rank: int, was_before: np.ndarray) -> np.ndarray:
        by_rank = np.arange(len(order)) < rank
        if not 0 < rank < len(order):
            return by_rank
        near = decimals.at_most(np.abs(covered - covered[rank - 1]), rules.band)
        side = np.where(was_ranked & near, was_before, by_rank)
        kept[side != by_rank] = True
        return side

    above = is_before(rules.from_rank - 1, was_above & ~was_member)
    inside = is_before(rules.from_rank - 1 + rules.count, was_above | was_member) & ~above
    for at in np.flatnonzero(kept).tolist():
        why = f"Keeps its side: the names down to it cover {covered[at]:.2%}, within {rules.band:.2%} of the boundary."
        (ranking.taken if inside[at] else ranking.left_out).setdefault(order[at], why)
    ranking.taken = dict.fromkeys(order[inside], f"Among the first {rules.count} {ranking.by}.") | ranking.taken
    return order[above].tolist()
