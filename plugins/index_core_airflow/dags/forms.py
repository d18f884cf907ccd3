"""DAGs that an operator triggers with a form. The audit log records who did, and why."""

from datetime import date
from typing import TYPE_CHECKING, Any

from airflow.providers.standard.operators.trigger_dagrun import TriggerDagRunOperator
from airflow.sdk import DAG, AssetAlias, Param, chain

from index_core_airflow.access import FORM_TAG
from index_core_airflow.base import RETRIES
from index_core_airflow.dags.common import DagMaker
from index_core_airflow.installation import named
from index_core_airflow.operation_tasks import ConfirmTask, OperationTask, RestateTask

if TYPE_CHECKING:
    from index_core.pipeline.session import Session

Form = dict[str, Any]
_HOW = """Trigger it and fill in the form. The audit log records your login and your reason. Where a rulebook asks for
two people, the task waits under Required Actions for the second. A form is good for one try: after a failure, trigger
it again instead of clearing the task."""


def text(title: str, description: str = "", **schema: Any) -> Param:
    return Param(type="string", minLength=1, title=title, description=description, **schema)


def optional(kind: str, title: str, description: str, **schema: Any) -> Param:
    return Param(None, type=["null", kind], title=title, description=description, **schema)


def put_right() -> AssetAlias:
    return AssetAlias(named("index_core.put_right"))


def form_dag(make: DagMaker, name: str, description: str, **fields: Param) -> DAG:
    index = text("Index", "Its code.", pattern=r"^\w+$")
    # A second try would be refused, and would hide why the first one failed.
    return operation_dag(make, name, description, retries=0, index=index, **fields)


def operation_dag(make: DagMaker, name: str, description: str, retries: int = RETRIES, **fields: Param) -> DAG:
    tasks = {"doc_md": description, "retries": retries}
    doc = f"{description}\n\n{_HOW}"
    return make(name, ["operations", FORM_TAG], tasks, description=description, doc_md=doc, params=fields)


def review() -> Param:
    return text("Review", "Its month, as YYYY-MM.", pattern=r"^\d{4}-\d{2}$")


def reason() -> Param:
    return text("Reason", "Internal: kept in the audit log, and never sent to clients.")


def notice() -> Param:
    return optional("string", "Notice to clients", "Published: what clients read about it.")


def flag(title: str, description: str) -> Param:
    return Param(False, type="boolean", title=title, description=description)


def launch(session: "Session", form: Form) -> None:
    from index_core.pipeline.runs import stored_run

    stored_run.run(session, form["launch"] and date.fromisoformat(form["launch"]), None, form["base_value"])


def waive(session: "Session", form: Form) -> None:
    from index_core.pipeline.oversight import waivers

    if form["withdraw"]:
        waivers.withdraw(session, {form["check"]: form["rows"]}, form["reason"])
    else:
        waivers.waive(session, form["check"], form["rows"], form["reason"])


def decide(session: "Session", form: Form) -> None:
    from index_core.pipeline.oversight import interventions

    day = date.fromisoformat(form["effective_date"])
    interventions.decide(
        session, form["decision"], form["security_id"], day, form["reason"], form["price"], form["notice"]
    )


def amend(session: "Session", form: Form) -> None:
    from index_core.lifecycle.workflows import interventions

    interventions.amend(
        session, form["review"], form["reason"], current_rules=form["current_rules"], notice=form["notice"]
    )


def postpone(session: "Session", form: Form) -> None:
    from index_core.lifecycle.workflows import interventions

    interventions.postpone(session, form["review"], date.fromisoformat(form["close"]), form["reason"], form["notice"])


def skip(session: "Session", form: Form) -> None:
    from index_core.lifecycle.workflows import interventions

    change = interventions.undo_skip if form.get("undo") else interventions.skip
    change(session, form["review"], form["reason"], form["notice"])


def adopt(session: "Session", form: Form) -> None:
    from index_core.common import site
    from index_core.common.files import on_this_machine
    from index_core.errors import InputError
    from index_core.pipeline.loading.inbox import ADOPTION_FOLDER
    from index_core.pipeline.takeover import agent_files

    paths = [site.place("inbox") / ADOPTION_FOLDER / form[name] for name in ("levels", "constituents")]
    if missing := [path for path in paths if not path.is_file()]:
        raise InputError(f"There is no file {missing[0]}. Put the agent's two files in that folder.")
    with on_this_machine(paths[0]) as levels, on_this_machine(paths[1]) as constituents:
        day = date.fromisoformat(form["close"])
        agent_files.adopt(session, levels, constituents, day, form["reason"], parallel=form["parallel"])


def make_live(session: "Session", form: Form) -> None:
    from index_core.pipeline.takeover import parallel_run

    parallel_run.go_live(session, form["reason"], form["notice"], accept_gaps=form["accept_gaps"])


def cease(session: "Session", form: Form) -> None:
    from index_core.lifecycle.workflows import standing

    standing.cease(session, date.fromisoformat(form["close"]), form["reason"], form["notice"], form["short_notice"])


def decline(session: "Session", form: Form) -> None:
    from index_core.lifecycle.workflows import correction_policy

    session.progress(f"Declined to restate {correction_policy.decline(session, form['reason']).summary}")


