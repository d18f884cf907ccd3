"""Holds back an answer to one of our requests that comes within moments of its question, as a script's does.

If a task resumes before the scheduler has heard that its worker has ended, Airflow fails the try, and the retry asks
again. A worker may notice its task's end a whole heartbeat late, and the scheduler then needs a turn of its loop.
"""

import asyncio
import re
from typing import Any

from index_core.common import clock
from index_core_airflow.fresh_requests import latest_requests

_SCHEDULER_SECONDS = 5
ANSWERING = re.compile(
    r"/api/v2/dags/(?P<dag_id>[^/]+)/dagRuns/(?P<run_id>[^/]+)/taskInstances/(?P<task_id>[^/]+)/[^/]+/hitlDetails$"
)


class EarlyAnswers:
    def __init__(self, app: Any) -> None:
        self.app = app

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        if answering := scope.get("method") == "PATCH" and ANSWERING.search(scope["path"]):
            await asyncio.sleep(await asyncio.to_thread(_seconds_to_wait, answering.groupdict()))
        await self.app(scope, receive, send)


def _seconds_to_wait(task: dict[str, str]) -> float:
    from airflow.configuration import conf
    from airflow.utils.session import create_session

    settling = conf.getint("workers", "min_heartbeat_interval") + _SCHEDULER_SECONDS
    with create_session(scoped=False) as session:
        paused_at = [detail.task_instance.updated_at for detail, _ in latest_requests(session, **task)]
    age = min(((clock.now() - moment).total_seconds() for moment in paused_at if moment), default=settling)
    return min(max(settling - age, 0), settling)
