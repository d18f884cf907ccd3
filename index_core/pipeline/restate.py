"""Recalculates published levels from corrected inputs. The levels as first published stay in the store.

Announced weights are never changed here; that takes an amendment. A preview does all the work of a
restatement, gates included, and rolls it back, so what is previewed is what would be published.
"""

import hashlib
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from index_core.common.text import counted
from index_core.errors import WorkflowError
from index_core.pipeline import daily, plans, review
from index_core.pipeline.calculator import Calculator
from index_core.pipeline.computations import implement
from index_core.pipeline.oversight.interventions import require_reason
from index_core.pipeline.session import Session
from index_core.pipeline.verify import close_differences, expect_history, frame_differences
from index_core.store import closes, inputs, stages
from index_core.store.closes import StoredCalculation


@dataclass(frozen=True)
class Restatement:
    # `date, series, published, restated, difference_bp` for each level that moves.
    differences: pd.DataFrame
    # The first close recalculated; None if the corrections reach nothing. Holdings may change when no level does.
    first: date | None

    @property
    def largest_bp(self) -> float:
        return float(self.differences["difference_bp"].abs().max()) if len(self.differences) else 0.0

    @property
    def summary(self) -> str:
        if self.differences.empty:
            return f"the holdings from {self.first}; no level moves."
        first, last = (day.date() for day in self.differences["date"].iloc[[0, -1]])
        return f"{counted(len(self.differences), 'level')} from {first} to {last}, by up to {self.largest_bp:.4f} bp."

    @property
    def reference(self) -> str:
        """Names exactly these differences."""
        return hashlib.sha256(self.differences.to_csv().encode()).hexdigest()[:12]


class _Previewed(Exception):
    """Rolls the transaction back."""

    def __init__(self, restatement: Restatement) -> None:
        self.restatement = restatement


def preview(session: Session) -> Restatement:
    with session.exclusive():
        try:
            with session.db.transaction():
                raise _Previewed(_recalculate(session, "preview"))
        except _Previewed as done:
            return done.restatement


def publish(session: Session, reason: str, shown: str | None = None) -> Restatement:
    """`shown` is the reference of the preview that was agreed to."""
    reason = require_reason(reason)
    with session.exclusive(), session.db.transaction():
        done = _recalculate(session, reason)
        if shown and shown != done.reference:
            raise WorkflowError("The inputs have changed since that preview. Nothing was restated: preview again.")
        if done.first:
            session.record(
                "restate",
                reason=reason,
                first=done.first,
                levels=len(done.differences),
                largest_bp=done.largest_bp,
            )
        return done


def _recalculate(session: Session, reason: str) -> Restatement:
    db, code = session.db, session.code
    last_close = daily.last_calculation(session).last_date
    published = closes.levels(db, code)
    start = _first_affected(session)
    if start:
        progress, session.progress = session.progress, lambda message: None
        session.restatement_id = closes.begin_restatement(db, code, start.first_date, reason, session.actor)
        session.back_test = start.back_test
        try:
            _replay(session, start, last_close)
        finally:
            session.restatement_id, session.back_test, session.progress = None, False, progress
    both = published.merge(closes.levels(db, code), on=["date", "series"], suffixes=("_was", ""))
    moved = both[(both["level"] / both["level_was"] - 1).abs() > 1e-12]
    differences = moved[["date", "series"]].assign(
        published=moved["level_was"],
        restated=moved["level"],
        difference_bp=(moved["level"] / moved["level_was"] - 1) * 10_000,
    )
    return Restatement(differences.reset_index(drop=True), start.first_date if start else None)


def _first_affected(session: Session) -> StoredCalculation | None:
    calculations = closes.calculations(session.db, session.code)
    known_at = inputs.latest_load(session.db)
    expect_history(session, known_at, calculations)
    for previous, stored in zip([None, *calculations], calculations, strict=False):
        if stored.basket_id and _has_stale_basket(session, stored.basket_id):
            return stored
        if (stored.known_at, stored.rulebook_id) != (known_at, session.rulebook_id):
            calculator = Calculator(session, session.rulebook, known_at, stored.review_days)
            if close_differences(calculator, stored, previous):
                return stored
    return None


def _has_stale_basket(session: Session, basket_id: int) -> bool:
    """Whether the review was amended, or a correction changes how its basket was carried to implementation."""
    line = stages.lineage(session.db, basket_id)
    stage = line.pop("implement")
    if stage.superseded_at:
        return True
    if stage.known_at == inputs.latest_load(session.db):
        return False
    again = implement(review.basis_of(session, plans.plan_of(session, stage.review), line))
    return any(frame_differences(session.frame(stage, "basket"), again.frames["basket"]))


def _replay(session: Session, start: StoredCalculation, last_close: date) -> None:
    if start.base_value and start.basket_id:
        opening = stages.lineage(session.db, start.basket_id)["implement"].review
        review.run_stage(session, opening, "implement")
        daily.launch(session, opening, start.first_date, start.base_value)
    stored = session.stored()
    assert stored and stored.launched_on
    since = max(daily.last_calculation(session).last_date, stored.launched_on + timedelta(1))
    implemented = stages.implemented_reviews(session.db, session.code)
    for plan in plans.plans_between(session, since, last_close):
        if plan.review in implemented:
            review.run_stage(session, plan.review, "implement")
    daily.close_through(session, last_close)
