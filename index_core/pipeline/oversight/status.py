"""Where stored indexes stand, and what an approver is shown."""

from dataclasses import dataclass
from datetime import timedelta

import pandas as pd

from index_core.common import clock
from index_core.data.calendars import ending_notice
from index_core.lifecycle import plans
from index_core.lifecycle.records import STAGES, ReviewPlan, Stage
from index_core.lifecycle.review_status import ReviewStatus, stored_statuses
from index_core.pipeline.oversight.calendars import ending_calendars
from index_core.pipeline.oversight.consent import waiting_notice
from index_core.pipeline.session import Session, resolve_rulebook
from index_core.quality.results import Check
from index_core.store import closes, gates, indexes, requests, stages
from index_core.store.database import Database


def notable_checks(session: Session, status: ReviewStatus) -> list[tuple[str, Check]]:
    """Checks that failed, warned or were waived, each with its stage."""
    checks = gates.stage_checks(session.db, (stage.stage_id for stage in status.stages.values()))
    return [(stage, check) for stage, check in checks if check.outcome != "passed"]


@dataclass(frozen=True)
class Problem:
    text: str
    review: str | None = None


def needs_attention(session: Session) -> list[Problem]:
    """What is holding the index up."""
    db, code = session.db, session.code
    amended = closes.amended_reviews(db, code)
    # A failed attempt to launch on an earlier date holds nothing up.
    opening = min([*stages.implemented_reviews(db, code), *amended], default="")
    problems = [
        Problem(f"Review {status.plan.review}: {status.state}. Next: {status.next_step}.", status.plan.review)
        for status in stored_statuses(session, unfinished=True)
        if status.state in ("failed", "rejected", "awaiting approval") and status.plan.review >= opening
    ]
    problems += [Problem(f"The close is refused. {check}") for check in gates.refused_close(db, code)]
    problems += [Problem(f"Review {review} has been amended: restate the levels.", review) for review in amended]
    if first := session.ledger.restatement_due():
        problems.append(Problem(f"Corrections change the closes from {first}: restate the levels."))
    last = closes.last_calculation(db, code)
    due = plans.plan_after(session, last.last_date - timedelta(1)) if last else None
    if due and due.scheduled.cut_off < clock.today() and not stages.current_stages(db, code, due.review):
        problems.append(Problem(f"Review {due.review} is due and has not started.", due.review))
    problems += [Problem(waiting_notice(request)) for request in requests.pending(db, code)]
    return problems + [Problem(ending_notice(*ending)) for ending in ending_calendars(session).items()]


def next_review(session: Session) -> ReviewPlan | None:
    """The first review that is not implemented, which may be overdue."""
    last = closes.last_calculation(session.db, session.code)
    implemented = stages.implemented_reviews(session.db, session.code)
    coming = plans.plan_after(session, (last.last_date if last else clock.today()) - timedelta(1))
    while coming and coming.review in implemented:
        coming = plans.plan_after(session, coming.implementation_date)
    return coming


def index_table(db: Database) -> pd.DataFrame:
    """A row for each index that has run: its last close, its next review and what needs attention."""
    rows = []
    for code in indexes.stored_indexes(db):
        session = Session(db, resolve_rulebook(db, code, prefer_stored=True), "status")
        last = closes.last_calculation(db, code)
        level = closes.levels(db, code, last.last_date)["level"].iloc[0] if last else None
        coming = next_review(session)
        reviews = len(stages.implemented_reviews(db, code))
        attention = " ".join(problem.text for problem in needs_attention(session))
        rows.append((code, reviews, last and last.last_date, level, coming and coming.review, attention))
    return pd.DataFrame(rows, columns=["index", "reviews", "last_close", "level", "next_review", "attention"])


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
