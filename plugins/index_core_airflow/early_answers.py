"""Holds back an answer that comes within moments of its question, as a script's does.

If a task resumes before the scheduler has seen it pause, Airflow fails the try, and the retry asks again.
"""

import asyncio
import re
from typing import Any

from index_core.common import clock

_SETTLING_SECONDS = 6
_ANSWERING = re.compile(r"/api/v2/dags/([^/]+)/dagRuns/([^/]+)/taskInstances/([^/]+)/-1/hitlDetails$")


class EarlyAnswers:
    def __init__(self, app: Any) -> None:
        self.app = app

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        if answering := scope.get("method") == "PATCH" and _ANSWERING.search(scope["path"]):
            await asyncio.sleep(await asyncio.to_thread(_seconds_to_wait, *answering.groups()))
        await self.app(scope, receive, send)


def _seconds_to_wait(dag_id: str, run_id: str, task_id: str) -> float:
    from airflow.models import TaskInstance
    from airflow.utils.session import create_session

    with create_session(scoped=False) as session:
        task = TaskInstance.get_task_instance(dag_id, run_id, task_id, -1, session=session)
        age = (clock.now() - task.updated_at).total_seconds() if task and task.updated_at else _SETTLING_SECONDS
    return min(max(_SETTLING_SECONDS - age, 0), _SETTLING_SECONDS)
