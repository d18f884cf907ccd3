"""Trading sessions by exchange: what `exchange_calendars` lists, as the `holidays` dataset amends it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np

from index_core.common.files import written_whole
from index_core.common.home import home
from index_core.errors import RulebookError

if TYPE_CHECKING:
    import pandas as pd

WEEKDAYS = "weekdays"
# How many days before a calendar ends its users are warned.
NOTICE_DAYS = 60

# The library's default bounds are 20 years back and one ahead; base dates and schedules need more.
_FIRST_DAY = date(1990, 1, 1)
_YEARS_AHEAD = 16
# Each exchange, and the segments and venues that share its holidays but are not in the library.
_KEPT_BY = {
    "XNYS": "XCBO IEXG OTCM OTCQ OTCB PINX",
    "XNAS": "XNGS XNMS XNCM",
    "XTSE": "XCNQ NEOE",
    "XLON": "AIMX AQSE",
    "XDUB": "XMSM",
    "XPAR": "ALXP XMLI",
    "XFRA": "XBER XMUN",
    "XBER": "BERA BERB",
    "XHAM": "XHAN HAMA HAMB",
    "XSWX": "XVTX",
    "XMIL": "MTAA",
    "XMAD": "BMEX XMCE",
    "XSTO": "FNSE XNGM",
    "XOSL": "MERK",
    "ASEX": "XATH",
    "XTKS": "XJPX",
    "XKRX": "XKOS",
    "XMOS": "MISX",
    "XTAI": "ROCO",
    "XBOM": "XNSE",
    "XSHG": "XSHE",
}
_OPERATOR_OF = {venue: operator for operator, venues in _KEPT_BY.items() for venue in venues.split()}
# Results from before the library's version was recorded took these to open every weekday.
VENUES_ONCE_WITHOUT_HOLIDAYS = frozenset(_OPERATOR_OF) - {"XCBO", "XNGS", "XBER", "XNSE", "XSHE"}


@dataclass(frozen=True, eq=False)
class Listing:
    """One exchange's calendar in one version of the library: the days that it covers, and the sessions among them."""

    first: date
    last: date
    sessions: np.ndarray


class Calendars:
    """The sessions of every exchange. Where no calendar covers a day, every weekday is a session."""

    def __init__(
        self, holidays: "pd.DataFrame | None" = None, stored: Mapping[str, Listing | None] | None = None
    ) -> None:
        """`stored` listings, as an earlier result used them, take the place of the installed library's."""
        self.stored = stored or {}
        self._amended: dict[str, dict[date, bool]] = {}
        if holidays is not None:
            for exchange, day, held in holidays[["exchange", "date", "is_session"]].itertuples(index=False):
                self._amended.setdefault(exchange, {})[day.date()] = bool(held)
        self._years: dict[tuple[str, int], frozenset[date]] = {}

    def sessions(self, name: str, first: date, last: date) -> np.ndarray:
        """The `datetime64[D]` sessions of an exchange (a MIC, or `weekdays`) from `first` to `last`."""
        days = np.arange(np.datetime64(first), np.datetime64(last) + 1)
        held = np.is_busday(days)
        if listing := self._listing(name):
            known = listing.sessions
            covered = (days >= np.datetime64(listing.first)) & (days <= np.datetime64(listing.last))
            held = np.where(covered, known[np.searchsorted(known, days).clip(max=len(known) - 1)] == days, held)
        for day, is_session in self._amendments(name).items():
            if first <= day <= last:
                held[(day - first).days] = is_session
        return days[held]

    def is_session(self, name: str, day: date) -> bool:
        if (name, day.year) not in self._years:
            year = self.sessions(name, date(day.year, 1, 1), date(day.year, 12, 31))
            self._years[name, day.year] = frozenset(year.tolist())
        return day in self._years[name, day.year]

    def end(self, name: str) -> date | None:
        """The last day whose holidays are known. Any holiday loaded for the next year extends it to that year's end."""
        listing = self._listing(name)
        if listing is None:
            return None
        listed_years = {day.year for day, is_session in self._amendments(name).items() if not is_session}
        last = _last_fully_listed(listing)
        while last.year + 1 in listed_years:
            last = date(last.year + 1, 12, 31)
        return last

    def ends_before(self, names: Iterable[str], day: date) -> dict[str, date]:
        """Those of these calendars that do not reach `day`, and where each ends."""
        return {name: last for name in sorted(set(names)) if (last := self.end(name)) and last < day}

    def unknown(self, names: Iterable[str], day: date) -> dict[str, str]:
        """A warning for each of these calendars that does not reach `day`."""
        return {name: ending_notice(name, last) for name, last in self.ends_before(names, day).items()}

    def _listing(self, name: str) -> Listing | None:
        return self.stored[name] if name in self.stored else installed_listing(name)

    def _amendments(self, name: str) -> dict[date, bool]:
        """An exchange's own row overrules that of the operator whose holidays it keeps."""
        if not self._amended:
            return {}
        lineage = reversed(list(_lineage(name)))
        return {day: held for each in lineage for day, held in self._amended.get(each, {}).items()}


