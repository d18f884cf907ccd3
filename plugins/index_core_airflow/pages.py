"""Serves the Indexes pages inside Airflow's API server, behind its login."""

from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from index_core.services.roles import Role


class LazyPages:
    """Every Airflow process loads the plugin, but only the API server should pay for importing the pages."""

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        await _pages()(scope, receive, send)


def role_of(user: Any, code: str) -> "Role | None":
    """What a logged-in user may do with an index, by any auth manager's rules. None if they may not see it."""
    from airflow.api_fastapi.app import get_auth_manager
    from airflow.api_fastapi.auth.managers.models.resource_details import DagAccessEntity, DagDetails

    from index_core_airflow.base import dag_id

    manager, dag = get_auth_manager(), DagDetails(id=dag_id(code, "daily"))
    if not manager.is_authorized_dag(method="GET", details=dag, user=user):
        return None
    if not manager.is_authorized_dag(method="POST", access_entity=DagAccessEntity.RUN, details=dag, user=user):
        return "viewer"
    return "admin" if manager.is_authorized_connection(method="PUT", user=user) else "operator"


def _may_load(user: Any) -> bool:
    from airflow.api_fastapi.app import get_auth_manager
    from airflow.api_fastapi.auth.managers.models.resource_details import DagAccessEntity, DagDetails

    return bool(
        get_auth_manager().is_authorized_dag(
            method="POST", access_entity=DagAccessEntity.RUN, details=DagDetails(id="ingest"), user=user
        )
    )


@cache
def _pages() -> Any:
    from airflow.api_fastapi.core_api.security import GetUserDep
    from airflow.configuration import conf

    from index_core.web.app import create_app
    from index_core.web.visitors import Visitor
    from index_core_airflow.base import dag_id
    from index_core_airflow.links import PAGES_PREFIX, page_url
    from index_core_airflow.steering import AirflowScheduler

    airflow_root = page_url().removesuffix(f"{PAGES_PREFIX}/")

    def logged_in(user: GetUserDep) -> Visitor:
        """Airflow refuses anyone else. Whoever may see an index's daily DAG may see its pages."""
        role = cache(lambda code: role_of(user, code))
        return Visitor(
            lambda code: role(code) is not None,
            page_url(),
            lambda code, kind: f"{airflow_root}/dags/{dag_id(code, kind)}",
            name=user.get_name(),
            may_act=lambda code: role(code) in ("operator", "admin"),
            may_load=_may_load(user),
            secret=conf.get("api", "secret_key"),
            scheduler=AirflowScheduler(user.get_name()),
        )

    return create_app(logged_in)
