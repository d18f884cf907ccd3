"""Recognises price tables with two header rows, one of securities and one of fields."""

import re

from index_core.ingest.detection.plans import Plan
from index_core.ingest.detection.vendor_layouts import YFINANCE, recognise
from index_core.ingest.parsing.cells import as_written, squashed
from index_core.ingest.parsing.dates import DateReader
from index_core.ingest.parsing.headers import Column
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.sheets import Sheet

Head = list[tuple[int, list[str]]]

_PANDAS_FIELDS = {"close": "close", "volume": "volume", "dividends": "amount", "stocksplits": "ratio"}
_BLOOMBERG_FIELDS = {
    "pxlast": "close", "lastprice": "close", "pxvolume": "volume", "volume": "volume", "date": "date", "dates": "date",
}  # fmt: skip
_BLOOMBERG_NAME = re.compile(r".+ (Equity|Index)", re.IGNORECASE)


def pandas_table(sheet: Sheet, rows: Head) -> Plan | None:
    """One header row of fields and one of tickers, in either order, as yfinance writes them."""
    for place in range(min(len(rows) - 1, 10)):
        upper, lower = rows[place][1], rows[place + 1][1]
        for fields, tickers in ((upper, lower), (lower, upper)):
            named = [squashed(cell) for cell in fields]
            is_header = squashed(tickers[0]) in ("", "ticker", "symbols", "date") and "close" in named[1:]
            is_header &= "close" not in map(squashed, tickers)
            if not is_header or not all(tickers[1 : len(fields)]) or any(map(_is_decimal, tickers)):
                continue
            if named[0] not in ("", "price", "attributes", "date") or DateReader(LoadOptions()).read_one(tickers[1]):
                continue
            groups: dict[str, dict[str, Column]] = {}
            for at, (name, ticker) in enumerate(zip(named, tickers, strict=False)):
                if at and name in _PANDAS_FIELDS:
                    column = Column(at, f"{fields[at]} {as_written(ticker)}")
                    groups.setdefault(as_written(ticker), {})[_PANDAS_FIELDS[name]] = column
            third = rows[place + 2] if place + 2 < len(rows) else (0, [""])
            line = third[0] if squashed(third[1][0]) in ("date", "datetime") else rows[place + 1][0]
            spread = [(ticker, columns) for ticker, columns in groups.items() if "close" in columns]
            layout = recognise(fields, "prices") if "adjclose" in named else YFINANCE
            return Plan(
                sheet, "prices", line, fields, {"date": Column(0, "Date")}, "security_id", spread, layout=layout
            )
    return None


def bloomberg_table(sheet: Sheet, rows: Head) -> Plan | None:
    """A block of fields under each security's name, with one column of dates for all or one in each block."""
    with_fields = [
        place
        for place, (_, cells) in enumerate(rows[:15])
        if "close" in map(_BLOOMBERG_FIELDS.get, map(squashed, cells))
    ]
    if not with_fields:
        return None
    line, fields = rows[with_fields[-1]]
    kinds = [_BLOOMBERG_FIELDS.get(squashed(cell)) for cell in fields]
    # The spreadsheet builder puts a row of descriptions between the securities and the fields' codes.
    above = [cells for _, cells in rows[: with_fields[0]]]
    named = [cells for cells in above if any(map(_BLOOMBERG_NAME.fullmatch, cells))] or above
    names = {at: as_written(cell) for at, cell in enumerate(named[-1] if named else ()) if cell}
    names = {at: name for at, name in names.items() if squashed(name) not in ("security", "ticker", "date", "dates")}
    closes, days = ([at for at, kind in enumerate(kinds) if kind == wanted] for wanted in ("close", "date"))
    days = days or ([0] if not fields[0] else [])
    if len(closes) < 2 or len(set(names.values())) != len(closes) or len(days) not in (1, len(closes)):
        return None
    starts = sorted(names)
    groups = dict[str, dict[str, Column]]()
    for start, end in zip(starts, [*starts[1:], len(fields)], strict=True):
        for at in range(start, min(end, len(fields))):
            if kinds[at] in ("close", "volume"):
                groups.setdefault(names[start], {})[str(kinds[at])] = Column(at, f"{fields[at]} {names[start]}")
    if sum("close" in columns for columns in groups.values()) != len(closes):
        return None
    keys = {"date": Column(days[0], "Dates")} if len(days) == 1 else {}
    for columns in groups.values() if len(days) > 1 else ():
        columns["date"] = Column(max((at for at in days if at < columns["close"].at), default=days[0]), "Date")
    return Plan(sheet, "prices", line, fields, keys, "security_id", list(groups.items()))


def _is_decimal(cell: str) -> bool:
    return bool(re.fullmatch(r"\d+[.,]\d+", as_written(cell)))
