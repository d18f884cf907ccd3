"""Starts one run for each review in a rulebook's calendar, after the close of its cut-off."""

import re
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pendulum
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction, Timetable

from index_core.common import clock

if TYPE_CHECKING:
    from index_core.rules.model.rulebook import Rulebook
    from index_core.rules.results import ReviewDates

# Longer than the gap between two reviews, plus the length of one.
_REACH = timedelta(800)


class ReviewTimetable(Timetable):
    description = "After the close of each review's reference date"

    def __init__(self, source: str, prefix: str = "") -> None:
        # The scheduler rebuilds the timetable from the database, where it cannot reach the rulebook's file.
        self.source = source
        self.prefix = prefix

    @property
    def summary(self) -> str:
        return "Review calendar"

    def serialize(self) -> dict[str, Any]:
        return {"source": self.source, "prefix": self.prefix}

    @classmethod
    def deserialize(cls, data: dict[str, Any]) -> "ReviewTimetable":
        return cls(data["source"], data.get("prefix", ""))

    def infer_manual_data_interval(self, *, run_after: pendulum.DateTime) -> DataInterval:
        return DataInterval.exact(run_after)

    def next_dagrun_info(
        self, *, last_automated_data_interval: DataInterval | None, restriction: TimeRestriction
    ) -> DagRunInfo | None:
        """Each review builds on the last, so none is passed over after an outage, whatever `catchup` says."""
        if last_automated_data_interval:
            last = last_automated_data_interval.start
            start = min(start for start in self._starts(last.date()) if start > last)
        elif restriction.catchup and restriction.earliest:
            start = min(start for start in self._starts(restriction.earliest.date()) if start >= restriction.earliest)
        else:
            begun = {start: dates for start, dates in self._starts(clock.today()).items() if start <= clock.now()}
            # A review may be cut off before the one before it is implemented.
            unfinished = (start for start, dates in begun.items() if dates.implementation_date >= clock.today())
            start = min(unfinished, default=max(begun))
        if restriction.latest and start > restriction.latest:
            return None
        return DagRunInfo.exact(pendulum.instance(start))

    def generate_run_id(self, *, run_type: Any, run_after: pendulum.DateTime, data_interval: Any, **extra: Any) -> str:
        """A review whose cut-off has been moved gets a second run. Airflow's scheduler dies on an id that is taken."""
        if run_type != "scheduled":
            return super().generate_run_id(run_type=run_type, run_after=run_after, data_interval=data_interval, **extra)
        starts = self._starts(run_after.date())
        review = starts[max(start for start in starts if start <= run_after)].review
        run_id = str(run_type.generate_run_id(suffix=review))
        dag = f"{self.prefix}{self._rulebook.code.lower()}_review"
        return f"{run_id}__{run_after:%Y-%m-%d}" if _is_taken(dag, run_id) else run_id

    @cached_property
    def _rulebook(self) -> "Rulebook":
        from index_core.rules.catalog import parse_rulebook

        return parse_rulebook(self.source, "the DAG's rulebook")

    def _starts(self, near: date) -> dict[datetime, "ReviewDates"]:
        from index_core.rules.schedule import reviews_between

        reviews = reviews_between(self._rulebook, near - _REACH, near + _REACH)
        return {self._rulebook.publish_by.after_the_close(dates.cut_off): dates for dates in reviews}


def scheduled_review(run_id: str) -> str | None:
    """The review for which the timetable made a run. Its date would not tell, as the schedule may have been edited."""
    named = re.fullmatch(r"scheduled__(\d{4}-\d{2})(__.*)?", run_id)
    return named[1] if named else None


def _is_taken(dag: str, run_id: str) -> bool:
    from airflow.models import DagRun
    from airflow.utils.session import create_session

    with create_session(scoped=False) as session:
        return bool(DagRun.find(dag_id=dag, run_id=run_id, session=session))
