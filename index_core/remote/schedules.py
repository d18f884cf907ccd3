"""When a source is fetched. The DAG processor reads this, so it imports nothing heavy."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo, available_timezones

from croniter import croniter
from pydantic import BaseModel, Field, field_validator

SOURCES_FILE = "sources.yaml"
# It becomes part of a DAG's id and of a folder's name.
SOURCE_NAME = r"[A-Za-z0-9_-]{1,80}"


class Scheduled(BaseModel):
    # A cron expression, in `zone`.
    schedule: str | None = None
    zone: str = "UTC"
    # A run fetches the data of this many days before. It is 1 for a vendor that delivers the next morning.
    days_behind: int = Field(0, ge=0)
    # How long after the scheduled time missing data counts as late.
    grace_minutes: int = Field(60, ge=0)

    @field_validator("schedule")
    @classmethod
    def _is_cron(cls, schedule: str | None) -> str | None:
        if schedule is not None and not (len(schedule.split()) == 5 and croniter.is_valid(schedule)):
            raise ValueError('write five cron fields in quotes, such as "30 21 * * 1-5"')
        return schedule

    @field_validator("zone")
    @classmethod
    def _is_a_zone(cls, zone: str) -> str:
        if zone != "UTC" and zone not in available_timezones():
            raise ValueError("write a time zone, such as America/New_York")
        return zone

    def due_through(self, now: datetime) -> date:
        """The last day whose data is due. With no schedule, a day's data is due once that day has ended."""
        local = now.astimezone(ZoneInfo(self.zone))
        if self.schedule is None:
            return local.date() - timedelta(1 + self.days_behind)
        last_run: datetime = croniter(self.schedule, local + timedelta(seconds=1)).get_prev(datetime)
        return last_run.date() - timedelta(self.days_behind)

    def late_through(self, now: datetime) -> date:
        return self.due_through(now - timedelta(minutes=self.grace_minutes))

    def next_run(self, now: datetime) -> datetime:
        assert self.schedule
        run: datetime = croniter(self.schedule, now.astimezone(ZoneInfo(self.zone))).get_next(datetime)
        return run.astimezone(UTC)
