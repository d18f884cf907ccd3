"""The Indexes pages. They only read; whoever mounts them says who is logged in."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import FileResponse, HTMLResponse
from markupsafe import Markup
from starlette.exceptions import HTTPException

from index_core.common import clock
from index_core.errors import IndexCoreError, StoreError
from index_core.lifecycle import plans
from index_core.pipeline.oversight import status
from index_core.pipeline.session import Session, resolve_rulebook
from index_core.quality.data_docs import validation_html
from index_core.reporting import explanation, factsheet, notices, overview, review_figures
from index_core.reporting.rendering import STATIC_FOLDER, render
from index_core.reporting.workbook import review_workbook
from index_core.store import closes, gates, inputs, reports, stages
from index_core.store.database import open_database

_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'self'"
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_RECENT_ROWS = 12
_GATES_A_PAGE = 100


@dataclass(frozen=True)
class Visitor:
    may_see: Callable[[str], bool]
    # The path of the list of indexes, ending in a slash.
    root: str
    # From an index's code and `review` or `daily` to that DAG's page.
    dag_url: Callable[[str, str], str]


def create_app(logged_in: Callable[..., Visitor]) -> FastAPI:
    """`logged_in` is a FastAPI dependency, which raises for anyone who is not."""
    app = FastAPI(openapi_url=None, dependencies=[Depends(logged_in)])
    app.add_exception_handler(HTTPException, _refusal)
    app.add_exception_handler(IndexCoreError, _refusal)
    Who = Annotated[Visitor, Depends(logged_in)]

    @app.get("/")
    def all_indexes(visitor: Who) -> Response:
        with open_database() as db:
            shown = overview.figures(db, visitor.may_see)
            return _page("overview.html", visitor=visitor, made_up=inputs.has_made_up_data(db), **shown)

    @app.get("/static/{name}")
    def static_file(name: str) -> Response:
        if name not in {path.name for path in STATIC_FOLDER.iterdir()}:
            raise HTTPException(404, "There is no such file.")
        return FileResponse(STATIC_FOLDER / name)

    @app.get("/{code}")
    def one_index(code: str, visitor: Who) -> Response:
        with _reading(code, visitor) as session:
            return _index_page("index.html", session, visitor, **_index_figures(session))

    @app.get("/{code}/factsheet")
    def download_factsheet(code: str, visitor: Who) -> Response:
        with _reading(code, visitor) as session:
            return _download(factsheet.factsheet_html(session).encode(), f"{session.code}-factsheet.html", "text/html")

    @app.get("/{code}/gates")
    def all_gates(code: str, visitor: Who, before: int | None = None) -> Response:
        with _reading(code, visitor) as session:
            runs = gates.gate_runs(session.db, session.code, before, _GATES_A_PAGE + 1)
            return _index_page(
                "gates.html", session, visitor, runs=runs[:_GATES_A_PAGE], more=len(runs) > _GATES_A_PAGE
            )

    @app.get("/{code}/gates/{gate_id}")
    def data_docs(code: str, gate_id: int, visitor: Who) -> Response:
        with _reading(code, visitor) as session:
            run = next(iter(gates.gate_runs(session.db, session.code, gate_id + 1, 1)), None)
            if run is None or run.gate_id != gate_id:
                raise HTTPException(404, "This index has no such gate result.")
            docs = validation_html(run.suite, run.checked_at, gates.gate_checks(session.db, gate_id))
            return _index_page("data_docs.html", session, visitor, run=run, docs=Markup(docs))

    @app.get("/{code}/reviews/{review}")
    def one_review(code: str, review: str, visitor: Who, security: str = "", pair: str | None = None) -> Response:
        with _reading(code, visitor) as session:
            shown = review_figures.figures(session, review, pair)
            matches = explanation.best_matches(session, security) if security.strip() else []
            can_explain = len(matches) == 1 and "screen" in shown["status"].stages
            why = explanation.explain(session, review, matches[0]["security_id"]) if can_explain else None
            return _index_page(
                "review.html", session, visitor, review=review, searched=security, matches=matches, why=why, **shown
            )

    @app.get("/{code}/reviews/{review}/announcement")
    def announcement(code: str, review: str, visitor: Who) -> Response:
        with _reading(code, visitor) as session:
            stage = stages.current_stages(session.db, session.code, review).get("announce")
            if stage is None or not stage.passed:
                raise HTTPException(404, "This review has not been announced.")
            return _html(notices.announcement_html(session, stage))

    @app.get("/{code}/reviews/{review}/workbook")
    def download_workbook(code: str, review: str, visitor: Who) -> Response:
        with _reading(code, visitor) as session:
            return _download(review_workbook(session, review), f"{session.code}-{review}.xlsx", _XLSX)

    return app


@contextmanager
def _reading(code: str, visitor: Visitor) -> Iterator[Session]:
    # Only a code: a path would have the server read that file as a rulebook.
    if not (code.isascii() and code.isidentifier()):
        raise HTTPException(404, "There is no such index.")
    if not visitor.may_see(code.upper()):
        raise HTTPException(403, "You may not see this index.")
    with open_database() as db, db.one_moment():
        yield Session(db, resolve_rulebook(db, code, prefer_stored=True), "reader")


def _index_figures(session: Session) -> dict[str, Any]:
    db, code = session.db, session.code
    has_levels = closes.last_calculation(db, code) is not None
    series = next(iter(session.rulebook.calculation.series))
    return (factsheet.figures(session) if has_levels else {}) | {
        "has_levels": has_levels,
        "attention": status.needs_attention(session),
        "refused": gates.refused_close(db, code),
        "coming": plans.plan_after(session, clock.today()),
        "reviews": reports.view(db, "reviews", "review DESC", index_code=code),
        "adjustments": reports.view(
            db, "divisor_changes", "date DESC, position DESC", _RECENT_ROWS, index_code=code, series=series
        ),
        "audit": reports.view(db, "audit_log", "audit_id DESC", _RECENT_ROWS, index_code=code),
    }


def _index_page(template: str, session: Session, visitor: Visitor, **values: Any) -> Response:
    return _page(
        template, visitor=visitor, book=session.rulebook, made_up=inputs.has_made_up_data(session.db), **values
    )


def _page(template: str, **values: Any) -> Response:
    return _html(render(template, **values))


def _html(content: str, code: int = 200) -> Response:
    return HTMLResponse(content, code, {"Content-Security-Policy": _POLICY, "Cache-Control": "no-store"})


def _download(content: bytes, name: str, media_type: str) -> Response:
    return Response(content, media_type=media_type, headers={"Content-Disposition": f'attachment; filename="{name}"'})


def _refusal(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        code, message = error.status_code, error.detail
    else:
        code, message = 503 if isinstance(error, StoreError) else 404, str(error)
    airflow_root = request.scope.get("root_path", "").rpartition("/")[0]
    return _html(render("refusal.html", made_up=False, code=code, message=message, login=f"{airflow_root}/"), code)
