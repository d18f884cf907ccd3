"""Trading sessions by exchange, from `exchange_calendars`."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import cache
from importlib.metadata import version

import numpy as np

from index_core.common.files import written_whole
from index_core.common.home import home
from index_core.errors import RulebookError

WEEKDAYS = "weekdays"

# The library's default bounds are 20 years back and one ahead; base dates and schedules need more.
_FIRST_DAY = date(1990, 1, 1)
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
    name = _SAME_HOLIDAYS.get(name, name)
    return dict(_kept("names", _list_names).tolist()).get(name)


@cache
def _recorded_sessions(name: str) -> tuple[np.datetime64, np.datetime64, np.ndarray]:
    days = _kept(name, lambda: _list_sessions(name))
    return days[0], days[1], days[2:]


def _kept(name: str, build: Callable[[], np.ndarray]) -> np.ndarray:
    """Building a calendar takes up to seconds, and every task is a new process, so each is kept on disk."""
    path = home() / "cache" / f"calendars-{version('exchange_calendars')}-{date.today().year}" / f"{name}.npy"
    with suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(path))
    built = build()
    with suppress(OSError), written_whole(path) as draft, draft.open("wb") as file:
        np.save(file, built)
    return built


def _list_names() -> np.ndarray:
    import exchange_calendars

    return np.array(
        [(name, exchange_calendars.resolve_alias(name)) for name in exchange_calendars.get_calendar_names()]
    )


def _list_sessions(name: str) -> np.ndarray:
    """The first and last day that the library covers, then its sessions."""
    import exchange_calendars
    import pandas as pd
    from exchange_calendars.calendar_utils import _default_calendar_factories

    kind = _default_calendar_factories[name]
    first, horizon = pd.Timestamp(_FIRST_DAY), pd.Timestamp(date.today().year + _YEARS_AHEAD, 12, 31)
    start, end = max(first, kind.bound_min() or first), min(horizon, kind.bound_max() or horizon)
    calendar = exchange_calendars.get_calendar(name, start=start, end=end)
    return np.array([start, end, *calendar.sessions.to_numpy()], "datetime64[D]")
