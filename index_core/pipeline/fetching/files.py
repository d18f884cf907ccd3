"""A source of files: in a folder, on an SFTP server, in an object store or at a web address."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from urllib.parse import urlsplit

from pydantic import Field

from index_core.errors import InputError
from index_core.ingest.readers.profiles import Profile
from index_core.ingest.readers.sources import is_litter
from index_core.pipeline.fetching.base import Arrival, Fetch
from index_core.pipeline.fetching.daily import DailySource
from index_core.pipeline.loading import inbox
from index_core.remote import folders, web
from index_core.remote.access import Access, RemoteError
from index_core.remote.files import Folder, Listed
from index_core.store.market import fetched

# `{date}`, or with its format, as in `{date:%Y/%m/%d}`.
_DAY = re.compile(r"(?<!\$)\{date(?::([^}]+))?\}")


@dataclass(frozen=True)
class _Offer:
    day: date | None
    folder: str
    file: Listed

    @property
    def path(self) -> str:
        return f"{self.folder}/{self.file.name}".lstrip("/")

    @property
    def stamp(self) -> str:
        return f"{self.file.size} {self.file.changed_at}"


class FileSource(DailySource):
    address: str = Field(alias="from", min_length=1)
    headers: dict[str, str] = Field(default_factory=dict)
    # A file is complete once another is there with this added to its name.
    marker: str | None = None

    def arrivals(self, fetch: Fetch) -> Iterator[Arrival]:
        access = Access.to(self.address, self)
        seen: set[date | None] = set()
        refused = []
        is_on_the_web = access.scheme in ("http", "https")
        for arrival in (self._from_the_web if is_on_the_web else self._from_a_folder)(access, fetch, seen):
            yield arrival
            refused += [arrival] * bool(arrival.refusal)
        yield from refused  # one may have needed a later file, such as the description of a new security
        if _DAY.search(access.url) and self.least_rows:
            known = {file.day for file in fetched.of_source(fetch.db, fetch.name).values() if file.is_settled} | seen
            due = self.due_days(fetch, fetch.first)
            # Days before a source's first file are not its to supply.
            start = fetch.first if fetch.is_asked else min(filter(None, known), default=max(due, default=fetch.first))
            fetch.lacks("file", [day for day in due if day >= start and day not in known])
        elif not seen and self.least_rows:
            fetch.late.append(f"There is no file at {access}.")

    def _arrival(self, fetch: Fetch, file: Path, origin: str, day: date | None, stamp: str | None = None) -> Arrival:
        options = replace(self.load_options, as_of=day)
        return Arrival({file: origin}, options, day, least_rows=self.least_rows, stamp=stamp, is_repeatable=False)

    def _from_the_web(self, access: Access, fetch: Fetch, seen: set[date | None]) -> Iterator[Arrival]:
        headers = {name: access.filled(value) for name, value in self.headers.items()}
        access.secrets = {part: "***" for value in headers.values() for part in value.split()[-1:]} | access.secrets
        with web.web_client() as client:
            if access.login.login:
                client.auth = (access.login.login, access.login.password or "")
            for day in _each_day(fetch) if _DAY.search(access.url) else [None]:
                for url in dict.fromkeys(_dated(access.url, day, form) for form in ("%Y-%m-%d", "%Y%m%d")):
                    shown = str(replace(access, url=url))
                    target = Path(mkdtemp(dir=fetch.scratch), Path(urlsplit(shown).path).name or fetch.name)
                    if access.patiently(partial(web.download, client, url, target, headers)):
                        seen.add(day)
                        yield self._arrival(fetch, target, shown + f" for {day}" * bool(day and "?" in url), day)
                        break

    def _from_a_folder(self, access: Access, fetch: Fetch, seen: set[date | None]) -> Iterator[Arrival]:
        top, pattern = _split(access.url)
        place = Access.to(top, self)
        place.secrets |= access.secrets
        known = fetched.of_source(fetch.db, fetch.name)

        def origin(offer: _Offer) -> str:
            return f"{str(place).rstrip('/')}/{offer.path}"

        def is_new(offer: _Offer) -> bool:
            before = known.get(origin(offer))
            return fetch.is_asked or not (before and before.is_settled and before.stamp == offer.stamp)

        def collect() -> dict[_Offer, Path]:
            with folders.opened(place) as folder:
                offers = self._offers(folder, pattern, fetch)
                seen.update(offer.day for offer in offers)
                copies = {}
                for offer in (new := list(filter(is_new, offers))):
                    time.sleep(
                        min(max(offer.file.changed_at + inbox.QUIET_SECONDS - time.time(), 0), inbox.QUIET_SECONDS)
                    )
                    copies[offer] = Path(mkdtemp(dir=fetch.scratch), offer.file.name)
                    folder.get(offer.path, copies[offer])
                still = set(self._offers(folder, pattern, fetch)) if new else set()
                if growing := [
                    offer for offer in new if offer not in still or copies[offer].stat().st_size != offer.file.size
                ]:
                    raise RemoteError(f"{growing[0].file.name} is still being written")
                return copies

        for offer, copy in place.patiently(collect).items():
            yield self._arrival(fetch, copy, origin(offer), offer.day, offer.stamp)

    def _offers(self, folder: Folder, pattern: str, fetch: Fetch) -> list[_Offer]:
        """The finished files that fit the pattern and the days, oldest first."""
        inside, _, name = pattern.rpartition("/")
        is_spelt_out = bool(_DAY.search(inside)) or "{date:" in name
        found = []
        for day in _each_day(fetch) if is_spelt_out else [None]:
            profile, path = Profile(_dated(name, day), self.load_options), _dated(inside, day)
            try:
                files = {file.name: file for file in folder.files(path)}
            except FileNotFoundError:
                if _DAY.search(inside):
                    continue
                raise InputError("Its folder does not exist. Check `from`.") from None
            for file in files.values():
                is_unfinished = file.name.lower().endswith(inbox.UNFINISHED) or is_litter(file.name)
                if (
                    profile.matches(file.name)
                    and not is_unfinished
                    and (not self.marker or file.name + self.marker in files)
                ):
                    found.append(_Offer(day or profile.options_for(file.name, profile.options).as_of, path, file))
        wanted = (offer for offer in found if offer.day is None or fetch.first <= offer.day <= fetch.last)
        return sorted(wanted, key=lambda offer: (offer.day or date.min, offer.file.changed_at, offer.file.name))


def _split(url: str) -> tuple[str, str]:
    """The folder that is always the same, and the pattern of the files from there."""
    scheme, mark, rest = url.rpartition("://")
    parts = re.split(r"/(?![^{]*\})", rest)
    first = 1 if mark else 0
    varying = [at for at, part in enumerate(parts) if at >= first and re.search(r"\{date|[*?]", part)]
    if not varying and (len(parts) <= first or "." not in parts[-1]):
        return url, "*"
    at = min(varying, default=len(parts) - 1)
    return scheme + mark + ("/".join(parts[:at]) or "/" * (at > 0 and not mark)), "/".join(parts[at:])


def _each_day(fetch: Fetch) -> list[date | None]:
    return [fetch.first + timedelta(days) for days in range((fetch.last - fetch.first).days + 1)]


def _dated(text: str, day: date | None, usual: str = "%Y-%m-%d") -> str:
    return _DAY.sub(lambda found: day.strftime(found[1] or usual), text) if day else text
