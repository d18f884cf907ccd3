"""Each review stage's result as a function of the stages before it and the inputs known after one load.

Running a review and verifying it both come here, so they cannot drift apart. Nothing is stored.
"""

import json
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from index_core.common.later import later, now
from index_core.data.columns import frame_of
from index_core.data.lookups import among
from index_core.data.market import Market
from index_core.lifecycle.closes.calculator import Calculator
from index_core.lifecycle.governance.decisions import Claim, for_review
from index_core.lifecycle.reviews import pro_forma
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.digest import stage_digest
from index_core.lifecycle.storage.frames import Frames, LazyFrames, as_stored
from index_core.lifecycle.storage.protocols import Window
from index_core.lifecycle.storage.records import Stage
from index_core.lifecycle.storage.stored_context import context_to_json
from index_core.rules import review as rules
from index_core.rules.model.operations import QualityLimits
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import ReviewContext, ReviewDates, Screening, Selection
from index_core.rules.universe.snapshot import endings

# The gates look a month back even where the rules do not.
_LEAST_HISTORY_DAYS = 45


@dataclass(frozen=True)
class Result:
    frames: Frames = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    _digests: dict[str, str] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, frames: Frames, **details: Any) -> "Result":
        """In the form in which it is read back, so that later stages see the same either way."""
        return cls().plus(frames, **details)

    def plus(self, frames: Frames, **details: Any) -> "Result":
        def stored(name: str, frame: pd.DataFrame) -> pd.DataFrame:
            return later(lambda: as_stored(name, now(frame)))

        more = {name: stored(name, frame) for name, frame in frames.items()}
        return Result(LazyFrames({**self.frames, **more}), self.details | json.loads(json.dumps(details)))

    def digest(self, parent: Stage | None) -> str:
        after = parent.digest if parent else ""
        if after not in self._digests:
            self._digests[after] = stage_digest(after, self.frames, self.details)
        return self._digests[after]


@dataclass(frozen=True)
class Basis:
    session: IndexSession
    rulebook: Rulebook
    known_at: int
    context: ReviewContext
    earlier: dict[str, Stage]
    # The actual implementation and effective dates, which a postponement moves.
    goes_live: tuple[date, date]

    @property
    def dates(self) -> ReviewDates:
        return self.context.dates

    @cached_property
    def rules(self) -> Rulebook:
        return self.rulebook.for_review(self.dates)

    @property
    def limits(self) -> QualityLimits:
        return self.session.rulebook.in_force(self.dates.effective_date).quality

    @cached_property
    def calculator(self) -> Calculator:
        return pro_forma.calculator_for(self)

    @cached_property
    def claim(self) -> Claim:
        return Claim(self.session, self.dates, self.goes_live, self.earlier.get("select"))

    @cached_property
    def market_at_cut_off(self) -> Market:
        """The market that the snapshot saw, with the decisions known now."""
        snapshot = self.earlier.get("snapshot")
        market = self._market(snapshot.known_at if snapshot else self.known_at, self.dates.cut_off)
        return market.with_decisions(self.decisions)

    @cached_property
    def market_at_weighting(self) -> Market:
        return self.market_on(self.dates.weighting_date)

    @cached_property
    def decisions(self) -> pd.DataFrame:
        decisions = self.session.markets.decisions(self.known_at, self.session.code)
        return for_review(decisions, self.dates, self.claim.own_days)

    def frame(self, stage: str, name: str) -> pd.DataFrame:
        return self.session.frame(self.earlier[stage], name)

    def market_on(self, day: date) -> Market:
        return self._market(self.known_at, day).with_decisions(self.decisions)

    def _market(self, known_at: int, day: date) -> Market:
        """Reaches back as far as the rules read, and further if a halted member's last close is older."""
        markets, first = self.session.markets, first_day_read(self.rules, self.dates)
        while True:
            window = Window(known_at, first, day, self.rules.attribute_names, self.rules.reads_all_dividends)
            market = markets.read(window).until(day)
            span = markets.price_span() if _lacks_a_close(market, self.context.reviewed, day) else None
            if span is None or first <= span[0]:
                return market
            first = max(first - (day - first), span[0])


def _lacks_a_close(market: Market, members: frozenset[str], day: date) -> bool:
    prices = market.prices
    own = np.isnan(prices.close[-1]) if len(prices.days) else np.ones(len(prices.security_ids), bool)
    if not own.any():
        return False
    own &= among(prices.security_ids, members)
    unpriced = prices.security_ids[own][np.isnan(prices.close[:, own]).all(axis=0)]
    return len(unpriced) > 0 and bool(np.isnat(endings(market, unpriced, day)).any())


def first_day_read(rulebook: Rulebook, dates: ReviewDates) -> date:
    return dates.cut_off - timedelta(max(rulebook.history_days, _LEAST_HISTORY_DAYS))


def snapshot(basis: Basis) -> Result:
    facts = rules.take_snapshot(basis.rules, basis.market_at_cut_off, basis.context)
    return Result.of({"facts": facts}, context=context_to_json(basis.context))


def screen(basis: Basis) -> Result:
    screening = rules.screen(basis.rules, basis.frame("snapshot", "facts"), basis.context)
    ids = screening.eligible.index
    candidates = {"eligible": screening.eligible.to_numpy(bool), "incumbent": among(ids, basis.context.incumbents)}
    frames = {"verdicts": later(lambda: screening.verdicts), "candidates": frame_of(candidates, ids)}
    return Result.of(frames, memory=screening.memory)


def select(basis: Basis) -> Result:
    screening = Screening(
        later(lambda: basis.frame("screen", "verdicts")),
        basis.frame("screen", "candidates")["eligible"],
        basis.earlier["screen"].details["memory"],
    )
    facts = basis.frame("snapshot", "facts")
    chosen = rules.select(basis.rules, basis.market_at_cut_off, facts, screening, basis.context)
    details = {"warnings": chosen.warnings, "exhibits": chosen.exhibits, "memory": chosen.memory}
    return Result.of({"choices": chosen.choices}, **details, **basis.claim.also_taken(basis.known_at))


def weight(basis: Basis) -> Result:
    chosen = basis.earlier["select"].details
    selection = Selection(basis.frame("select", "choices"), chosen["warnings"], chosen["exhibits"], chosen["memory"])
    facts = basis.frame("snapshot", "facts")
    since = pro_forma.at_weighting(basis)
    day = basis.dates.weighting_date
    # A supplied basket comes with the share counts of its own date, which may be the next session.
    market = basis.calculator.market(day, day) if basis.rules.weighting.column else basis.market_at_weighting
    weighting = rules.weigh(basis.rules, market, facts, selection, basis.context, since.interim)
    children = {name: child for name, child in since.children.items() if name not in weighting.basket.index}
    return Result.of(
        {"weights": weighting.basket}, warnings=weighting.warnings, **_if_any(pro_forma.CHILDREN, children)
    )


def implement(basis: Basis) -> Result:
    close, effective = basis.goes_live
    basket, breaches = pro_forma.basket_on(basis, close)
    dates = {"implementation_date": str(close), "effective_date": str(effective)}
    return Result.of({"basket": basket}, **dates, **_if_any(pro_forma.CAPPED_AGAIN, breaches))


def _if_any(key: str, found: Collection[str]) -> dict[str, Any]:
    """A stage with nothing to add keeps the digest that it has always had."""
    return {key: found} if found else {}


COMPUTATIONS: dict[str, Callable[[Basis], Result]] = {
    "snapshot": snapshot,
    "screen": screen,
    "select": select,
    "weight": weight,
    "implement": implement,
}