def adopt_index(make: DagMaker) -> None:
    file_name = r"^[^/\\.][^/\\]*$"
    with form_dag(
        make,
        "adopt_index",
        "Takes an index over from its calculation agent, with the two files that you have put in inbox/adopt/.",
        levels=text("Levels file", "The name of the agent's history of levels.", pattern=file_name),
        constituents=text("Constituents file", "The name of its index shares or weights.", pattern=file_name),
        close=text("Close", "The close at which the index is taken over.", format="date"),
        parallel=flag("Parallel run", "Run beside the agent until the index goes live."),
        reason=reason(),
    ):
        OperationTask(task_id="adopt", operation=adopt, outlets=[put_right()])


def go_live(make: DagMaker) -> None:
    with form_dag(
        make,
        "go_live",
        "Checks that a back-tested or parallel index is ready, makes it live, and publishes a launch notice.",
        reason=reason(),
        notice=notice(),
        accept_gaps=flag("Accept gaps", "End a parallel run that does not agree with the agent's figures."),
    ):
        OperationTask(task_id="go_live", operation=make_live)


def cease_index(make: DagMaker) -> None:
    with form_dag(
        make,
        "cease_index",
        "Ends a live index after one close, and tells its clients.",
        close=text("Last close", format="date"),
        reason=reason(),
        notice=text("Notice to clients", "Published: what clients read about it."),
        short_notice=optional("string", "Short notice", "Why it cannot wait for the rulebook's notice period."),
    ):
        OperationTask(task_id="cease", operation=cease, outlets=[put_right()])


def decline_restatement(make: DagMaker) -> None:
    with form_dag(
        make,
        "decline_restatement",
        "Records that a correction has been seen, and that the published levels stand.",
        reason=reason(),
    ):
        OperationTask(task_id="decline", operation=decline)


def launch_index(make: DagMaker) -> None:
    with form_dag(
        make,
        "launch_index",
        "Back-tests an index from its launch to the end of its data. Its own DAGs take over from there.",
        launch=optional("string", "Launch close", "Empty means the rulebook's base date.", format="date"),
        base_value=optional("number", "Base value", "Empty means the rulebook's."),
    ):
        OperationTask(task_id="launch", operation=launch)


def waive_check(make: DagMaker) -> None:
    with form_dag(
        make,
        "waive_check",
        "Lets named rows through a failed check. Then clear the review's failed task; a close resumes by itself.",
        check=text("Check", "As the gate named it, such as price_jump."),
        rows=Param(type="array", minItems=1, title="Rows", description="One a line, such as ACME@2025-03-14."),
        reason=reason(),
        withdraw=flag("Withdraw", "End these waivers instead."),
    ):
        OperationTask(task_id="waive", operation=waive, outlets=[put_right()])


def record_decision(make: DagMaker) -> None:
    with form_dag(
        make,
        "record_decision",
        "Adds, deletes, bars or readmits a security, or overrides one day's price, for one index.",
        decision=text(
            "Decision",
            "`exclude` bars the security from every review until an `allow`.",
            enum=["add", "delete", "exclude", "allow", "price"],
        ),
        security_id=text("Security"),
        effective_date=text("Effective date", format="date"),
        price=optional("number", "Price", "The overriding close, or a deletion's exit price."),
        reason=reason(),
        notice=notice(),
    ):
        OperationTask(task_id="decide", operation=decide)


def amend_review(make: DagMaker) -> None:
    with form_dag(
        make,
        "amend_review",
        "Reopens an announced or rejected review and runs it again.",
        review=review(),
        reason=reason(),
        notice=notice(),
        current_rules=flag("Current rules", "Apply edits of the rulebook made since the review began."),
    ):
        chain(
            OperationTask(task_id="amend", operation=amend),
            TriggerDagRunOperator(
                task_id="rerun",
                retries=RETRIES,
                doc_md="Starts the index's review DAG for the reopened review.",
                trigger_dag_id=named("{{ params.index | lower }}_review"),
                conf={"review": "{{ params.review }}"},
            ),
        )


def postpone_review(make: DagMaker) -> None:
    with form_dag(
        make,
        "postpone_review",
        "Moves a review's implementation to a later close.",
        review=review(),
        close=text("New implementation close", format="date"),
        reason=reason(),
        notice=notice(),
    ):
        OperationTask(task_id="postpone", operation=postpone, outlets=[put_right()])


def skip_review(make: DagMaker) -> None:
    with form_dag(
        make,
        "skip_review",
        "Leaves a review out. The constituents stay as they are until the next one.",
        review=review(),
        reason=reason(),
        notice=notice(),
        undo=flag("Undo", "Put a skipped review back instead. If its cut-off has passed, then trigger its review DAG."),
    ):
        OperationTask(task_id="skip", operation=skip, outlets=[put_right()])


def restate_levels(make: DagMaker) -> None:
    with form_dag(
        make,
        "restate_levels",
        "Previews what corrections do to published levels, then republishes.",
        reason=reason(),
        notice=notice(),
        current_rules=flag("Current rules", "Close past days under today's `calculation` rules, not their own."),
    ):
        RestateTask(task_id="restate", outlets=[put_right()])


def confirm_request(make: DagMaker) -> None:
    with operation_dag(
        make,
        "confirm_request",
        "Puts a change that needs another person under Required Actions, to be confirmed or declined.",
        request=Param(type="integer", minimum=1, title="Request", description="Its number, as on the Indexes page."),
    ):
        ConfirmTask(task_id="confirm", outlets=[put_right()])


BUILDERS = {
    builder.__name__: builder
    for builder in (
        launch_index,
        adopt_index,
        go_live,
        cease_index,
        decline_restatement,
        waive_check,
        record_decision,
        amend_review,
        postpone_review,
        skip_review,
        restate_levels,
        confirm_request,
    )
}
