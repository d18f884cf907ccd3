"""Commands that analyse an index and store nothing."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from index_core.cli.arguments import IndexArgument, date_option, session_for, write_report
from index_core.cli.company_names import company_names, with_names
from index_core.cli.output import Figure, Format, FormatOption, print_table, say
from index_core.common.text import counted
from index_core.errors import GateError, InputError
from index_core.lifecycle.closes.progress import last_calculation

if TYPE_CHECKING:
    import pandas as pd

    from index_core.ingest.parsing.options import LoadOptions
    from index_core.pipeline.session import Session

FromOption = Annotated[date | None, date_option("--from", "The first day. Default: the index's launch or base date.")]
ToOption = Annotated[date | None, date_option("--to", "The last day. Default: the end of the data.")]
SeriesOption = Annotated[str | None, typer.Option(help="price, gross or net. Default: the index's first series.")]
ColumnOption = Annotated[list[str] | None, typer.Option(metavar="FIELD=HEADER", help="The column of a field.")]
DateFormatOption = Annotated[str | None, typer.Option(metavar="FORMAT", help="dmy, mdy or %d/%m/%Y.")]
DecimalOption = Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark: point or comma.")]
EncodingOption = Annotated[str | None, typer.Option(metavar="NAME", help="The text encoding, such as cp1250.")]


def reference_options(
    column: list[str] | None,
    date_format: str | None,
    decimal: str | None,
    encoding: str | None,
    as_of: date | None = None,
) -> "LoadOptions":
    """How to read another provider's file."""
    from index_core.ingest.parsing.options import LoadOptions

    if unclear := [given for given in column or () if "=" not in given]:
        raise InputError(f"--column {unclear[0]} is not understood. Write FIELD=HEADER, such as level=Last.")
    columns = {name.strip(): header for name, _, header in (given.partition("=") for given in column or ())}
    return LoadOptions(
        columns=columns, date_format=date_format, decimal=decimal, encoding=encoding, as_of=as_of, use_profiles=False
    )


def check(
    index: IndexArgument,
    first: FromOption = None,
    last: ToOption = None,
    actions: Annotated[Path | None, typer.Option(help="Write the likely corporate actions to this CSV file.")] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """List what the quality checks would find over the whole history, with remedies. Fails if any would block."""
    from index_core.analysis.findings import as_table, likely_actions
    from index_core.cli.progress import progress_by_day
    from index_core.common.files import write_if_changed
    from index_core.common.spreadsheets import spreadsheet_csv
    from index_core.pipeline.runs import trials
    from index_core.pipeline.runs.findings_file import with_rows
    from index_core.reporting.plain_words import plain_column

    with (
        session_for(index) as session,
        progress_by_day(session, ["Checking", "Trying the remedies on"], last) as reached,
    ):
        findings = trials.check(session, first, last, reached)
        if form is Format.TABLE:
            table = with_names(session, as_table(findings))
            table = table.assign(message=plain_column(table["message"], "finding"))
        else:
            table = with_rows(findings)
    print_table(table, form)
    blocking = sum(finding.blocking for finding in findings)
    likely = likely_actions(findings)
    if actions:
        write_if_changed(actions, spreadsheet_csv(likely))
        say(
            f"{actions} has {counted(len(likely), 'likely action')}. They are guesses: confirm each before you load it."
        )
    warned = counted(len(findings) - blocking, "warning")
    if blocking:
        raise GateError(
            f"{counted(blocking, 'finding')} would stop {session.code}, besides {warned}. Load what is missing"
            f"{'' if actions or likely.empty else ' (--actions FILE writes the likely rows)'}. Where the data is "
            "right, save this table with --format csv, keep those rows, and give it to "
            f"`indexctl waive {session.code} --file`."
        )
    say(f"Nothing would stop {session.code}, with {warned}.")


def compare(
    indexes: Annotated[list[str], typer.Argument(metavar="INDEX...", help="Codes, or rulebooks' paths.")],
    benchmark: Annotated[str | None, typer.Option(metavar="SECURITY", help="A loaded security's identifier.")] = None,
    first: FromOption = None,
    last: ToOption = None,
    series: SeriesOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The HTML file. Default: in the home's comparisons/.")
    ] = None,
    form: FormatOption = Format.TABLE,
    change: Annotated[
        date | None, date_option("--change", "Compare one index's rules before and after its version of this date.")
    ] = None,
    attach: Annotated[
        bool, typer.Option("--attach", help="Publish that comparison as the impact study of the change's notice.")
    ] = False,
) -> None:
    """Back-test rulebooks in memory, and compare them in a table and an HTML report."""
    from index_core.analysis.comparison import side_by_side
    from index_core.cli.progress import progress_bar
    from index_core.common.files import write_if_changed
    from index_core.common.home import home
    from index_core.common.identity import current_user
    from index_core.pipeline.runs import trials
    from index_core.pipeline.session import Session, resolve_rulebook
    from index_core.reporting.comparison import comparison_html
    from index_core.reporting.publish import attach_impact_study
    from index_core.rules.catalog import old_and_new_rules
    from index_core.store.market.source import PostgresMarketSource
    from index_core.store.postgres.opening import open_database

    if (change and len(indexes) > 1) or (attach and not change):
        raise InputError("--change takes one index, and --attach needs --change.")
    with open_database() as db, progress_bar() as report:
        rulebooks = {index: resolve_rulebook(db, index) for index in indexes}
        if change:
            changing = Session(db, rulebooks[indexes[0]], current_user(), progress=say)
            rulebooks = old_and_new_rules(rulebooks[indexes[0]], change)
        markets = PostgresMarketSource(db)
        codes = [rulebook.code for rulebook in rulebooks.values()]
        runs = {}
        for number, (index, rulebook) in enumerate(rulebooks.items()):
            report(f"Back-testing {index}", number, len(rulebooks))
            name = rulebook.code if codes.count(rulebook.code) == 1 else index
            runs[name] = trials.ungated(Session(db, rulebook, current_user(), markets=markets), first, last)
        compared = side_by_side(runs, benchmark, series)
        path = output or home() / "comparisons" / f"{'-'.join(codes)[:100]}.html"
        document = comparison_html(compared, runs)
        write_if_changed(path, document.encode())
        if change and attach:
            say(f"The impact study is published as {attach_impact_study(changing, change, document)}.")
    print_table(_readable_statistics(compared.table) if form is Format.TABLE else compared.table.reset_index(), form)
    days = compared.levels.index
    period = f"{days[0].date()} to {days[-1].date()}"
    say(f"The {compared.series} series, {period}, against {compared.against}. No quality checks were run.")
    say(f"Charts, and the {counted(len(compared.members), 'constituent')} that differ: {path}")


