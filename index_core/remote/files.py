"""What every kind of folder can do."""

from pathlib import Path
from typing import NamedTuple, Protocol


class Listed(NamedTuple):
    name: str
    size: int
    # A Unix time.
    changed_at: float


class Folder(Protocol):
    """Paths are from the folder, with `/` between their parts."""

    def put(self, path: str, content: bytes) -> None: ...
    def remove(self, path: str) -> None: ...
    def get(self, path: str, target: Path) -> None: ...
    def files(self, path: str) -> list[Listed]: ...


def draft_name(name: str) -> str:
    """Always the same, so that a repeat takes away what an interrupted upload left."""
    return f".{name}.part"
