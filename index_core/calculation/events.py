"""What happens on each day of a run: actions, decisions, dividends and flags, as that day knew them."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_core.calculation.flags import FAR_FUTURE, find_flags
from index_core.calculation.inputs import UNKNOWN, Inputs, calculation_days, day_numbers, to_date
from index_core.calculation.kernel import Dividends, Ints
from index_core.calculation.revisions import EVENTS_MEET_REVIEWS
from index_core.data.datasets import TERMINAL_ACTIONS
from index_core.errors import InputError

CASH_ACTIONS = ("cash_dividend", "special_dividend")
# On one ex-date all terms refer to the shares as they were the evening before, so splits come last.
_ORDER = (
    *TERMINAL_ACTIONS, *CASH_ACTIONS,
    "treasury_stock_dividend", "spin_off", "distribution", "rights", "stock_dividend", "split", "halt",
)  # fmt: skip
# An `add` decision that a review has carried out. It adds nothing, but still overrules an earlier exit flag.
SEATED = "seated"


class Action(NamedTuple):
    """A row of `corporate_actions`. Blank numbers are NaN and blank text is empty."""

    ex_date: int
    security_id: str
    action: str
    amount: float
    currency: str
    new_shares: float
    old_shares: float
    price: float
    other_security_id: str
    untaxed_share: float
    taxable: bool
    transferable: bool

    def __str__(self) -> str:
        return f"The {self.action} of {self.security_id} on {to_date(self.ex_date)}"

    @property
    def has_ratio(self) -> bool:
        return self.new_shares > 0 and self.old_shares > 0

    @property
    def ratio(self) -> float:
        if not self.has_ratio:
            raise self.lacks("`new_shares` and `old_shares` above zero")
        return self.new_shares / self.old_shares

    @property
    def terms(self) -> str:
        return f"{self.new_shares:g} for {self.old_shares:g}"

    def lacks(self, what: str) -> InputError:
        return InputError(f"{self} needs {what}. Correct the row in `corporate_actions` and load it again.")


class Decision(NamedTuple):
    effective_date: int
    security_id: str
    decision: str
    reason: str
    price: float
    weight: float

    def __str__(self) -> str:
        return f"The `{self.decision}` decision on {self.security_id} for {to_date(self.effective_date)}"


@dataclass
class Agenda:
    """One date's events, ordinary dividends aside."""

    actions: list[Action] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    basket: pd.DataFrame | None = None  # its rows of `baskets`


