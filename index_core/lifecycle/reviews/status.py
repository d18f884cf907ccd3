"""A review's status and its next step."""

from dataclasses import dataclass

from index_core.common import clock
from index_core.common.text import counted
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.reviews import approval
from index_core.lifecycle.reviews.execution import due_date
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import STAGES, ReviewPlan, Stage


@dataclass(frozen=True)
class ReviewStatus:
    plan: ReviewPlan
    stages: dict[str, Stage]
    # None until the weight stage has passed its gate.
    approval: approval.ApprovalStatus | None

    @property
    def state(self) -> str:
        """The review's status, in the words of the `status` column of `reporting.reviews`."""
        if self.plan.skipped:
            return "skipped"
        if not all(stage.passed for stage in self.stages.values()):
            return "failed"
        if "announce" in self.stages:
            return "implemented" if "implement" in self.stages else "announced"
        if self.approval is None:
            return "in progress" if self.stages else "not started"
        if self.approval.rejection:
            return "rejected"
        return "approved" if self.approval.approved else "awaiting approval"

    @property
    def next_step(self) -> str:
        if self.state in ("skipped", "implemented"):
            return ""
        if self.state == "rejected":
            return "correct the inputs and rerun"
        if self.state == "awaiting approval" and self.approval:
            return f"get {counted(self.approval.outstanding, 'approval')} by {self.plan.scheduled.announcement_date}"
        stage = next(name for name in STAGES if name not in self.stages or not self.stages[name].passed)
        if stage in self.stages:
            return f"mend or waive the {stage} gate and rerun"
        day = due_date(self.plan, stage)
        return f"{stage} on {day}" if day > clock.today() else stage


def review_status(session: IndexSession, review: str) -> ReviewStatus:
    current = session.ledger.stages(review)
    has_basket = "weight" in current and current["weight"].passed
    stored = session.ledger.plans().get(review)
    is_settled = (
        stored and (current or stored.skipped) and not review_calendar.is_after_the_end(stored, session.stored())
    )
    plan = stored if stored and is_settled else review_calendar.plan_of(session, review)
    return ReviewStatus(plan, current, approval.standing_of(session, current["weight"]) if has_basket else None)


def stored_statuses(session: IndexSession, *, unfinished: bool = False) -> list[ReviewStatus]:
    """Each review that has begun or been skipped, oldest first."""
    found = []
    finished = session.ledger.implemented() if unfinished else {}
    for review, plan in session.ledger.plans().items():
        if review in finished:
            continue
        if plan.skipped or plan.postponed or session.ledger.stages(review):
            found.append(review_status(session, review))
    return found
