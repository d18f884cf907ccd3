"""Commands that take an index over, make it live, do each evening's work, and end it."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from index_core.cli import analysis
from index_core.cli.arguments import IndexArgument, ReasonOption, date_option, session_for
from index_core.cli.output import say
from index_core.cli.reviews import NoticeOption
from index_core.common.identity import current_user


def adopt(
    index: IndexArgument,
    levels: Annotated[Path, typer.Option(help="The agent's history of levels, with every series.")],
    constituents: Annotated[Path, typer.Option(help="Its constituents at that close, with index shares or weights.")],
    day: Annotated[date, date_option("--on", "The close at which the index is taken over.")],
    reason: ReasonOption,
    parallel: Annotated[bool, typer.Option("--parallel", help="Run beside the agent until `go-live`.")] = False,
    column: analysis.ColumnOption = None,
    date_format: analysis.DateFormatOption = None,
    decimal: analysis.DecimalOption = None,
    encoding: analysis.EncodingOption = None,
) -> None:
    """Take an index over from its calculation agent, with its history and constituents, and make it live."""
    from index_core.pipeline.takeover import agent_files
    from index_core.reporting.publish import publishing

    options = analysis.reference_options(column, date_format, decimal, encoding)
    with session_for(index) as session:
        with publishing(session):
            agent_files.adopt(session, levels, constituents, day, reason, parallel=parallel, options=options)
        how = f"in a parallel run until `indexctl go-live {session.code}`" if parallel else "live"
        say(f"{session.code} is adopted at the close of {day}, and is {how}. `indexctl day` calculates the next days.")


def go_live(
    index: IndexArgument,
    reason: ReasonOption,
    notice: NoticeOption = None,
    accept_gaps: Annotated[
        bool, typer.Option("--accept-gaps", help="End a parallel run that does not agree with the agent's figures.")
    ] = False,
) -> None:
    """Check that a back-tested or parallel index is ready, make it live, and publish a launch notice."""
    from index_core.pipeline.takeover import parallel_run
    from index_core.reporting.publish import publishing

    with session_for(index) as session:
        with publishing(session):
            first = parallel_run.go_live(session, reason, notice, accept_gaps=accept_gaps)
        say(f"{session.code} is live from the close of {first}. `indexctl day` does each evening's work.")


def cease(
    index: IndexArgument,
    last: Annotated[date, date_option("--on", "Its last close.")],
    reason: ReasonOption,
    notice: Annotated[str, typer.Option(help="What clients read about it. --reason stays internal.")],
    short_notice: Annotated[str | None, typer.Option(help="Why it cannot wait for `approval.notice_days`.")] = None,
) -> None:
    """End a live index after one close, and tell its clients. Its record stays readable."""
    from index_core.lifecycle.workflows import standing
    from index_core.reporting.publish import publishing

    with session_for(index) as session:
        with publishing(session):
            standing.cease(session, last, reason, notice, short_notice)
        say(f"{session.code} ends with the close of {last}. The notice is published.")


def day(
    indexes: Annotated[
        list[str] | None, typer.Argument(metavar="[INDEX]...", help="Default: every live index.")
    ] = None,
    last: Annotated[date | None, date_option("--to", "The last day. Default: each index's latest close.")] = None,
) -> None:
    """Do an evening's work without Airflow: the inbox, review stages that are due, closes and files.

    It never approves. It exits with 0 if all is done, 3 if something waits for data, and 4 if anything needs a person.
    """
    from index_core.services.day import run_day
    from index_core.store.postgres.opening import open_database

    with open_database() as db:
        report = run_day(db, indexes or (), last, current_user(), say)
    for label, messages in {
        "Waiting for data": report.waiting_for_data,
        "Waiting for a person": report.waiting_for_a_person,
        "Error": report.faults,
    }.items():
        for message in messages:
            say(f"{label}: {message}")
    if not report.exit_status:
        say("All the work that is due is done.")
    raise typer.Exit(report.exit_status)
