"""`method: sector_seats`: each sector gets a quota of places, which its best scores fill."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import groupby, islice
from typing import ClassVar, Literal, Self, cast

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from index_core.common.text import counted
from index_core.data.lookups import isin
from index_core.errors import InputError, name_some
from index_core.rules.decimals import comparable
from index_core.rules.model.conditions import Group
from index_core.rules.model.fields import Name, Use
from index_core.rules.model.methods.base import SelectionMethod, SelectionPool
from index_core.rules.ranking import ranked

# Finer than any score, and coarser than floating-point noise.
_POINT_DECIMALS = 9


class Sleeves(Group):
    """Divides the places in the index equally between a group and all other securities."""

    others: str
    """The name of the sleeve for all other securities."""
    apportion: Literal["together", "each"] = "together"
    """`together` shares out all places among sectors and halves each sector's. `each` shares out each sleeve's half."""


class SectorSeats(SelectionMethod):
    """Gives each sector places in proportion to its share of a group of leaders, and fills them by score."""

    shared_keys: ClassVar = ("count",)

    method: Literal["sector_seats"]
    """`sector_seats` selects by score within a quota for each sector."""
    count: int = Field(ge=1)
    """The number of constituents."""
    sector: Name = "sector"
    """The text field that gives each security's sector."""
    leaders: int = Field(ge=1)
    """How many leading securities set the sectors' quotas."""
    leaders_by: Name
    """The number field on which the leaders are highest."""
    sector_weight: Name = "count"
    """What a leader adds to its sector's weight: `count`, or the value of a number field."""
    sleeves: Sleeves | None = None
    """Divides the places equally between two kinds of security, such as ADRs and the rest."""
    score: Name
    """The number field that ranks securities, in percent. If no score exceeds 1, scores are read as fractions."""
    buffer_points: float = Field(default=0, ge=0)
    """A constituent is selected first if it trails the top score by fewer percentage points than this."""
    buffer_against: Literal["sector_and_sleeve", "sector"] = "sector_and_sleeve"
    """Whether the buffer is measured from the top score of the same sector and sleeve, or of the whole sector."""
    tie_break: dict[Name, Literal["higher", "lower"]] = Field(default={})
    """Number fields, each with its better direction. Of equal scores, the security that leads on most of them wins."""

    @model_validator(mode="after")
    def _halves_evenly(self) -> Self:
        if self.sleeves and self.count % 2:
            raise ValueError("with `sleeves`, `count` must be even")
        return self

    def uses(self) -> Iterator[Use]:
        yield Use("selection.sector", self.sector, "text")
        yield Use("selection.leaders_by", self.leaders_by, "number")
        yield Use("selection.score", self.score, "number")
        if self.sector_weight != "count":
            yield Use("selection.sector_weight", self.sector_weight, "number")
        if self.sleeves:
            yield from self.sleeves.when.uses("selection.sleeves.when")
        yield from (Use("selection.tie_break", field, "number") for field in self.tie_break)

    def select(self, pool: SelectionPool) -> None:
        if pool.eligible.empty:
            return
        contest = _Contest(self, pool)
        leaders = pool.eligible.loc[
            ranked(pool.require(pool.eligible, self.leaders_by, "the leaders"), pool.facts)[: self.leaders]
        ]
        seats = _quotas(self, pool, leaders, contest)
        for (sector, sleeve), count in seats.items():
            for name in contest.queue(sector, sleeve, count):
                pool.take([name], contest.why_selected(name, count))
        for sleeve in contest.sleeve_names:
            _fill_spare_places(pool, contest, sleeve, self.count // len(contest.sleeve_names))
        for (sector, sleeve), names in contest.cells.items():
            count = seats.get((sector, sleeve), 0)
            lost = "others had the better score or a member's claim" if count else "no name can have one"
            pool.pass_over(names, f"{_cell(sector, sleeve)} has {counted(count, 'seat')}, and {lost}.")
        counts = leaders[self.sector].value_counts()
        pool.exhibits["sector_seats"] = {
            "title": "Seats by sector",
            "rows": [
                {"Sector": sector, f"Names in the top {self.leaders}": int(counts[sector])}
                | {f"{sleeve} seats".strip(): seats[sector, sleeve] for sleeve in contest.sleeve_names}
                for sector in sorted(counts.index, key=lambda sector: (-counts[sector], sector))
            ],
        }


class _Contest:
    """The eligible securities by sector and sleeve, and the order in which they get places."""

    def __init__(self, rules: SectorSeats, pool: SelectionPool) -> None:
        names = pool.eligible
        self._rules = rules
        self._names = names
        self.sector = pool.require(names, rules.sector, "the sector quotas")
        self.sleeve = pd.Series("", names.index)
        self.sleeve_names = [""]
        if sleeves := rules.sleeves:
            inside = pool.holds(sleeves.when, names, "the sleeves")
            self.sleeve = inside.map({True: sleeves.name, False: sleeves.others})
            self.sleeve_names = [sleeves.others, sleeves.name]
        pool.score = pool.require(names, rules.score, "the ranking")
        self.points = (pool.score * (100 if pool.score.max() <= 1 else 1)).round(_POINT_DECIMALS)
        cell = [self.sector, self.sleeve]
        pool.rank = self.points.groupby(cell).rank(method="min", ascending=False)
        top = self.points.groupby(cell if rules.buffer_against == "sector_and_sleeve" else self.sector).transform("max")
        self._gap = (top - self.points).round(_POINT_DECIMALS)
        self._protected = set(names.index[(self._gap < rules.buffer_points) & isin(names.index, pool.incumbents)])
        self._tie_breaks = names[list(rules.tie_break)].to_numpy(float)
        self.order = ranked(self.points, pool.facts)
        self._points_of = dict(zip(names.index.tolist(), self.points.tolist(), strict=True))
        groups = self.sector[self.order].groupby(cell).groups
        self.cells = {cast(tuple[str, str], key): group.tolist() for key, group in groups.items()}

    def queue(self, sector: str, sleeve: str, count: int) -> list[str]:
        names = self.cells.get((sector, sleeve), [])
        first = list(self.best_first([name for name in names if name in self._protected]))[:count]
        return first + list(islice(self.best_first([n for n in names if n not in self._protected]), count - len(first)))

    def best_first(self, names: list[str]) -> Iterator[str]:
        """`names` are in order of score. Of equal scores, the one that leads on most variables goes first."""
        for _, group in groupby(names, self._points_of.__getitem__):
            tied = list(group)
            if len(tied) > 1 and self._rules.tie_break:
                signs = [1 if better == "higher" else -1 for better in self._rules.tie_break.values()]
                values = comparable(self._tie_breaks[self._names.index.get_indexer(pd.Index(tied))] * signs)
                while len(tied) > 1:
                    leads = values == np.fmax.reduce(values, axis=0)
                    winner = int((leads & ((~np.isnan(values)).sum(axis=0) > 1)).sum(axis=1).argmax())
                    yield tied.pop(winner)
                    values = np.delete(values, winner, axis=0)
            yield from tied

    def why_selected(self, name: str, count: int) -> str:
        seats = f"a seat in {_cell(self.sector[name], self.sleeve[name])}, which has {count}"
        if name in self._protected:
            return (
                f"A member that trails the top score by {self._gap[name]:g} points, under "
                f"{self._rules.buffer_points:g}, so it keeps {seats}."
            )
        return f"Its score of {self.points[name]:g} wins {seats}."


def _cell(sector: str, sleeve: str) -> str:
    return f"{sector} ({sleeve})" if sleeve else sector


def _quotas(
    rules: SectorSeats, pool: SelectionPool, leaders: pd.DataFrame, contest: _Contest
) -> dict[tuple[str, str], int]:
    sectors = leaders[rules.sector]
    each = pd.Series(1.0, leaders.index)
    if rules.sector_weight != "count":
        each = pool.require(leaders, rules.sector_weight, "the sector weights")
        if len(negative := each.index[each <= 0]):
            raise InputError(
                f"Sectors cannot be weighted by `{rules.sector_weight}`, which is not above zero for "
                f"{name_some(negative)}. Correct it, or set `selection.sector_weight: count`."
            )
    weights = each.groupby(sectors).sum()
    sizes = leaders["market_cap"].groupby(sectors).sum()
    if not rules.sleeves or rules.sleeves.apportion == "each":
        shares = _largest_remainder(weights, sizes, rules.count // len(contest.sleeve_names))
        return {(sector, sleeve): count for sector, count in shares.items() for sleeve in contest.sleeve_names}

    shares = _largest_remainder(weights, sizes, rules.count)
    seats = {(sector, sleeve): count // 2 for sector, count in shares.items() for sleeve in contest.sleeve_names}
    first, second = contest.sleeve_names

    def lead(sector: str) -> float:
        """By how much the first sleeve's next candidate beats the second's. No candidate loses to any."""
        place = shares[sector] // 2
        queues = (contest.queue(sector, sleeve, place + 1)[place:] for sleeve in (first, second))
        ours, theirs = (contest.points[queue[0]] if queue else -1e9 for queue in queues)
        return round(ours - theirs, _POINT_DECIMALS)

    odd = sorted((sector for sector, count in shares.items() if count % 2), key=lambda s: (-lead(s), -sizes[s], s))
    for place, sector in enumerate(odd):
        seats[sector, first if place < len(odd) // 2 else second] += 1
    return seats


def _largest_remainder(weights: pd.Series, sizes: pd.Series, seats: int) -> dict[str, int]:
    exact = {str(sector): Fraction(weight) for sector, weight in weights.items()}
    quotas = {sector: weight * seats / sum(exact.values()) for sector, weight in exact.items()}
    whole = {sector: int(quota) for sector, quota in quotas.items()}
    by_remainder = sorted(quotas, key=lambda sector: (-(quotas[sector] % 1), -sizes[sector], sector))
    for sector in by_remainder[: seats - sum(whole.values())]:
        whole[sector] += 1
    return whole


def _fill_spare_places(pool: SelectionPool, contest: _Contest, sleeve: str, seats: int) -> None:
    names = contest.order[(contest.sleeve[contest.order] == sleeve).to_numpy()].tolist()
    spare = seats - sum(name in pool.selected for name in names)
    if spare <= 0:
        return
    best = list(islice(contest.best_first([name for name in names if name not in pool.selected]), spare))
    pool.take(best, "Takes a seat that another sector had too few names to fill.")
    if len(best) < spare:
        pool.warnings[sleeve or "index"] = f"Too few names are eligible to fill {counted(spare - len(best), 'seat')}."
