"""The documents that an index's page offers for download."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from index_core.errors import InputError
from index_core.reporting.methodology.document import methodology_of
from index_core.reporting.oversight import oversight_html
from index_core.reporting.trace import inputs_of, trace_html
from index_core.web.responses import download, reading
from index_core.web.visitors import Who, day_from

router = APIRouter()


@router.get("/{code}/methodology")
def methodology(code: str, visitor: Who) -> Response:
    with reading(code, visitor) as session:
        return _document(methodology_of(session, None), f"{session.code}-methodology")


@router.get("/{code}/oversight")
def oversight(code: str, visitor: Who, start: Annotated[str, Query(alias="from")] = "", to: str = "") -> Response:
    with reading(code, visitor) as session:
        first, last = day_from(start), day_from(to)
        if last < first:
            raise InputError(f"The period ends on {last}, before it starts on {first}. Check the dates.")
        # Recalculating a whole history is too long for the API server.
        report, _ = oversight_html([session], first, last, recalculate=False)
        return _document(report, f"{session.code}-oversight-{first}-{last}")


@router.get("/{code}/trace")
def trace(code: str, visitor: Who, date: str = "") -> Response:
    with reading(code, visitor) as session:
        day = day_from(date)
        return _document(trace_html(session, day, inputs_of(session, day)), f"{session.code}-trace-{day}")


def _document(content: str, name: str) -> Response:
    return download(content.encode(), f"{name}.html", "text/html")
