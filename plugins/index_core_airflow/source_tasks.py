"""The task that fetches from one source."""

from datetime import UTC, datetime, timedelta
from typing import Any

from airflow.providers.standard.triggers.temporal import TimeDeltaTrigger

from index_core.common import clock
from index_core.common.identity import SCHEDULER
from index_core.errors import InputError
from index_core_airflow.base import IndexCoreTask

_LOOK_AGAIN = timedelta(minutes=2)
# A refused login is not tried so often that it would lock the account.
_AFTER_A_FAILURE = timedelta(minutes=30)
_LONGEST_WAIT = timedelta(hours=12)


class FetchTask(IndexCoreTask):
    """Keeps trying until the data has come, or the next run is near. The load itself wakes the closes."""

    def __init__(self, *, source: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.source = source

    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.pipeline.fetching.fetch import fetch, read_sources
        from index_core.store.postgres.opening import open_database

        given = {key: context["params"].get(key) for key in ("first", "last")}
        first, last = (day and datetime.fromisoformat(day).date() for day in given.values())
        with open_database() as db:
            (visit,) = fetch(db, [self.source], SCHEDULER, self.say, first=first or None, last=last or None)
        if not (troubles := " ".join([*visit.problems, *visit.late, *visit.awaited])):
            return
        since = datetime.fromtimestamp(kept.get("since") or clock.now().timestamp(), UTC)
        source, pause = read_sources()[self.source], _AFTER_A_FAILURE if visit.problems else _LOOK_AGAIN
        is_scheduled = context["dag_run"].run_type == "scheduled"
        if isinstance(source, InputError) or not (is_scheduled and source.schedule):
            raise InputError(troubles)
        if clock.now() + pause >= min(source.next_run(since), since + _LONGEST_WAIT):
            raise InputError(troubles)
        self.log.warning("%s Trying again in %s.", troubles, pause)
        self.defer(trigger=TimeDeltaTrigger(pause), method_name="resume", kwargs={"since": since.timestamp()})