LIBRARY = Calendars()
# An earlier fall in the count of closures is a true change of the exchange's holidays.
_FULLY_LISTED_UNTIL = 2023
_listings_read: dict[str, Listing | None] = {}


def _last_fully_listed(listing: Listing) -> date:
    """Some calendars list their moving holidays only up to some year, and do not say so. Every year after that one has
    far fewer closures than the five years up to it."""
    years = np.arange(listing.first.year + 1, listing.last.year + 1)
    starts = np.array([date(year, 1, 1) for year in [*years, listing.last.year + 1]], "datetime64[D]")
    closures = np.zeros(len(years))
    for weekday in ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"):
        sessions = listing.sessions[np.is_busday(listing.sessions, weekday)]
        closed = np.busday_count(starts[:-1], starts[1:], weekday) - np.diff(sessions.searchsorted(starts))
        closures += np.where(closed < 26, closed, 0)  # closed most weeks, it is that year's weekend
    for at in range(5, len(years) - 2):
        if years[at] > _FULLY_LISTED_UNTIL and closures[at:].max() < 0.7 * closures[at - 5 : at].mean():
            return date(int(years[at]) - 1, 12, 31)
    return listing.last


def ending_notice(name: str, last: date) -> str:
    return (
        f"The calendar of {name} ends on {last}, and after it a holiday may be taken for a session. "
        f"Load the holidays of {last.year + 1} into `holidays`, or upgrade exchange_calendars."
    )


def has_calendar(name: str) -> bool:
    return name == WEEKDAYS or _library_name(name) is not None


def sessions(name: str, first: date, last: date) -> np.ndarray:
    """An exchange's sessions by the installed library alone. An index uses its market's `calendars` instead."""
    if not has_calendar(name):
        raise RulebookError(f"There is no calendar for {name!r}. Use a MIC such as XNYS, or `{WEEKDAYS}`.")
    return LIBRARY.sessions(name, first, last)


@cache
def installed_version() -> str:
    return version("exchange_calendars")


def installed_listing(name: str) -> Listing | None:
    if name not in _listings_read and name != WEEKDAYS:
        library_name = _library_name(name)
        _listings_read[name] = _library_listing(library_name) if library_name else None
    return _listings_read.get(name)


def listings_read() -> dict[str, Listing | None]:
    """Every calendar that this process has read from the installed library, and so may have used in a result."""
    return dict(_listings_read)


def _lineage(name: str) -> Iterator[str]:
    """The exchange, then each one whose holidays it keeps."""
    yield name
    above = _library_names().get(name) or _OPERATOR_OF.get(name)
    if above and above != name:
        yield from _lineage(above)


def _library_name(name: str) -> str | None:
    return _library_names().get(list(_lineage(name))[-1])


@cache
def _library_names() -> dict[str, str]:
    return dict(_kept("names", _list_names).tolist())


@cache
def _library_listing(name: str) -> Listing:
    days = _kept(name, lambda: _list_sessions(name))
    return Listing(days[0].item(), days[1].item(), days[2:])


def _kept(name: str, build: Callable[[], np.ndarray]) -> np.ndarray:
    """Caches an array on disk. Building a calendar can take seconds, and every task is a new process."""
    path = home() / "cache" / f"calendars-{installed_version()}-{date.today().year}" / f"{name}.npy"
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

    start, end = pd.Timestamp(_FIRST_DAY), pd.Timestamp(date.today().year + _YEARS_AHEAD, 12, 31)
    with _holidays_within(start.year - 1, end.year + 1):
        try:
            calendar = exchange_calendars.get_calendar(name, start=start, end=end)
        except ValueError:  # it has bounds, which only a calendar built within them will tell
            bounded = exchange_calendars.get_calendar(name)
            start, end = max(start, bounded.bound_min() or start), min(end, bounded.bound_max() or end)
            calendar = exchange_calendars.get_calendar(name, start=start, end=end)
    return np.array([start, end, *calendar.sessions.to_numpy()], "datetime64[D]")


@contextmanager
def _holidays_within(first_year: int, last_year: int) -> Iterator[None]:
    """Limits pandas' holidays to these years. Working them out from 1970 to 2200 is most of a calendar's cost."""
    import pandas as pd
    from pandas.tseries.holiday import AbstractHolidayCalendar as Holidays

    usual = Holidays.start_date, Holidays.end_date
    Holidays.start_date, Holidays.end_date = pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31)
    try:
        yield
    finally:
        Holidays.start_date, Holidays.end_date = usual
