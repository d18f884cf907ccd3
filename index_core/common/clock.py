"""The one place that asks what day it is."""

from datetime import UTC, date, datetime, time

# New York, the last large market to close, has closed by this time all year.
_AFTER_THE_CLOSE = time(21, 15, tzinfo=UTC)


def now() -> datetime:
    return datetime.now(UTC)


def today() -> date:
    return now().date()


def after_the_close(day: date) -> datetime:
    return datetime.combine(day, _AFTER_THE_CLOSE)
