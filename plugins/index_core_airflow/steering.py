"""Keeps Airflow in step with what is done on the pages. It runs in the API server, after the role has been checked.

The store has the answer already, so a task that is cleared only reads it and goes on.
"""

from typing import Any

from airflow.api.common.trigger_dag import trigger_dag
from airflow.exceptions import DagNotFound
from airflow.models import DagModel, DagRun
from airflow.models.taskinstance import clear_task_instances
from airflow.utils.session import create_session
from airflow.utils.types import DagRunTriggeredByType

from index_core.lifecycle.governance.review_calendar import review_under_way
from index_core.rules.catalog import find_rulebook
from index_core.web.visitors import Scheduler
from index_core_airflow.base import dag_id
from index_core_airflow.installation import named
from index_core_airflow.timetable import scheduled_review

_TASKS = ("snapshot", "screen", "select", "weight", "approve", "announce", "implement")
# These have yet to read the store.
_NOT_BEGUN = (None, "scheduled", "queued")
_RUNS_SEARCHED = 200


class AirflowScheduler(Scheduler):
    def __init__(self, user: str) -> None:
        self._user = user

    def resume_closes(self, code: str) -> bool:
        with create_session(scoped=False) as session:
            return _is_running(dag_id(code, "daily"), session) and self._trigger(dag_id(code, "daily"), session)

    def resume_review(self, code: str, review: str, task: str | None, *, may_start: bool) -> bool:
        dag = dag_id(code, "review")
        with create_session(scoped=False) as session:
            runs = [run for run in DagRun.find(dag_id=dag, session=session) if _review_of(code, run) == review]
            newest = max(runs, key=lambda run: run.id, default=None)
            if newest is None:
                return may_start and _is_running(dag, session) and self._trigger(dag, session, review=review)
            for run in (run for run in runs if run is newest or run.state == "running"):
                _clear_from(task, run, session)
            return _is_running(dag, session)

    def start(self, work: str, **form: object) -> bool:
        with create_session(scoped=False) as session:
            return _is_running(named(work), session) and self._trigger(named(work), session, **form)

    def state_of(self, work: str, **form: object) -> str | None:
        with create_session(scoped=False) as session:
            runs = session.query(DagRun).filter_by(dag_id=named(work)).order_by(DagRun.id.desc()).limit(_RUNS_SEARCHED)
            return next((str(run.state) for run in runs if form.items() <= (run.conf or {}).items()), None)

    def _trigger(self, dag: str, session: Any, **conf: object) -> bool:
        try:
            trigger_dag(
                dag, triggered_by=DagRunTriggeredByType.UI, triggering_user_name=self._user, conf=conf, session=session
            )
        except DagNotFound:
            return False
        return True


def _is_running(dag: str, session: Any) -> bool:
    model = DagModel.get_dagmodel(dag, session=session)
    return bool(model and not model.is_paused and not model.is_stale)


def _review_of(code: str, run: Any) -> str:
    named = (run.conf or {}).get("review") or scheduled_review(run.run_id)
    return named or review_under_way(find_rulebook(code), run.logical_date or run.run_after)


def _clear_from(task: str | None, run: Any, session: Any) -> None:
    instances = {each.task_id: each for each in run.get_task_instances(session=session)}
    ordered = [instances[name] for name in _TASKS if name in instances]
    starts = [at for at, each in enumerate(ordered) if each.task_id == task or each.state == "failed"]
    if stale := [each for each in ordered[min(starts, default=len(ordered)) :] if each.state not in _NOT_BEGUN]:
        clear_task_instances(stale, session, run_on_latest_version=True)
