"""Gives the calculation engine its inputs as they were known after one load. Stores nothing."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from index_core.calculation import engine, revisions
from index_core.calculation.day_loop import calculating
from index_core.calculation.derived.series import with_derived
from index_core.calculation.model import Calculation, IndexSpec, LinkedDeletion, LinkedLevel, Opening, Rebalance, State
from index_core.data.market import Market
from index_core.errors import NotYetError, WorkflowError
from index_core.lifecycle.context import IndexContext
from index_core.lifecycle.governance import rulebook_versions
from index_core.lifecycle.governance.decisions import CHANGES, redirected, redirects_between, with_exits
from index_core.lifecycle.governance.review_calendar import LONGEST_GAP
from index_core.lifecycle.storage.index_market import index_market
from index_core.lifecycle.storage.protocols import Window
from index_core.lifecycle.storage.records import RescheduledDecision, Stage, StoredCalculation
from index_core.messages import command
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.review import qualifies_between_reviews

# A security that is added between reviews needs a recent price.
LOOK_BACK = timedelta(45)
# Later data distinguishes a gap from a late file, and has the corporate actions for the next open.
LOOK_AHEAD = timedelta(10)


@dataclass(frozen=True)
class Calculator:
    """One index's rulebook and inputs, as known after the load `known_at`."""

    session: IndexContext
    rulebook: Rulebook
    known_at: int
    # Days whose additions and deletions are ignored, because revision 1 left them to a review.
    review_days: Collection[date] = ()
    redirects: tuple[RescheduledDecision, ...] = ()
    # The rulebook whose screens apply between reviews, if that is not `rulebook`.
    screens: Rulebook | None = None
    linked_levels: tuple[LinkedLevel, ...] = ()
    linked_deletions: tuple[LinkedDeletion, ...] = ()
    # If this index depends on others: the last day that it can close, and the index that it is waiting for.
    awaited: tuple[date, str] | None = None
    # Closes use each day's identifiers. A review uses those of one day throughout, and keeps those that it selected.
    named_on: date | None = None
    keeps: Collection[str] = ()

    @classmethod
    def current(cls, session: IndexContext, review_days: Collection[date] = ()) -> "Calculator":
        """A calculator with the latest inputs."""
        return cls(session, rulebook_versions.closing_rulebook(session), session.markets.latest_load(), review_days)

    @classmethod
    def as_it_was(cls, session: IndexContext, stored: StoredCalculation) -> "Calculator":
        """A calculator with the inputs and the rulebook that the stored closes used."""
        rulebook = session.stored_rulebook(stored.rulebook_id)
        screens = stored.screens_rulebook_id
        return cls(
            session,
            rulebook,
            stored.known_at,
            stored.review_days,
            stored.redirects,
            session.stored_rulebook(screens) if screens else None,
            stored.linked_levels,
            stored.linked_deletions,
        )

    @classmethod
    def after(
        cls, session: IndexContext, before: StoredCalculation | None, basket_id: int | None, last: date
    ) -> "Calculator":
        """A calculator with the latest inputs, for the days from the closes `before` up to `last`.

        `before` is None at the launch. `linked_indexes.calculator_for_closes` adds the data from other indexes.
        """
        current = cls.current(session)
        first = before.last_date if before else last - LONGEST_GAP
        return replace(
            current,
            redirects=redirects_between(session, current.known_at, first, last + LOOK_AHEAD),
            screens=session.stored_rulebook(rulebook_versions.screens_rulebook_id(session, basket_id, before)),
        )

    @cached_property
    def spec(self) -> IndexSpec:
        """Under the first version of the rules. Use `spec_on` for what a version can change."""
        rulebook = self.rulebook
        calendars = self.session.markets.calendars(self.known_at)
        return IndexSpec(
            rulebook.code,
            rulebook.currency,
            rulebook.calculation,
            self._qualifies,
            rulebook.revision,
            calendars,
            rulebook.weighting.column,
            lambda day: not (self.screens or rulebook).in_force(day).eligibility.between_reviews,
        )

    def spec_on(self, day: date) -> IndexSpec:
        rules = [rules for start, rules in self.rulebook.calculations if start <= day][-1]
        return self.spec if rules is self.spec.rules else replace(self.spec, rules=rules)

    def periods(self, after: date, last: date) -> list[date]:
        """Divides the days from `after` to `last` where rules or identifiers change. Returns each part's last close."""
        starts = [*(start for start, _ in self.rulebook.calculations), *(() if self.named_on else self._renamed_on)]
        changes = [start for start in starts if after < start <= last]
        ends = {days[-1] for start in changes if (days := self.days(after + timedelta(1), start - timedelta(1)))}
        return [*sorted(ends), last]

    def last_day_like(self, day: date) -> date:
        """The last day with the identifiers and the fixing of `day`, up to which one market serves for every close."""
        fixing = self.spec_on(day).rules.fx_fixing
        starts = [
            *(start for start, rules in self.rulebook.calculations if rules.fx_fixing != fixing),
            *self._renamed_on,
        ]
        return min((start - timedelta(1) for start in starts if start > day), default=date.max)

    def roll(self, basket: pd.DataFrame, since: date, last: date, reserves: Collection[str]) -> pd.DataFrame:
        """Carries a pro-forma from one close to a later one, with each day under its own rules."""
        for end in self.periods(since, last):
            basket = engine.roll_forward(self.spec_on(end), self.market(since, end), basket, since, end, reserves)
            since = end
        return basket

    def days(self, first: date, last: date) -> list[date]:
        return list(engine.calculation_days(self.spec, first, last).astype(date)) if first <= last else []

    def next_day(self, day: date) -> date:
        return self.days(day + timedelta(1), day + LOOK_BACK)[0]

    def market(self, first: date, last: date, on: date | None = None) -> Market:
        """The market for those closes, with the identifiers and sets of rates of the day `on`, or else of `last`."""
        on = on or last
        attributes = self.rulebook.exit_attributes
        flags = exit_flags(self.rulebook)
        window = Window(self.known_at, first - LOOK_BACK, last + LOOK_AHEAD, attributes, exit_flags=flags)
        market = index_market(self.session.markets, window, self.spec_on(on).rules, self.named_on or on, self.keeps)
        # A rescheduled decision is known by the identifier under which it was loaded.
        code = self.rulebook.code
        decisions = (
            self.session.markets.decisions(self.known_at, code) if market.renaming else market.decisions_for(code)
        )
        if self.review_days:
            on_review_day = decisions["effective_date"].isin(pd.to_datetime(list(self.review_days)))
            decisions = decisions[~(on_review_day & decisions["decision"].isin(CHANGES))]
        decisions = market.renaming.of_decisions(redirected(decisions, self.redirects))
        exits = [row._replace(security_id=market.renaming.of(row.security_id)) for row in self.linked_deletions]
        return market.with_decisions(with_exits(decisions, code, exits))

    def rebalances(self, basket_id: int | None) -> list[Rebalance]:
        """The rebalance to the portfolio of the implement stage `basket_id`, if one is given."""
        if basket_id is None:
            return []
        stages = self.session.ledger.lineage(basket_id)
        stage = stages["implement"]
        close, effective = stage.goes_live
        rulebook = self.session.stored_rulebook(stage.rulebook_id)
        basket = self.session.frame(stage, "basket")
        return [rebalance_of(self.session, rulebook, stages["select"], basket, (close, effective))]

    def open_next(self, state: State, basket_id: int | None) -> Opening:
        return self.open_with(state, self.rebalances(basket_id))

    def open_with(self, state: State, rebalances: list[Rebalance]) -> Opening:
        day = self.next_day(state.day)
        return engine.open_next(self.spec_on(day), self.market(state.day, state.day, day), state, rebalances)

    @property
    def _renamed_on(self) -> list[date]:
        return self.session.markets.identifiers(self.known_at).days

    def _qualifies(self, security_id: str, day: date) -> bool:
        rules = (self.screens or self.rulebook).in_force(day)
        window = Window(
            self.known_at, day - timedelta(rules.history_days), day, rules.attribute_names, rules.reads_all_dividends
        )
        market = index_market(self.session.markets, window, self.spec_on(day).rules, day).until(day)
        return qualifies_between_reviews(rules, market, market.renaming.of(security_id), day)


