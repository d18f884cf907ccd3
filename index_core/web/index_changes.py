"""What an index's page can do to the index as a whole, from its launch to its end."""

from fastapi import APIRouter, Response

from index_core.common.text import counted
from index_core.errors import InputError, WorkflowError
from index_core.lifecycle.workflows import standing
from index_core.messages import command
from index_core.pipeline.oversight import interventions
from index_core.pipeline.takeover import parallel_run
from index_core.reporting import explanation
from index_core.reporting.publish import publish, publishing
from index_core.web.responses import acting, back_to, require_seeing
from index_core.web.visitors import Posted, Visitor, Who

router = APIRouter()
_LAUNCH = "launch_index"


def launch_state(code: str, visitor: Visitor) -> str | None:
    return visitor.scheduler.state_of(_LAUNCH, index=code.upper())


@router.get("/{code}/launching")
def is_launching(code: str, visitor: Who) -> bool:
    """A page polls this until the launch has ended."""
    require_seeing(code, visitor)
    return launch_state(code, visitor) in ("queued", "running")


@router.post("/{code}/launch")
def launch(code: str, visitor: Who, form: Posted) -> Response:
    with acting(code, visitor, []) as session:
        if (index := session.stored()) and index.live_since:
            raise WorkflowError(f"{session.code} is live, so it cannot be launched again.")
        given = {"launch": form.text("launch") and str(form.day("launch")), "base_value": form.number("base_value")}
        if isinstance(given["base_value"], float) and given["base_value"] <= 0:
            raise InputError("The base value must be above zero. Leave it empty for the rulebook's.")
        terms = {name: value for name, value in given.items() if value}
        if not (is_launching(code, visitor) or visitor.scheduler.start(_LAUNCH, index=session.code, **terms)):
            by_hand = command("run", session.code)
            # As text, so that it is not worded as the button that has just failed.
            raise WorkflowError(f"Airflow is not running the `{_LAUNCH}` DAG. Unpause it, or use {by_hand}.")
    return back_to(visitor, session.code, [])


@router.post("/{code}/decide")
def decide(code: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session:
        if not form.text("security"):
            raise InputError("Name the security, by its name, ticker, ISIN or identifier.")
        interventions.decide(
            session,
            form.text("decision"),
            explanation.one_match(session, form.text("security"))["security_id"],
            form.day("effective_date"),
            form.text("reason"),
            form.number("price"),
            form.text("notice"),
            weight=form.number("weight"),
        )
        if (index := session.stored()) and index.live_since:
            publish(session)
            visitor.scheduler.resume_closes(session.code)
    return back_to(visitor, session.code, said)


@router.post("/{code}/go-live")
def go_live(code: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session, publishing(session):
        first = parallel_run.go_live(
            session, form.text("reason"), form.text("notice") or None, accept_gaps=bool(form.text("accept_gaps"))
        )
        said.append(f"{session.code} is live from the close of {first}.")
        visitor.scheduler.resume_closes(session.code)
    return back_to(visitor, session.code, said)


@router.post("/{code}/cease")
def cease(code: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session, publishing(session):
        last = form.day("close")
        standing.cease(session, last, form.text("reason"), form.text("notice"), form.text("short_notice") or None)
        said.append(f"{session.code} ends after the close of {last}.")
        visitor.scheduler.resume_closes(session.code)
    return back_to(visitor, session.code, said)


@router.post("/{code}/publish")
def publish_again(code: str, visitor: Who, form: Posted) -> Response:
    said: list[str] = []
    with acting(code, visitor, said) as session:
        if session.stored() is None:
            raise WorkflowError(f"Nothing is stored for {session.code}. Launch it first.")
        said.append(f"Wrote {counted(len(publish(session, repair=True)), 'missing or outdated file')}.")
    return back_to(visitor, f"{session.code}/files", said)
