"""Tells which file of a folder is for which index, without parsing any."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from index_core.common.yaml_limits import MAX_CHARACTERS

SUFFIXES = (".yaml", ".yml")
_PLAIN_CODE = re.compile(rb"""^(?:\xef\xbb\xbf)?code: +(['"]?)([A-Z][A-Z0-9_]*)\1(?: +#.*| *)\r?$""", re.MULTILINE)
_looked_at: ContextVar[dict[Path, dict[Path, str | None]] | None] = ContextVar("looked_at", default=None)


@contextmanager
def one_look() -> Iterator[None]:
    """Within this block each folder is read only once, however many of its rulebooks extend another."""
    token = _looked_at.set({})
    try:
        yield
    finally:
        _looked_at.reset(token)


def plain_codes(folder: Path) -> dict[Path, str | None]:
    """The rulebook files in order, each with its code, or None where only parsing would tell."""
    kept = _looked_at.get()
    if kept is not None and folder in kept:
        return kept[folder]
    listed = sorted(folder.glob("[!.]*"), key=lambda path: path.name)
    codes = {path: _plain_code(path) for path in listed if path.suffix.lower() in SUFFIXES}
    if kept is not None:
        kept[folder] = codes
    return codes


def _plain_code(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            lines = _PLAIN_CODE.findall(file.read(MAX_CHARACTERS))
    except OSError:
        return None
    return lines[0][1].decode() if len(lines) == 1 else None
