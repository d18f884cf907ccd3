"""Trading sessions by exchange, from `exchange_calendars`."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd

from index_core.errors import RulebookError

WEEKDAYS = "weekdays"

# The library's default bounds are 20 years back and one ahead; base dates and schedules need more.
_FIRST_DAY = pd.Timestamp("1990-01-01")
_YEARS_AHEAD = 16
# Venues that the library lacks, and the one whose holidays they keep.
_SAME_HOLIDAYS = {"XCBO": "XNYS", "XNGS": "XNYS", "XBER": "XFRA", "XNSE": "XBOM", "XSHE": "XSHG"}


def has_calendar(name: str) -> bool:
    return name == WEEKDAYS or _library_name(name) is not None


def sessions(name: str, first: date, last: date) -> np.ndarray:
    """The `datetime64[D]` sessions of an exchange (a MIC, or `weekdays`) from `first` to `last`.

    Beyond the years for which an exchange has published holidays, every weekday counts.
    """
    days = np.arange(np.datetime64(first), np.datetime64(last) + 1)
    if name == WEEKDAYS:
        return days[np.is_busday(days)]
    library_name = _library_name(name)
    if library_name is None:
        raise RulebookError(f"There is no calendar for {name!r}. Use a MIC such as XNYS, or `{WEEKDAYS}`.")
    start, end, known = _recorded_sessions(library_name)
    recorded = (days >= start) & (days <= end)
    listed = known[np.searchsorted(known, days).clip(max=len(known) - 1)] == days
    return days[np.where(recorded, listed, np.is_busday(days))]


@cache
def _library_name(name: str) -> str | None:
    import exchange_calendars

    name = _SAME_HOLIDAYS.get(name, name)
    return exchange_calendars.resolve_alias(name) if name in exchange_calendars.get_calendar_names() else None


@cache
def _recorded_sessions(name: str) -> tuple[np.datetime64, np.datetime64, np.ndarray]:
    import exchange_calendars
    from exchange_calendars.calendar_utils import _default_calendar_factories

    kind = _default_calendar_factories[name]
    horizon = pd.Timestamp(date.today().year + _YEARS_AHEAD, 12, 31)
    start = max(_FIRST_DAY, kind.bound_min() or _FIRST_DAY)
    end = min(horizon, kind.bound_max() or horizon)
    calendar = exchange_calendars.get_calendar(name, start=start, end=end)
    return np.datetime64(start.date()), np.datetime64(end.date()), calendar.sessions.to_numpy("datetime64[D]")