@dataclass(frozen=True)
class CloseBatch:
    """Consecutive closes that start on `first`, either from a previous `state` or as a launch at `base_value`."""

    calculator: Calculator
    first: date
    basket_id: int | None
    state: State | None = None
    base_value: float | None = None

    def through(self, last: date) -> Calculation:
        calculator = self.calculator
        spec = self.calculator.spec
        if calculator.awaited and (
            days := calculator.days(max(calculator.awaited[0] + timedelta(1), self.first), last)
        ):
            other = calculator.awaited[1]
            with calculating(days[0]):
                raise NotYetError(
                    f"{spec.code} is waiting for {other} to close {days[0]}. See " + command("status", other) + "."
                )
        if self.state is None:
            return self._launched(last)
        # A review that is implemented before the start of a part is passed over.
        rebalances = calculator.rebalances(self.basket_id)
        parts: list[Calculation] = []
        for end in calculator.periods(self.state.day, last):
            state = parts[-1].state if parts else self.state
            spec, market = calculator.spec_on(end), calculator.market(state.day, end)
            closes = engine.calculate(spec, market, state, end, rebalances)
            parts.append(with_derived(spec, market, closes, state, None, calculator.linked_levels))
        return Calculation.joined(parts)

    def _launched(self, day: date) -> Calculation:
        assert self.base_value and self.basket_id
        calculator = self.calculator
        spec = calculator.spec_on(day)
        if adopted := calculator.session.ledger.lineage(self.basket_id)["snapshot"].context.adopted:
            spec = replace(spec, rules=spec.rules.starting_from(day, adopted.levels))
        (opening,) = calculator.rebalances(self.basket_id)
        basket = calculator.roll(opening.basket, opening.implementation_date, day, opening.reserves)
        market = calculator.market(opening.implementation_date, day)
        closes = engine.launch(spec, market, day, basket, self.base_value, opening.reserves)
        return with_derived(spec, calculator.market(day, day), closes, None, self.base_value, calculator.linked_levels)


