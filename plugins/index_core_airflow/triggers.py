"""Waits that hold no worker: the triggerer watches the audit log and the inbox."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING, Any

from airflow.triggers.base import BaseTrigger, TriggerEvent

from index_core.errors import StoreError

if TYPE_CHECKING:
    from index_core.store.database import Database

_POLL_SECONDS = 5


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
            await asyncio.sleep(_POLL_SECONDS)
            if (self.until and time.time() >= self.until) or await asyncio.to_thread(self._has_news):
                yield TriggerEvent({})
                return

    def _has_news(self) -> bool:
        from index_core.pipeline.loading.inbox import has_files
        from index_core.store.database import open_database

        if self.inbox and has_files():
            return True
        try:
            with open_database() as db:
                return self._is_in(db)
        except StoreError as error:  # an outage is waited out
            self.log.warning("%s", error)
            return False

    def _is_in(self, db: "Database") -> bool:
        from index_core.store import audit

        return audit.latest_news(db, self.index) > self.seen


class LaunchTrigger(NewsTrigger):
    """Fires when `index` has been launched, or at the Unix time `until`. Loads do not wake it."""

    def __init__(self, index: str, until: float) -> None:
        super().__init__(0, index, until)

    def serialize(self) -> tuple[str, dict[str, Any]]:
        return super().serialize()[0], {"index": self.index, "until": self.until}

    def _is_in(self, db: "Database") -> bool:
        from index_core.store import indexes

        stored = indexes.stored_index(db, str(self.index))
        return bool(stored and stored.launched_on)
