"""One index's ledger, in Postgres."""

import json
from collections.abc import Callable, Hashable, Mapping
from contextlib import AbstractContextManager
from datetime import date
from functools import lru_cache
from typing import Any, Unpack

import pandas as pd

from index_core.calculation.model import State
from index_core.lifecycle.storage.frames import Frames
from index_core.lifecycle.storage.records import (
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
from index_core.rules.catalog import parse_rulebook
from index_core.rules.model.rulebook import Rulebook
from index_core.store import audit
from index_core.store.market import calendars
from index_core.store.postgres.database import Answer, Database
from index_core.store.results import agent_figures, closes, decision_statuses, gates, indexes, stage_frames, stages


class PostgresLedger:
    """Reads and writes one index's reviews, closes and checks. Some reads are cached while the index is locked."""

    def __init__(self, db: Database, code: str) -> None:
        self._db = db
        self._code = code
        self._rulebooks: dict[int, Rulebook] = {}

    def locked(self) -> AbstractContextManager[None]:
        return self._db.holding(lock_name(self._code))

    def transaction(self) -> AbstractContextManager[None]:
        return self._db.transaction()

    def record(self, actor: str, action: str, review: str | None, reason: str | None, **details: Any) -> None:
        audit.record(self._db, actor, action, index_code=self._code, review=review, reason=reason, **details)

    def amendment_reason(self, review: str) -> str | None:
        announced = stages.announcements(self._db, self._code, review)
        return audit.amendment_reason(self._db, self._code, review) if announced else None

    def index(self) -> StoredIndex | None:
        return self._remembered(indexes.stored_index)

    def of(self, code: str) -> "PostgresLedger":
        return PostgresLedger(self._db, code)

    def dependants(self) -> list[str]:
        return indexes.dependants(self._db, self._code)

    def keep_rulebook(self, rulebook: Rulebook) -> int:
        return indexes.keep_rulebook(self._db, rulebook.source, rulebook.revision)

    def rulebook(self, rulebook_id: int) -> Rulebook:
        if rulebook_id not in self._rulebooks:
            revision = indexes.rulebook_revision(self._db, rulebook_id)
            self._rulebooks[rulebook_id] = stored_rulebook(self._db, rulebook_id).at_revision(revision)
        return self._rulebooks[rulebook_id]

    def adopt(self, rulebook: Rulebook, rulebook_id: int) -> None:
        indexes.adopt(self._db, self._code, rulebook.name, rulebook.currency, rulebook_id, rulebook.depends_on)

    def save_outlook(self, coming: list[ReviewPlan], approvals_required: int) -> None:
        indexes.save_outlook(self._db, self._code, [plan.scheduled for plan in coming], approvals_required)

    def mark_live(self) -> None:
        indexes.mark_live(self._db, self._code)

    def set_standing(self, **standing: Unpack[Standing]) -> None:
        indexes.set_standing(self._db, self._code, standing)

    def add_agent_levels(self, levels: pd.DataFrame) -> None:
        agent_figures.add_levels(self._db, self._code, levels)

    def imported_levels(self) -> pd.DataFrame:
        return agent_figures.levels(self._db, self._code, imported=True)

    def discard_results(self) -> None:
        indexes.discard_results(self._db, self._code)

    def plans(self) -> dict[str, ReviewPlan]:
        return dict(self._remembered(indexes.stored_reviews))

    def save_plan(self, plan: ReviewPlan) -> None:
        indexes.save_review(self._db, self._code, plan)

    def stages(self, review: str) -> dict[str, Stage]:
        return dict(self._remembered(stages.current_stages, review))

    def implemented(self) -> dict[str, int]:
        return dict(self._remembered(stages.implemented_reviews))

    def lineage(self, stage_id: int) -> dict[str, Stage]:
        return dict(self._db.remembered(lock_name(self._code), stages.lineage, stage_id))

    def supersede(self, review: str, stage: str) -> list[str]:
        return stages.supersede_from(self._db, self._code, review, stage)

    def add_stage(self, frames: Frames, gate: Gate, details: StageDetails, **columns: Unpack[NewStage]) -> Stage:
        calendars.keep_listings(self._db)
        stage = stages.add_stage(self._db, details, **columns)
        stage_frames.write_frames(self._db, stage.stage_id, frames)
        gates.add_gate(self._db, self._code, gate, stage_id=stage.stage_id)
        return stage

    def frame(self, stage_id: int, name: str) -> pd.DataFrame:
        return stage_frames.read_frame(self._db, stage_id, name)

    def approvals(self, stage_id: int) -> list[Approval]:
        return stages.approvals(self._db, stage_id)

    def add_approval(self, stage_id: int, *, approved: bool, automatic: bool, actor: str, comment: str | None) -> None:
        stages.add_approval(self._db, stage_id, approved=approved, automatic=automatic, actor=actor, comment=comment)

    def calculations(self) -> list[StoredCalculation]:
        return closes.calculations(self._db, self._code)

    def last_calculation(self, through: date = date.max) -> StoredCalculation | None:
        return self._remembered(closes.last_calculation, through)

    def calculation_reaching(self, day: date) -> StoredCalculation | None:
        return self._remembered(closes.calculation_reaching, day)

    def state(self, calculation_id: int) -> State:
        return self._db.remembered(lock_name(self._code), _state, calculation_id)

    def closed(self, table: str, first: date = date.min, last: date = date.max) -> pd.DataFrame:
        return closes.read_days(self._db, self._code, table, first, last)

    def holdings_on(self, day: date) -> pd.DataFrame:
        return closes.holdings_on(self._db, self._code, day)

    def add_calculation(
        self, tables: Mapping[str, pd.DataFrame], state: State, gate: Gate, **columns: Unpack[NewCalculation]
    ) -> None:
        calendars.keep_listings(self._db)
        calculation_id = closes.add_calculation(self._db, tables, state=json.dumps(state.to_json()), **columns)
        gates.add_gate(self._db, self._code, gate, calculation_id=calculation_id, close_date=state.day)

    def add_refusal(self, gate: Gate, day: date) -> None:
        gates.add_gate(self._db, self._code, gate, close_date=day)

    def amended_reviews(self) -> list[str]:
        return closes.amended_reviews(self._db, self._code)

    def begin_restatement(self, first: date, reason: str, actor: str) -> int:
        return closes.begin_restatement(self._db, self._code, first, reason, actor)

    def restatement_due(self) -> date | None:
        return indexes.restatement_due(self._db, self._code)

    def mark_restatement_due(self, first: date | None) -> None:
        indexes.mark_restatement_due(self._db, self._code, first)

    def waivers(self) -> set[tuple[str, str]]:
        return gates.waivers(self._db, self._code)

    def spent_waivers(self) -> set[tuple[str, str]]:
        return gates.spent_waivers(self._db, self._code)

    def fates(self) -> dict[DecisionKey, DecisionStatus]:
        return decision_statuses.saved(self._db, self._code)

    def save_fates(self, settled: Mapping[DecisionKey, DecisionStatus], known_at: int) -> None:
        decision_statuses.save(self._db, self._code, settled, known_at)

    def forget_fates(self) -> None:
        decision_statuses.forget(self._db, self._code)

    def _remembered(self, read: Callable[..., Answer], *arguments: Hashable) -> Answer:
        return self._db.remembered(lock_name(self._code), read, self._code, *arguments)


def _state(db: Database, calculation_id: int) -> State:
    return State.from_json(json.loads(closes.state_text(db, calculation_id)))


def lock_name(code: str) -> str:
    return f"index {code}"


def stored_rulebook(db: Database, rulebook_id: int) -> Rulebook:
    """Parses a stored rulebook, under the current revision of the calculation rules."""
    return _parsed(indexes.rulebook_source(db, rulebook_id))


@lru_cache(maxsize=256)
def _parsed(source: str) -> Rulebook:
    return parse_rulebook(source, "the stored rulebook")
