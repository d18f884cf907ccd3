"""Keeps the text of an approval request current.

Airflow keeps a task's first request for good: asking again, even after a clear, only resets the answer. An approver
would see the old pro-forma. So a task also leaves its latest request as an XCom, and the API server copies that into
place before it shows any. That needs nothing of the execution API, which may be a server of its own.
"""

import asyncio
import json
import re
from typing import Any

# The form field that names what is being approved.
REFERENCE = "reference"
# The XCom that holds a task's latest request: its `subject`, `body` and `params`, and the code of its `index`.
LATEST_REQUEST = "index_core_request"

_SHOWING = re.compile(r"/(?:api/v2|ui)/dags/([^/]+)/.*hitlDetails")


class FreshRequests:
    def __init__(self, app: Any) -> None:
        self.app = app

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        if showing := scope.get("method") == "GET" and _SHOWING.search(scope["path"]):
            await asyncio.to_thread(_refresh, showing[1])
        await self.app(scope, receive, send)


def latest_requests(session: Any, **task: str) -> list[tuple[Any, dict[str, Any]]]:
    """Each of our requests that has no answer yet, with what its task last asked. `task` narrows them, by `dag_id`,
    `run_id` and `task_id`."""
    from airflow.models import TaskInstance
    from airflow.models.hitl import HITLDetail
    from airflow.models.xcom import XComModel

    same_task = [getattr(XComModel, key) == getattr(TaskInstance, key) for key in ("dag_id", "run_id", "task_id")]
    rows = session.query(HITLDetail, XComModel.value).filter(
        HITLDetail.responded_at.is_(None),
        HITLDetail.ti_id == TaskInstance.id,
        XComModel.key == LATEST_REQUEST,
        *same_task,
        *(getattr(TaskInstance, key) == value for key, value in task.items()),
    )
    return [(detail, json.loads(text)) for detail, text in rows]


def _refresh(dag_id: str) -> None:
    from airflow.utils.session import create_session

    with create_session(scoped=False) as session:
        for detail, latest in latest_requests(session, **({} if dag_id == "~" else {"dag_id": dag_id})):
            for name in ("subject", "body", "params"):
                setattr(detail, name, latest[name])
