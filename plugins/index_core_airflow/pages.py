"""Serves the Indexes pages inside Airflow's API server, behind its login."""

from functools import cache
from typing import Any


class LazyPages:
    """Every Airflow process loads the plugin, but only the API server should pay for importing the pages."""

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        await _pages()(scope, receive, send)


@cache
def _pages() -> Any:
    from airflow.api_fastapi.app import get_auth_manager
    from airflow.api_fastapi.auth.managers.models.resource_details import DagDetails
    from airflow.api_fastapi.core_api.security import GetUserDep

    from index_core.reporting.web import Visitor, create_app
    from index_core_airflow.base import dag_id
    from index_core_airflow.links import PAGES_PREFIX, page_url

    airflow_root = page_url().removesuffix(f"{PAGES_PREFIX}/")

    def logged_in(user: GetUserDep) -> Visitor:
        """Airflow refuses anyone else. Whoever may see an index's daily DAG may see its pages."""

        def may_see(code: str) -> bool:
            details = DagDetails(id=dag_id(code, "daily"))
            return bool(get_auth_manager().is_authorized_dag(method="GET", details=details, user=user))

        return Visitor(may_see, page_url(), lambda code, kind: f"{airflow_root}/dags/{dag_id(code, kind)}")

    return create_app(logged_in)
