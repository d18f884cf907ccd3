"""Runs a review's stages. Airflow, the command line and back-tests all come through `run_stage`.

1. Refuse unless the stage before has passed; announcing also needs the approval.
2. Wait for the stage's date, and bring the daily closes up to it.
3. Compute the result. If it is the same as the stored one, change nothing.
4. Run the gate.
5. In one transaction, supersede this stage and the later ones, and store the result, passed or failed.
"""

from datetime import date
from functools import partial

import pandas as pd

from index_core.calculation import revisions
from index_core.common import clock
from index_core.common.later import later
from index_core.errors import NotYetError, WorkflowError
from index_core.lifecycle.governance import review_calendar, rulebook_diff, rulebook_versions
from index_core.lifecycle.reviews import approval, inheritance
from index_core.lifecycle.reviews.changes import changes_since_weighting, with_changes
from index_core.lifecycle.reviews.gate_inputs import MEASURES
from index_core.lifecycle.reviews.stage_tables import stage_table
from index_core.lifecycle.reviews.stages import COMPUTATIONS, Basis, Result, first_day_read
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.steps import Inspection
from index_core.lifecycle.storage.records import STAGES, ReviewPlan, Stage
from index_core.lifecycle.storage.stored_context import context_from_json
from index_core.lifecycle.workflows import daily_close
from index_core.quality.results import Gate

BEFORE_APPROVAL = STAGES[:4]


def due_date(plan: ReviewPlan, stage: str) -> date:
    """The day after whose close the stage may run."""
    dates = plan.scheduled
    later = {
        "weight": dates.weighting_date,
        "announce": dates.announcement_date,
        "implement": plan.implementation_date,
    }
    return later.get(stage, dates.cut_off)


def prepare(session: IndexSession, review: str) -> None:
    """Runs the stages up to the basket that is put up for approval, unless it has been announced."""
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

        basis = basis_of(session, plan, {s: current[s] for s in STAGES[: STAGES.index(name)]})
        parent = list(basis.earlier.values())[-1] if basis.earlier else None
        workings, key = session.purpose.workings, (review, name, basis.known_at, session.rulebook.source)
        result = workings.result(key, partial(_compute, basis, plan, name))
        if stored and stored.passed:
            if stored.digest == result.digest(parent) and not _has_new_inputs(basis, plan, stored):
                session.progress(f"{session.code} {review} {name}: unchanged, version {stored.version}.")
                return stored
            _require_changeable(session, plan, name)

        def measures() -> pd.DataFrame:
            return MEASURES[name](basis, result, inheritance.previous_review(session, plan))

        table = partial(stage_table, basis, name, result)
        gate = workings.gate(session, Inspection(name, key, due_date(plan, name), basis.limits, measures, table))
        stage = _store(basis, plan, name, result, gate, parent)
        if not gate.passed:
            raise session.refusal(gate, f"the {name} stage of review {review}")
        if not session.back_test:
            session.progress(f"{session.code} {review} {name}: passed, version {stage.version}.")
            session.report_warnings(gate)
        return stage


def basis_of(session: IndexSession, plan: ReviewPlan, earlier: dict[str, Stage]) -> Basis:
    known_at = session.markets.latest_load()
    if "snapshot" in earlier:
        context = context_from_json(earlier["snapshot"].details["context"])
    else:
        context = inheritance.inherit(session, plan, known_at)
    goes_live = (plan.implementation_date, plan.effective_date)
    rulebook = rulebook_versions.stage_rulebook(session, plan, STAGES[len(earlier)])
    return Basis(session, rulebook, known_at, context, earlier, goes_live)


def is_up_to_date(session: IndexSession, stage: Stage) -> bool:
    """Whether running an implement stage again is sure to give the same."""
    revision = session.stored_rulebook(stage.rulebook_id).revision
    return (stage.known_at, revision) == (session.markets.latest_load(), revisions.CURRENT)


