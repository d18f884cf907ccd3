"""Arguments as Python callers give them, and messages in their terms."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

import pandas as pd

from index_core.errors import IndexCoreError, InputError

log = logging.getLogger("index_core")

Day = date | str

_PHRASES = {
    "`indexctl load`, or try `indexctl demo`": "`read_market`",
    "`indexctl load`": "`read_market`",
    "`indexctl explain`": "`BackTest.explain`",
    "`indexctl export securities`": "`market.securities`",
    "`indexctl retract`": "pandas",
}
_ARGUMENTS = {"from": "start", "to": "end", "type": "security_type"}
_MAPPINGS = {"column": "columns", "scale": "scales", "code": "codes"}
_SWITCHES = ("undo_splits", "accept_suspect_prices", "current_tickers", "keep_both_dividends")


def as_day(given: Day, argument: str) -> date:
    if isinstance(given, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", given):
        try:
            return date.fromisoformat(given)
        except ValueError:
            pass
    elif isinstance(given, date) and not pd.isna(given):
        return date(given.year, given.month, given.day)
    raise InputError(f"`{argument}` is {given!r}, which is no date. Give a date, or text such as '2024-03-15'.")


def for_python(message: str) -> str:
    """The core's messages name commands and their options. Here those are functions and their arguments."""
    for command, function in _PHRASES.items():
        message = message.replace(command, function)
    # Commands with no counterpart here keep their own options.
    parts = re.split(r"(`indexctl [^`]*`)", message)
    parts[::2] = [
        re.sub(r"(?<![\w-])--([a-z][a-z-]+)(?: (\w+=[^\s,]*[^\s,.]|\d{4}-\d\d-\d\d))?", _as_argument, p)
        for p in parts[::2]
    ]
    return "".join(parts)


@contextmanager
def in_pythons_terms() -> Iterator[None]:
    try:
        yield
    except IndexCoreError as error:
        error.args = (for_python(str(error)),)
        raise


def _as_argument(found: re.Match[str]) -> str:
    option, value = found[1].replace("-", "_"), found[2]
    if option in _MAPPINGS:
        key, _, meaning = (value or "").partition("=")
        return f"`{_MAPPINGS[option]}={{{key!r}: {meaning!r}}}`" if meaning else f"`{_MAPPINGS[option]}`"
    name = _ARGUMENTS.get(option, option)
    return f"`{name}={value!r}`" if value else f"`{name}=True`" if name in _SWITCHES else f"`{name}`"