def exit_flags(rulebook: Rulebook) -> frozenset[tuple[str, bool]]:
    """The flags that force a deletion, whose history a `Window` must include.

    Earlier revisions read only a flag's last row before the window, so they get none.
    """
    flags = frozenset(flag for _, rules in rulebook.calculations for flag in rules.exit_when.items())
    return flags if rulebook.revision >= revisions.FLAGS_FROM_FIRST_ROW else frozenset()


def rebalance_of(
    session: IndexContext, rulebook: Rulebook, selection: Stage, basket: pd.DataFrame, goes_live: tuple[date, date]
) -> Rebalance:
    schedule = rulebook.in_force(goes_live[1]).schedule
    steps = schedule.phase_sessions if schedule else 1
    return Rebalance(selection.review, *goes_live, basket, reserves_of(session, selection), steps)


def reserves_of(session: IndexContext, selection: Stage) -> tuple[str, ...]:
    """The review's reserve list, best first."""
    ranks = session.frame(selection, "choices")["reserve_rank"]
    ranked = np.flatnonzero(~np.isnan(ranks.to_numpy()))
    return tuple(ranks.index.take(ranked[ranks.to_numpy()[ranked].argsort()]).tolist())


def stored_state(session: IndexContext, stored: StoredCalculation) -> State:
    return session.ledger.state(stored.calculation_id)


def state_on(session: IndexContext, day: date) -> State:
    """The index's state at the last close on or before `day`.

    Only the last state of each stored batch of closes is kept, so an earlier one is recalculated.
    """
    before = session.ledger.last_calculation(day)
    if before is None:
        raise WorkflowError(
            f"{session.code} has no close on or before {day}. Calculate it with " + command("run") + "."
        )
    state = stored_state(session, before)
    around = session.ledger.calculation_reaching(day)
    if around is None or around == before or around.first_date > day:
        return state
    return (
        CloseBatch(Calculator.as_it_was(session, around), around.first_date, around.basket_id, state).through(day).state
    )
