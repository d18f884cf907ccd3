"""Tasks that an operator triggers with a form, in their own name."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from airflow.sdk.exceptions import AirflowSkipException

from index_core.common.identity import SCHEDULER
from index_core.errors import IndexCoreError, WorkflowError
from index_core_airflow.asking import LOOK_AGAIN, Answer, AskingTask
from index_core_airflow.base import IndexCoreTask, basket_asset
from index_core_airflow.installation import named

if TYPE_CHECKING:
    from index_core.pipeline.session import Session

Operation = Callable[["Session", dict[str, Any]], object]


def _submitted_by(context: Any) -> str:
    """Who filled in the form. That covers one try: anyone may clear a task, and the person may have changed their
    mind before a retry."""
    run = context["dag_run"]
    person: str = run.triggering_user_name or SCHEDULER
    if run.clear_number or context["task_instance"].try_number > 1:
        raise WorkflowError(
            f"This task was cleared or retried, and {person} has not asked again, so nothing was done. To ask in your "
            f"own name, trigger {run.dag_id} again. If the first try left a request waiting, confirm it on the Indexes "
            f"page or with the {named('confirm_request')} DAG."
        )
    return person


def _resume_closes(task: IndexCoreTask, context: Any, code: str) -> None:
    """The index's closes may have been held up by what has just been put right."""
    for alias in task.outlets:
        context["outlet_events"][alias].add(basket_asset(code))


class ChangeTask(AskingTask):
    """Makes a change. If that needs more people than one, it asks for them until the request has ended."""

    def change(self, context: Any, **kept: Any) -> None:
        raise NotImplementedError

    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.pipeline.consent import AwaitingConfirmation

        if "request" in kept:
            self.see_through(context, kept["request"], kept.get("answer"), kept.get("shown"))
            return
        try:
            self.change(context, **kept)
        except AwaitingConfirmation as waiting:
            self.see_through(context, waiting.request.request_id)

    def see_through(self, context: Any, number: int, answer: Answer | None = None, shown: str | None = None) -> None:
        from index_core.pipeline.oversight.request_details import describe
        from index_core.reporting.approval_request import as_markdown_text
        from index_core.store import audit
        from index_core.store.postgres.opening import open_database
        from index_core.store.results import requests

        with open_database() as db:
            code = requests.get(db, number).index_code
            refusal = self._record(code, number, answer) if answer else None
            self.follow(context, code, audit.latest_about(db, [code])[code])
            request = requests.get(db, number)
            details = describe(db, request) if request.status == "pending" else []
        if request.status == "applied":
            if refusal and answer and not answer.approved:
                raise WorkflowError(
                    f"Request {number} had been confirmed before {answer.user} rejected it, and stands."
                )
            _resume_closes(self, context, code)
            return
        if request.status != "pending":
            raise AirflowSkipException(f"Request {number} is {request.status}. Nothing has changed.")
        agreed = f"It needs {request.required} people. Agreed so far: {', '.join(request.confirmed_by) or 'nobody'}."
        body = "\n\n".join(map(as_markdown_text, [request.summary, " ".join([*details, agreed])]))
        if answer or body != shown:
            notice = f"**The last answer was not accepted.** {as_markdown_text(refusal)}\n\n" if refusal else ""
            self.ask(context, code, f"{code}: confirm request {number}", notice + body, str(number))
        self.park(str(number), LOOK_AGAIN, request=number, shown=body)

    def _record(self, code: str, number: int, answer: Answer) -> str | None:
        """Returns why the answer was refused, if it was."""
        from index_core.pipeline.oversight import confirming
        from index_core.reporting.publish import publishing

        with self.session(code, answer.user) as session, publishing(session):
            try:
                if answer.approved:
                    confirming.confirm(session, number, answer.comment)
                else:
                    confirming.decline(session, number, answer.comment)
            except IndexCoreError as refusal:
                session.record("answer_refused", reason=str(refusal), request=number)
                return str(refusal)
        return None


class OperationTask(ChangeTask):
    def __init__(self, *, operation: Operation, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.operation = operation

    def change(self, context: Any, **kept: Any) -> None:
        from index_core.reporting.publish import publishing

        form = context["params"]
        with self.session(form["index"], _submitted_by(context), form.get("review")) as session, publishing(session):
            self.operation(session, form)
        _resume_closes(self, context, session.code)


class ConfirmTask(ChangeTask):
    """Shows a request that was made elsewhere."""

    def change(self, context: Any, **kept: Any) -> None:
        self.see_through(context, context["params"]["request"])


class RestateTask(ChangeTask):
    """Shows the differences, and republishes exactly those once they are approved."""

    def change(self, context: Any, **kept: Any) -> None:
        from index_core.lifecycle.workflows import restate
        from index_core.reporting.approval_request import restatement_request
        from index_core.reporting.publish import publishing
        from index_core.store import audit

        form, answer = context["params"], kept.get("answer")
        current_rules = bool(form.get("current_rules"))
        with self.session(form["index"], answer.user if answer else _submitted_by(context)) as session:
            if answer is None:
                with session.exclusive():
                    preview = restate.preview(session, current_rules=current_rules)
                    self.follow(context, session.code, audit.latest_about(session.db, [session.code])[session.code])
                if preview.first is None:
                    raise AirflowSkipException(f"No correction reaches {session.code}'s closes.")
                if kept.get("asked") != preview.reference:
                    body = restatement_request(preview, form["reason"])
                    self.ask(context, session.code, f"{session.code}: approve a restatement", body, preview.reference)
                self.park(preview.reference)
            if not answer.approved:
                session.record("restatement_rejected", reason=answer.comment)
                raise AirflowSkipException("The restatement was rejected. Nothing has changed.")
            with publishing(session):
                notice = form.get("notice") or ""
                done = restate.publish(
                    session, form["reason"], answer.reference, current_rules=current_rules, notice=notice
                )
                self.say(f"Restated {done.summary}")
        _resume_closes(self, context, session.code)
