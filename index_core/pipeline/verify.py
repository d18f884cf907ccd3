"""Recomputes stored reviews and closes from the inputs and rulebooks as they were at the time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.errors import IndexCoreError, WorkflowError, name_some
from index_core.pipeline.calculator import LOOK_AHEAD, Calculator, Run, stored_state
from index_core.pipeline.computations import COMPUTATIONS, Basis
from index_core.pipeline.inheritance import context_from_json
from index_core.pipeline.markets import Window
from index_core.pipeline.session import Session
from index_core.pipeline.stage_measures import is_intact
from index_core.store import closes, indexes, stages
from index_core.store.closes import StoredCalculation
from index_core.store.stages import Stage

# Far below anything published, yet above the last-digit differences between processors.
_TOLERANCE = 1e-11


@dataclass
class Verification:
    reviews: int = 0
    closes: int = 0
    differences: list[str] = field(default_factory=list)


def verify(session: Session, only_review: str | None = None) -> Verification:
    db, found = session.db, Verification()
    # The lock keeps results still. Unlike `exclusive`, it writes nothing.
    with db.holding(f"index {session.code}"):
        calculations = [] if only_review else closes.calculations(db, session.code)
        if calculations:
            expect_history(session, Counter(c.known_at for c in calculations).most_common(1)[0][0], calculations)
        for review in indexes.stored_reviews(db, session.code):
            current = stages.current_stages(db, session.code, review)
            if current and only_review in (None, review):
                found.reviews += 1
                found.differences += [f"Review {review}, {text}" for text in _verify_review(session, current)]
        previous = None
        for stored in calculations:
            calculator = Calculator.as_it_was(session, stored)
            found.closes += len(calculator.days(stored.first_date, stored.last_date))
            found.differences += close_differences(calculator, stored, previous)
            previous = stored
    if not found.reviews and not found.closes:
        raise WorkflowError(f"Nothing is stored for {session.code} {only_review or ''}".rstrip() + " to verify.")
    return found


def expect_history(session: Session, known_at: int, calculations: list[StoredCalculation]) -> None:
    """Has the whole history read its prices together."""
    rulebook = session.rulebook
    first = calculations[0].first_date - timedelta(rulebook.history_days + 2 * 366)
    attributes = rulebook.attribute_names | rulebook.calculation.attribute_names
    session.markets.expect(Window(known_at, first, calculations[-1].last_date + LOOK_AHEAD, attributes))


def close_differences(
    calculator: Calculator, stored: StoredCalculation, previous: StoredCalculation | None
) -> list[str]:
    """How a stored run of closes differs from what this calculator makes of it."""
    session = calculator.session
    days = f"Closes {stored.first_date} to {stored.last_date}"
    state = stored_state(session, previous) if previous else None
    try:
        run = Run(calculator, stored.first_date, stored.basket_id, state, stored.base_value)
        result = run.through(stored.last_date)
    except IndexCoreError as error:
        return [f"{days} cannot be recomputed: {error}"]
    keys = {"levels": ["date", "series"], "holdings": ["date", "security_id"]}
    differences = []
    for name in closes.TABLES:
        frames = (
            closes.read_table(session.db, stored.calculation_id, name),
            closes.as_stored(name, getattr(result, name)),
        )
        kept, recomputed = (frame.set_index(keys[name]) if name in keys else frame for frame in frames)
        differences += [f"{days}, {name}: {text}" for text in frame_differences(kept, recomputed)]
    if not differences and not _same_json(stored_state(session, stored).to_json(), result.state.to_json()):
        differences.append(f"{days}: the stored closing state differs.")
    return differences


def frame_differences(stored: pd.DataFrame, recomputed: pd.DataFrame) -> Iterator[str]:
    """Columns that only one side has are passed over: a later release may record more."""
    for extra, side in (
        (stored.index.difference(recomputed.index), "not be"),
        (recomputed.index.difference(stored.index), "be"),
    ):
        if len(extra):
            yield f"{name_some(map(_label, extra))} should {side} there."
    rows = stored.index.intersection(recomputed.index)
    for column in stored.columns.intersection(recomputed.columns):
        kept, again = stored[column].reindex(rows), recomputed[column].reindex(rows)
        if kept.dtype.kind == again.dtype.kind == "f":
            same = np.isclose(kept, again, rtol=_TOLERANCE, atol=0, equal_nan=True)
        else:
            same = ((kept == again).fillna(False) | (kept.isna() & again.isna())).to_numpy(bool)
        if not same.all():
            at, count = int(same.argmin()), int((~same).sum())
            others = f" ({count - 1:,} more rows differ)" if count > 1 else ""
            yield f"{column} of {_label(rows[at])} is stored as {kept.iloc[at]} but comes to {again.iloc[at]}{others}."


def _verify_review(session: Session, current: dict[str, Stage]) -> Iterator[str]:
    context = context_from_json(current["snapshot"].details["context"])
    earlier: dict[str, Stage] = {}
    for name, stage in current.items():
        if not is_intact(session, stage, next(reversed(earlier.values()), None)):
            yield f"{name}: the stored rows have been changed since the stage ran."
        if name == "announce" and stage.passed:
            answers = stages.approvals(session.db, current["weight"].stage_id)
            if not answers or not all(answer.approved for answer in answers):
                yield "announce: the basket has no approval."
        if name in COMPUTATIONS:
            close, effective = (
                date.fromisoformat(stage.details.get(key) or str(getattr(context.dates, key)))
                for key in ("implementation_date", "effective_date")
            )
            rulebook = session.stored_rulebook(stage.rulebook_id)
            basis = Basis(session, rulebook, stage.known_at, context, dict(earlier), (close, effective))
            try:
                for label, frame in COMPUTATIONS[name](basis).frames.items():
                    yield from (f"{name}: {text}" for text in frame_differences(session.frame(stage, label), frame))
            except IndexCoreError as error:
                yield f"{name}: it cannot be recomputed: {error}"
        earlier[name] = stage


def _label(key: object) -> str:
    parts = key if isinstance(key, tuple) else (key,)
    return " ".join(str(part.date()) if isinstance(part, pd.Timestamp) else str(part) for part in parts)


def _same_json(stored: object, recomputed: object) -> bool:
    if isinstance(stored, dict) and isinstance(recomputed, dict):
        return stored.keys() == recomputed.keys() and all(_same_json(v, recomputed[k]) for k, v in stored.items())
    if isinstance(stored, list | tuple) and isinstance(recomputed, list | tuple):
        return len(stored) == len(recomputed) and all(map(_same_json, stored, recomputed))
    if isinstance(stored, float) and isinstance(recomputed, float):
        return stored == recomputed or bool(np.isclose(stored, recomputed, _TOLERANCE, 0, equal_nan=True))
    return stored == recomputed
