"""The actions, decisions, dividends and exit flags of each calculation day, as they were known on that day."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_core.calculation import revisions
from index_core.calculation.corporate_events.actions import Action, ActionTable, in_order
from index_core.calculation.corporate_events.flags import FAR_FUTURE, find_flags
from index_core.calculation.inputs import UNKNOWN, Inputs, calculation_days, day_numbers, to_date
from index_core.calculation.kernel import Dividends, Ints
from index_core.data.market import Floats

# An `add` decision that a review has carried out. It adds nothing, but still overrules an earlier exit flag.
SEATED = "seated"


class Decision(NamedTuple):
    """A row of `decisions`."""

    effective_date: int
    security_id: str
    decision: str
    reason: str
    price: float
    weight: float

    def __str__(self) -> str:
        return f"The `{self.decision}` decision on {self.security_id} for {to_date(self.effective_date)}"


@dataclass
class DayEvents:
    """One date's events, ordinary dividends aside."""

    actions: list[Action] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    basket: pd.DataFrame | None = None  # its rows of `baskets`


class Events:
    """All that happens over the days of one calculation, by slot."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self.decisions = _read_decisions(inputs.market.decisions_for(inputs.spec.code))
        self.table = table = ActionTable.of(inputs)
        due = table.between(inputs.days[0], inputs.days[-1])
        due, amount = table.as_known(due, inputs.days[inputs.slots(table.ex_date[due])])
        ordinary = table.is_ordinary[due] & (table.security[due] != UNKNOWN)
        self._arrange_dividends(due[ordinary], amount[ordinary])

        self.agendas: dict[int, dict[int, DayEvents]] = defaultdict(dict)
        others = ~(table.is_ordinary[due] | table.is_halt[due])
        for action in in_order(table.read(due[others], amount[others])):
            self._agenda(action.ex_date).actions.append(action)
        for decision in self.decisions:
            if inputs.days[0] < decision.effective_date <= inputs.days[-1]:
                self._agenda(decision.effective_date).decisions.append(decision)
        if inputs.spec.supplied:
            baskets = inputs.market.baskets_for(inputs.spec.code)
            days = day_numbers(baskets["effective_date"])
            for day in np.unique(days[(days > inputs.days[0]) & (days <= inputs.days[-1])]).tolist():
                self._agenda(day).basket = baskets[days == day]

        self.corrections = self._find_corrections()
        self.flags = find_flags(inputs)
        self.count_cut_offs = self._find_count_cut_offs()
        self.redenominations = self._find_redenominations()

    @property
    def busy_slots(self) -> set[int]:
        """The slots on which more than ordinary dividends may happen."""
        after_flags = self._inputs.slots(self.flags.since) + 1
        # A supplied basket may bring in a flagged security, which leaves the next morning.
        after_baskets = [
            slot + 1 for slot, days in self.agendas.items() if any(each.basket is not None for each in days.values())
        ]
        return set[int]().union(
            self.agendas, self.corrections, self.count_cut_offs, self.redenominations, after_flags, after_baskets
        )

    def keep_only_membership(self) -> None:
        """Drops every event that does not change the constituents, for a look ahead.

        Decisions and supplied baskets stay, and so do the mergers, delistings and bankruptcies that are known. One with
        no announcement date counts as known from the close before it.
        """
        inputs = self._inputs
        table = self.table
        today = int(inputs.days[0])
        tomorrow = day_numbers(calculation_days(inputs.spec, to_date(today + 1), to_date(today + 60)))[0]
        due = table.between(today, inputs.days[-1])
        announced = ~np.isnat(table.announced_on[due].view("datetime64[D]")) & (table.announced_on[due] <= today)
        known = due[table.is_terminal[due] & (announced | (table.ex_date[due] <= tomorrow))]
        for agendas in self.agendas.values():
            for agenda in agendas.values():
                agenda.actions.clear()
        for action in in_order(table.read(known, table.amount[known])):
            self._agenda(action.ex_date).actions.append(action)
        self._arrange_dividends(due[:0], np.empty(0))
        self.corrections = {}
        self.count_cut_offs = {}
        self.redenominations = {}

    def leave_out_entrants(self) -> tuple[set[str], set[str]]:
        """Keeps only the exits. Returns what decisions would add, and the securities of the last supplied basket."""
        added = set[str]()
        supplied = set[str]()
        for _, agenda in sorted(self.agendas[1].items()):
            if agenda.basket is not None:
                added = set()
                supplied = set(agenda.basket["security_id"])
                agenda.basket = None
            deleted = {row.security_id for row in agenda.decisions if row.decision == "delete"}
            added = (added - deleted) | {row.security_id for row in agenda.decisions if row.decision == "add"}
            supplied -= deleted
            agenda.decisions = [row for row in agenda.decisions if row.decision == "delete"]
            agenda.actions = [action._replace(new_shares=math.nan, price=math.nan) for action in agenda.actions]
        return added, supplied

    def dividend(self, row: int) -> Action:
        return self.table.read(self._dividend_rows[[row]], self._dividend_amounts[[row]])[0]

    def actions_of(self, security_id: str, after: int, through: int, known_on: int) -> list[Action]:
        """One security's actions in a period, which may start before the days being calculated."""
        rows = self.table.of_security(self.table.between(after, through), security_id)
        return in_order(self.table.read(*self.table.as_known(rows, known_on)))

    def has_ended(self, security_id: str, since: int, through: int) -> bool:
        return any(since <= day <= through for day in self.table.endings.get(security_id, ()))

    def is_gone(self, security_id: str, priced_on: int, day: int) -> bool:
        """Whether its listing has ended by `day` and it has not relisted, even if closes still arrive."""
        if self.has_ended(security_id, priced_on, day):
            return True
        if self._inputs.spec.revision < revisions.ENDED_DESPITE_CLOSES or not self.has_ended(
            security_id, -FAR_FUTURE, day
        ):
            return False
        listed_on = self._inputs.market.securities_on(to_date(day))["listed_on"].reindex([security_id])
        return self.has_ended(security_id, int(day_numbers(listed_on)[0]), day)

    def decided(self, security_id: str, decision: str, since: int, through: int) -> Decision | None:
        """The latest such decision in the period."""
        for row in reversed(self._decisions_by_id.get(security_id, ())):
            if row.decision == decision and since <= row.effective_date <= through:
                return row
        return None

    @cached_property
    def _decisions_by_id(self) -> dict[str, list[Decision]]:
        by_id = defaultdict(list)
        for decision in self.decisions:
            by_id[decision.security_id].append(decision)
        return by_id

    def _agenda(self, day: int) -> DayEvents:
        return self.agendas[int(self._inputs.slots(day))].setdefault(day, DayEvents())

    def _arrange_dividends(self, rows: Ints, amount: Floats) -> None:
        inputs = self._inputs
        table = self.table
        security = table.security[rows]
        ex_date = table.ex_date[rows]
        gross = amount.copy()

        declared = np.flatnonzero(table.currency[rows] != UNKNOWN)
        slot = inputs.slots(ex_date[declared])
        paid_in = table.currency[rows[declared]]
        listed_in = inputs.currency.on(security[declared], inputs.days[slot])
        fixing = slot if inputs.closes.dividends_at_close else slot - 1
        cross = inputs.closes.fx[fixing, paid_in] / inputs.closes.fx[fixing, listed_in]
        gross[declared] *= np.where(paid_in == listed_in, 1.0, cross)

        net = gross
        if "net" in inputs.rules.series and len(rows):
            untaxed_share = table.untaxed_share[rows]
            taxed_share = 1 - np.where(np.isnan(untaxed_share), 0.0, untaxed_share)
            net = gross * (1 - inputs.tax_rates(security, ex_date) * taxed_share)
        self._dividend_rows = rows
        self._dividend_amounts = amount
        self.dividends = Dividends(ex_date.searchsorted(inputs.days, side="right"), ex_date, security, gross, net)

    def _find_corrections(self) -> dict[int, list[Action]]:
        """Dividends that are announced or corrected after their ex-date, by the slot in which that becomes known."""
        inputs = self._inputs
        table = self.table
        rows = table.late[
            (table.last_news[table.late] > inputs.days[0]) & (table.ex_date[table.late] <= inputs.days[-1])
        ]
        if not len(rows):
            return {}
        finals = np.where(self._may_be_trued_up(rows), table.final_amount[rows], np.nan)
        actions = table.read(rows, table.or_zero(rows, table.amount[rows]))
        corrections: dict[int, list[Action]] = defaultdict(list)
        for action, announced_on, final_on, final in zip(
            actions, table.announced_on[rows].tolist(), table.final_on[rows].tolist(), finals.tolist(), strict=True
        ):
            known = inputs.slots(action.ex_date)
            counted = action.amount
            trued_up = None if math.isnan(final) else inputs.slots(final_on)
            if self._is_late(action.ex_date, announced_on):
                if inputs.rules.late_dividend == "ignore":
                    continue
                known = inputs.slots(announced_on)
                counted = final if trued_up is not None and trued_up <= known else counted
                corrections[int(known)].append(action._replace(amount=counted))
            if trued_up is not None and trued_up > known:
                corrections[int(trued_up)].append(action._replace(amount=final - counted))
        return corrections

    def _may_be_trued_up(self, rows: Ints) -> np.ndarray:
        inputs = self._inputs
        rules = self._inputs.rules
        table = self.table
        allowed = np.ones(len(rows), bool)
        if rules.late_dividend == "ignore" and inputs.spec.revision >= revisions.NO_TRUE_UP_WITHOUT_ESTIMATE:
            allowed &= ~np.isnan(table.amount[rows])  # with no estimate, the final amount is just a late one
        if rules.true_up_countries is not None:
            allowed &= inputs.is_from(rules.true_up_countries, table.security[rows], table.ex_date[rows])
        return allowed

    def _is_late(self, ex_date: int, announced_on: int) -> bool:
        """Whether a close was calculated without the dividend. It asks the calendar, as slots omit earlier days."""
        if announced_on <= ex_date:
            return False
        return len(calculation_days(self._inputs.spec, to_date(ex_date), to_date(announced_on - 1))) > 0

    def _find_count_cut_offs(self) -> dict[int, int]:
        """For each month's first slot, the last day on which a share count gives enough notice."""
        inputs = self._inputs
        rule = self._inputs.rules.share_changes
        if rule is None:
            return {}
        start = to_date(inputs.days[0]) - timedelta(31 + 2 * rule.notice_days)
        days = calculation_days(inputs.spec, start, to_date(inputs.days[-1]))
        firsts = np.flatnonzero(np.diff(days.astype("datetime64[M]").view(np.int64))) + 1
        numbers = day_numbers(days)
        return {
            int(inputs.slots(numbers[first])): int(numbers[first - max(rule.notice_days, 1)])
            for first in firsts
            if numbers[first] > inputs.days[0]
        }

    def _find_redenominations(self) -> dict[int, list[str]]:
        inputs = self._inputs
        found = defaultdict(list)
        for security_id, day in inputs.currency_changes:
            if day > inputs.days[0]:
                found[int(inputs.slots(day))].append(security_id)
        return found


def _read_decisions(rows: pd.DataFrame) -> list[Decision]:
    if rows.empty:
        return []
    filled = rows.fillna({"reason": ""}).assign(effective_date=day_numbers(rows["effective_date"]))
    return list(map(Decision._make, zip(*(filled[name].tolist() for name in Decision._fields), strict=True)))
