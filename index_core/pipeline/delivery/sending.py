"""Sends each client the files on record that it lacks. One client's trouble holds up no other."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import groupby

from index_core.common import clock, site
from index_core.common.text import counted
from index_core.errors import IndexCoreError, InputError, StoreError, name_some
from index_core.messages import command
from index_core.pipeline.delivery.clients import FILE, Client, read_clients
from index_core.remote import folders, mail
from index_core.remote.access import Access
from index_core.rules.catalog import rulebook_codes
from index_core.store.postgres.database import Database, connect, database_url
from index_core.store.results import attention, deliveries, file_record, indexes
from index_core.store.results.attention import Item
from index_core.store.results.file_record import Publication

_AT_ONCE = 8
# Encoding adds a third, and many servers refuse a mail of over 20 MB.
_LARGEST_MAIL = 12_000_000
# A new recipient of mail is sent what was published this long before, and not the index's whole past.
_MAILED_FROM = timedelta(7)


@dataclass
class _Delivery:
    name: str
    client: Client
    access: Access
    sent: int = 0

    def make(self, db: Database) -> None:
        with db.holding(f"delivery {self.name}"):
            if not (addresses := self.client.recipients(self.access)):
                self.access.patiently(partial(self._copy, db))
                return
            refused = []
            for address in addresses:
                try:
                    self.access.patiently(partial(self._mail, db, address))
                except StoreError:
                    raise
                except IndexCoreError as error:
                    refused.append(f"{self.access.hidden(address)}: {error}")
            if refused:
                raise IndexCoreError(" ".join(refused))

    def owed(self, db: Database) -> list[Publication]:
        if addresses := self.client.recipients(self.access):
            return list(dict.fromkeys(f for each in addresses for f in self._unmailed(db, self._mailbox(each))))
        return self._lacking(db, str(self.access))

    def _lacking(self, db: Database, destination: str) -> list[Publication]:
        """In the order of sending: documents and the level history, then each day with its manifest last."""
        files = filter(self.client.takes, deliveries.lacking(db, self.name, destination, self.client.indexes))
        return sorted(files, key=lambda f: (f.index_code, f.folder.startswith("daily"), f.folder, _turn(f), f.name))

    def _copy(self, db: Database) -> None:
        if files := self._lacking(db, destination := str(self.access)):
            with folders.opened(self.access) as folder:
                for each in files:
                    if each.sha256:
                        folder.put(f"{each.index_code}/{each.path}", file_record.content(db, each))
                    else:
                        folder.remove(f"{each.index_code}/{each.path}")
                    deliveries.add(db, self.name, destination, [each])
                    self.sent += 1

    def _unmailed(self, db: Database, destination: str) -> list[Publication]:
        start = (deliveries.first_delivery(db, self.name, destination) or clock.now()) - _MAILED_FROM
        live = {code: index.live_since for code, index in indexes.stored_indexes(db).items() if index.live_since}
        files = self._lacking(db, destination)
        return [f for f in files if self.client.since or f.published_at >= max(start, live.get(f.index_code, start))]

    def _mailbox(self, address: str) -> str:
        return f"mailto:{self.access.hidden(address)}"

    def _mail(self, db: Database, address: str) -> None:
        destination = self._mailbox(address)
        for parcel in _parcels(self._unmailed(db, destination)):
            code = parcel[0].index_code
            attachments = {_flat(each): file_record.content(db, each) for each in parcel if each.sha256}
            lines = [
                f"{_flat(each)}\n  version {each.version}, "
                + (f"SHA-256 {each.sha256}" if each.sha256 else "withdrawn")
                for each in parcel
            ]
            about = name_some(dict.fromkeys(each.folder.replace("/", " ") for each in parcel if each.folder), 3)
            body = f"These files of {code} are attached. A later version replaces an earlier one.\n\n" + "\n".join(
                lines
            )
            mail.send(self.access, address, f"{code} index files: {about or 'level history'}", body, attachments)
            deliveries.add(db, self.name, destination, parcel)
            self.sent += len(parcel)


def owed(db: Database, name: str, client: Client) -> list[Publication]:
    """The files that the next delivery would send to this client. It contacts nobody."""
    return _Delivery(name, client, client.access()).owed(db)


def deliver(db: Database, names: Sequence[str], say: Callable[[str], None], *, required: bool = False) -> list[str]:
    """Delivers to the named clients, or to all. Returns the failures, which need attention until they are mended."""
    try:
        clients = read_clients()
    except InputError as error:
        return _report(db, {FILE: error}, {}, None)
    if required and not clients:
        raise InputError(f"No client is listed. Write {site.own_file(FILE)}, with each client's `indexes` and `to`.")
    if unknown := [name for name in names if name not in clients]:
        raise InputError(f"{FILE} has no client called {unknown[0]}. It has {name_some(clients)}.")
    problems: dict[str, Exception] = {}
    ready = []
    known = rulebook_codes() | indexes.stored_indexes(db).keys() if clients else set()
    for name, client in ((name, clients[name]) for name in names or clients):
        try:
            if isinstance(client, InputError):
                raise client
            ready.append(_Delivery(name, client, client.access()))  # not in a thread, as it may have to ask Airflow
            if mistyped := set(client.indexes) - known:
                raise InputError(f"There is no index {name_some(sorted(mistyped))}. Correct `indexes` in {FILE}.")
        except InputError as error:
            problems[name] = error
    url = database_url()

    def on_its_own(delivery: _Delivery) -> None:
        with connect(url) as own:
            delivery.make(own)

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for delivery, outcome in [(each, pool.submit(on_its_own, each)) for each in ready]:
            if isinstance(failure := outcome.exception(), IndexCoreError) and not isinstance(failure, StoreError):
                problems[delivery.name] = failure
            elif failure:
                raise failure
            if delivery.sent or (required and not failure):
                say(f"Delivered {counted(delivery.sent, 'file')} to {delivery.name}.")
    return _report(db, problems, clients, names or None)


def _report(
    db: Database, problems: dict[str, Exception], clients: dict[str, Client | InputError], only: Sequence[str] | None
) -> list[str]:
    items = []
    for name, problem in problems.items():
        client = clients.get(name)
        deliveries.add_failure(db, name, client.indexes if isinstance(client, Client) else (), str(problem))
        message = f"Files have not been delivered{f' to {name}' if client else ''}. {problem}"
        remedy = "Each delivery tries again. To do so now, use " + command("deliver") + "."
        items.append(Item(None, "delivery", name, "critical", clock.now(), message, remedy))
    attention.observe(db, ("delivery",), items, subjects=only)
    return [item.message for item in items]


def _turn(file: Publication) -> int:
    """A manifest goes after the files that it lists. One that is withdrawn goes before them."""
    return 0 if file.name != file_record.MANIFEST else 1 if file.sha256 else -1


def _flat(file: Publication) -> str:
    return f"{file.index_code}_{file.path.replace('/', '_')}"


def _parcels(files: Sequence[Publication]) -> Iterator[list[Publication]]:
    """The files of each mail. They are of one index, and a day's files stay together."""
    parcel: list[Publication] = []
    for (code, _), group in groupby(files, lambda each: (each.index_code, each.folder)):
        more = list(group)
        if parcel and (parcel[0].index_code != code or sum(each.bytes for each in parcel + more) > _LARGEST_MAIL):
            yield parcel
            parcel = []
        parcel += more
    if parcel:
        yield parcel
