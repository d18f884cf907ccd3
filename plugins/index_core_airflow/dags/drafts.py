"""The DAG that back-tests a rulebook from the page “New index”."""

from typing import Any

from airflow.sdk import Param

from index_core_airflow.base import IndexCoreTask
from index_core_airflow.dags.common import DagMaker

_DOC = """Back-tests a rulebook that someone has written on the page “New index”, which starts this DAG and shows
the result.

The back-test runs in memory, through every quality gate. It stores nothing as an index, and publishes nothing."""


class TryRulebookTask(IndexCoreTask):
    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.pipeline.runs.drafts import try_draft
        from index_core.reporting.factsheet import factsheet_html
        from index_core.store.postgres.opening import open_database

        with open_database() as db:
            try_draft(db, context["params"]["draft"], factsheet_html)


def try_rulebook(make: DagMaker) -> None:
    with make(
        "try_rulebook",
        ["drafts"],
        {"retries": 0, "on_failure_callback": None},  # its author is watching the page, and can start it again
        description="Back-tests a draft rulebook for the page “New index”.",
        doc_md=_DOC,
        schedule=None,
        max_active_runs=1,  # so that drafts cannot crowd out the closes
        params={"draft": Param(type="integer", minimum=1, title="Draft", description="The draft's number.")},
    ):
        TryRulebookTask(task_id="back_test", doc_md="Stores the draft's factsheet, or the findings that stop it.")


BUILDERS = {"try_rulebook": try_rulebook}
