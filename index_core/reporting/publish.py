"""Writes whatever is due under `published/`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from index_core.pipeline.session import Session


def publish(session: Session) -> list[Path]:
    return []


@contextmanager
def publishing(session: Session) -> Iterator[None]:
    """Publishes what the block stored, even if it then stopped at a gate."""
    try:
        yield
    finally:
        publish(session)
