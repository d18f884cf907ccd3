"""Commands that explain, report and publish."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from index_core.cli.arguments import IndexArgument, ReviewOption, date_option, session_for
from index_core.cli.output import Format, FormatOption, print_table, say
from index_core.common.text import counted
from index_core.errors import InputError, WorkflowError


def explain(
    index: IndexArgument,
    security: Annotated[str, typer.Argument(metavar="SECURITY", help="Its identifier, ticker, ISIN or name.")],
    review: ReviewOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Explain why a security is in or out at a review (by default the latest), and how its weight was reached."""
    from index_core.lifecycle.reviews.status import stored_statuses
    from index_core.reporting import explanation

    with session_for(index) as session:
        if review is None:
            screened = [found.plan.review for found in stored_statuses(session) if "screen" in found.stages]
            if not screened:
                raise WorkflowError(f"{session.code} has had no review yet. Start with `indexctl run {session.code}`.")
            review = screened[-1]
        why = explanation.explain(session, review, security)
    if form is Format.TABLE:
        print(why.as_text())
    else:
        print_table(why.as_table(), form)


def report(
    index: IndexArgument,
    review: ReviewOption = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The file. Default: in the home.")] = None,
    benchmark: Annotated[
        str | None, typer.Option(metavar="SECURITY", help="A loaded security. Default: the rulebook's.")
    ] = None,
) -> None:
    """Write an index's HTML factsheet or, with --review, that review's xlsx workbook. Prints the path."""
    from index_core.common.files import write_if_changed
    from index_core.common.home import home
    from index_core.reporting.factsheet import write_factsheet
    from index_core.reporting.workbook import review_workbook

    if output and output.is_dir():
        raise InputError(f"{output} is a folder. Give --output the name of a file.")
    with session_for(index) as session, session.db.one_moment():
        if review is None:
            print(write_factsheet(session, output, benchmark))
            return
        # Not under `published/`: a committee sees it before the announcement.
        path = output or home() / "workbooks" / f"{session.code}-{review}.xlsx"
        write_if_changed(path, review_workbook(session, review))
        print(path)


def publish(
    index: IndexArgument,
    first: Annotated[date | None, date_option("--from", "Also write back-tested days, from this one.")] = None,
    last: Annotated[date | None, date_option("--to", "The last of those days.")] = None,
) -> None:
    """Write an index's published files again, from the database."""
    from index_core.reporting import publish as files
    from index_core.store.results import closes

    with session_for(index) as session:
        if session.stored() is None:
            raise WorkflowError(f"Nothing is stored for {session.code}. Start with `indexctl run {session.code}`.")
        asked = (
            closes.levels(session.db, session.code, first or last or date.min, last or date.max)
            if first or last
            else None
        )
        changed = files.publish(session, again=True, days=[] if asked is None else list(asked["date"].dt.date))
        say(f"Wrote {counted(len(changed), 'missing or outdated file')} in {files.folder_of(session)}.")


def sql(
    query: Annotated[str | None, typer.Argument(help="One query, a .sql file, or - for stdin.")] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Run a read-only query. With none, list the reporting views."""
    import sys

    from index_core.store.postgres.opening import open_database
    from index_core.store.results import reports

    if query == "-":
        query = sys.stdin.read()
    elif query and query.lower().endswith(".sql"):
        query = Path(query).read_text(encoding="utf-8-sig", errors="replace")
    with open_database() as db:
        print_table(reports.view_list(db) if query is None else reports.read_only_query(db, query), form)
