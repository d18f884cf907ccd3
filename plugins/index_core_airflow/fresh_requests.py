"""Keeps an approval request's text current.

Airflow keeps a task's first request for good: asking again, even after a clear, only resets the answer. An approver
would see the old basket. So once Airflow has accepted one of our requests, its new text is stored here.
"""

import json
import re
from typing import Any
from uuid import UUID

# The form field that names what is being approved. It also tells our requests from other DAGs'.
REFERENCE = "reference"

_ASKING = re.compile(r"/execution/hitlDetails/([0-9a-f-]{36})$")


class FreshRequests:
    def __init__(self, app: Any) -> None:
        self.app = app

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        asking = scope.get("method") == "POST" and _ASKING.search(scope["path"])
        if not asking:
            await self.app(scope, receive, send)
            return
        from starlette.concurrency import run_in_threadpool

        body, response = bytearray(), []

        async def listen() -> Any:
            message = await receive()
            body.extend(message.get("body", b""))
            return message

        async def hold(message: Any) -> None:
            response.append(message)

        await self.app(scope, listen, hold)
        if response[0]["status"] == 201:  # so Airflow has checked that the task itself is asking
            await run_in_threadpool(_store, UUID(asking[1]), json.loads(body))
        for message in response:
            await send(message)


def _store(task_instance: UUID, request: dict[str, Any]) -> None:
    from airflow.models.hitl import HITLDetail
    from airflow.utils.session import create_session
    from sqlalchemy import update

    if REFERENCE in (request.get("params") or {}):
        text = {name: request[name] for name in ("subject", "body", "params")}
        with create_session(scoped=False) as session:
            session.execute(update(HITLDetail).where(HITLDetail.ti_id == task_instance).values(text))
