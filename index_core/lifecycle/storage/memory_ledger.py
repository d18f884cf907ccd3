"""A ledger in memory, so that an index can run without a database."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from dataclasses import dataclass, field, fields, replace
from datetime import date, datetime
from itertools import count
from typing import Any, Unpack

import numpy as np
import pandas as pd

from index_core.calculation.model import State
from index_core.common import clock
from index_core.lifecycle.storage.frames import CLOSE_TABLES, Frames, closes_as_stored
from index_core.lifecycle.storage.protocols import Ledger
from index_core.lifecycle.storage.records import (
    STAGES,
    Approval,
    DecisionKey,
    DecisionStatus,
    NewCalculation,
    NewStage,
    ReviewPlan,
    Stage,
    Standing,
    StoredCalculation,
    StoredIndex,
)
from index_core.lifecycle.storage.stage_details import StageDetails
from index_core.quality.results import Gate
from index_core.rules.model.rulebook import Rulebook

# Above any id in a database that this one continues.
_FIRST_ID = 2**31


@dataclass(frozen=True)
class AuditEntry:
    actor: str
    action: str
    review: str | None
    reason: str | None
    details: dict[str, Any]


@dataclass
class _Pages:
    """Everything that a transaction can roll back. The entries are never changed in place."""

    rulebook_id: int = 0
    live_since: datetime | None = None
    closed_through: date | None = None
    restatement_due: date | None = None
    plans: dict[str, ReviewPlan] = field(default_factory=dict)
    stages: dict[int, Stage] = field(default_factory=dict)
    current: dict[tuple[str, str], int] = field(default_factory=dict)
    versions: dict[tuple[str, str], int] = field(default_factory=dict)
    approvals: list[tuple[int, Approval]] = field(default_factory=list)
    calculations: list[StoredCalculation] = field(default_factory=list)
    fates: dict[DecisionKey, DecisionStatus] = field(default_factory=dict)
    audit: list[AuditEntry] = field(default_factory=list)
    standing: Standing = field(default_factory=lambda: Standing())
    agent_levels: pd.DataFrame | None = None


class MemoryLedger:
    def __init__(self, family: dict[str, "MemoryLedger"] | None = None) -> None:
        """`family` holds, by code, the ledgers of indexes that can read each other."""
        self._family = {} if family is None else family
        self._pages = _Pages()
        self._ids = count(_FIRST_ID)
        self._rulebooks: dict[int, Rulebook] = {}
        self._frames: dict[int, Mapping[str, pd.DataFrame]] = {}
        self._states: dict[int, State] = {}
        self.waived: set[tuple[str, str]] = set()
        self.spent: set[tuple[str, str]] = set()

    @property
    def audit(self) -> list[AuditEntry]:
        return self._pages.audit

    def locked(self) -> AbstractContextManager[None]:
        return nullcontext()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        before = _Pages(*(copy(getattr(self._pages, each.name)) for each in fields(_Pages)))
        last_id = next(self._ids)
        try:
            yield
        except BaseException:
            self._pages = before
            # What is undone holds whole markets, which a long run of previews would otherwise pile up.
            for kept in (self._frames, self._states):
                for undone in [number for number in kept if number > last_id]:
                    del kept[undone]
            raise

    def record(self, actor: str, action: str, review: str | None, reason: str | None, **details: Any) -> None:
        self._pages.audit.append(AuditEntry(actor, action, review, reason, details))

    def amendment_reason(self, review: str) -> str | None:
        own = [entry for entry in self.audit if entry.review == review]
        reasons = [entry.reason for entry in own if entry.action in ("amend", "postpone", "skip_undone")]
        return reasons[-1] if reasons and any(entry.action == "announce" for entry in own) else None

    def index(self) -> StoredIndex | None:
        pages = self._pages
        if not pages.rulebook_id:
            return None
        rulebook = self.rulebook(pages.rulebook_id)
        launch = next(iter(pages.calculations), None)
        day, value = (launch.first_date, launch.base_value) if launch else (None, None)
        return StoredIndex(
            rulebook.code,
            rulebook.name,
            rulebook.currency,
            pages.rulebook_id,
            pages.live_since,
            day,
            value,
            pages.closed_through,
            **pages.standing,
        )

    def of(self, code: str) -> "MemoryLedger":
        return self._family.setdefault(code, MemoryLedger(self._family))

    def dependants(self) -> list[str]:
        own = self.index()
        stored = ((ledger, ledger.index()) for ledger in self._family.values())
        rulebooks = (ledger.rulebook(index.rulebook_id) for ledger, index in stored if index)
        return sorted(rulebook.code for rulebook in rulebooks if own and own.index_code in rulebook.depends_on)

    def keep_rulebook(self, rulebook: Rulebook) -> int:
        for number, kept in self._rulebooks.items():
            if (kept.source, kept.revision) == (rulebook.source, rulebook.revision):
                return number
        self._rulebooks[number := next(self._ids)] = rulebook
        return number

    def rulebook(self, rulebook_id: int) -> Rulebook:
        return self._rulebooks[rulebook_id]

    def adopt(self, rulebook: Rulebook, rulebook_id: int) -> None:
        self._pages.rulebook_id = rulebook_id
        self._family[rulebook.code] = self

    def save_outlook(self, coming: list[ReviewPlan], approvals_required: int) -> None:
        """Does nothing: only the SQL views need the coming reviews."""

    def mark_live(self) -> None:
        self._pages.live_since = self._pages.live_since or clock.now()

    def set_standing(self, **standing: Unpack[Standing]) -> None:
        self._pages.standing.update(standing)

    def add_agent_levels(self, levels: pd.DataFrame) -> None:
        known = self._pages.agent_levels
        self._pages.agent_levels = levels if known is None else levels.combine_first(known)

    def imported_levels(self) -> pd.DataFrame:
        levels, calculations = self._pages.agent_levels, self._pages.calculations
        if levels is None or not calculations:
            return pd.DataFrame(columns=["date", "series", "level"])
        earlier = levels[levels.index < pd.Timestamp(calculations[0].first_date)].rename_axis("date").reset_index()
        return earlier.melt("date", var_name="series", value_name="level").dropna().sort_values("date", kind="stable")

    def discard_results(self) -> None:
        plans = {name: ReviewPlan(p.scheduled, p.postponed, p.skipped) for name, p in self._pages.plans.items()}
        self._pages = _Pages(self._pages.rulebook_id, self._pages.live_since, plans=plans, audit=self.audit)

    def plans(self) -> dict[str, ReviewPlan]:
        plans = self._pages.plans
        return {name: plans[name] for name in sorted(plans)}

    def save_plan(self, plan: ReviewPlan) -> None:
        announced = self._passed(plan.review, "announce")
        self._pages.plans[plan.review] = plan if plan.announced == announced else replace(plan, announced=announced)

    def stages(self, review: str) -> dict[str, Stage]:
        pages = self._pages
        return {name: pages.stages[pages.current[review, name]] for name in STAGES if (review, name) in pages.current}

    def implemented(self) -> dict[str, int]:
        done = (review for review in sorted(self._pages.plans) if self._passed(review, "implement"))
        return {review: self._pages.current[review, "implement"] for review in done}

    def lineage(self, stage_id: int) -> dict[str, Stage]:
        stage = self._pages.stages[stage_id]
        return (self.lineage(stage.parent_id) if stage.parent_id else {}) | {stage.stage: stage}

    def supersede(self, review: str, stage: str) -> list[str]:
        pages = self._pages
        ended = [name for name in STAGES[STAGES.index(stage) :] if (review, name) in pages.current]
        for stage_id in (pages.current.pop((review, name)) for name in ended):
            pages.stages[stage_id] = replace(pages.stages[stage_id], superseded_at=clock.now())
        if ended:
            self.save_plan(pages.plans[review])
        return ended

    def add_stage(self, frames: Frames, gate: Gate, details: StageDetails, **columns: Unpack[NewStage]) -> Stage:
        pages = self._pages
        place = (columns["review"], columns["stage"])
        version = pages.versions[place] = pages.versions.get(place, 0) + 1
        stage = Stage(
            next(self._ids), version=version, details=details, created_at=clock.now(), superseded_at=None, **columns
        )
        pages.stages[stage.stage_id] = stage
        pages.current[place] = stage.stage_id
        self._frames[stage.stage_id] = frames
        self.save_plan(pages.plans[stage.review])
        return stage

    def frame(self, stage_id: int, name: str) -> pd.DataFrame:
        return self._frames[stage_id][name]

    def approvals(self, stage_id: int) -> list[Approval]:
        return list({given.decided_by: given for stage, given in self._pages.approvals if stage == stage_id}.values())

    def add_approval(self, stage_id: int, *, approved: bool, automatic: bool, actor: str, comment: str | None) -> None:
        self._pages.approvals.append((stage_id, Approval(approved, automatic, actor, clock.now(), comment)))

    def calculations(self) -> list[StoredCalculation]:
        return list(self._pages.calculations)

    def last_calculation(self, through: date = date.max) -> StoredCalculation | None:
        return next((stored for stored in reversed(self._pages.calculations) if stored.last_date <= through), None)

    def calculation_reaching(self, day: date) -> StoredCalculation | None:
        return next((stored for stored in self._pages.calculations if stored.last_date >= day), None)

    def state(self, calculation_id: int) -> State:
        return self._states[calculation_id]

    def closed(self, table: str, first: date = date.min, last: date = date.max) -> pd.DataFrame:
        within = [c for c in self._pages.calculations if c.last_date >= first and c.first_date <= last]
        if not within:
            return closes_as_stored(table, pd.DataFrame(columns=list(CLOSE_TABLES[table])))
        rows = pd.concat([self._table(stored, table) for stored in within], ignore_index=True)
        days = rows["date"].to_numpy("datetime64[D]")
        start = days.searchsorted(np.datetime64(first))
        end = days.searchsorted(np.datetime64(last), "right")
        return rows.iloc[start:end].reset_index(drop=True)

    def holdings_on(self, day: date) -> pd.DataFrame:
        begun = [stored.first_date for stored in self._pages.calculations if stored.first_date <= day]
        rows = self.closed("holdings", begun[-1] if begun else day, day)
        return rows[rows["date"] == rows["date"].max()].set_index("security_id")

    def add_calculation(
        self, tables: Mapping[str, pd.DataFrame], state: State, gate: Gate, **columns: Unpack[NewCalculation]
    ) -> None:
        pages = self._pages
        own = {each.name for each in fields(StoredCalculation)}
        given: dict[str, Any] = dict(columns)
        stored = StoredCalculation(next(self._ids), **{name: given[name] for name in own & given.keys()})
        self._frames[stored.calculation_id] = tables
        self._states[stored.calculation_id] = state
        pages.calculations.append(stored)
        pages.closed_through = max(stored.last_date, pages.closed_through or date.min)

    def add_refusal(self, gate: Gate, day: date) -> None:
        """Does nothing: the caller learns of it from the error."""

    def amended_reviews(self) -> list[str]:
        baskets = (self._pages.stages[stored.basket_id] for stored in self._pages.calculations if stored.basket_id)
        return [stage.review for stage in baskets if stage.superseded_at]

    def begin_restatement(self, first: date, reason: str, actor: str) -> int:
        self._pages.calculations = [stored for stored in self._pages.calculations if stored.last_date < first]
        return next(self._ids)

    def restatement_due(self) -> date | None:
        return self._pages.restatement_due

    def mark_restatement_due(self, first: date | None) -> None:
        self._pages.restatement_due = first

    def waivers(self) -> set[tuple[str, str]]:
        return self.waived

    def spent_waivers(self) -> set[tuple[str, str]]:
        return self.spent

    def fates(self) -> dict[DecisionKey, DecisionStatus]:
        return dict(self._pages.fates)

    def save_fates(self, settled: Mapping[DecisionKey, DecisionStatus], known_at: int) -> None:
        self._pages.fates.update(settled)

    def forget_fates(self) -> None:
        self._pages.fates.clear()

    def _table(self, stored: StoredCalculation, table: str) -> pd.DataFrame:
        return self._frames[stored.calculation_id][table]

    def _passed(self, review: str, stage: str) -> bool:
        stage_id = self._pages.current.get((review, stage))
        return stage_id is not None and self._pages.stages[stage_id].passed


class ContinuedLedger(MemoryLedger):
    """An in-memory ledger that starts from another ledger's results, and never writes to that one."""

    def __init__(self, source: Ledger, family: dict[str, MemoryLedger] | None = None) -> None:
        super().__init__(family)
        self._source = source
        if isinstance(source, MemoryLedger):
            self._ids = source._ids
        self.waived = source.waivers()
        self.spent = source.spent_waivers()
        if (index := source.index()) is None:
            return
        self._rulebooks[index.rulebook_id] = source.rulebook(index.rulebook_id)
        pages = self._pages = _Pages(
            index.rulebook_id, index.live_since, index.closed_through, source.restatement_due()
        )
        pages.standing = Standing(parallel=index.parallel, ceased_on=index.ceased_on, declined=index.declined)
        pages.plans = source.plans()
        pages.calculations = source.calculations()
        pages.fates = source.fates()
        for review in pages.plans:
            for name, stage in (stages := source.stages(review)).items():
                pages.stages[stage.stage_id] = stage
                pages.current[review, name] = stage.stage_id
                pages.versions[review, name] = stage.version
            if basket := stages.get("weight"):
                pages.approvals += [(basket.stage_id, given) for given in source.approvals(basket.stage_id)]
        for amended in {stored.basket_id for stored in pages.calculations} - {None, *pages.stages}:
            pages.stages |= {stage.stage_id: stage for stage in source.lineage(amended or 0).values()}

    def amendment_reason(self, review: str) -> str | None:
        set_aside = any(entry.action == "restart" for entry in self.audit)
        return None if set_aside else self._source.amendment_reason(review)

    def of(self, code: str) -> MemoryLedger:
        if code not in self._family:
            self._family[code] = ContinuedLedger(self._source.of(code), self._family)
        return self._family[code]

    def rulebook(self, rulebook_id: int) -> Rulebook:
        return self._rulebooks.get(rulebook_id) or self._source.rulebook(rulebook_id)

    def frame(self, stage_id: int, name: str) -> pd.DataFrame:
        return super().frame(stage_id, name) if stage_id in self._frames else self._source.frame(stage_id, name)

    def state(self, calculation_id: int) -> State:
        return super().state(calculation_id) if calculation_id in self._states else self._source.state(calculation_id)

    def _table(self, stored: StoredCalculation, table: str) -> pd.DataFrame:
        if stored.calculation_id in self._frames:
            return super()._table(stored, table)
        return self._source.closed(table, stored.first_date, stored.last_date)
