"""Whole runs in memory on the stored inputs. They store nothing."""

from datetime import date

from index_core.analysis.findings import Finding
from index_core.analysis.survey import collect_findings_after_remedies
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.steps import Reached
from index_core.lifecycle.storage.memory_ledger import MemoryLedger
from index_core.lifecycle.storage.records import ReviewPlan
from index_core.lifecycle.workflows import back_test
from index_core.pipeline.runs.launch_day import in_place_of_base_date
from index_core.pipeline.session import Session


def check(
    session: Session, first: date | None, last: date | None, reached: Reached = lambda day: None
) -> list[Finding]:
    """The findings of a dry run with the current rulebook and the index's waivers, postponements and skips."""
    start = _start(session, first)
    return collect_findings_after_remedies(
        session, lambda: _ledger(session), lambda each: back_test.run(each, start, last), reached
    )


def ungated(session: Session, first: date | None, last: date | None) -> IndexSession:
    trial = session.on(_ledger(session)).derived(unchecked=True)
    back_test.run(trial, _start(session, first), last)
    return trial


def _start(session: Session, first: date | None) -> date | None:
    index = session.stored()
    return first or (index.launched_on if index else None) or in_place_of_base_date(session)


def _ledger(session: Session) -> MemoryLedger:
    ledger = MemoryLedger()
    ledger.waived = session.ledger.waivers()
    for plan in session.ledger.plans().values():
        if plan.skipped or plan.postponed:
            ledger.save_plan(ReviewPlan(plan.scheduled, plan.postponed, plan.skipped))
    return ledger
