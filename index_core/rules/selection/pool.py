"""A review's pool of securities: what it gives a selection method, and the result that it makes of the choices."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice

import numpy as np
import pandas as pd

from index_core.data.columns import frame_of, names_index, take, text
from index_core.data.lookups import for_names, get_indexer, in_order, isin, name_order, where
from index_core.data.market import Floats, Market
from index_core.errors import InputError, MissingDataError, name_some
from index_core.rules.eligibility.conditions import ConditionTester
from index_core.rules.model.conditions import Condition
from index_core.rules.model.methods.base import SelectionPool
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import ReviewContext, Screening, Selection
from index_core.rules.schedule import add_months
from index_core.rules.universe import snapshot
from index_core.rules.universe.history import PriceHistory

RESERVES = "reserves"
# More than any index could use up between two selections.
_RESERVES_KEPT = 200


class Pool(SelectionPool):
    def __init__(
        self, rulebook: Rulebook, market: Market, facts: pd.DataFrame, screening: Screening, context: ReviewContext
    ) -> None:
        super().__init__()
        self.rulebook = rulebook
        self.code = rulebook.code
        self.market = market.until(context.dates.cut_off)
        self.facts = facts
        self.context = context
        self.incumbents = context.reviewed
        self._tester = ConditionTester(rulebook, context.dates.cut_off)
        self._screening = screening
        self.added, self.deleted = self._decisions()
        passed = np.append(screening.eligible.to_numpy(bool), False)[get_indexer(facts.index, screening.eligible.index)]
        self.eligible = in_order(where(facts, passed & ~isin(facts.index, self.deleted)))
        self.take_each({name: f"Added by decision: {reason}." for name, reason in self.added.items()})

    def label(self, field: str) -> str:
        return self.rulebook.fields[field].label

    def require(self, facts: pd.DataFrame, field: str, needed_for: str) -> pd.Series:
        return self._tester.require(facts, field, needed_for)

    def holds(self, condition: Condition, facts: pd.DataFrame, needed_for: str) -> pd.Series:
        return self._tester.holds(condition, facts, needed_for)

    def in_words(self, condition: Condition) -> str:
        return self._tester.required(condition, named=True)

    def country_indexes(self) -> pd.Series:
        return snapshot.country_indexes(self.rulebook, self.market, self.context.dates.cut_off)

    def adjusted_closes(self, security_ids: list[str], years: int) -> Floats:
        day = self.context.dates.cut_off
        ids = pd.Index(security_ids, dtype="str")
        first = add_months(day, -12 * years)
        history = PriceHistory(self.market, ids, first, day, self.rulebook.currency, revision=self.rulebook.revision)
        if len(lacking := ids[np.isnan(history.last_price * history.fx)]):
            raise MissingDataError(
                f"{self.code} charts {name_some(lacking)}, which must be in `securities` (an index series has "
                f"the type `index`), with closes in `prices` and rates in `fx` up to {day}. Load them."
            )
        series = history.adjusted()
        self.warnings |= {name: f"Its charts start anew. {why}" for name, why in history.restarted.items()}
        return series

    def seat(self, names: Iterable[str], reason: str, seats: int | None = None) -> None:
        """The released name of `take`."""
        self.take(names, reason, seats)

    def result(self) -> Selection:
        expected = text(list(self.context.incumbents.union(self.added).difference(self.deleted)))
        failures = self._failures(expected[~isin(expected, self.eligible.index)].tolist())
        self.warnings |= {
            name: f"Added by decision, though it fails: {why}" for name, why in failures.items() if name in self.added
        }
        reasons = {name: f"No longer eligible: {why}" for name, why in failures.items()} | self.passed_over
        reasons |= {name: f"Deleted by decision: {reason}." for name, reason in self.deleted.items()} | self.selected
        named = text(list(reasons))
        order = name_order(named)
        names = names_index(take(named, order))
        reserves = list(islice((name for name in self.reserves if name not in self.selected), _RESERVES_KEPT))
        choices = frame_of(
            {
                "selected": isin(names, self.selected),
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
        added, deleted = (
            {str(name): reason for name, reason in reasons[(rows["decision"] == kind).to_numpy()].items()}
            for kind in ("add", "delete")
        )
        if both := sorted(added.keys() & deleted.keys()):
            raise InputError(f"{both[0]} is both added and deleted on {day}. Retract one of the two decisions.")
        return added, deleted

    def _failures(self, names: list[str]) -> dict[str, str]:
        if not names:
            return {}
        verdicts = self._screening.verdicts
        found = defaultdict(list)
        failed = verdicts[~verdicts["passed"].to_numpy(bool) & isin(verdicts["security_id"], names)]
        for row in failed.itertuples():
            found[row.security_id].append(f"{row.description} ({row.value}; required: {row.threshold}).")
        told = (name for name in sorted(names) if name in found or self.context.selects)
        return {name: " ".join(found[name]) or "it was no candidate at the cut-off." for name in told}
