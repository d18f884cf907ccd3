"""Commands that account for an index to a committee or an auditor."""

from datetime import date
from typing import Annotated

import typer

from index_core.cli.arguments import IndexArgument, OutputOption, date_option, session_for, write_report
from index_core.cli.output import Format, FormatOption, print_table, say
from index_core.errors import InputError, WorkflowError


def oversight(
    first: Annotated[date, date_option("--from", "The first day of the period.")],
    last: Annotated[date, date_option("--to", "Its last day.")],
    indexes: Annotated[
        list[str] | None, typer.Argument(metavar="[INDEX]...", help="Default: every live index.")
    ] = None,
    output: OutputOption = None,
) -> None:
    """Write a committee's report of late closes, corrections, waivers, decisions and rule changes; print its path."""
    from index_core.common.identity import current_user
    from index_core.pipeline.session import Session, resolve_rulebook
    from index_core.reporting.oversight import oversight_html
    from index_core.store.postgres.opening import open_database
    from index_core.store.results.indexes import stored_indexes

    if last < first:
        raise InputError(f"--to {last} is before --from {first}.")
    with open_database() as db:
        names = indexes or [code for code, index in stored_indexes(db).items() if index.live_since]
        if not names:
            raise InputError("No index is live. Name the indexes to report on.")
        sessions = [Session(db, resolve_rulebook(db, name, prefer_stored=True), current_user()) for name in names]
        document, is_verified = oversight_html(sessions, first, last)
    print(write_report(document, output, f"oversight_{first}_{last}"))
    if not is_verified:
        raise WorkflowError("Some stored results differ when they are recalculated. The report lists them.")


def trace(
    index: IndexArgument,
    day: Annotated[date, date_option("--date", "The day of the close.")],
    output: OutputOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Print each input of a close with its load, file, file hash and person, and write it as a document."""
    from index_core.reporting.trace import inputs_of, trace_html

    with session_for(index) as session:
        inputs = inputs_of(session, day)
        path = write_report(trace_html(session, day, inputs), output, f"trace_{session.code}_{day}")
    print_table(inputs, form)
    say(f"With the levels, adjustments and waivers: {path}")
