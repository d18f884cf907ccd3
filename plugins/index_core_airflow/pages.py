"""Serves the Indexes pages inside Airflow's API server, behind its login."""

import asyncio
from functools import cache
from typing import Any

from index_core.errors import IndexCoreError
from index_core_airflow.access import may_trigger, role_of
from index_core_airflow.installation import find_installation, named


class LazyPages:
    """Every Airflow process loads the plugin, but only the API server should pay for importing the pages."""

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        from starlette.responses import PlainTextResponse

        try:
            await asyncio.to_thread(find_installation)
        except IndexCoreError as error:
            await PlainTextResponse(str(error), 503)(scope, receive, send)
        else:
            await _pages()(scope, receive, send)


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
            may_load=may_trigger(user, named("ingest")),
            secret=conf.get("api", "secret_key"),
            scheduler=AirflowScheduler(user.get_name()),
        )

    return create_app(logged_in)
