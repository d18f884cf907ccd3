"""A source that is expected to have something for every trading day."""

from datetime import date

import numpy as np
from pydantic import Field, field_validator

from index_core.data.calendars import has_calendar
from index_core.pipeline.fetching.base import Fetch, Source
from index_core.store.market import fetched
from index_core.store.market.source import PostgresMarketSource


class DailySource(Source):
    # The exchange on whose trading days data is expected. By default, any on which a loaded security is listed.
    calendar: str | None = None
    # A reply with fewer rows is taken to be incomplete. With 0, a day may have no rows, and no file.
    least_rows: int = Field(1, ge=0)

    @field_validator("calendar")
    @classmethod
    def _is_known(cls, calendar: str | None) -> str | None:
        if calendar and not has_calendar(calendar):
            raise ValueError("give an exchange's code, such as XNYS, or `weekdays`")
        return calendar

    def due_days(self, fetch: Fetch, first: date) -> list[date]:
        """The trading days from `first` whose data should have come."""
        markets = PostgresMarketSource(fetch.db)
        calendars = markets.calendars(markets.latest_load())
        names = (
            [self.calendar] if self.calendar else [name for name in fetched.exchanges(fetch.db) if has_calendar(name)]
        )
        if first > fetch.due:
            return []
        days = [calendars.sessions(name, first, fetch.due) for name in names or ["weekdays"]]
        return list(np.unique(np.concatenate(days)).tolist())

    def look_for_gaps(self, fetch: Fetch) -> None:
        known = fetched.of_source(fetch.db, fetch.name).values()
        through = max((file.through for file in known if file.through), default=None)
        if through and not (fetch.is_dry_run or fetch.awaited or fetch.late or fetch.problems):
            excused = {file.day for file in known if file.state == "dismissed"}
            days = self.due_days(fetch, max(through, fetch.first))
            fetch.lacks("prices", [day for day in days if day > through and day not in excused])
