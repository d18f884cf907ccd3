"""Times of day and time zones, as a rulebook writes them."""

from datetime import time
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Strict


def _as_time(given: Any) -> time:
    try:
        found = given if isinstance(given, time) else time.fromisoformat(given.zfill(5))
    except (AttributeError, ValueError):  # YAML reads a bare 18:30 as a number
        found = None
    if found is None or found.tzinfo:
        raise ValueError('write a time of day in quotes, such as "18:30"')
    return found


def _is_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        raise ValueError(f"{name!r} is not a time zone; use a name such as America/New_York") from None
    return name


TimeOfDay = Annotated[time, Strict(False), BeforeValidator(_as_time)]
Zone = Annotated[str, AfterValidator(_is_zone)]
