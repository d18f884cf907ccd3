"""Intraday indicative levels, from the opening holdings and a stream of trades, quotes and exchange rates.

The stream is CSV with a header, or one JSON object a line. Each row has a `time`, and either a `security_id` with a
`price` (a trade) or a `bid` and `ask` (a quote), or a `currency` with its `usd_per_unit`.
"""

import csv
import json
import math
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, date, datetime, time, timedelta
from itertools import chain
from typing import Any

from index_core.calculation.kernel import round_half_up, scale_of, total_value
from index_core.calculation.model import IndexSpec, Opening
from index_core.data.datasets import MINOR_UNITS
from index_core.errors import InputError

# One session lasts less than this, from Auckland's open to New York's close.
_LONGEST_GAP = timedelta(hours=30)


def indicative_levels(
    spec: IndexSpec, opening: Opening, lines: Iterable[str], warn: Callable[[str], None] = lambda message: None
) -> Iterator[dict[str, Any]]:
    """Yields `time`, `series` and `level` at each interval of the stream. Bad rows are reported and skipped."""
    if not opening.is_live:
        warn(f"{spec.code} has no indicative levels on {opening.day}, as none of its markets is open.")
        return
    if spec.rules.live.hours:
        start, end = (moment.astimezone(UTC) for moment in spec.rules.live.hours.on(opening.day))
        warn(f"{spec.code} has levels from {start:%Y-%m-%d %H:%M:%S} to {end:%Y-%m-%d %H:%M:%S} UTC only.")
    board = _Board(spec, opening)
    step = timedelta(seconds=spec.rules.live.interval_seconds)
    due: datetime | None = None
    for number, row in _rows(lines):
        try:
            moment = _moment(row, opening.day)
            update = board.read(row)
            if due and abs(moment - due) > _LONGEST_GAP:
                raise ValueError("its time is from another day")
        except (ValueError, TypeError, KeyError) as why:
            warn(f"Line {number} is left out: {f'it has no {why}' if isinstance(why, KeyError) else why}.")
            continue
        due = due or moment + (datetime(2000, 1, 1, tzinfo=moment.tzinfo) - moment) % step
        while due < moment:
            yield from board.levels(due)
            due += step
        if update:
            board.apply(moment, *update)
    if due:
        yield from board.levels(due)


class _Board:
    """The latest prices and rates of the holdings."""

    def __init__(self, spec: IndexSpec, opening: Opening) -> None:
        holdings = opening.holdings
        self._spec = spec
        self._hours = spec.rules.live.hours and spec.rules.live.hours.on(opening.day)
        self._opening = opening
        self._lines = {name: line for line, name in enumerate(holdings.index) if not holdings["fixed"].iloc[line]}
        self._shares = holdings["index_shares"].to_numpy(copy=True)
        self._price = holdings["carried_price"].to_numpy(copy=True)
        self._fx = holdings["fx"].to_numpy(copy=True)
        self._major = holdings["currency"].map(lambda unit: MINOR_UNITS.get(unit, (unit,))[0]).to_numpy(object)
        self._per_major = holdings["currency"].map(lambda unit: MINOR_UNITS.get(unit, (unit, 1))[1]).to_numpy(float)
        self._usd = dict(zip(self._major, self._fx * self._per_major * opening.usd_rate, strict=True))
        self._usd[spec.currency] = opening.usd_rate
        self._seen: dict[tuple[str, str], datetime] = {}

    def read(self, row: dict[str, Any]) -> tuple[str, str, float] | None:
        """What the row changes, if anything."""
        if "usd_per_unit" in row:
            return "rate", str(row["currency"]), _positive(row["usd_per_unit"])
        name = str(row["security_id"])
        if "price" not in row and not row.keys() & {"bid", "ask"}:
            raise KeyError("price, bid or ask")
        if self._spec.rules.live.prices == "trade":
            return ("price", name, _positive(row["price"])) if "price" in row else None
        if not row.keys() & {"bid", "ask"}:
            return None
        bid, ask = _positive(row["bid"]), _positive(row["ask"])
        if bid > ask:
            raise ValueError("its bid is above its ask")
        return "price", name, (bid + ask) / 2

    def apply(self, moment: datetime, kind: str, name: str, value: float) -> None:
        if name not in (self._lines if kind == "price" else self._usd) or moment < self._seen.get((kind, name), moment):
            return
        self._seen[kind, name] = moment
        if kind == "price":
            self._price[self._lines[name]] = value
        elif name != "USD":
            self._usd[name] = value
            for major, rate in self._usd.items():
                own = self._major == major
                self._fx[own] = rate / self._usd[self._spec.currency] / self._per_major[own]

    def levels(self, moment: datetime) -> Iterator[dict[str, Any]]:
        if self._hours and not self._hours[0] <= moment <= self._hours[1]:
            return
        value = total_value(self._shares, self._price, self._fx)
        scale = scale_of(self._spec.rules.rounding.level)
        for series, divisor in self._opening.divisors.items():
            level = (value + self._opening.dividend_values.get(series, 0.0)) / divisor
            yield {"time": moment.isoformat(), "series": series, "level": round_half_up(level, scale)}


def _rows(lines: Iterable[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each line's number and its fields, blank ones left out."""
    numbered = ((number, line.strip().lstrip("\ufeff")) for number, line in enumerate(lines, 1) if line.strip())
    if (first := next(numbered, None)) is None:
        return
    header = [] if first[1].startswith("{") else [name.strip().lower() for name in next(csv.reader([first[1]]))]
    if header and "time" not in header:
        raise InputError(
            "The stream needs a header such as time,security_id,price,bid,ask,currency,usd_per_unit, "
            "or one JSON object a line with those keys."
        )
    for number, line in numbered if header else chain([first], numbered):
        try:
            row = dict(
                zip(header, map(str.strip, next(csv.reader([line]))), strict=False) if header else json.loads(line)
            )
        except (ValueError, TypeError, csv.Error):
            row = {}
        yield number, {name: value for name, value in row.items() if value not in ("", None)}


def _moment(row: dict[str, Any], day: date) -> datetime:
    """A time with no date is on the opening day, and one with no zone is in UTC."""
    text = str(row["time"])
    moment = datetime.combine(day, time.fromisoformat(text)) if text[2:3] == ":" else datetime.fromisoformat(text)
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _positive(given: Any) -> float:
    if not 0 < (number := float(given)) < math.inf:
        raise ValueError(f"{given!r} is not above zero")
    return number
