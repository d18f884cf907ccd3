"""The Indexes pages. Whoever mounts them says who is logged in. Forms are answered in `actions` and `uploads`."""

import mimetypes
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.responses import FileResponse
from markupsafe import Markup
from starlette.exceptions import HTTPException

from index_core.common.spreadsheets import spreadsheet_csv
from index_core.errors import IndexCoreError
from index_core.lifecycle.workflows.interventions import open_reviews
from index_core.pipeline.oversight import attention, status
from index_core.pipeline.session import Session
from index_core.quality.data_docs import validation_html
from index_core.reporting import explanation, factsheet, notices, oversight, review_figures
from index_core.reporting.publish import folder_of
from index_core.reporting.rendering import records
from index_core.reporting.workbook import review_workbook
from index_core.store.market import inputs
from index_core.store.postgres.opening import open_database
from index_core.store.results import closes, file_record, gates, reports, stages
from index_core.store.results.attention import Item
from index_core.web import (
    actions,
    documents,
    evidence,
    holdings,
    index_changes,
    overview,
    review_changes,
    site_pages,
    uploads,
)
from index_core.web.rendering import render, static_files
from index_core.web.responses import (
    allow_going_back,
    download,
    html,
    index_page,
    page,
    reading,
    refusal,
    require_seeing,
    was_said,
)
from index_core.web.visitors import Visitor, Who, day_from
from index_core.web.wording import check_for_pages

router = APIRouter()
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_RECENT_ROWS = 12
_GATES_A_PAGE = 100


def create_app(logged_in: Callable[..., Visitor]) -> FastAPI:
    """The pages as an app. `logged_in` is a FastAPI dependency that gives the visitor, or raises for a stranger."""

    def identify(request: Request, visitor: Annotated[Visitor, Depends(logged_in)]) -> None:
        request.state.visitor = visitor

    app = FastAPI(openapi_url=None, dependencies=[Depends(identify)])
    app.middleware("http")(allow_going_back)
    app.add_exception_handler(HTTPException, refusal)
    app.add_exception_handler(IndexCoreError, refusal)
    # Links give codes in capitals, so no index is taken for a page such as `upload`.
    for routes in (
        uploads.router,
        site_pages.router,
        router,
        documents.router,
        index_changes.router,
        review_changes.router,
        actions.router,
    ):
        app.include_router(routes)
    return app


@router.get("/")
def all_indexes(request: Request, visitor: Who) -> Response:
    with open_database() as db:
        shown = overview.figures(db, visitor.may_see)
        return page(
            "overview.html", visitor, made_up=inputs.has_made_up_data(db), said=was_said(request, visitor), **shown
        )


@router.get("/static/{name}")
def static_file(name: str) -> Response:
    if (path := static_files().get(name)) is None:
        raise HTTPException(404, "There is no such file.")
    return FileResponse(path)


@router.get("/security")
def one_security(request: Request, visitor: Who, name: str = "") -> Response:
    with open_database() as db, db.one_moment():
        shown = holdings.security_figures(db, name, visitor.may_see) | {"said": was_said(request, visitor)}
        return page("security.html", visitor, made_up=inputs.has_made_up_data(db), searched=name, **shown)


@router.get("/{code}")
def one_index(code: str, request: Request, visitor: Who, watch: int | None = None) -> Response:
    items = _attention(code, visitor)
    with reading(code, visitor) as session:
        shown = {"said": was_said(request, visitor), "watch": watch, "items": items} | _index_figures(session)
        return index_page("index.html", session, visitor, launch=index_changes.launch_state(code, visitor), **shown)


@router.get("/{code}/blocked")
def is_blocked(code: str, visitor: Who, gate: int = 0) -> bool:
    """Whether that failed gate still blocks the index. A page polls this until it does not."""
    require_seeing(code, visitor)
    with open_database() as db:
        return gate in {each.gate_id for each in gates.blocking(db, code.upper())}


@router.get("/{code}/factsheet")
def download_factsheet(code: str, visitor: Who) -> Response:
    with reading(code, visitor) as session:
        return download(factsheet.factsheet_html(session).encode(), f"{session.code}-factsheet.html", "text/html")


@router.get("/{code}/holdings")
def all_holdings(code: str, visitor: Who, date: str = "", format: str = "html") -> Response:
    with reading(code, visitor) as session:
        asked = day_from(date) if date else None
        day, held = holdings.at_close(session, asked)
        if format == "csv":
            return download(spreadsheet_csv(held), f"{session.code}-holdings-{day}.csv", "text/csv")
        return index_page(
            "holdings.html", session, visitor, asked=asked, day=day, index=session.stored(), rows=records(held)
        )


