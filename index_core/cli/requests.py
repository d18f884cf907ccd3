"""Commands for changes that need more than one person."""

from typing import Annotated

import typer

from index_core.cli.arguments import ReasonOption, session_for
from index_core.cli.output import Format, FormatOption, print_table, say
from index_core.common.text import printable

RequestArgument = Annotated[int, typer.Argument(metavar="REQUEST", help="Its number, from `indexctl requests`.")]


def requests(
    index: Annotated[
        str | None, typer.Argument(metavar="[INDEX]", help="An index's code. Default: every index.")
    ] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """List the changes that wait for another person's agreement."""
    import pandas as pd

    from index_core.pipeline.oversight.confirming import waiting
    from index_core.pipeline.oversight.request_details import describe
    from index_core.store.postgres.opening import open_database

    with open_database() as db:
        described = [(request, describe(db, request)) for request in waiting(db, index and index.upper())]
    rows = [
        (r.request_id, r.index_code, r.summary, r.reason, r.requested_by, ", ".join(r.confirmed_by), " ".join(details))
        for r, details in described
    ]
    table = pd.DataFrame(rows, columns=["request", "index", "change", "reason", "asked_by", "agreed_by", "details"])
    if form is not Format.TABLE:
        print_table(table, form)
        return
    print_table(table.drop(columns="details"), form)  # too long for a column of a terminal
    for request, details in described:
        if details:
            say("\n  ".join([f"\nRequest {request.request_id}:", *map(printable, details)]))


def confirm(request: RequestArgument) -> None:
    """Agree to a request, in the name of your system account. The last agreement makes the change."""
    from index_core.pipeline import consent
    from index_core.pipeline.oversight import confirming
    from index_core.reporting.publish import publishing

    with session_for(_index_of(request)) as session, publishing(session):
        now = confirming.confirm(session, request)
    say(f"Request {request} is applied. {now.summary}" if now.status == "applied" else consent.waiting_notice(now))


def decline(request: RequestArgument, reason: ReasonOption) -> None:
    """Decline a request, or withdraw your own."""
    from index_core.lifecycle.workflows.interventions import require_reason
    from index_core.pipeline.oversight import confirming

    with session_for(_index_of(request)) as session:
        declined = confirming.decline(session, request, require_reason(reason))
    again = " Undo the edit in its file, or it will be asked for again." * (declined.kind in ("rulebook", "checks"))
    say(f"Request {request} is declined. Nothing has changed.{again}")


def _index_of(request: int) -> str:
    from index_core.store.postgres.opening import open_database
    from index_core.store.results.requests import get

    with open_database() as db:
        return get(db, request).index_code
