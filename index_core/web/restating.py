"""Previews, publishes or declines the restatements that are due, and lists those that were published."""

from datetime import date
from typing import Any

from fastapi import APIRouter, Request, Response

from index_core.errors import InputError, WorkflowError
from index_core.lifecycle.workflows import correction_policy, restate
from index_core.lifecycle.workflows.interventions import require_reason
from index_core.pipeline.oversight import restatements
from index_core.pipeline.oversight.restatements import Preview
from index_core.pipeline.session import Session
from index_core.reporting.publish import corrections, folder_of, publishing
from index_core.reporting.rendering import records
from index_core.store.postgres.opening import open_database
from index_core.store.results import attention, reports
from index_core.web.responses import acting, back_to, index_page, reading, require_acting, was_said
from index_core.web.several import for_each
from index_core.web.visitors import Form, Posted, Who

router = APIRouter()
_LEVELS_SHOWN = 300
# Each preview recalculates an index while the visitor waits.
_MOST_INDEXES = 10


@router.post("/{code}/restatement")
def preview_restatement(code: str, visitor: Who, form: Posted) -> Response:
    """Previews all that are due. It is a POST because it takes the indexes' locks and does all of the work."""
    with acting(code, visitor, []) as session:
        db = session.db
        current_rules = bool(form.text("current_rules"))
        due = [session.code]
        if current_rules:
            previews = [Preview(session.code, restate.preview(session, current_rules=True))]
        else:
            flagged = {item.index_code or "" for item in attention.items(db, None) if item.kind == "restatement"}
            due += sorted(filter(visitor.may_act, flagged - {session.code}))
            previews = restatements.preview_all(db, due[:_MOST_INDEXES], visitor.name, visitor.may_act)
        return index_page(
            "restatement.html",
            session,
            visitor,
            previews=previews,
            rows={p.code: records(p.restatement.differences[:_LEVELS_SHOWN]) for p in previews if p.restatement},
            left_out=sorted(set(due) - {preview.code for preview in previews}),
            current_rules=current_rules,
            has_other_rules=restate.has_other_rules(session),
            reason=reports.latest_reason(db, visitor.name),
        )


@router.post("/{code}/restate")
def answer_restatement(code: str, visitor: Who, form: Posted) -> Response:
    require_acting(code, visitor)
    shown = _ticked(code.upper(), form)
    reason = require_reason(form.text("reason"))
    said: list[str] = []
    restated = []

    def decline(session: Session) -> None:
        left = correction_policy.decline(session, reason, shown[session.code])
        said.append(f"{session.code}: the restatement is declined. It would have changed " + left.summary)

    def publish(session: Session) -> None:
        with publishing(session):
            try:
                done = restate.publish(
                    session,
                    reason,
                    shown[session.code],
                    current_rules=bool(form.text("current_rules")),
                    notice=form.text("notice"),
                )
            except restate.InputsChanged:
                _require_parents_restated(session)
                raise
            said.append(f"{session.code}: " + ("Restated " + done.summary if done.first else "Nothing to restate."))
            restated.append(session.code)
        visitor.scheduler.resume_closes(session.code)

    with open_database() as db:
        codes = restatements.in_order(db, shown)
    for_each(codes, visitor, said, decline if form.text("answer") == "decline" else publish)
    if restated:
        return back_to(visitor, f"{restated[0]}/restatements", said, also=" ".join(restated[1:]))
    return back_to(visitor, code.upper() if len(codes) == 1 else "", said)


@router.get("/{code}/restatements")
def published_restatements(code: str, request: Request, visitor: Who, also: str = "") -> Response:
    """An index's restatements, newest first, and the latest of each index in `also`."""
    others = []
    for other in dict.fromkeys(also.split()):
        with reading(other, visitor) as session:
            others += _history(session)[:1]
    with reading(code, visitor) as session:
        own = _history(session)
        shown = {"restatements": own[:1] + others + own[1:], "said": was_said(request, visitor)}
        return index_page("restatements.html", session, visitor, **shown)


def _ticked(code: str, form: Form) -> dict[str, str]:
    """For each chosen index, the reference of the figures that were shown."""
    pairs = [text.partition(" ") for text in form.texts("index")]
    shown = {code: form.text("shown")} if form.text("shown") else {name.upper(): seen for name, _, seen in pairs}
    if not shown or not all(shown.values()):
        raise InputError("No index was chosen. Preview the restatement again, and tick at least one.")
    return shown


def _require_parents_restated(session: Session) -> None:
    parents = restatements.followed(session.db, session.code)
    if due := " and ".join(parent for parent in parents if session.ledger.of(parent).restatement_due()):
        raise WorkflowError(f"It follows {due}, which must be restated first. Preview it again after that.")


def _history(session: Session) -> list[dict[str, Any]]:
    first_published: dict[tuple[date, str], float | None] = {}
    found = []
    for name, restatement, levels in corrections(session):
        for row in levels:
            key = (row["date"], row["series"])
            if first_published.get(key) is None:
                first_published[key] = row["published"]
            row["first_published"] = first_published[key]
        notice = f"{name}.html" if (folder_of(session) / f"{name}.html").exists() else None
        shown = {"code": session.code, "notice": notice, "levels": levels[:_LEVELS_SHOWN], "count": len(levels)}
        found.append(restatement | shown)
    return found[::-1]
