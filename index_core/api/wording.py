"""Reads dates as Python callers give them, and words messages in terms of functions and their arguments."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

import pandas as pd

from index_core.errors import IndexCoreError, InputError
from index_core.messages import Command, Message, Option, worded

log = logging.getLogger("index_core")

Day = date | str

_COUNTERPARTS = {
    Command("load"): "`read_market`",
    Command("explain"): "`BackTest.explain`",
    Command("export", ("securities",)): "`market.securities`",
    Command("retract"): "pandas",
}
# The demo fills the database, so it is no help to a market in memory.
_OFFER_OF_THE_DEMO = (", or try ", Command("demo"))
_ARGUMENTS = {"from": "start", "to": "end", "type": "security_type"}
_MAPPINGS = {"column": "columns", "scale": "scales", "code": "codes"}
_SWITCHES = ("undo_splits", "accept_suspect_prices", "current_tickers", "keep_both_dividends")


def as_day(given: Day, argument: str) -> date:
    """The date that a caller gave for `argument`, as a date, a timestamp or ISO text."""
    if isinstance(given, str) and _is_iso_date(given):
        try:
            return date.fromisoformat(given)
        except ValueError:
            pass
    elif isinstance(given, date) and not pd.isna(given):
        return date(given.year, given.month, given.day)
    raise InputError(f"`{argument}` is {given!r}, which is no date. Give a date, or text such as '2024-03-15'.")


def for_python(message: str) -> str:
    """The message with functions for its commands and arguments for its options. Other commands stay as they are."""
    parts: list[str | Command | Option] = []
    for part in Message(message).parts:
        parts.append(part)
        if tuple(parts[-2:]) == _OFFER_OF_THE_DEMO:
            del parts[-2:]
    return worded(Message(*parts), _in_python)


def log_progress(message: str) -> None:
    log.info("%s", for_python(message))


@contextmanager
def in_pythons_terms() -> Iterator[None]:
    """Rewords the text of an error that leaves the block. Its `remedy` is kept."""
    try:
        yield
    except IndexCoreError as error:
        reworded = Message(for_python(error.message))
        reworded.parts = error.message.parts
        error.args = (reworded,)
        raise


def _in_python(part: Command | Option) -> str:
    return _as_argument(part) if isinstance(part, Option) else _COUNTERPARTS.get(part, str(part))


def _as_argument(option: Option) -> str:
    name = option.name.replace("-", "_")
    if name in _MAPPINGS and option.value and "=" in option.value:
        key, _, meaning = option.value.partition("=")
        is_literal = meaning.startswith(("'", '"')) or (name == "scale" and meaning[:1].isdigit())
        return f"`{_MAPPINGS[name]}={{{key!r}: {meaning if is_literal else repr(meaning)}}}`"
    name = _MAPPINGS.get(name) or _ARGUMENTS.get(name, name)
    if option.value is None:
        return f"`{name}=True`" if name in _SWITCHES else f"`{name}`"
    # Any other value may be a placeholder, or one of several choices that the sentence goes on to list.
    return f"`{name}={option.value!r}`" if _is_iso_date(option.value) else f"`{name}` {option.value}"


def _is_iso_date(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d", text))
