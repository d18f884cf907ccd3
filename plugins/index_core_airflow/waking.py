"""Wakes a task that waits for an answer when something else has happened to its index, on a page or anywhere.

Such a task cannot also wait for a trigger, so the API server watches the audit log for it. The task then reads the
store, and asks anew or ends.
"""

import asyncio
import json
import logging
from threading import Lock
from typing import Any

from cachetools import TTLCache, cached

from index_core.common import clock
from index_core.errors import IndexCoreError
from index_core_airflow.installation import find_installation

# The XCom in which a waiting task leaves its index's code, and the last audit entry about it that it has seen.
SEEN = "index_core_seen"
_LOOK_SECONDS = 2
# A secrets backend may charge for each look-up.
_CONNECTION_SECONDS = 300
_SCHEDULER_SECONDS = 5


class Waking:
    """A middleware only so as to start with the API server's first request."""

    def __init__(self, app: Any) -> None:
        self.app = app
        self._watching: asyncio.Task[None] | None = None

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        if scope["type"] == "http" and not self._watching:
            self._watching = asyncio.create_task(_watch())
        await self.app(scope, receive, send)


async def _watch() -> None:
    while True:
        await asyncio.sleep(_LOOK_SECONDS)
        try:
            await asyncio.to_thread(_wake)
        except Exception as error:  # an outage is waited out
            logging.getLogger(__name__).warning("Waiting requests cannot be looked at: %s", error)


def is_at_rest(task: Any) -> bool:
    """Whether it waits for an answer, and the scheduler has had time to hear that its worker has ended. A worker may
    notice its task's end a whole heartbeat late."""
    from airflow.configuration import conf

    settling = conf.getint("workers", "min_heartbeat_interval") + _SCHEDULER_SECONDS
    return bool(task.state == "awaiting_input" and (clock.now() - task.updated_at).total_seconds() >= settling)


def outdated(session: Any, **task: str) -> list[Any]:
    """Our waiting tasks that have not seen the latest about their index. `task` narrows them."""
    from airflow.models import TaskInstance
    from airflow.models.xcom import XComModel

    from index_core.store import audit
    from index_core.store.postgres.database import connect

    waiting = session.query(TaskInstance, XComModel.value).filter(
        TaskInstance.state == "awaiting_input",
        XComModel.key == SEEN,
        *(getattr(XComModel, key) == getattr(TaskInstance, key) for key in ("dag_id", "run_id", "task_id")),
        *(getattr(TaskInstance, key) == value for key, value in task.items()),
    )
    if not (seen := [(instance, *json.loads(text)) for instance, text in waiting]):
        return []
    try:
        with connect(_database_url()) as db:
            latest = audit.latest_about(db, {code for _, code, _ in seen})
    except IndexCoreError:  # the task itself will say what is wrong, when it is answered
        return []
    return [instance for instance, code, entry in seen if latest[code] > entry]


@cached(TTLCache(1, ttl=_CONNECTION_SECONDS), lock=Lock())
def _database_url() -> Any:
    from index_core.store.postgres.database import database_url

    find_installation()
    return database_url()


def _wake() -> None:
    from airflow.models.trigger import handle_event_submit
    from airflow.triggers.base import TriggerEvent
    from airflow.utils.session import create_session

    with create_session(scoped=False) as session:
        for task in outdated(session):
            session.refresh(task, with_for_update={"of": type(task)})
            if is_at_rest(task):
                handle_event_submit(TriggerEvent({}), task_instance=task, session=session)
