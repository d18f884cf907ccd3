"""The status of stored indexes and their reviews, and what an approver is shown."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from index_core.common import clock
from index_core.errors import WorkflowError, name_some
from index_core.lifecycle.governance.decisions import ReviewDecisions, missed_by
from index_core.lifecycle.reviews.stage_inputs import first_day_read
from index_core.lifecycle.reviews.status import ReviewStatus, review_status, stored_statuses
from index_core.lifecycle.storage.records import STAGES, Stage
from index_core.pipeline.oversight import attention
from index_core.pipeline.session import Session
from index_core.quality.results import Check
from index_core.store.postgres.database import Database
from index_core.store.results import gates
from index_core.store.results.attention import Item, summaries


def notable_checks(session: Session, status: ReviewStatus) -> list[tuple[str, Check]]:
    """Checks that failed, warned or were waived, each with its stage."""
    checks = gates.stage_checks(session.db, (stage.stage_id for stage in status.stages.values()))
    return [(stage, check) for stage, check in checks if check.outcome != "passed"]


@dataclass(frozen=True)
class Problem:
    text: str
    review: str | None = None


def index_table(db: Database, items: Sequence[Item] | None = None) -> pd.DataFrame:
    """A row for each index that has run: its last close, its next review and what needs attention."""
    said = defaultdict(list)
    now = clock.now()
    for item in attention.current(db) if items is None else items:
        said[item.index_code].append(in_words(item, now))
    rows = [
        (row.index_code, row.reviews, row.last_close, row.level, row.review, " ".join(said[row.index_code]))
        for row in summaries(db)
    ]
    return pd.DataFrame(rows, columns=["index", "reviews", "last_close", "level", "next_review", "attention"])


def in_words(item: Item, now: datetime) -> str:
    return f"[{item.severity}, {item.age(now)}] {item}"


def outdated_inputs(session: Session, found: ReviewStatus) -> str:
    """Describes the inputs that have changed since an unannounced pro-forma was calculated; empty if none has."""
    stages = found.stages
    plan = found.plan
    markets = session.markets
    if not found.approval or plan.announced or plan.skipped:
        return ""
    rules = session.stored_rulebook(stages["snapshot"].rulebook_id).for_review(plan.scheduled)
    first = first_day_read(rules, plan.scheduled)
    corrected = markets.changed_datasets(stages["snapshot"].known_at, first, plan.scheduled.cut_off)
    corrected |= markets.changed_datasets(stages["weight"].known_at, first, plan.scheduled.weighting_date)
    constituents = session.frame(stages["weight"], "weights").index
    missed = missed_by(ReviewDecisions.of(session, plan), stages["snapshot"], constituents, markets.latest_load())
    causes = [f"{name_some(sorted(corrected))} that a later load has corrected"] if corrected else []
    causes += [f"earlier decisions about {name_some(missed)}"] if missed else []
    return f"This pro-forma rests on {', and on '.join(causes)}. Rerun it from the snapshot first." if causes else ""


def require_warned(session: Session, review: str, shown: str) -> None:
    """Refuses an approval from someone who was shown the pro-forma before its inputs changed."""
    if (outdated := outdated_inputs(session, review_status(session, review))) not in ("", shown):
        raise WorkflowError(f"The inputs have changed since you were asked. {outdated} Or approve it again as it is.")


def review_table(session: Session) -> pd.DataFrame:
    rows = [
        (s.plan.review, s.state, s.plan.implementation_date, s.plan.effective_date, s.next_step)
        for s in stored_statuses(session)
    ]
    return pd.DataFrame(rows, columns=["review", "status", "implementation_date", "effective_date", "next_step"])


def stage_table(status: ReviewStatus) -> pd.DataFrame:
    rows: list[tuple[object, ...]] = []
    for name in STAGES:
        if name == "announce" and status.approval:
            answers = [
                ("approve", "approved" if a.approved else "rejected", None, a.decided_at, a.decided_by)
                for a in status.approval.answers
            ]
            waiting = [("approve", "waiting", None, None, None)] if status.state == "awaiting approval" else []
            rows += answers + waiting
        if stage := status.stages.get(name):
            rows.append(
                (
                    name,
                    "passed" if stage.passed else "failed",
                    stage.version,
                    stage.created_at,
                    stage.created_by,
                )
            )
        else:
            rows.append((name, "not run", None, None, None))
    return pd.DataFrame(rows, columns=["stage", "status", "version", "at", "by"], dtype=object)


def named_changes(session: Session, line: dict[str, Stage]) -> pd.DataFrame:
    """The weight stage's changes by `security_id`, with each security's `name`."""
    return session.frame(line["weight"], "changes").join(session.descriptions(line["snapshot"], "name"))
