"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def written_whole(path: Path, mode: int = 0o666) -> Iterator[Path]:
    """Yields a hidden draft file to write, which replaces `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}.draft")
    draft.touch(mode)
    try:
        yield draft
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_if_changed(path: Path, content: bytes) -> bool:
    """Writes a file unless it has that content already, so that whoever watches the folder does not fetch it again."""
    if path.is_file() and path.read_bytes() == content:
        return False
    with written_whole(path) as draft:
        draft.write_bytes(content)
    return True
