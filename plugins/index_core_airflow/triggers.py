"""Waits that hold no worker: the triggerer watches the audit log and the inbox."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING, Any

from airflow.triggers.base import BaseTrigger, TriggerEvent

from index_core.errors import StoreError

if TYPE_CHECKING:
    from index_core.store.audit import AuditWatermark

_POLL_SECONDS = 5


class _SharedPoll:
    """However many tasks wait, the triggerer asks the database once in each interval."""

    def __init__(self) -> None:
        self._asking: asyncio.Task[AuditWatermark | None] | None = None

    async def next(self) -> "AuditWatermark | None":
        if self._asking is None or self._asking.done():
            self._asking = asyncio.create_task(self._ask())
        return await asyncio.shield(self._asking)  # a trigger that is cancelled must not cancel it for the others

    async def _ask(self) -> "AuditWatermark | None":
        await asyncio.sleep(_POLL_SECONDS)
        return await asyncio.to_thread(self._read)

    def _read(self) -> "AuditWatermark | None":
        from index_core.store import audit
        from index_core.store.postgres.opening import open_database

        try:
            with open_database() as db:
                return audit.all_news(db)
        except StoreError as error:  # an outage is waited out
            logging.getLogger(__name__).warning("%s", error)
            return None


_POLL = _SharedPoll()


class NewsTrigger(BaseTrigger):
    """Fires when the inputs, or anything about `index`, change after audit entry `seen`.

    It also fires at the Unix time `until`, and with `inbox` when a file lies there.
    """

    def __init__(self, seen: int, index: str | None = None, until: float | None = None, inbox: bool = False) -> None:
        super().__init__()
        self.seen, self.index, self.until, self.inbox = seen, index, until, inbox

    def serialize(self) -> tuple[str, dict[str, Any]]:
        settings = {"seen": self.seen, "index": self.index, "until": self.until, "inbox": self.inbox}
        return f"{__name__}.{type(self).__name__}", settings

    async def run(self) -> AsyncIterator[TriggerEvent]:
        while True:
            news = await _POLL.next()
            is_time = self.until and time.time() >= self.until
            if is_time or (news and self.is_in(news)) or (self.inbox and await asyncio.to_thread(_inbox_has_files)):
                yield TriggerEvent({})
                return

    def is_in(self, news: "AuditWatermark") -> bool:
        return max(news.inputs, news.by_index.get(self.index or "", 0)) > self.seen


class DateTrigger(NewsTrigger):
    """For work that is not due before `until`. Of the inputs, only those that may move its date wake it."""

    def is_in(self, news: "AuditWatermark") -> bool:
        return max(news.calendars, news.by_index.get(str(self.index), 0)) > self.seen


class LaunchTrigger(NewsTrigger):
    """Fires when `index` has been launched, or at the Unix time `until`. Loads do not wake it."""

    def __init__(self, index: str, until: float) -> None:
        super().__init__(0, index, until)

    def serialize(self) -> tuple[str, dict[str, Any]]:
        return super().serialize()[0], {"index": self.index, "until": self.until}

    def is_in(self, news: "AuditWatermark") -> bool:
        return self.index in news.launched


def _inbox_has_files() -> bool:
    from index_core.pipeline.loading.inbox import has_files

    return has_files()
