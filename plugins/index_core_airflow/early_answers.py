"""Lets an answer to one of our requests through only when its task is at rest, and has seen all that has happened.

If a task resumes before the scheduler has heard that its worker has ended, Airflow fails the try and the answer is
lost. And Airflow would accept an answer for a task that has ended, which nobody then reads.
"""

import asyncio
import re
import time
from typing import Any

from index_core_airflow.fresh_requests import latest_requests
from index_core_airflow.waking import is_at_rest, outdated

_LONGEST_HOLD_SECONDS = 120
_ENDED = ("success", "skipped", "failed", "upstream_failed", "removed")
ANSWERING = re.compile(
    r"/api/v2/dags/(?P<dag_id>[^/]+)/dagRuns/(?P<run_id>[^/]+)/taskInstances/(?P<task_id>[^/]+)/[^/]+/hitlDetails$"
)


class EarlyAnswers:
    def __init__(self, app: Any) -> None:
        self.app = app

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        answering = scope.get("method") == "PATCH" and ANSWERING.search(scope["path"])
        if answering and (refusal := await _once_it_can_be_heard(answering.groupdict())):
            from starlette.responses import JSONResponse

            await JSONResponse({"detail": refusal}, 409)(scope, receive, send)
        else:
            await self.app(scope, receive, send)


async def _once_it_can_be_heard(task: dict[str, str]) -> str | None:
    """Returns why the answer cannot be taken, if it cannot."""
    deadline = time.monotonic() + _LONGEST_HOLD_SECONDS
    while (state := await asyncio.to_thread(_state_of, task)) == "busy" and time.monotonic() < deadline:
        await asyncio.sleep(0.5)
    return {
        "busy": "This request is being brought up to date, and your answer was not recorded. Give it again shortly.",
        "ended": "This request has been settled elsewhere, so your answer changes nothing. See the Indexes page.",
    }.get(state)


def _state_of(task: dict[str, str]) -> str:
    from airflow.utils.session import create_session

    with create_session(scoped=False) as session:
        for detail, _ in latest_requests(session, **task):
            if detail.task_instance.state in _ENDED:
                return "ended"
            if not is_at_rest(detail.task_instance) or outdated(session, **task):
                return "busy"
    return "ready"
