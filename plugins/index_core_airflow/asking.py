"""A task that asks a person to approve exactly what it shows."""

import json
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NoReturn

from airflow.providers.standard.operators.hitl import ApprovalOperator
from airflow.sdk import Param
from airflow.sdk.bases.xcom import BaseXCom
from airflow.sdk.exceptions import TaskAwaitingInput
from airflow.sdk.execution_time.hitl import upsert_hitl_detail

from index_core_airflow.base import IndexCoreTask
from index_core_airflow.fresh_requests import LATEST_REQUEST, REFERENCE
from index_core_airflow.waking import SEEN

# How soon a change that is not about the index itself, such as a corrected price, is noticed.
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

    def ask(self, context: Any, index: str, subject: str, body: str, reference: str) -> None:
        fields = {
            "comment": Param("", type=["string", "null"], title="Comment, for the audit log"),
            REFERENCE: Param(reference, type="string", enum=[reference], title="You are answering for"),
        }
        task = context["task_instance"]
        request: dict[str, Any] = {"subject": subject, "body": body}
        request["params"] = {name: field.serialize() for name, field in fields.items()}
        # `BaseXCom` writes to Airflow's database, where the API server reads it, whatever XCom backend is set.
        latest = json.dumps(request | {"index": index})
        BaseXCom.set(LATEST_REQUEST, latest, dag_id=task.dag_id, task_id=task.task_id, run_id=task.run_id)
        upsert_hitl_detail(ti_id=task.id, options=[ApprovalOperator.APPROVE, ApprovalOperator.REJECT], **request)

    def follow(self, context: Any, index: str, seen: int) -> None:
        """Has the task woken, once it has parked, by any audit entry about the index after `seen`."""
        task = context["task_instance"]
        BaseXCom.set(SEEN, json.dumps([index, seen]), dag_id=task.dag_id, task_id=task.task_id, run_id=task.run_id)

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
