"""Reads dates as people write them. The order of day and month is settled once, for a whole table."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from functools import cache, cached_property
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow as pa

from index_core.common import clock
from index_core.errors import InputError
from index_core.ingest.parsing.cells import TYPED, as_written, is_placeholder, words
from index_core.ingest.parsing.options import LoadOptions
from index_core.messages import joined, option

_MONTH_NAMES = (
    "january janvier januar janner enero gennaio januari janeiro",
    "february fevrier februar febrero febbraio februari fevereiro",
    "march mars marz mrz marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_TIME = re.compile(
    r"(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([AP]M)?\s*"
    r"(?:(?P<utc>Z|UTC|GMT)?\s*(?P<offset>[-+]\d\d:?(?:\d\d)?)?|(?P<named>[A-Z]{2,4}))(?:\[[\w/]+\])?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})\s?[-/.\s年]\s?(\d\d?)\s?[-/.\s月]\s?(\d\d?)[.日]?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.\s]\s?(\d\d?)[-/.\s]\s?(\d{4}|\d\d)\.?")
_EXCEL_EPOCH = date(1899, 12, 30)
_ORDERS = ("dmy", "mdy", "ymd")
_LATE_EVENING = time(22)
_SMALL_HOURS = time(2)
_FIRST_YEAR = 1900
_LAST_YEAR = 2200


class Unreadable(ValueError):
    """A cell that cannot be read as a date. The argument says why."""


class DateReader:
    """Reads the date cells of one table.

    `evidence` yields every date cell of the table, from which the order of day and month is inferred. `presumed` is the
    vendor's usual order, used only if the dates fit either. `zones` are the outermost time zones of the markets that
    the dates may belong to.
    """

    def __init__(
        self,
        options: LoadOptions,
        evidence: Callable[[], Iterable[pa.Array]] = tuple,
        zones: Sequence[str] = (),
        presumed: str | None = None,
    ) -> None:
        self._evidence = evidence
        self._format = _strptime_format(options.date_format)
        self._presumed = presumed
        self._zones = [_zone(zone, "timezone") for zone in ([options.timezone] if options.timezone else zones)]
        self._stamped_in = _zone(options.stamped_in, "stamped-in") if options.stamped_in else None
        # The cells read so far whose time has no zone, and is so near midnight that the date is uncertain.
        self.near_midnight: list[str] = []
        self._zone_is_given = bool(options.timezone)
        # One cache for each reader, because the same text can be a different day in another table.
        self._read_cell = cache(self._day_or_problem)

    def read(self, cells: pa.Array) -> tuple[np.ndarray, np.ndarray, Callable[[int], str]]:
        """Returns the dates, a mask of the unreadable cells, and a function from a cell's position to its problem."""
        encoded = cells.dictionary_encode()
        found = [*map(self._read_cell, encoded.dictionary.to_pylist()), None]
        which = np.asarray(encoded.indices.fill_null(len(found) - 1))
        days = np.array([day if isinstance(day, date) else None for day in found], "datetime64[s]")
        unreadable = np.array([isinstance(day, str) for day in found])
        problems = [each if isinstance(each, str) else "" for each in found]
        return days[which], unreadable[which], lambda at: problems[which[at]]

    def read_one(self, cell: str) -> date | None:
        day = self._read_cell(cell)
        return day if isinstance(day, date) else None

    def _day_or_problem(self, cell: str) -> date | str | None:
        try:
            return None if is_placeholder(cell) else self._parse(cell)
        except Unreadable as error:
            problem: str = error.args[0]  # `str(error)` would keep only the text of a `Message`
            return problem
        except (ValueError, OverflowError):
            return "is not a date. Write it as YYYY-MM-DD, or describe it with " + option("date-format") + "."

    def _parse(self, cell: str) -> date:
        text = as_written(cell).lstrip("'")
        clock_time = _TIME.search(text)
        bare = _WEEKDAY.sub("", text[: clock_time.start()] if clock_time else text).strip()
        day = None
        if self._format and "%" in self._format and not cell.endswith(TYPED):
            for candidate in (text, bare):
                with suppress(ValueError):
                    day = datetime.strptime(candidate, self._format).date()
            if day is None and _YEAR_LAST.fullmatch(bare):
                raise Unreadable("does not fit " + option("date-format", self._format) + ". Correct one of the two.")
        day = day or self._day(bare)
        if not _FIRST_YEAR <= day.year <= _LAST_YEAR:
            raise Unreadable(f"is not between {_FIRST_YEAR} and {_LAST_YEAR}. Correct it, or leave it blank.")
        return self._local_day(day, clock_time, cell) if clock_time else day

    def _day(self, text: str) -> date:
        if found := _YEAR_FIRST.fullmatch(text):
            return date(*(int(part) for part in found.groups() if part))
        if found := _YEAR_LAST.fullmatch(text):
            return self._numeric(found.groups())
        if re.fullmatch(r"\d{5}([.,]\d+)?", text):
            return _EXCEL_EPOCH + timedelta(int(text[:5]))
        tokens = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\bde\b|\bof\b", "", words(text)))
        (name,) = (token for token in tokens if token.isalpha())
        (month,) = {
            number
            for number, names in enumerate(_MONTH_NAMES, 1)
            if len(name) >= 3 and any(full.startswith(name) for full in names.split())
        }
        first, second = (token for token in tokens if token.isdigit())
        year, day = (first, second) if len(first) == 4 or self._format == "ymd" else (second, first)
        return date(_full_year(year), month, int(day))

    def _numeric(self, parts: tuple[str, ...]) -> date:
        orders = [self._format] if self._format in _ORDERS else self._orders
        days = {day for order in orders if (day := _in_order(parts, str(order)))}
        if len(days) > 1:
            spellings = joined(" or ", (option("date-format", order) for order in orders))
            raise Unreadable(f"could be {' or '.join(map(str, sorted(days)))}. Say which with " + spellings + ".")
        if not days:
            raise Unreadable("is not a date in the order of the others. Write all the dates alike, as YYYY-MM-DD.")
        return days.pop()

    @cached_property
    def _orders(self) -> list[str]:
        """The orders of day, month and year that fit the most dates."""
        cells = {cell for column in self._evidence() for cell in column.unique().drop_null().to_pylist()}
        bare = (_WEEKDAY.sub("", _TIME.sub("", cell.lstrip("'"))).strip() for cell in cells)
        seen = {found.groups() for text in bare if (found := _YEAR_LAST.fullmatch(text))}
        fits = {order: sum(_in_order(parts, order) is not None for parts in seen) for order in _ORDERS}
        # Years vary less than days, so a last part that varies less than the first is the year.
        if len({parts[2] for parts in seen}) < len({parts[0] for parts in seen}):
            del fits["ymd"]
        best = max(fits.values())
        orders = [order for order, count in fits.items() if count == best]
        if self._presumed in orders and best == len(seen):
            return [str(self._presumed)]
        # If no single order fits every date, the ambiguous dates stay ambiguous.
        return orders if best == len(seen) else list(_ORDERS[:2])

    def _local_day(self, day: date, found: re.Match[str], cell: str) -> date:
        """Returns a timestamp's date in the market. A time with an offset is already local; one in UTC may not be."""
        hour = int(found[1]) % 12 + 12 * (found[4].upper() == "PM") if found[4] else int(found[1])
        moment = time(hour, int(found[2]), int(found[3] or 0))
        offset = (found["offset"] or "+00").replace(":", "").ljust(5, "0")
        shift = timedelta(hours=int(offset[:3]), minutes=int(offset[0] + offset[3:]))
        if found["utc"] or found["offset"]:
            if not self._zone_is_given and (shift or moment == time()):
                return day
            instant = datetime.combine(day, moment, timezone(shift))
        elif self._stamped_in:
            instant = datetime.combine(day, moment, self._stamped_in)
        else:
            # 00:00 and 23:59 are conventional ways to write a plain date, so they raise no warning.
            if time() < moment <= _SMALL_HOURS or (_LATE_EVENING <= moment < time(23, 59)):
                self.near_midnight += [] if found["named"] else [cell]
            return day
        days = {instant.astimezone(zone).date() for zone in self._zones} or {day}
        if len(days) > 1:
            raise Unreadable(
                "is in another zone, and its day depends on the market. Name the market's zone with "
                + option("timezone")
                + ", or give UTC."
            )
        return days.pop()


def _zone(name: str, option_name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(option(option_name, name) + " is not known. Write it like Europe/London.") from None


def _in_order(parts: tuple[str, ...], order: str) -> date | None:
    named = dict(zip(order, parts, strict=True))
    try:
        return date(_full_year(named["y"]), int(named["m"]), int(named["d"]))
    except ValueError:
        return None


def _full_year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    if len(digits) == 4:
        return int(digits)
    return int(digits) + (2000 if 2000 + int(digits) <= clock.today().year + 10 else 1900)


def _strptime_format(given: str | None) -> str | None:
    """Translates DD/MM/YYYY and the like for `strptime`. `dmy`, `mdy` and `ymd` are kept as they are."""
    if given is None or "%" in given:
        return given
    if given.lower() in _ORDERS:
        return given.lower()
    codes = {"yyyy": "%Y", "yy": "%y", "mmmm": "%B", "mmm": "%b", "mm": "%m", "m": "%m", "dd": "%d", "d": "%d"}
    pattern = re.sub("|".join(codes), lambda found: codes[found[0]], given.lower())
    if pattern.count("%") != 3:
        raise InputError(option("date-format", given) + " is not understood. Write dmy, mdy, DD/MM/YYYY or %d/%m/%Y.")
    return pattern