def reconcile(
    index: IndexArgument,
    file: Annotated[
        Path | None,
        typer.Argument(
            help="Official levels, a constituent file, or a fund's holdings. Default: report on the parallel run."
        ),
    ] = None,
    series: SeriesOption = None,
    limit: Annotated[float, typer.Option(min=0, help="Explain days on which the gap moves by more basis points.")] = 1,
    every_day: Annotated[
        bool, typer.Option("--all", help="Print every day, not only those on which a gap moved.")
    ] = False,
    as_of: Annotated[date | None, date_option("--as-of", "The date of holdings that have none.")] = None,
    column: ColumnOption = None,
    date_format: DateFormatOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Reconcile an index with official levels or holdings, and suggest what could explain the differences.

    During a parallel run, the file is kept as the calculation agent's.
    """
    from index_core.analysis.reconciliation import reconcile_holdings, reconcile_levels
    from index_core.ingest.references import read_reference
    from index_core.pipeline.takeover import agent_files

    options = reference_options(column, date_format, decimal, encoding, as_of)
    with session_for(index) as session:
        if file is None:
            _report_on_the_parallel_run(session, form)
            return
        theirs = read_reference(file, options, list(session.rulebook.calculation.derived))
        last_calculation(session)  # fails if the index has no levels
        if (stored := session.stored()) and stored.parallel:
            agent_files.keep(session, file, options, series)
        if theirs.levels is not None:
            found = reconcile_levels(session, theirs.levels, series=series, limit_bp=limit, every_day=every_day)
        else:
            assert theirs.holdings is not None
            found = reconcile_holdings(session, theirs.holdings)
        table = _readable_gaps(session, found.table) if form is Format.TABLE else found.table
    print_table(table, form)
    say("\n".join([*found.summary, *theirs.notes]))


def _report_on_the_parallel_run(session: "Session", form: Format) -> None:
    from index_core.pipeline.takeover import parallel_run
    from index_core.reporting.parallel_run import parallel_run_html, verdict
    from index_core.store import audit

    if not audit.entries_of(session.db, session.code, ["adopt"]):
        raise InputError(
            f"{session.code} was not adopted, so it has no parallel run. Give a file to reconcile it with."
        )
    run = parallel_run.reconcile(session)
    print_table(_readable_gaps(session, run.levels.table) if form is Format.TABLE else run.levels.table, form)
    path = write_report(parallel_run_html(session, run), None, f"parallel_run_{session.code}")
    say("\n".join([*verdict(run), f"The report to sign off: {path}"]))


def _readable_statistics(table: "pd.DataFrame") -> "pd.DataFrame":
    """A comparison's statistics, labelled and rounded as in its HTML report."""
    import pandas as pd

    from index_core.reporting.comparison import LABELS
    from index_core.reporting.rendering import NUMBER_FORMATS

    rows = []
    for statistic, values in table.iterrows():
        label, style = LABELS[str(statistic)]
        rows.append([label, *(None if pd.isna(v) else Figure(NUMBER_FORMATS[style].format(v)) for v in values)])
    return pd.DataFrame(rows, columns=["statistic", *table.columns], dtype=object)


def _readable_gaps(session: "Session", table: "pd.DataFrame") -> "pd.DataFrame":
    """A reconciliation's table, with company names."""
    from index_core.reporting.plain_words import plain_column

    if "security_id" in table:
        return with_names(session, table)

    def named(suspect: str) -> str:
        security_id, moved, rest = suspect.partition(" moved ")
        name = company_names(session, [security_id]).get(security_id)
        return f"{security_id} ({name}){moved}{rest}" if name else suspect

    return table.assign(
        suspects=["; ".join(map(named, suspects.split("; "))) for suspects in table["suspects"]],
        events=plain_column(table["events"], "events"),
    )
