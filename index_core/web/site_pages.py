"""The pages that span all indexes: the sources of data, the deliveries to clients, and the calendar."""

from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import Any

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException

from index_core.common import clock
from index_core.errors import InputError, WorkflowError, name_some
from index_core.messages import command
from index_core.pipeline.delivery import sending
from index_core.pipeline.delivery.clients import Client, read_clients
from index_core.pipeline.fetching import fetch
from index_core.store.market import fetched, inputs
from index_core.store.postgres.database import Database
from index_core.store.postgres.opening import open_database
from index_core.store.results import attention, coming, deliveries, indexes, reports
from index_core.web.responses import back_to, page, require_loading, was_said
from index_core.web.visitors import Posted, Visitor, Who, day_from

router = APIRouter()
_LOADS_SHOWN = 8
_ACTIONS_SHOWN = 500
_CALENDAR_AHEAD = timedelta(92)


@router.get("/sources")
def all_sources(request: Request, visitor: Who) -> Response:
    with open_database() as db:
        _require_an_index(db, visitor)
        sources, unreadable = _entries(fetch.read_sources)
        successes = fetched.successes(db)
        troubles = _troubles(db, "source")
        rows = [
            {
                "name": name,
                "schedule": None if isinstance(source, InputError) else source.schedule,
                "zone": None if isinstance(source, InputError) else source.zone,
                "is_usable": not isinstance(source, InputError),
                "trouble": source.message if isinstance(source, InputError) else troubles.get(name),
                "succeeded_at": successes.get(name),
                "state": visitor.scheduler.state_of(f"fetch.{name}"),
                "unsettled": [file for file in fetched.of_source(db, name).values() if not file.is_settled],
                "loads": reports.view(db, "loads", "load_id DESC, file", _LOADS_SHOWN, source=name),
            }
            for name, source in sources.items()
        ]
        return _page("sources.html", db, visitor, sources=rows, unreadable=unreadable, said=was_said(request, visitor))


@router.post("/sources/fetch")
def fetch_now(visitor: Who, form: Posted) -> Response:
    require_loading(visitor)
    if (name := form.text("source")) not in fetch.read_sources():
        raise InputError(f"There is no source {name!r}. Load the page again.")
    if not visitor.scheduler.start(f"fetch.{name}"):
        by_hand = command("fetch", name)
        # As text, so that it is not worded as the button that has just failed.
        raise WorkflowError(f"Airflow is not running the `fetch.{name}` DAG. Unpause it, or use {by_hand}.")
    return back_to(visitor, "sources", [f"Airflow is fetching from {name}. Reload this page to see the result."])


@router.post("/sources/dismiss")
def dismiss(visitor: Who, form: Posted) -> Response:
    require_loading(visitor)
    with open_database() as db:
        files = fetch.dismiss(db, form.text("source"), visitor.name, form.text("reason"))
    return back_to(visitor, "sources", [f"Dismissed {name_some(files)}."])


@router.get("/deliveries")
def all_deliveries(visitor: Who) -> Response:
    with open_database() as db:
        _require_an_index(db, visitor)
        clients, unreadable = _entries(read_clients)
        latest = deliveries.latest(db, _visible(db, visitor))
        troubles = _troubles(db, "delivery")
        rows = [
            {"name": name, "latest": latest.get(name), "trouble": troubles.get(name)} | _owed(db, visitor, name, client)
            for name, client in clients.items()
            if isinstance(client, InputError) or any(map(visitor.may_see, client.indexes))
        ]
        return _page("deliveries.html", db, visitor, clients=rows, unreadable=unreadable)


@router.get("/calendar")
def calendar(visitor: Who, to: str = "") -> Response:
    last = day_from(to) if to else clock.today() + _CALENDAR_AHEAD
    with open_database() as db, db.one_moment():
        codes = _visible(db, visitor)
        actions = coming.actions(db, codes, last, _ACTIONS_SHOWN + 1)
        shown = {"reviews": coming.reviews(db, codes, last), "actions": actions[:_ACTIONS_SHOWN]}
        return _page("calendar.html", db, visitor, last=last, more=len(actions) > _ACTIONS_SHOWN, **shown)


def _owed(db: Database, visitor: Visitor, name: str, client: Client | InputError) -> dict[str, Any]:
    if isinstance(client, InputError):
        return {"indexes": [], "lacks": None, "unknown": client.message}
    codes = list(filter(visitor.may_see, client.indexes))
    try:
        lacks = [file for file in sending.owed(db, name, client) if file.index_code in codes]
    except InputError as error:  # such as a secret that only the workers have
        return {"indexes": codes, "lacks": None, "unknown": error.message}
    return {"indexes": codes, "lacks": lacks, "unknown": None}


def _entries(read: Callable[[], Mapping[str, Any]]) -> tuple[Mapping[str, Any], str | None]:
    """A settings file's entries, or why it cannot be read."""
    try:
        return read(), None
    except InputError as error:
        return {}, error.message


def _troubles(db: Database, kind: str) -> dict[str, str]:
    return {item.subject: item.message for item in attention.items(db) if item.kind == kind}


def _visible(db: Database, visitor: Visitor) -> list[str]:
    return list(filter(visitor.may_see, indexes.stored_indexes(db)))


def _require_an_index(db: Database, visitor: Visitor) -> None:
    if not (visitor.may_load or _visible(db, visitor)):
        raise HTTPException(403, "This page is for those who may load data or see an index that has run.")


def _page(template: str, db: Database, visitor: Visitor, **values: Any) -> Response:
    return page(template, visitor, made_up=inputs.has_made_up_data(db), **values)
