"""Waits that hold no worker: the triggerer watches the audit log and the inbox."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from functools import cache
from typing import TYPE_CHECKING, Any

from airflow.sdk import Connection
from airflow.triggers.base import BaseTrigger, TriggerEvent
from cachetools import TTLCache

from index_core.errors import StoreError
from index_core.remote.connections import storage_options_of
from index_core_airflow.installation import Installation, url_of

if TYPE_CHECKING:
    from index_core.store.audit import AuditWatermark

_POLL_SECONDS = 5
# A secrets backend may charge for each look-up, and a changed password is still noticed soon.
_CONNECTION_SECONDS = 300


class _SharedPoll:
    """However many tasks wait, the triggerer asks the database once in each interval."""

    def __init__(self, conn_id: str | None) -> None:
        self._conn_id = conn_id
        self._asking: asyncio.Task[AuditWatermark | None] | None = None

    async def next(self) -> "AuditWatermark | None":
        if self._asking is None or self._asking.done():
            self._asking = asyncio.create_task(self._ask())
        return await asyncio.shield(self._asking)  # a trigger that is cancelled must not cancel it for the others

    async def _ask(self) -> "AuditWatermark | None":
        await asyncio.sleep(_POLL_SECONDS)
        url = url_of(await _connection(self._conn_id)) if self._conn_id else None
        return await asyncio.to_thread(self._read, url)

    def _read(self, url: str | None) -> "AuditWatermark | None":
        from index_core.store import audit
        from index_core.store.postgres.database import connect, database_url, parse_url

        try:
            with connect(parse_url(url, f"The connection {self._conn_id}") if url else database_url()) as db:
                return audit.all_news(db)
        except StoreError as error:  # an outage is waited out
            logging.getLogger(__name__).warning("%s", error)
            return None


_poll_of = cache(_SharedPoll)
_connections: TTLCache[str, Any] = TTLCache(8, ttl=_CONNECTION_SECONDS)


async def _connection(conn_id: str) -> Any:
    if (found := _connections.get(conn_id)) is None:
        found = _connections[conn_id] = await Connection.async_get(conn_id)
    return found


class NewsTrigger(BaseTrigger):
    """Fires when the inputs, or anything about `index`, change after audit entry `seen`.

    It also fires at the Unix time `until`, and with `inbox` when a file lies there.
    """

    def __init__(
        self,
        seen: int,
        index: str | None = None,
        until: float | None = None,
        inbox: bool = False,
        installation: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.seen = seen
        self.index = index
        self.until = until
        self.inbox = inbox
        self.installation = installation or {}

    def serialize(self) -> tuple[str, dict[str, Any]]:
        settings = {name: getattr(self, name) for name in ("seen", "index", "until", "inbox", "installation")}
        return f"{__name__}.{type(self).__name__}", settings

    async def run(self) -> AsyncIterator[TriggerEvent]:
        installation = Installation(**self.installation)
        while True:
            news = await _poll_of(installation.database_connection).next()
            is_time = self.until and time.time() >= self.until
            if is_time or (news and self.is_in(news)) or (self.inbox and await _inbox_has_files(installation)):
                yield TriggerEvent({})
                return

    def is_in(self, news: "AuditWatermark") -> bool:
        return max(news.inputs, news.by_index.get(self.index or "", 0)) > self.seen


class DateTrigger(NewsTrigger):
    """For work that is not due before `until`. Of the inputs, only those that may move its date wake it."""

    def is_in(self, news: "AuditWatermark") -> bool:
        return max(news.calendars, news.by_index.get(str(self.index), 0)) > self.seen


class PublicationTrigger(NewsTrigger):
    """Fires when a file has been published after the one numbered `seen`, or at the Unix time `until`."""

    def is_in(self, news: "AuditWatermark") -> bool:
        return news.publication > self.seen


class LaunchTrigger(NewsTrigger):
    """Fires when `index` has been launched, or at the Unix time `until`. Loads do not wake it."""

    def __init__(self, index: str, until: float, installation: dict[str, Any] | None = None) -> None:
        super().__init__(0, index, until, installation=installation)

    def serialize(self) -> tuple[str, dict[str, Any]]:
        return super().serialize()[0], {"index": self.index, "until": self.until, "installation": self.installation}

    def is_in(self, news: "AuditWatermark") -> bool:
        return self.index in news.launched


async def _inbox_has_files(installation: Installation) -> bool:
    storage = installation.storage_conn_id
    options = storage_options_of(await _connection(storage)) if storage else {}
    return await asyncio.to_thread(_has_files, installation.inbox, options)


def _has_files(inbox: str | None, options: dict[str, Any]) -> bool:
    from index_core.common.site import located
    from index_core.pipeline.loading.inbox import has_files

    try:
        return has_files(located(inbox, options) if inbox else None)
    except (OSError, StoreError) as error:  # an outage is waited out
        logging.getLogger(__name__).warning("The inbox cannot be read: %s", error)
        return False