class Events:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self.decisions = _read_decisions(inputs.market.decisions_for(inputs.spec.code))
        due = self._going_ex(inputs.days[0], inputs.days[-1])
        ordinary = (due["action"] == "cash_dividend").to_numpy()
        self._arrange_dividends(due[ordinary])

        self.agendas: dict[int, dict[int, Agenda]] = defaultdict(dict)
        for action in read_actions(due[~ordinary & (due["action"] != "halt").to_numpy()]):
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
        return {*self.agendas, *self.corrections, *self.count_cut_offs, *self.redenominations, *after_flags}

    def dividend(self, row: int) -> Action:
        return read_actions(self._dividend_rows.iloc[[row]])[0]

    def actions_of(self, security_id: str, after: int, through: int, known_on: int) -> list[Action]:
        """One security's actions, also from before the run."""
        rows = self._between(after, through)
        rows = rows[rows["security_id"] == security_id]
        return read_actions(_as_known(rows, np.full(len(rows), known_on)))

    def has_ended(self, security_id: str, since: int, through: int) -> bool:
        return any(since <= day <= through for day in self._endings.get(security_id, ()))

    def is_gone(self, security_id: str, priced_on: int, day: int) -> bool:
        """Whether it has ended by `day` and not listed anew, even if closes went on arriving after its end."""
        if self.has_ended(security_id, priced_on, day):
            return True
        if self._inputs.spec.revision < EVENTS_MEET_REVIEWS or not self.has_ended(security_id, -FAR_FUTURE, day):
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

    @cached_property
    def _endings(self) -> dict[str, list[int]]:
        actions = self._inputs.market.corporate_actions
        rows = actions[actions["action"].isin(TERMINAL_ACTIONS)]
        endings = defaultdict(list)
        for security_id, day in zip(rows["security_id"], day_numbers(rows["ex_date"]), strict=True):
            endings[security_id].append(day)
        return endings

    def _agenda(self, day: int) -> Agenda:
        return self.agendas[int(self._inputs.slots(day))].setdefault(day, Agenda())

    def _between(self, after: int, through: int) -> pd.DataFrame:
        actions = self._inputs.market.corporate_actions
        bounds = np.array([after, through], dtype="datetime64[D]").astype("datetime64[s]")
        first, end = actions["ex_date"].to_numpy().searchsorted(bounds, side="right")
        return actions.iloc[first:end]

    def _going_ex(self, after: int, through: int) -> pd.DataFrame:
        rows, inputs = self._between(after, through), self._inputs
        return _as_known(rows, inputs.days[inputs.slots(day_numbers(rows["ex_date"]))])

    def _arrange_dividends(self, rows: pd.DataFrame) -> None:
        inputs = self._inputs
        which, payers = pd.factorize(rows["security_id"])
        security = inputs.numbers(payers)[which]
        if (security == UNKNOWN).any():
            rows, security = rows[security != UNKNOWN], security[security != UNKNOWN]
        ex_date = day_numbers(rows["ex_date"])
        gross = rows["amount"].to_numpy(copy=True)

        declared = np.flatnonzero(rows["currency"].notna().to_numpy())
        slot = inputs.slots(ex_date[declared])
        paid_in = inputs.currencies.get_indexer(rows["currency"].iloc[declared])
        listed_in = inputs.currency.on(security[declared], inputs.days[slot])
        fixing = slot if inputs.closes.dividends_at_close else slot - 1
        cross = inputs.closes.fx[fixing, paid_in] / inputs.closes.fx[fixing, listed_in]
        gross[declared] *= np.where(paid_in == listed_in, 1.0, cross)

        net = gross
        if "net" in inputs.rules.series:
            taxed_share = 1 - rows["untaxed_share"].fillna(0.0).to_numpy()
            net = gross * (1 - inputs.tax_rates(security, ex_date) * taxed_share)
        self._dividend_rows = rows
        self.dividends = Dividends(ex_date.searchsorted(inputs.days, side="right"), ex_date, security, gross, net)

    def _find_corrections(self) -> dict[int, list[Action]]:
        """Cash that is announced or corrected after its ex-date, by the slot that learns of it."""
        inputs, actions = self._inputs, self._inputs.market.corporate_actions
        news = np.maximum(day_numbers(actions["announced_on"]), day_numbers(actions["final_on"]))
        if not (late := (news > inputs.days[0]) & (news > day_numbers(actions["ex_date"]))).any():
            return {}
        rows = actions[late]
        rows = rows[rows["action"].isin(CASH_ACTIONS)]
        rows = rows.assign(final_amount=rows["final_amount"].where(self._may_be_trued_up(rows)))
        rows = _with_cash_amounts(rows).reset_index(drop=True)
        corrections: dict[int, list[Action]] = defaultdict(list)
        dates = (day_numbers(rows[name]).tolist() for name in ("announced_on", "final_on"))
        for action, announced_on, final_on, final in zip(
            read_actions(rows, sort=False), *dates, rows["final_amount"], strict=True
        ):
            known, counted = inputs.slots(action.ex_date), action.amount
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

    def _may_be_trued_up(self, rows: pd.DataFrame) -> np.ndarray:
        inputs, rules = self._inputs, self._inputs.rules
        allowed = np.ones(len(rows), bool)
        if rules.late_dividend == "ignore" and inputs.spec.revision >= EVENTS_MEET_REVIEWS:
            allowed &= rows["amount"].notna().to_numpy()  # with no estimate, the final amount is just a late one
        if rules.true_up_countries is not None:
            payers = inputs.numbers(rows["security_id"])
            allowed &= inputs.is_from(rules.true_up_countries, payers, day_numbers(rows["ex_date"]))
        return allowed

    def _is_late(self, ex_date: int, announced_on: int) -> bool:
        """Whether a close was struck without it. Slots cannot tell for days before the run."""
        if announced_on <= ex_date:
            return False
        return len(calculation_days(self._inputs.spec, to_date(ex_date), to_date(announced_on - 1))) > 0

    def _find_count_cut_offs(self) -> dict[int, int]:
        """For each month's first slot, the last day on which a share count gives enough notice."""
        inputs, rule = self._inputs, self._inputs.rules.share_changes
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
        inputs, described = self._inputs, self._inputs.market.securities
        rows = described[day_numbers(described["as_of"]) > inputs.days[0]]
        numbers, as_of = inputs.numbers(rows["security_id"]), day_numbers(rows["as_of"])
        before = inputs.currency.on(numbers, as_of - 1)
        changed = (before != UNKNOWN) & (before != inputs.currency.on(numbers, as_of))
        found = defaultdict(list)
        for number, day in zip(numbers[changed], as_of[changed], strict=True):
            found[int(inputs.slots(day))].append(inputs.ids[number])
        return found


def _as_known(rows: pd.DataFrame, known_on: Ints) -> pd.DataFrame:
    """Leaves out cash that was not yet announced, and uses a final amount that was already known."""
    final = rows["final_on"].notna().to_numpy() & (day_numbers(rows["final_on"]) <= known_on)
    rows = _with_cash_amounts(
        rows.assign(amount=rows["amount"].mask(final, rows["final_amount"])) if final.any() else rows
    )
    unknown = day_numbers(rows["announced_on"]) > known_on
    return rows[~(unknown & rows["action"].isin(CASH_ACTIONS).to_numpy())] if unknown.any() else rows


def _with_cash_amounts(rows: pd.DataFrame) -> pd.DataFrame:
    """A dividend whose amount is not known counts as zero."""
    if not rows["amount"].hasnans:
        return rows
    return rows.assign(amount=rows["amount"].mask(rows["amount"].isna() & rows["action"].isin(CASH_ACTIONS), 0.0))


def read_actions(rows: pd.DataFrame, sort: bool = True) -> list[Action]:
    if rows.empty:
        return []
    blanks = {"currency": "", "other_security_id": "", "untaxed_share": 0.0, "taxable": False, "transferable": True}
    columns = [
        rows[name].to_numpy(object, na_value=blanks[name]).tolist() if name in blanks else rows[name].tolist()
        for name in Action._fields[1:]
    ]
    actions = list(map(Action._make, zip(day_numbers(rows["ex_date"]).tolist(), *columns, strict=True)))
    return sorted(actions, key=lambda row: (row.ex_date, _ORDER.index(row.action))) if sort else actions


def _read_decisions(rows: pd.DataFrame) -> list[Decision]:
    if rows.empty:
        return []
    filled = rows.fillna({"reason": ""}).assign(effective_date=day_numbers(rows["effective_date"]))
    return list(map(Decision._make, zip(*(filled[name].tolist() for name in Decision._fields), strict=True)))
