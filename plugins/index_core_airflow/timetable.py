"""Starts one run for each review in a rulebook's calendar, after the close of its cut-off."""

from datetime import date, datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pendulum
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction, Timetable

from index_core.common import clock

if TYPE_CHECKING:
    from index_core.rules.rulebook import Rulebook

# Longer than the gap between two reviews, plus the length of one.
_REACH = timedelta(800)


class ReviewTimetable(Timetable):
    description = "After the close of each review's reference date"

    def __init__(self, source: str) -> None:
        # The scheduler rebuilds the timetable from the database, where it cannot reach the rulebook's file.
        self.source = source

    @property
    def summary(self) -> str:
        return "Review calendar"

    def serialize(self) -> dict[str, Any]:
        return {"source": self.source}

    @classmethod
    def deserialize(cls, data: dict[str, Any]) -> "ReviewTimetable":
        return cls(data["source"])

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
            start = max(start for start in self._starts(clock.today()) if start <= clock.now())
        if restriction.latest and start > restriction.latest:
            return None
        return DagRunInfo.exact(pendulum.instance(start))

    def generate_run_id(self, *, run_type: Any, run_after: pendulum.DateTime, data_interval: Any, **extra: Any) -> str:
        from index_core.pipeline.plans import review_under_way

        if run_type == "scheduled":
            return run_type.generate_run_id(suffix=review_under_way(self._rulebook, run_after))
        return super().generate_run_id(run_type=run_type, run_after=run_after, data_interval=data_interval, **extra)

    @cached_property
    def _rulebook(self) -> "Rulebook":
        from index_core.rules.catalog import parse_rulebook

        return parse_rulebook(self.source, "the DAG's rulebook")

    def _starts(self, near: date) -> list[datetime]:
        from index_core.rules.schedule import reviews_between

        return [clock.after_the_close(d.cut_off) for d in reviews_between(self._rulebook, near - _REACH, near + _REACH)]
