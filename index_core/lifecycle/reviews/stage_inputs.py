"""The inputs and the result of one review stage."""

import json
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Unpack

import numpy as np
import pandas as pd

from index_core.calculation import revisions
from index_core.common.lazy import Lazy, value_of
from index_core.data.identifiers import Renaming
from index_core.data.lookups import isin
from index_core.data.market import Market
from index_core.lifecycle.closes.calculator import Calculator
from index_core.lifecycle.governance.decisions import ReviewDecisions, for_review
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.digest import stage_digest
from index_core.lifecycle.storage.frames import Frames, FramesOrLazy, LazyFrames, as_stored
from index_core.lifecycle.storage.index_market import index_market
from index_core.lifecycle.storage.protocols import Window
from index_core.lifecycle.storage.records import Stage
from index_core.lifecycle.storage.stage_details import StageDetails
from index_core.rules.model.operations import QualityLimits
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import ReviewContext, ReviewDates
from index_core.rules.universe.snapshot import endings

# The gates look a month back even where the rules do not.
_LEAST_HISTORY_DAYS = 45


@dataclass(frozen=True)
class Result:
    """A stage's tables and details."""

    frames: Frames = field(default_factory=dict)
    details: StageDetails = field(default_factory=lambda: StageDetails())
    _digests: dict[str, str] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, frames: FramesOrLazy, **details: Unpack[StageDetails]) -> "Result":
        """A result with the types and order that it has when read back, so that later stages see no difference."""
        return cls().plus(frames, **details)

    def plus(self, frames: FramesOrLazy, **details: Unpack[StageDetails]) -> "Result":
        def stored(name: str, frame: pd.DataFrame | Lazy[pd.DataFrame]) -> Lazy[pd.DataFrame]:
            return Lazy(lambda: as_stored(name, value_of(frame)))

        more = {name: stored(name, frame) for name, frame in frames.items()}
        return Result(LazyFrames({**self.frames, **more}), self.details | json.loads(json.dumps(details)))

    def digest(self, parent: Stage | None) -> str:
        after = parent.digest if parent else ""
        if after not in self._digests:
            self._digests[after] = stage_digest(after, self.frames, self.details)
        return self._digests[after]


@dataclass(frozen=True)
class StageInputs:
    """What a stage is calculated from: the rulebook, the inputs after load `known_at`, and the earlier stages."""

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
        return calculator_for(self)

    @cached_property
    def keeps(self) -> frozenset[str]:
        """The selected securities. They keep their identifiers even if a change before the cut-off is loaded late."""
        if "select" not in self.earlier or not self.session.markets.identifiers(self.known_at).histories:
            return frozenset()
        choices = self.frame("select", "choices")
        return frozenset(choices.index[choices["selected"]])

    @cached_property
    def renaming(self) -> Renaming:
        """Gives the review's identifiers, which are those of its cut-off in every stage."""
        return self.session.markets.identifiers(self.known_at).on(self.dates.cut_off, self.keeps)

    @cached_property
    def review_decisions(self) -> ReviewDecisions:
        return ReviewDecisions(self.session, self.dates, self.goes_live, self.earlier.get("select"))

    @cached_property
    def market_at_cut_off(self) -> Market:
        """The market data that the snapshot used, with the decisions known now."""
        snapshot = self.earlier.get("snapshot")
        market = self._market(snapshot.known_at if snapshot else self.known_at, self.dates.cut_off)
        return market.with_decisions(self.decisions)

    @cached_property
    def market_at_weighting(self) -> Market:
        return self.market_on(self.dates.weighting_date)

    @cached_property
    def decisions(self) -> pd.DataFrame:
        decisions = self.renaming.of_decisions(self.session.markets.decisions(self.known_at, self.session.code))
        return for_review(decisions, self.dates, self.review_decisions.own_days)

    def frame(self, stage: str, name: str) -> pd.DataFrame:
        return self.session.frame(self.earlier[stage], name)

    def read(self, window: Window) -> Market:
        return index_market(self.session.markets, window, self.rules.calculation, self.dates.cut_off, self.keeps)

    def market_on(self, day: date) -> Market:
        return self._market(self.known_at, day).with_decisions(self.decisions)

    def _market(self, known_at: int, day: date) -> Market:
        """The market with as much history as the rules read, or more if a halted constituent's last close is older."""
        markets = self.session.markets
        first = first_day_read(self.rules, self.dates)
        while True:
            window = Window(known_at, first, day, self.rules.attribute_names, self.rules.reads_all_dividends)
            market = self.read(window).until(day)
            span = markets.price_span() if _lacks_a_close(market, self.context.reviewed, day) else None
            if span is None or first <= span[0]:
                return market
            first = max(first - (day - first), span[0])


def _lacks_a_close(market: Market, constituents: frozenset[str], day: date) -> bool:
    prices = market.prices
    own = np.isnan(prices.close[-1]) if len(prices.days) else np.ones(len(prices.security_ids), bool)
    if not own.any():
        return False
    own &= isin(prices.security_ids, constituents)
    unpriced = prices.security_ids[own][np.isnan(prices.close[:, own]).all(axis=0)]
    return len(unpriced) > 0 and bool(np.isnat(endings(market, unpriced, day)).any())


def first_day_read(rulebook: Rulebook, dates: ReviewDates) -> date:
    return dates.cut_off - timedelta(max(rulebook.history_days, _LEAST_HISTORY_DAYS))


def calculator_for(inputs: StageInputs) -> Calculator:
    """A calculator that holds back the review's own decisions, so that a postponement does not apply them early."""
    session = inputs.session
    rulebook = inputs.rulebook
    known_at = inputs.known_at
    calculator = Calculator(session, rulebook, known_at, named_on=inputs.dates.cut_off, keeps=inputs.keeps)
    if rulebook.revision < revisions.DECISIONS_ON_REVIEW_DAYS:
        return replace(calculator, review_days=[inputs.dates.effective_date])
    decisions = session.markets.decisions(known_at, session.code)
    return replace(calculator, redirects=tuple(inputs.review_decisions.redirects(decisions, known_at)))
