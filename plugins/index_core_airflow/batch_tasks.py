"""The tasks that close a large installation's indexes in batches."""

from datetime import date
from typing import Any

from airflow.sdk import AssetAlias
from airflow.sdk.exceptions import AirflowRuntimeError

from index_core.errors import IndexCoreError
from index_core.services import batches
from index_core_airflow.base import IndexCoreTask, dag_id, left_over_asset, levels_asset
from index_core_airflow.daily_tasks import INSIST_ON, day_insisted_on
from index_core_airflow.installation import current, named

# If a batch has been lost this often, one of its indexes may be what kills it.
_TRIES_TOGETHER = 2


def outcomes_alias() -> AssetAlias:
    """Stands for the assets of whichever indexes a batch turns out to hold."""
    return AssetAlias(named("index_core.batch_outcomes"))


class PlanTask(IndexCoreTask):
    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.store.postgres.opening import open_database

        with open_database() as db:
            return batches.plan_batches(db, current().indexes)


class BatchTask(IndexCoreTask):
    """Succeeds whatever becomes of its indexes, as only then does Airflow send the events that hand them over."""

    def __init__(self, *, codes: list[str], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.codes = codes

    def work(self, context: Any, **kept: Any) -> Any:
        ti, insist_on = context["ti"], day_insisted_on(context)
        paused = [code for code in self.codes if _is_paused(ti, code)]
        codes = [code for code in self.codes if code not in paused]
        if ti.try_number - (ti.max_tries - (self.retries or 0)) > _TRIES_TOGETHER:
            report = batches.BatchReport(left=dict.fromkeys(codes, IndexCoreError("Its batch keeps failing.")))
        else:
            report = self._close(codes, insist_on)

        for code in paused:
            self.say(f"{dag_id(code, 'daily')} is paused.")
        for waiting in report.waiting.values():
            self.say(waiting)
        for code in report.closed:
            context["outlet_events"][outcomes_alias()].add(levels_asset(code))
        for code, why in report.left.items():
            self.log.warning("%s is left to %s: %s", code, dag_id(code, "daily"), why)
            extra = {INSIST_ON: str(insist_on)} if insist_on else {}
            context["outlet_events"][outcomes_alias()].add(left_over_asset(code), extra=extra)
        return {"closed": [*report.closed], "waiting": [*report.waiting], "left": [*report.left], "paused": paused}

    def _close(self, codes: list[str], insist_on: date | None) -> batches.BatchReport:
        from index_core.store.postgres.opening import open_database

        with open_database() as db:
            return batches.close_batch(db, codes, insist_on, self.say)


def _is_paused(ti: Any, code: str) -> bool:
    try:
        return bool(ti.get_dag(dag_id(code, "daily")).is_paused)
    except AirflowRuntimeError as refusal:
        if (refusal.error.detail or {}).get("status_code") == 404:  # its rulebook is newer than the last parse
            return False
        raise
