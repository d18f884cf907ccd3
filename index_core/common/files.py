"""Files that appear whole or not at all, on a disk or in an object store."""

import hashlib
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from index_core.errors import StoreError


@contextmanager
def written_whole(path: Path, mode: int = 0o666) -> Iterator[Path]:
    """Yields a hidden draft file to write, which replaces `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}.draft")
    draft.touch(mode)
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_if_changed(path: Path, content: bytes) -> bool:
    """Writes a file unless it has that content already, so that whoever watches the folder does not fetch it again."""
    if path.is_file() and path.read_bytes() == content:
        return False
    if store := _store_of(path):
        store.pipe_file(str(path), content)  # an object appears whole, unless it is written through an open file
        return True
    with written_whole(path) as draft:
        draft.write_bytes(content)
    return True


def copy_to(file: Path, target: Path) -> None:
    """Copies a file of this machine to a place that may be in an object store."""
    if store := _store_of(target):
        store.put_file(str(file), str(target))
        return
    with written_whole(target) as draft:
        shutil.copyfile(file, draft)


def read_all(paths: Sequence[Path]) -> list[bytes | None]:
    """Each file's contents, or None where there is no file. An object store is asked for all at once."""
    if paths and (store := _store_of(paths[0])):
        found = store.cat_ranges([str(path) for path in paths], None, None, on_error="return")
        for error in (
            each for each in found if isinstance(each, Exception) and not isinstance(each, FileNotFoundError)
        ):
            raise error
        return [each if isinstance(each, bytes) else None for each in found]
    return [path.read_bytes() if path.is_file() else None for path in paths]


def remove_folder(path: Path) -> None:
    if store := _store_of(path):
        store.rm(str(path), recursive=True)
    else:
        shutil.rmtree(path)


def arrived_at(path: Path) -> float:
    """When the file came to be where it is, as a Unix time."""
    return path.stat().st_mtime if _store_of(path) else path.stat().st_ctime


@contextmanager
def on_this_machine(path: Path) -> Iterator[Path]:
    """The file itself or, for one in an object store, a copy under the same name."""
    if not (store := _store_of(path)):
        yield path
        return
    with TemporaryDirectory() as folder:
        store.get_file(str(path), str(copy := Path(folder, path.name)))
        yield copy


@contextmanager
def reaching(place: Path) -> Iterator[None]:
    """Tells an object store's failures, which each library raises in its own way, as an outage."""
    try:
        yield
    except Exception as error:
        is_the_stores = isinstance(error, OSError) or type(error).__module__.startswith(("botocore", "aio"))
        if not (is_the_stores and _store_of(place)):
            raise
        raise StoreError(
            f"{place} cannot be reached: {str(error).rstrip('.')}. Check the store and its credentials, then try again."
        ) from None


def _store_of(path: Path) -> Any:
    """The fsspec file system of a path from `site.place`. None for a path on this machine."""
    return getattr(path, "fs", None)


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
