"""Each review stage's result as a function of the stages before it and the inputs known after one load.

Running a review and verifying it both come here, so they cannot drift apart. Nothing is stored.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import pandas as pd

from index_core.calculation import engine
from index_core.data.market import Market
from index_core.pipeline.calculator import Calculator, reserves_of
from index_core.pipeline.inheritance import context_to_json
from index_core.pipeline.markets import Window
from index_core.pipeline.session import Session
from index_core.rules import review as rules
from index_core.rules.results import ReviewContext, ReviewDates, Screening, Selection
from index_core.rules.rulebook import Rulebook
from index_core.store.stage_frames import Frames, as_stored
from index_core.store.stages import Stage

# The gates look a month back even where the rules do not.
_LEAST_HISTORY_DAYS = 45


@dataclass(frozen=True)
class Result:
    frames: Frames = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, frames: Frames, **details: Any) -> "Result":
        """In the form in which it is read back, so that later stages see the same either way."""
        return cls({name: as_stored(name, frame) for name, frame in frames.items()}, json.loads(json.dumps(details)))


@dataclass(frozen=True)
class Basis:
    session: Session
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
        return self.rulebook.in_force(self.dates.effective_date)

    @cached_property
    def calculator(self) -> Calculator:
        return Calculator(self.session, self.rulebook, self.known_at, [self.dates.effective_date])

    @cached_property
    def market_at_cut_off(self) -> Market:
        """The market that the snapshot saw, with the decisions known now."""
        snapshot = self.earlier.get("snapshot")
        market = self._market(snapshot.known_at if snapshot else self.known_at, self.dates.cut_off)
        return replace(market, decisions=self.decisions)

    @cached_property
    def market_at_weighting(self) -> Market:
        return replace(self._market(self.known_at, self.dates.weighting_date), decisions=self.decisions)

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """The index's decisions, with adds and deletes between cut-off and weighting made part of the review.

        The incumbents are from before those and the basket is carried forward from after them.
        """
        decisions = self.session.markets.decisions(self.known_at, self.session.code)
        day, effective = decisions["effective_date"], pd.Timestamp(self.dates.effective_date)
        between = (day > pd.Timestamp(self.dates.cut_off)) & (day <= pd.Timestamp(self.dates.weighting_date))
        changes = decisions["decision"].isin(["add", "delete"])
        own = changes & (between | (day == effective))
        latest = decisions[own].drop_duplicates("security_id", keep="last").assign(effective_date=effective)
        merged = pd.concat([decisions[~own], latest.astype(decisions.dtypes)])
        return merged.sort_values("effective_date", kind="stable", ignore_index=True)

    def frame(self, stage: str, name: str) -> pd.DataFrame:
        return self.session.frame(self.earlier[stage], name)

    def _market(self, known_at: int, day: date) -> Market:
        first = first_day_read(self.rules, self.dates)
        return self.session.markets.read(Window(known_at, first, day, self.rules.attribute_names)).until(day)


def first_day_read(rulebook: Rulebook, dates: ReviewDates) -> date:
    return dates.cut_off - timedelta(max(rulebook.history_days, _LEAST_HISTORY_DAYS))


def snapshot(basis: Basis) -> Result:
    facts = rules.take_snapshot(basis.rules, basis.market_at_cut_off, basis.context)
    return Result.of({"facts": facts}, context=context_to_json(basis.context))


def screen(basis: Basis) -> Result:
    screening = rules.screen(basis.rules, basis.frame("snapshot", "facts"), basis.context)
    candidates = screening.eligible.astype(bool).to_frame("eligible")
    candidates["incumbent"] = candidates.index.isin(basis.context.incumbents)
    return Result.of({"verdicts": screening.verdicts, "candidates": candidates}, memory=screening.memory)


def select(basis: Basis) -> Result:
    screening = Screening(
        basis.frame("screen", "verdicts"),
        basis.frame("screen", "candidates")["eligible"],
        basis.earlier["screen"].details["memory"],
    )
    facts = basis.frame("snapshot", "facts")
    chosen = rules.select(basis.rules, basis.market_at_cut_off, facts, screening, basis.context)
    return Result.of(
        {"choices": chosen.choices}, warnings=chosen.warnings, exhibits=chosen.exhibits, memory=chosen.memory
    )


def weight(basis: Basis) -> Result:
    selection = Selection(basis.frame("select", "choices"), **basis.earlier["select"].details)
    facts = basis.frame("snapshot", "facts")
    weighting = rules.weigh(basis.rules, basis.market_at_weighting, facts, selection, basis.context)
    return Result.of({"weights": weighting.basket}, warnings=weighting.warnings)


def carry_forward(basis: Basis, day: date, step: Callable[..., pd.DataFrame] = engine.roll_forward) -> pd.DataFrame:
    """Takes the weighted basket to the close of `day`, through the corporate actions in between."""
    calculator, since = basis.calculator, basis.dates.weighting_date
    reserves = reserves_of(basis.session, basis.earlier["select"])
    return step(calculator.spec, calculator.market(since, day), basis.frame("weight", "weights"), since, day, reserves)


def implement(basis: Basis) -> Result:
    close, effective = basis.goes_live
    basket = carry_forward(basis, close)
    return Result.of({"basket": basket}, implementation_date=str(close), effective_date=str(effective))


COMPUTATIONS: dict[str, Callable[[Basis], Result]] = {
    "snapshot": snapshot,
    "screen": screen,
    "select": select,
    "weight": weight,
    "implement": implement,
}
