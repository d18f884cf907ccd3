"""What the free services have in common: asking for a file, and handing tables to the loader."""

import re
import tempfile
import time
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import TypeVar

import pandas as pd
from pydantic import Field

from index_core.errors import MissingDataError
from index_core.messages import command
from index_core.pipeline.fetching.base import Arrival, Fetch, Source
from index_core.remote.access import Access, RateLimitError, RemoteError
from index_core.remote.web import download, web_client

RATE_LIMIT_PAUSE_SECONDS = 60.0

Result = TypeVar("Result")
# Rows in our own layouts, by dataset.
Tables = Mapping[str, pd.DataFrame]


class StillLimitedError(RemoteError):
    """A service's rate limit has outlasted the wait."""


class Service(Source):
    """A source whose addresses and layouts are known."""

    service: str
    # Replaces the scheme and host of each of the service's addresses.
    address: str | None = None
    # How long to wait for a rate limit to lift.
    wait_minutes: int = Field(10, ge=0)

    def located(self, url: str) -> str:
        return self.address.rstrip("/") + re.sub(r"^\w+://[^/?]*", "", url) if self.address else url

    def ask(self, fetch: Fetch, access: Access, work: Callable[[], Result]) -> Result:
        """As `Access.patiently`, and waits out a rate limit."""
        is_limited = False

        def attempt() -> Result:
            nonlocal is_limited
            try:
                return work()
            except Exception as error:
                is_limited = isinstance(error, RateLimitError)
                raise

        for minutes_left in range(self.wait_minutes, -1, -1):
            try:
                return access.patiently(attempt)
            except RemoteError:
                if not is_limited:
                    raise
            if minutes_left:
                fetch.say(f"{fetch.name}: the service limits the rate. Trying again in a minute.")
                time.sleep(RATE_LIMIT_PAUSE_SECONDS)
        raise StillLimitedError("The service limits the rate. Run " + command("fetch", fetch.name) + " later to go on.")

    def get(
        self, fetch: Fetch, url: str, read: Callable[[Path], Result], headers: Mapping[str, str] | None = None
    ) -> Result:
        """Downloads and reads a reply. One that `read` fails on is asked for again, as it may have been cut short."""
        access = Access.to(self.located(url), self)
        filled = {name: access.filled(value) for name, value in (headers or {}).items()}
        access.secrets |= {value.split()[-1]: "***" for value in filled.values()}
        target = fetch.scratch / "reply"

        def work() -> list[Result]:
            with web_client() as client:
                if not download(client, access.url, target, filled):
                    return []
            try:
                return [read(target)]
            except (ValueError, LookupError, TypeError) as error:
                raise OSError(f"The reply is cut short, or not in the usual layout ({error})") from None

        if found := self.ask(fetch, access, work):
            return found[0]
        raise MissingDataError("The service has no such data (404).")

    def arrival(self, fetch: Fetch, tables: Tables, origin: str, day: date | None = None) -> Arrival:
        folder = Path(tempfile.mkdtemp(dir=fetch.scratch))
        files = {}
        for dataset, rows in tables.items():
            if len(rows):
                rows.to_csv(folder / f"{dataset}.csv", index=False)
                files[folder / f"{dataset}.csv"] = f"{self.service}:{origin}/{dataset}.csv"
        return Arrival(files, self.load_options, day)
