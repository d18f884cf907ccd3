"""What a logged-in person may do with an index, by any auth manager's rules. This runs in the API server.

Whoever may trigger an index's daily DAG may act on the index. One form DAG serves all indexes, so `FormGuard` asks
that too, of whoever fills one in or answers its request.
"""

import asyncio
import json
import re
from typing import TYPE_CHECKING, Any

from index_core.errors import IndexCoreError
from index_core_airflow.early_answers import ANSWERING
from index_core_airflow.fresh_requests import latest_requests
from index_core_airflow.installation import find_installation

if TYPE_CHECKING:
    from index_core.services.roles import Role

# On the DAGs that take a form.
FORM_TAG = "index_core form"
_TRIGGERING = re.compile(r"/api/v2/dags/([^/]+)/dagRuns$")


def role_of(user: Any, code: str) -> "Role | None":
    """None if they may not see the index."""
    from airflow.api_fastapi.app import get_auth_manager
    from airflow.api_fastapi.auth.managers.models.resource_details import DagDetails

    from index_core_airflow.base import dag_id

    manager, daily = get_auth_manager(), dag_id(code, "daily")
    if not manager.is_authorized_dag(method="GET", details=DagDetails(id=daily), user=user):
        return None
    if not may_trigger(user, daily):
        return "viewer"
    return "admin" if manager.is_authorized_connection(method="PUT", user=user) else "operator"


def may_trigger(user: Any, dag_id: str) -> bool:
    from airflow.api_fastapi.app import get_auth_manager
    from airflow.api_fastapi.auth.managers.models.resource_details import DagAccessEntity, DagDetails

    run, dag = DagAccessEntity.RUN, DagDetails(id=dag_id)
    return bool(get_auth_manager().is_authorized_dag(method="POST", access_entity=run, details=dag, user=user))


class FormGuard:
    def __init__(self, app: Any) -> None:
        self.app = app

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        method = scope.get("method")
        triggering = method == "POST" and _TRIGGERING.search(scope["path"])
        answering = method == "PATCH" and ANSWERING.search(scope["path"])
        if not (found := triggering or answering) or not await asyncio.to_thread(_is_a_form, found[1]):
            await self.app(scope, receive, send)
            return
        from airflow.api_fastapi.core_api.security import bearer_scheme, get_user
        from starlette.exceptions import HTTPException
        from starlette.requests import Request
        from starlette.responses import JSONResponse

        request = Request(scope, receive)
        try:
            user = await get_user(request, None, await bearer_scheme(request))
            body = await request.body()
            if refusal := await asyncio.to_thread(_refusal, user, body, answering.groupdict() if answering else None):
                raise HTTPException(403, refusal)
        except HTTPException as error:
            await JSONResponse({"detail": error.detail}, error.status_code)(scope, receive, send)
            return
        unread = [{"type": "http.request", "body": body}]

        async def again() -> Any:
            return unread.pop() if unread else await receive()

        await self.app(scope, again, send)


def _is_a_form(dag_id: str) -> bool:
    from airflow.models.dag import DagTag
    from airflow.utils.session import create_session

    with create_session(scoped=False) as session:
        return bool(session.query(DagTag).filter_by(dag_id=dag_id, name=FORM_TAG).count())


def _refusal(user: Any, body: bytes, answered: dict[str, str] | None) -> str | None:
    try:
        find_installation()
        codes = _indexes_answered_for(answered) if answered else _indexes_in_form(body)
    except IndexCoreError as error:
        return str(error)
    barred = [code for code in codes if role_of(user, code) not in ("operator", "admin")]
    if not barred:
        return None
    return f"{user.get_name()} may not act on {barred[0]}. That needs the right to trigger its daily DAG."


def _indexes_answered_for(task: dict[str, str]) -> list[str]:
    from airflow.utils.session import create_session

    with create_session(scoped=False) as session:
        return [latest["index"] for _, latest in latest_requests(session, **task)]


def _indexes_in_form(body: bytes) -> list[str]:
    """Airflow itself refuses a form that is not well made."""
    from index_core.store.postgres.opening import open_database
    from index_core.store.results import requests

    try:
        form = dict(json.loads(body)["conf"])
    except (ValueError, LookupError, TypeError):
        return []
    codes = [str(form["index"]).strip()] if "index" in form else []
    if isinstance(number := form.get("request"), int | float):
        with open_database() as db:
            codes.append(requests.get(db, int(number)).index_code)
    return codes
