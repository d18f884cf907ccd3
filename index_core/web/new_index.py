"""The page “New index”: a rulebook is written, checked, back-tested in the background, and kept."""

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException

from index_core.errors import InputError, RulebookError
from index_core.pipeline.runs import drafts
from index_core.rules.catalog import STARTER
from index_core.store.market import inputs
from index_core.store.postgres.database import Database
from index_core.store.postgres.opening import open_database
from index_core.store.results import drafts as stored
from index_core.web.responses import back_to, download, framed_document, page, require_loading, was_said
from index_core.web.visitors import Posted, Visitor, Who

router = APIRouter()
_DAG = "try_rulebook"
_DRAFTS_LISTED = 10


@router.get("/new")
def write_rulebook(visitor: Who) -> Response:
    require_loading(visitor)
    with open_database() as db:
        return _page(db, visitor, STARTER.read_text(encoding="utf-8"))


@router.post("/new")
def check_rulebook(visitor: Who, form: Posted) -> Response:
    """Shows the rulebook's mistakes. If it has none and a back-test was asked for, starts that."""
    require_loading(visitor)
    written = form.text("rulebook").replace("\r\n", "\n") + "\n"
    with open_database() as db:
        try:
            rulebook = drafts.check(db, written, visitor.may_see)
        except (RulebookError, InputError) as error:
            return _page(db, visitor, written, mistakes=error.message)
        if form.text("then") != "back_test":
            return _page(db, visitor, written, valid=rulebook, remarks=drafts.remarks(rulebook))
        number = stored.add(db, rulebook.code, written, rulebook.source, visitor.name)
    visitor.scheduler.start(_DAG, draft=number)
    return back_to(visitor, f"new/{number}", [])


@router.get("/new/{number}")
def one_draft(number: int, request: Request, visitor: Who) -> Response:
    state = visitor.scheduler.state_of(_DAG, draft=number)  # first, or a run that ends meanwhile would seem lost
    with open_database() as db:
        draft = _own_draft(db, number, visitor)
        return _page(
            db,
            visitor,
            draft.written,
            draft=draft,
            state=state,
            is_outdated=draft.load_id != inputs.latest_load(db),
            is_deployed=drafts.is_beside_the_dag_file(),
            file_name=drafts.file_name(draft.index_code),
            said=was_said(request, visitor),
        )


@router.get("/new/{number}/running")
def is_running(number: int, visitor: Who) -> bool:
    require_loading(visitor)
    return visitor.scheduler.state_of(_DAG, draft=number) in ("queued", "running")


@router.get("/new/{number}/factsheet")
def draft_factsheet(number: int, visitor: Who) -> Response:
    with open_database() as db:
        if not (factsheet := _own_draft(db, number, visitor).factsheet):
            raise HTTPException(404, "This draft has no factsheet. Its page says why.")
    return framed_document(factsheet)


@router.get("/new/{number}/rulebook")
def download_rulebook(number: int, visitor: Who) -> Response:
    with open_database() as db:
        draft = _own_draft(db, number, visitor)
    return download(draft.written.encode(), drafts.file_name(draft.index_code), "application/yaml")


@router.post("/new/{number}/keep")
def keep_rulebook(number: int, visitor: Who, form: Posted) -> Response:
    require_loading(visitor)
    with open_database() as db:
        _own_draft(db, number, visitor)
        drafts.keep(db, number, visitor.name, form.text("reason"), visitor.may_see)
    return back_to(visitor, f"new/{number}", [])


def _own_draft(db: Database, number: int, visitor: Visitor) -> stored.Draft:
    """A draft may show the rules and holdings of indexes that only its author may see."""
    require_loading(visitor)
    draft = stored.get(db, number)
    if draft.written_by != visitor.name:
        raise HTTPException(403, f"This draft is {draft.written_by}'s. Ask them for its rulebook or its factsheet.")
    return draft


def _page(db: Database, visitor: Visitor, written: str, **values: object) -> Response:
    shown = {"draft": None, "mistakes": None, "valid": None} | values
    earlier = stored.latest_of(db, visitor.name, _DRAFTS_LISTED)
    return page("new.html", visitor, made_up=inputs.has_made_up_data(db), written=written, earlier=earlier, **shown)
