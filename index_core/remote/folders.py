"""A folder on this machine, on an SFTP server or in an object store. A file that is put there appears whole."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

from index_core.common import site
from index_core.common.home import home
from index_core.errors import InputError, StoreError
from index_core.remote.access import TIMEOUT_SECONDS, Access
from index_core.remote.connections import storage_options_of
from index_core.remote.files import Folder, Listed, draft_name


@contextmanager
def opened(access: Access) -> Iterator[Folder]:
    if access.scheme == "sftp":
        from index_core.remote.sftp import connected

        with connected(access) as folder:
            yield folder
    elif access.scheme in ("", "file"):
        yield _OnThisMachine(home() / Path(access.url.removeprefix("file://")).expanduser())
    elif access.scheme in ("s3", "gs", "az", "abfs"):
        yield _InObjectStore(access)
    else:
        raise InputError(f"{access.scheme}:// cannot be used here. Use sftp://, s3:// or the path of a folder.")


class _OnThisMachine:
    def __init__(self, top: Path) -> None:
        self._top = top

    def put(self, path: str, content: bytes) -> None:
        (target := self._top / path).parent.mkdir(parents=True, exist_ok=True)
        with (draft := target.with_name(draft_name(target.name))).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)

    def remove(self, path: str) -> None:
        (self._top / path).unlink(missing_ok=True)

    def get(self, path: str, target: Path) -> None:
        shutil.copyfile(self._top / path, target)

    def files(self, path: str) -> list[Listed]:
        found = [(each.name, each.stat()) for each in (self._top / path).iterdir() if each.is_file()]
        return [Listed(name, facts.st_size, facts.st_mtime) for name, facts in found]


class _InObjectStore:
    def __init__(self, access: Access) -> None:
        options = storage_options_of(access.login._replace(extra=json.dumps(access.extras)))
        if access.scheme == "s3":  # `Access.patiently` does the retrying
            waits = {"connect_timeout": TIMEOUT_SECONDS, "read_timeout": TIMEOUT_SECONDS}
            options.setdefault("config_kwargs", waits | {"retries": {"total_max_attempts": 1}})
        try:
            self._top: Any = site.located(f"{access.scheme}://{access.login.host}/{access.login.schema or ''}", options)
            cast(Any, self._top).fs.retries = 1
        except StoreError as error:
            raise InputError(error.message) from None

    def put(self, path: str, content: bytes) -> None:
        self._top.fs.pipe_file(str(self._top / path), content)  # an open file would publish half of it on a failure

    def remove(self, path: str) -> None:
        with suppress(FileNotFoundError):
            self._top.fs.rm_file(str(self._top / path))

    def get(self, path: str, target: Path) -> None:
        self._top.fs.get_file(str(self._top / path), str(target))

    def files(self, path: str) -> list[Listed]:
        found = self._top.fs.ls(str(self._top / path), detail=True)
        return [
            Listed(each["name"].rpartition("/")[2], each["size"], self._changed_at(each))
            for each in found
            if each["type"] == "file"
        ]

    def _changed_at(self, listed: dict[str, Any]) -> float:
        return float((listed.get("LastModified") or self._top.fs.modified(listed["name"])).timestamp())
