"""Calculates one stage of a review, runs its quality checks and stores the result, passed or failed."""

from datetime import date
from functools import partial

import pandas as pd

from index_core.calculation import revisions
from index_core.errors import WorkflowError
from index_core.lifecycle.closes.progress import has_closed_after
from index_core.lifecycle.governance import rulebook_diff, rulebook_versions
from index_core.lifecycle.reviews import approval, inheritance
from index_core.lifecycle.reviews.changes import changes_since_weighting, with_changes
from index_core.lifecycle.reviews.gate_inputs import MEASURES
from index_core.lifecycle.reviews.stage_inputs import Result, StageInputs, first_day_read
from index_core.lifecycle.reviews.stage_tables import stage_table
from index_core.lifecycle.reviews.stages import COMPUTATIONS
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.steps import GateInput
from index_core.lifecycle.storage.records import STAGES, ReviewPlan, Stage
from index_core.lifecycle.storage.stage_details import StageDetails
from index_core.messages import command, option
from index_core.quality.results import Gate


def due_date(plan: ReviewPlan, stage: str) -> date:
    """The day after whose close the stage may run."""
    dates = plan.scheduled
    later = {
        "weight": dates.weighting_date,
        "announce": dates.announcement_date,
        "implement": plan.implementation_date,
    }
    return later.get(stage, dates.cut_off)


def execute(session: IndexSession, plan: ReviewPlan, name: str) -> Stage:
    """Calculates a stage, checks it and stores it, unless the result is the same as the stored one.

    The caller ensures that the earlier stages have passed, and that the closes have reached the stage's date.
    """
    review = plan.review
    current = session.ledger.stages(plan.review)
    stored = current.get(name)
    inputs = basis_of(session, plan, {s: current[s] for s in STAGES[: STAGES.index(name)]})
    parent = list(inputs.earlier.values())[-1] if inputs.earlier else None
    key = (review, name, inputs.known_at, session.rulebook.source)
    with session.noting_a_stop(review):
        result = session.steps.result(key, partial(_compute, inputs, plan, name))
    if stored and stored.passed:
        if stored.digest == result.digest(parent) and not _has_new_inputs(inputs, plan, stored):
            session.progress(f"{session.code} {review} {name}: unchanged, version {stored.version}.")
            return stored
        _require_changeable(session, plan, name)

    def measures() -> pd.DataFrame:
        return MEASURES[name](inputs, result, inheritance.previous_review(session, plan))

    table = partial(stage_table, inputs, name, result)
    gate = session.steps.gate(session, GateInput(name, key, due_date(plan, name), inputs.limits, measures, table))
    stage = _store(inputs, plan, name, result, gate, parent)
    if not gate.passed:
        raise session.refusal(gate, f"the {name} stage of review {review}")
    if not session.back_test:
        session.progress(f"{session.code} {review} {name}: passed, version {stage.version}.")
        session.report_warnings(gate)
    return stage


def basis_of(session: IndexSession, plan: ReviewPlan, earlier: dict[str, Stage]) -> StageInputs:
    """The inputs of the stage that follows those in `earlier`, as of the latest load."""
    known_at = session.markets.latest_load()
    snapshot = earlier.get("snapshot")
    context = snapshot.context if snapshot else inheritance.inherit(session, plan, known_at)
    goes_live = (plan.implementation_date, plan.effective_date)
    rulebook = rulebook_versions.stage_rulebook(session, plan, STAGES[len(earlier)])
    return StageInputs(session, rulebook, known_at, context, earlier, goes_live)


def is_up_to_date(session: IndexSession, stage: Stage) -> bool:
    """Whether rerunning an implement stage is certain to give the same result."""
    revision = session.stored_rulebook(stage.rulebook_id).revision
    return (stage.known_at, revision) == (session.markets.latest_load(), revisions.CURRENT)


def _compute(inputs: StageInputs, plan: ReviewPlan, name: str) -> Result:
    session = inputs.session
    if name == "announce":
        details: StageDetails = {
            "approved_by": [each.decided_by for each in session.ledger.approvals(inputs.earlier["weight"].stage_id)],
            "implementation_date": str(plan.implementation_date),
            "effective_date": str(plan.effective_date),
            "amendment": session.ledger.amendment_reason(plan.review),
            "back_test": session.back_test,
        }
        return Result.of({}, **details | changes_since_weighting(inputs))
    result = COMPUTATIONS[name](inputs)
    return with_changes(inputs, result, inheritance.standing_weights(session, plan)) if name == "weight" else result


def has_same_rules(session: IndexSession, plan: ReviewPlan, snapshot: Stage) -> bool:
    then = session.stored_rulebook(snapshot.rulebook_id)
    now = rulebook_versions.stage_rulebook(session, plan, "snapshot")
    if then is now:
        return True
    changes = rulebook_diff.differences(then, now)
    return then.revision == now.revision and not any(change.applies == "from the next review" for change in changes)


def _has_new_inputs(inputs: StageInputs, plan: ReviewPlan, stored: Stage) -> bool:
    """Whether a snapshot's rules or price history have changed, which its own table need not show."""
    if stored.stage != "snapshot":
        return False
    first = first_day_read(inputs.rules, inputs.dates)
    changed = inputs.session.markets.changed_datasets(stored.known_at, first, inputs.dates.cut_off)
    return bool(changed & {"prices", "fx", "corporate_actions"}) or not has_same_rules(inputs.session, plan, stored)


def _require_changeable(session: IndexSession, plan: ReviewPlan, name: str) -> None:
    named = f"{session.code} {plan.review}"
    if name == "implement":
        if session.restatement_id is None and has_closed_after(session, plan.implementation_date):
            raise WorkflowError(
                f"Corrected inputs change the portfolio of {named}, which is already in the levels. "
                "Preview the effect with " + command("restate", session.code) + "."
            )
    elif plan.announced:
        raise WorkflowError(
            f"{named} has been announced, and the inputs of its {name} stage have changed since. Nothing was "
            "stored. To change the review, use "
            + command("amend", session.code, plan.review, option("reason", "'...'"))
            + " first."
        )


def _store(inputs: StageInputs, plan: ReviewPlan, name: str, result: Result, gate: Gate, parent: Stage | None) -> Stage:
    session = inputs.session
    with session.ledger.transaction():
        session.ledger.save_plan(plan)
        lapsed = approval.supersede(session, plan.review, name)
        digest = "" if session.options.unchecked else result.digest(parent)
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
            known_at=inputs.known_at,
            rulebook_id=rulebook_versions.id_of(session, inputs.rulebook),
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
