"""The corporate actions and committee decisions that are to come, and what the calculation will make of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import pandas as pd

from index_core.calculation import engine
from index_core.calculation.corporate_events.events import SEATED
from index_core.calculation.corporate_events.preview import held_still
from index_core.calculation.model import Effect
from index_core.errors import IndexCoreError
from index_core.lifecycle.closes.calculator import Calculator, rebalance_of, state_on
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.governance.decisions import CHANGES, ReviewDecisions, keys_of, redirected
from index_core.lifecycle.reviews.pro_forma import basket_on
from index_core.lifecycle.reviews.stage_inputs import StageInputs
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import RescheduledDecision


@dataclass(frozen=True)
class ComingEvents:
    """The days after the close of `day`, up to `last`, as clients may know them after the load `known_at`."""

    session: IndexSession
    day: date
    last: date
    known_at: int
    # The reviews that are announced and not yet effective. Nothing of any other review may show.
    announced: Sequence[StageInputs]

    def decisions(self) -> pd.DataFrame:
        """The additions, deletions and price overrides, on the dates that they apply, without their reasons."""
        rows = self.session.markets.decisions(self.known_at, self.session.code)
        if len(rows):
            rows = redirected(rows, self._redirects).replace({"decision": {SEATED: "add"}})
            is_due = rows["effective_date"].between(pd.Timestamp(self.day), pd.Timestamp(self.last), "right")
            rows = rows[is_due & rows["decision"].isin([*CHANGES, "price"])]
        return rows.drop(columns="reason")

    def effects(self) -> tuple[list[Effect], date]:
        """What each event would do at the prices of `day`, and the last day for which that can be told."""
        session = self.session
        day = self.day
        closed = session.ledger.calculation_reaching(day)
        assert closed
        calculator = replace(
            Calculator.as_it_was(session, closed),
            known_at=self.known_at,
            redirects=self._redirects,
            linked_deletions=(),
            named_on=day,
        )
        through = calculator.periods(day, self.last)[0]
        market = held_still(calculator.market(day, day), day, self.last)
        # A screen of a later day would read prices that were not known on this one.
        spec = replace(calculator.spec_on(through), qualifies=lambda name, _: calculator.spec.qualifies(name, day))
        rebalances = []
        for inputs in self.announced:
            close = inputs.goes_live[0]
            rebalance = rebalance_of(
                session, inputs.rulebook, inputs.earlier["select"], basket_on(inputs, day)[0], inputs.goes_live
            )
            try:
                if close < through:
                    basket = engine.roll_forward(spec, market, rebalance.basket, day, close, rebalance.reserves)
                    rebalances.append(replace(rebalance, basket=basket))
            except IndexCoreError:  # its own close will report it
                through = close
        return engine.preview(spec, market, state_on(session, day), through, rebalances)

    @cached_property
    def _redirects(self) -> tuple[RescheduledDecision, ...]:
        """An announced review's decisions apply at its rebalance. Those of any other review are left out."""
        session = self.session
        keys = keys_of(session.markets.decisions(self.known_at, session.code))
        if not keys:
            return ()
        public = {inputs.dates.review for inputs in self.announced}
        plans = review_calendar.plans_between(session, self.day, self.last + review_calendar.LONGEST_GAP)
        secret = [ReviewDecisions.of(session, plan) for plan in plans if plan.review not in public]
        return (
            *(RescheduledDecision(key, None, key.decision) for key in keys if any(each.owns(key) for each in secret)),
            *(redirect for inputs in self.announced for redirect in inputs.calculator.redirects),
        )
