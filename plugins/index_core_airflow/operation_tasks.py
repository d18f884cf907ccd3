"""Tasks that an operator triggers with a form, in their own name."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from airflow.sdk.exceptions import AirflowSkipException

from index_core_airflow.asking import AskingTask
from index_core_airflow.base import SCHEDULER, IndexCoreTask, basket_asset

if TYPE_CHECKING:
    from index_core.pipeline.session import Session

Operation = Callable[["Session", dict[str, Any]], object]


def _triggered_by(context: Any) -> str:
    return context["dag_run"].triggering_user_name or SCHEDULER


def _resume_closes(task: IndexCoreTask, context: Any, code: str) -> None:
    """The index's closes may have been held up by what has just been put right."""
    for alias in task.outlets:
        context["outlet_events"][alias].add(basket_asset(code))


class OperationTask(IndexCoreTask):
    def __init__(self, *, operation: Operation, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.operation = operation

    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.reporting.publish import publishing

        form = context["params"]
        with self.session(form["index"], _triggered_by(context), form.get("review")) as session, publishing(session):
            self.operation(session, form)
        _resume_closes(self, context, session.code)


class RestateTask(AskingTask):
    """Shows the differences, and republishes exactly those once they are approved."""

    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.lifecycle import restate
        from index_core.reporting.approval_request import restatement_request
        from index_core.reporting.publish import publishing

        form, answer = context["params"], kept.get("answer")
        with self.session(form["index"], answer.user if answer else _triggered_by(context)) as session:
            if answer is None:
                preview = restate.preview(session)
                if preview.first is None:
                    raise AirflowSkipException(f"No correction reaches {session.code}'s closes.")
                body = restatement_request(preview, form["reason"])
                self.ask(context, f"{session.code}: approve a restatement", body, preview.reference)
                self.park(preview.reference)
            if not answer.approved:
                session.record("restatement_rejected", reason=answer.comment)
                raise AirflowSkipException("The restatement was rejected. Nothing has changed.")
            with publishing(session):
                self.say(f"Restated {restate.publish(session, form['reason'], answer.reference).summary}")
        _resume_closes(self, context, session.code)
