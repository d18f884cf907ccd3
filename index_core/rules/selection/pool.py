"""The names from which a method chooses, and the record of what it chose and why."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from index_core.data.columns import frame_of, names_index, take, text
from index_core.data.lookups import for_names, get_indexer, in_order, isin, name_order, where
from index_core.data.market import Market
from index_core.errors import InputError
from index_core.rules.eligibility.conditions import ConditionTester
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.ranking import ranked, ranks
from index_core.rules.results import ReviewContext, Screening, Selection

RESERVES = "reserves"
# More than any index could use up between two selections.
_RESERVES_KEPT = 200


class Pool:
    def __init__(
        self, rulebook: Rulebook, market: Market, facts: pd.DataFrame, screening: Screening, context: ReviewContext
    ) -> None:
        self.rulebook, self.market, self.facts, self.context = rulebook, market, facts, context
        self.judge = ConditionTester(rulebook, context.dates.cut_off)
        self.incumbents = context.reviewed
        self._screening = screening
        self.added, self.deleted = self._decisions()
        passed = np.append(screening.eligible.to_numpy(bool), False)[get_indexer(facts.index, screening.eligible.index)]
        self.eligible = in_order(where(facts, passed & ~isin(facts.index, self.deleted)))

        self.seated = {name: f"Added by decision: {reason}." for name, reason in self.added.items()}
        self.passed_over: dict[str, str] = {}
        self.rank = self.score = pd.Series(dtype="float64")
        self.reserves: list[str] = []
        self.warnings: dict[str, str] = {}
        self.exhibits: dict[str, Any] = {}
        self.memory: dict[str, Any] = {}

    def rank_by(self, field: str, lowest_first: bool = False) -> list[str]:
        self.score = self.judge.require(self.eligible, field, "the ranking")
        order = ranked(-self.score if lowest_first else self.score, self.facts)
        self.rank, self.reserves = ranks(order), order.tolist()
        return self.reserves.copy()

    def label(self, field: str) -> str:
        return self.rulebook.fields[field].label

    def seat(self, names: Iterable[str], reason: str, seats: int | None = None) -> None:
        """Takes the names in order, until the index has `seats` names."""
        for name in _listed(names):
            if seats is not None and len(self.seated) >= seats:
                return
            self.seated.setdefault(name, reason)

    def seat_each(self, reasons: dict[str, str]) -> None:
        self.seated = reasons | self.seated

    def pass_over(self, names: Iterable[str], reason: str) -> None:
        """The reason for those of the names that end up with no seat."""
        self.passed_over = dict.fromkeys(_listed(names), reason) | self.passed_over

    def result(self) -> Selection:
        claimants = text(list(self.context.incumbents.union(self.added).difference(self.deleted)))
        failures = self._failures(claimants[~isin(claimants, self.eligible.index)].tolist())
        self.warnings |= {
            name: f"Added by decision, though it fails: {why}" for name, why in failures.items() if name in self.added
        }
        reasons = {name: f"No longer eligible: {why}" for name, why in failures.items()} | self.passed_over
        reasons |= {name: f"Deleted by decision: {reason}." for name, reason in self.deleted.items()} | self.seated
        named = text(list(reasons))
        order = name_order(named)
        names = names_index(take(named, order))
        reserves = list(islice((name for name in self.reserves if name not in self.seated), _RESERVES_KEPT))
        choices = frame_of(
            {
                "selected": isin(names, self.seated),
                "rank": for_names(self.rank, names),
                "reserve_rank": take(np.arange(1.0, len(reserves) + 1), get_indexer(names, reserves)),
                "score": for_names(self.score, names),
                "reason": take(text(list(reasons.values())), order),
            },
            names,
        )
        return Selection(choices, self.warnings, self.exhibits, self.memory | {RESERVES: reserves})

    def _decisions(self) -> tuple[dict[str, str], dict[str, str]]:
        day = self.context.dates.effective_date
        if (rows := self.market.decisions_for(self.rulebook.code)).empty:
            return {}, {}
        rows = rows[rows["effective_date"] == pd.Timestamp(day)]
        reasons = rows["reason"].fillna("no reason given").str.rstrip(".").set_axis(rows["security_id"])
        added, deleted = (reasons[(rows["decision"] == kind).to_numpy()].to_dict() for kind in ("add", "delete"))
        if both := sorted(added.keys() & deleted.keys()):
            raise InputError(f"{both[0]} is both added and deleted on {day}. Retract one of the two decisions.")
        return added, deleted

    def _failures(self, names: list[str]) -> dict[str, str]:
        if not names:
            return {}
        verdicts, found = self._screening.verdicts, defaultdict(list)
        failed = verdicts[~verdicts["passed"].to_numpy(bool) & isin(verdicts["security_id"], names)]
        for row in failed.itertuples():
            found[row.security_id].append(f"{row.description} ({row.value}; required: {row.threshold}).")
        told = (name for name in sorted(names) if name in found or self.context.selects)
        return {name: " ".join(found[name]) or "it was no candidate at the cut-off." for name in told}


def _listed(names: Iterable[str]) -> Iterable[str]:
    """An index gives its names one by one far more slowly than as a list."""
    return names.tolist() if isinstance(names, pd.Index) else names
