"""What the pages' routes share: sessions in the visitor's name, and the kinds of response."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.exceptions import HTTPException

from index_core.common import clock
from index_core.errors import IndexCoreError, StoreError
from index_core.pipeline.consent import AwaitingConfirmation
from index_core.pipeline.session import Session, open_session, resolve_rulebook
from index_core.store.market import inputs
from index_core.store.postgres.opening import open_database
from index_core.web.rendering import render
from index_core.web.visitors import Visitor
from index_core.web.wording import for_pages

_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'self'; "
    "form-action 'self'"
)
# A document brings its own scripts. The sandbox keeps them from the visitor's login.
_DOCUMENT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data:; frame-ancestors 'self'"
)
_LONGEST_MESSAGE = 1500


@contextmanager
def reading(code: str, visitor: Visitor) -> Iterator[Session]:
    require_seeing(code, visitor)
    with open_database() as db, db.one_moment():
        yield Session(db, resolve_rulebook(db, code, prefer_stored=True), "reader")


@contextmanager
def acting(code: str, visitor: Visitor, said: list[str]) -> Iterator[Session]:
    """A session that may change the index, in the visitor's name. Its progress messages go to `said`."""
    require_acting(code, visitor)
    with open_session(code, visitor.name, said.append) as session:
        try:
            yield session
        except AwaitingConfirmation as held:  # the visitor has done their part
            said.append(f"{session.code}: request {held.request.request_id} now waits for another person to confirm.")


def require_seeing(code: str, visitor: Visitor) -> None:
    # Only a code: a path would have the server read that file as a rulebook.
    if not (code.isascii() and code.isidentifier()):
        raise HTTPException(404, "There is no such index.")
    if not visitor.may_see(code.upper()):
        raise HTTPException(403, "You may not see this index.")


def require_acting(code: str, visitor: Visitor) -> None:
    require_seeing(code, visitor)
    if not visitor.may_act(code.upper()):
        raise HTTPException(403, f"Your role may look at {code.upper()}, but not change it. Ask an operator.")


def require_loading(visitor: Visitor) -> None:
    if not visitor.may_load:
        raise HTTPException(403, "Your role may not load data. Ask an operator.")


def index_page(template: str, session: Session, visitor: Visitor, **values: Any) -> Response:
    shared = {"book": session.rulebook, "may_act": visitor.may_act(session.code)}
    return page(template, visitor, made_up=inputs.has_made_up_data(session.db), **shared, **values)


def page(template: str, visitor: Visitor, **values: Any) -> Response:
    return html(render(template, visitor=visitor, now=clock.now(), **{"said": []} | values))


def html(content: str, code: int = 200) -> Response:
    return HTMLResponse(content, code, {"Content-Security-Policy": _POLICY, "Cache-Control": "no-store"})


def framed_document(content: str) -> Response:
    """A self-contained document, such as a factsheet, for a frame in a page."""
    return HTMLResponse(content, 200, {"Content-Security-Policy": _DOCUMENT_POLICY, "Cache-Control": "no-store"})


async def allow_going_back(request: Request, respond: Callable[[Request], Awaitable[Response]]) -> Response:
    """Lets the browser keep a page that answers a form, such as a preview. Going back to it then sends nothing."""
    response = await respond(request)
    if request.method == "POST" and response.status_code == 200:
        response.headers["Cache-Control"] = "private, no-cache"
    return response


def download(content: bytes, name: str, media_type: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{quote(name)}"', "X-Content-Type-Options": "nosniff"}
    return Response(content, media_type=media_type, headers=headers)


def back_to(visitor: Visitor, path: str, said: list[str], **query: object) -> Response:
    """Redirects after a form, so that reloading repeats nothing. The message is signed, so no link can forge it."""
    text = "\n".join(map(for_pages, said))
    text = text if len(text) <= _LONGEST_MESSAGE else f"{text[:_LONGEST_MESSAGE]}…"
    signed = {"said": text, "by": visitor.signature(f"said {text}")} | {k: v for k, v in query.items() if v}
    return RedirectResponse(f"{visitor.root}{path}?{urlencode(signed)}", 303)


def was_said(request: Request, visitor: Visitor) -> list[str]:
    text = request.query_params.get("said", "")
    return text.splitlines() if visitor.has_signed(f"said {text}", request.query_params.get("by", "")) else []


def refusal(request: Request, error: Exception) -> Response:
    """The page that shows an error."""
    is_form = request.method == "POST"
    if isinstance(error, HTTPException):
        code = error.status_code
        message = error.detail
    else:
        code = 503 if isinstance(error, StoreError) else 409 if is_form else 404
        message = error.message if isinstance(error, IndexCoreError) else str(error)
    root = request.scope.get("root_path", "")
    values = {
        "code": code,
        "message": message,
        "is_form": is_form,
        "login": f"{root.rpartition('/')[0]}/",
        "root": root,
    }
    return html(render("refusal.html", made_up=False, **values), code)
