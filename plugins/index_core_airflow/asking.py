"""A task that asks a person to approve exactly what it shows."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NoReturn

from airflow.providers.standard.operators.hitl import ApprovalOperator
from airflow.sdk import Param
from airflow.sdk.exceptions import TaskAwaitingInput
from airflow.sdk.execution_time.hitl import upsert_hitl_detail

from index_core_airflow.base import IndexCoreTask
from index_core_airflow.fresh_requests import REFERENCE

# How soon an answer given on the command line is noticed.
LOOK_AGAIN = timedelta(minutes=10)


@dataclass(frozen=True)
class Answer:
    user: str
    approved: bool
    comment: str | None
    # Of what the person was looking at.
    reference: str


class AskingTask(IndexCoreTask):
    """`work` is given `answer` once someone has answered. It may ask again."""

    def ask(self, context: Any, subject: str, body: str, reference: str) -> None:
        fields = {
            "comment": Param("", type=["string", "null"], title="Comment", description="Kept in the audit log."),
            REFERENCE: Param(reference, type="string", enum=[reference], title="You are answering for"),
        }
        upsert_hitl_detail(
            ti_id=context["task_instance"].id,
            options=[ApprovalOperator.APPROVE, ApprovalOperator.REJECT],
            subject=subject,
            body=body,
            params={name: field.serialize() for name, field in fields.items()},
        )

    def park(self, reference: str, look_again: timedelta | None = None, **kept: Any) -> NoReturn:
        """Waits for the answer, holding neither a worker nor a trigger."""
        raise TaskAwaitingInput(method_name="resume", kwargs={"asked": reference, **kept}, timeout=look_again)

    def resume(self, context: Any, event: Any = None, **kept: Any) -> Any:
        if event and event.get("responded_by_user"):
            given = event["params_input"] or {}
            kept["answer"] = Answer(
                user=event["responded_by_user"]["name"],
                approved=event["chosen_options"] == [ApprovalOperator.APPROVE],
                comment=str(given.get("comment") or "").strip() or None,
                # A browser tab left open sends the reference that it still shows.
                reference=str(given.get(REFERENCE) or kept["asked"]),
            )
        return super().resume(context, **kept)