def _require_order(session: IndexSession, plan: ReviewPlan, name: str, current: dict[str, Stage]) -> None:
    named = f"{session.code} {plan.review}"
    if plan.skipped:
        raise WorkflowError(f"Review {named} has been skipped. `indexctl audit {session.code}` says why.")
    for earlier in STAGES[: STAGES.index(name)]:
        if earlier not in current or not current[earlier].passed:
            state = "failed its gate" if earlier in current else "has not run"
            raise WorkflowError(
                f"{named} cannot {name}: its {earlier} stage {state}. "
                f"Run it with `indexctl review {named}`, or clear its task in Airflow."
            )
    if name in BEFORE_APPROVAL[1:] and not plan.announced and not _has_same_rules(session, plan, current["snapshot"]):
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
        raise NotYetError(f"{waiting} the prices of {day}; {loaded}. Load them with `indexctl load`.")
    if span[0] > day:
        raise WorkflowError(f"{waiting} the prices of {day}, but prices start on {span[0]}. Load earlier ones.")


def _compute(basis: Basis, plan: ReviewPlan, name: str) -> Result:
    session = basis.session
    if name == "announce":
        return Result.of(
            {},
            approved_by=[a.decided_by for a in session.ledger.approvals(basis.earlier["weight"].stage_id)],
            implementation_date=str(plan.implementation_date),
            effective_date=str(plan.effective_date),
            amendment=session.ledger.amendment_reason(plan.review),
            back_test=session.back_test,
            **changes_since_weighting(basis),
        )
    result = COMPUTATIONS[name](basis)
    return with_changes(basis, result, inheritance.standing_weights(session, plan)) if name == "weight" else result


def _has_same_rules(session: IndexSession, plan: ReviewPlan, snapshot: Stage) -> bool:
    then, now = (
        session.stored_rulebook(snapshot.rulebook_id),
        rulebook_versions.stage_rulebook(session, plan, "snapshot"),
    )
    if then is now:
        return True
    changes = rulebook_diff.differences(then, now)
    return then.revision == now.revision and not any(change.applies == "from the next review" for change in changes)


def _has_new_inputs(basis: Basis, plan: ReviewPlan, stored: Stage) -> bool:
    """The snapshot also freezes the rules and the price history, which its facts need not show."""
    if stored.stage != "snapshot":
        return False
    first = first_day_read(basis.rules, basis.dates)
    changed = basis.session.markets.changed_datasets(stored.known_at, first, basis.dates.cut_off)
    return bool(changed & {"prices", "fx", "corporate_actions"}) or not _has_same_rules(basis.session, plan, stored)


def _require_changeable(session: IndexSession, plan: ReviewPlan, name: str) -> None:
    named = f"{session.code} {plan.review}"
    if name == "implement":
        if session.restatement_id is None and daily_close.has_closed_after(session, plan.implementation_date):
            raise WorkflowError(
                f"Corrected inputs change the basket of {named}, which is already in the levels. "
                f"Preview the effect with `indexctl restate {session.code}`."
            )
    elif plan.announced:
        raise WorkflowError(
            f"{named} has been announced, and the inputs of its {name} stage have changed since. Nothing was "
            f"stored. To change the review, run `indexctl amend {named} --reason '...'` first."
        )


def _store(basis: Basis, plan: ReviewPlan, name: str, result: Result, gate: Gate, parent: Stage | None) -> Stage:
    session = basis.session
    with session.ledger.transaction():
        session.ledger.save_plan(plan)
        lapsed = approval.supersede(session, plan.review, name)
        digest = later(lambda: result.digest(parent)) if session.purpose.unchecked else result.digest(parent)
        stage = session.ledger.add_stage(
            result.frames,
            gate,
            result.details,
            index_code=session.code,
            review=plan.review,
            stage=name,
            passed=gate.passed,
            digest=digest,
            parent_id=parent.stage_id if parent else None,
            known_at=basis.known_at,
            rulebook_id=rulebook_versions.id_of(session, basis.rulebook),
            created_by=session.actor,
        )
        if name == "announce" and gate.passed and not session.back_test and inheritance.launch_before(session, plan):
            session.ledger.mark_live()
        failed = [check.name for check in gate.failures]
        extras = {key: value for key, value in {"failed": failed, "superseded": lapsed}.items() if value}
        session.record(
            "gate_failed" if failed else name, plan.review, None, stage=name, version=stage.version, **extras
        )
    session.remember(stage, result.frames)
    return stage