@router.get("/{code}/files")
def published_files(code: str, request: Request, visitor: Who, path: str = "") -> Response:
    with reading(code, visitor) as session:
        top = folder_of(session).resolve()
        found = (top / path.replace("\0", "")).resolve()
        if not found.is_relative_to(top) or found.name.startswith(".") or (path and not _exists(found)):
            raise HTTPException(404, "No such file has been published.")
        if found.is_file():
            name = "-".join([session.code, *found.relative_to(top).parts])
            return download(found.read_bytes(), name, mimetypes.guess_type(name)[0] or "text/csv")
        inside = sorted(found.glob("[!.]*"), key=lambda each: each.name, reverse=found.name in ("daily", "reviews"))
        entries = [(each.relative_to(top), None if each.is_dir() else each.stat().st_size) for each in inside]
        parts = found.relative_to(top).parts
        return index_page("files.html", session, visitor, parts=parts, entries=entries, said=was_said(request, visitor))


@router.get("/{code}/gates")
def all_gates(code: str, visitor: Who, before: int | None = None) -> Response:
    with reading(code, visitor) as session:
        runs = gates.gate_runs(session.db, session.code, before, _GATES_A_PAGE + 1)
        return index_page("gates.html", session, visitor, runs=runs[:_GATES_A_PAGE], more=len(runs) > _GATES_A_PAGE)


@router.get("/{code}/gates/{gate_id}")
def data_docs(code: str, gate_id: int, visitor: Who) -> Response:
    with reading(code, visitor) as session:
        run = next(iter(gates.gate_runs(session.db, session.code, gate_id + 1, 1)), None)
        if run is None or run.gate_id != gate_id:
            raise HTTPException(404, "This index has no such gate result.")
        checks = [check_for_pages(check) for check in gates.gate_checks(session.db, gate_id)]
        docs = validation_html(run.suite, run.checked_at, checks)
        return index_page("data_docs.html", session, visitor, run=run, docs=Markup(docs))


@router.get("/{code}/reviews/{review}")
def one_review(
    code: str,
    review: str,
    request: Request,
    visitor: Who,
    security: str = "",
    pair: str | None = None,
    watch: int | None = None,
) -> Response:
    items = [item for item in _attention(code, visitor) if item.kind in ("close_refused", "rulebook", "request")]
    with reading(code, visitor) as session:
        shown = review_figures.figures(session, review, pair)
        matches = explanation.best_matches(session, security) if security.strip() else []
        can_explain = len(matches) == 1 and "screen" in shown["status"].stages
        shown |= {
            "why": explanation.explain(session, review, matches[0]["security_id"]) if can_explain else None,
            "outdated": status.outdated_inputs(session, shown["status"]),
            "blockage": evidence.blockage(session, review),
            "said": was_said(request, visitor),
        }
        shown |= review_changes.offered(session, shown["status"])
        return index_page(
            "review.html",
            session,
            visitor,
            review=review,
            searched=security,
            matches=matches,
            items=items,
            watch=watch,
            **shown,
        )


@router.get("/{code}/reviews/{review}/announcement")
def announcement(code: str, review: str, visitor: Who) -> Response:
    with reading(code, visitor) as session:
        stage = stages.current_stages(session.db, session.code, review).get("announce")
        if stage is None or not stage.passed:
            raise HTTPException(404, "This review has not been announced.")
        name = notices.announcement_name(review, len(stages.announcements(session.db, session.code, review)) - 1)
        files = file_record.current(session.db, session.code, f"reviews/{review}")
        paths = [each.path for each in files if each.path.startswith(f"{name}.")]
        links = render("announcement_links.html", root=visitor.root, code=session.code, review=review, paths=paths)
        # The document is the clients' own, and a provider may have replaced its template.
        return html(notices.announcement_html(session, stage).replace("<main>", f"<main>{links}", 1))


@router.get("/{code}/reviews/{review}/workbook")
def download_workbook(code: str, review: str, visitor: Who) -> Response:
    with reading(code, visitor) as session:
        return download(review_workbook(session, review), f"{session.code}-{review}.xlsx", _XLSX)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # such as a name that is too long
        return False


def _attention(code: str, visitor: Visitor) -> list[Item]:
    require_seeing(code, visitor)
    with open_database() as db:
        return attention.current(db, code.upper())


def _index_figures(session: Session) -> dict[str, Any]:
    db = session.db
    code = session.code
    has_levels = closes.last_calculation(db, code) is not None
    series = next(iter(session.rulebook.calculation.series))
    reviews = reports.view(db, "reviews", "review DESC", index_code=code)
    begun = {row["review"] for row in reviews}
    audit = reports.view(db, "audit_log", "audit_id DESC", _RECENT_ROWS, index_code=code)
    return (factsheet.figures(session) if has_levels else {}) | {
        "has_levels": has_levels,
        "blockage": evidence.blockage(session, None),
        "stored": session.stored(),
        "coming": [plan for plan in open_reviews(session) if plan.review not in begun],
        "reviews": reviews,
        "adjustments": reports.view(
            db, "divisor_changes", "date DESC, position DESC", _RECENT_ROWS, index_code=code, series=series
        ),
        "decisions": reports.view(db, "decisions", "recorded_at DESC, security_id", _RECENT_ROWS, index_code=code),
        "waivers": reports.view(db, "waivers", "waived_at DESC", index_code=code, status="in force"),
        "waivable": sorted(session.waivable()),
        "audit": [row | {"what": oversight.in_words(row["action"], row["review"], row["details"])} for row in audit],
    }
