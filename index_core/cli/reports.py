"""Commands that explain, report and publish."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from index_core.cli.arguments import IndexArgument, ReviewOption, date_option, session_for
from index_core.cli.output import Format, FormatOption, print_table, say
from index_core.common.text import counted
from index_core.errors import InputError, WorkflowError


class Document(StrEnum):
    HTML = "html"
    PDF = "pdf"


DocumentOption = Annotated[
    Document | None,
    typer.Option("--format", help="Default: pdf if --output ends in .pdf, else html.", case_sensitive=False),
]
FileOption = Annotated[Path | None, typer.Option("--output", "-o", help="The file. Default: in the home.")]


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
    output: FileOption = None,
    benchmark: Annotated[
        str | None, typer.Option(metavar="SECURITY", help="A loaded security. Default: the rulebook's.")
    ] = None,
    as_of: Annotated[date | None, date_option("--as-of", "The factsheet's date. Default: the last close.")] = None,
    form: DocumentOption = None,
) -> None:
    """Write an index's factsheet or, with --review, that review's xlsx workbook. Prints the path."""
    from index_core.common.files import write_if_changed
    from index_core.common.home import home
    from index_core.reporting.factsheet import close_as_of, write_factsheet
    from index_core.reporting.workbook import review_workbook

    pdf = _is_pdf(form, output)
    if review and (as_of or form or pdf):
        raise InputError("--review writes an xlsx workbook. For a factsheet of a date or as PDF, leave it out.")
    with session_for(index) as session, session.db.one_moment():
        if review is None:
            if as_of and (day := close_as_of(session, as_of)) != as_of:
                say(f"{session.code} is not calculated on {as_of}, so the factsheet is as of {day}.")
            print(write_factsheet(session, output, benchmark, as_of, pdf))
            return
        # Not under `published/`: a committee sees it before the announcement.
        path = output or home() / "workbooks" / f"{session.code}-{review}.xlsx"
        write_if_changed(path, review_workbook(session, review))
        print(path)


def methodology(
    index: IndexArgument,
    on: Annotated[date | None, date_option("--on", "Describe the rules in force on this day. Default: today.")] = None,
    form: DocumentOption = None,
    output: FileOption = None,
) -> None:
    """Write an index's methodology document from its rulebook. Prints the path."""
    from index_core.common.files import write_if_changed
    from index_core.common.home import home
    from index_core.reporting.methodology.document import methodology_of
    from index_core.reporting.pdf import pdf_of

    pdf = _is_pdf(form, output)
    with session_for(index) as session:
        page = methodology_of(session, on)
    name = f"{session.code}-methodology{f'-{on}' if on else ''}.{'pdf' if pdf else 'html'}"
    path = output or home() / "reports" / name
    write_if_changed(path, pdf_of(page) if pdf else page.encode())
    print(path)


def _is_pdf(form: Document | None, output: Path | None) -> bool:
    if output and output.is_dir():
        raise InputError(f"{output} is a folder. Give --output the name of a file.")
    named = {".pdf": Document.PDF, ".html": Document.HTML}.get(output.suffix.lower()) if output else None
    if form and named and form is not named:
        raise InputError(f"--format is {form}, but {output} is named as {named}. Change one of them.")
    return (form or named) is Document.PDF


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
