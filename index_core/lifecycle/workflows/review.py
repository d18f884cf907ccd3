"""Runs a review's stages. Airflow, the command line and back-tests all come through `run_stage`.

1. Refuse unless the stage before has passed; announcing also needs the approval.
2. Wait for the stage's date, and bring the daily closes up to it.
3. Compute the result. If it is the same as the stored one, change nothing.
4. Run the gate.
5. In one transaction, supersede this stage and the later ones, and store the result, passed or failed.
"""

from index_core.common import clock
from index_core.errors import NotYetError, WorkflowError
from index_core.lifecycle.governance import review_calendar
from index_core.lifecycle.reviews import approval, inheritance
from index_core.lifecycle.reviews.execution import due_date, execute, has_same_rules
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import STAGES, ReviewPlan, Stage
from index_core.lifecycle.workflows import daily_close
from index_core.messages import command

BEFORE_APPROVAL = STAGES[:4]


def prepare(session: IndexSession, review: str) -> None:
    """Runs the stages that come before approval, unless the review has been announced."""
    with session.exclusive():
        if not review_calendar.plan_of(session, review).announced:
            for stage in BEFORE_APPROVAL:
                run_stage(session, review, stage)


def complete(session: IndexSession, review: str) -> None:
    """Announces and implements an approved review."""
    with session.exclusive():
        if review not in session.ledger.implemented():
            run_stage(session, review, "announce")
            run_stage(session, review, "implement")


def run_stage(session: IndexSession, review: str, name: str) -> Stage:
    with session.exclusive():
        plan = review_calendar.plan_of(session, review)
        current = session.ledger.stages(review)
        _require_order(session, plan, name, current)
        stored = current.get(name)
        if name == "announce" and stored and stored.passed:
            return stored
        _wait_for(session, plan, name)
        return execute(session, plan, name)


def _require_order(session: IndexSession, plan: ReviewPlan, name: str, current: dict[str, Stage]) -> None:
    named = f"{session.code} {plan.review}"
    if plan.skipped:
        raise WorkflowError(
            f"Review {named} has been skipped. For the reason, see " + command("audit", session.code) + "."
        )
    for earlier in STAGES[: STAGES.index(name)]:
        if earlier not in current or not current[earlier].passed:
            state = "failed its gate" if earlier in current else "has not run"
            raise WorkflowError(
                f"{named} cannot {name}: its {earlier} stage {state}. "
                "Run it with " + command("review", session.code, plan.review) + ", or clear its task in Airflow."
            )
    if name in BEFORE_APPROVAL[1:] and not plan.announced and not has_same_rules(session, plan, current["snapshot"]):
        raise WorkflowError(f"The rulebook has changed since the snapshot of {named}. Rerun from the snapshot.")
    if name == "announce" and not plan.announced:
        approval.require_approved(session, current["weight"])


def _wait_for(session: IndexSession, plan: ReviewPlan, name: str) -> None:
    day = due_date(plan, name)
    waiting = f"{session.code} {plan.review}: the {name} stage is waiting for"
    if day > clock.today():
        raise NotYetError(f"{waiting} {day}.")
    if name not in ("snapshot", "weight", "implement"):
        return
    if inheritance.launch_before(session, plan):
        daily_close.close_through(session, day)
        return
    span = session.markets.price_span()
    if span is None or span[1] < day:
        loaded = f"prices end on {span[1]}" if span else "none are loaded"
        raise NotYetError(f"{waiting} the prices of {day}; {loaded}. Load them with " + command("load") + ".")
    if span[0] > day:
        raise WorkflowError(f"{waiting} the prices of {day}, but prices start on {span[0]}. Load earlier ones.")
