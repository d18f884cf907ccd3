"""`indexctl load` and `indexctl retract`."""

import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from index_core.cli.arguments import ReasonOption, date_option
from index_core.cli.output import say
from index_core.cli.progress import progress_bar
from index_core.common.identity import current_user
from index_core.common.text import printable
from index_core.errors import InputError

if TYPE_CHECKING:
    from index_core.pipeline.loading.load import LoadReport
    from index_core.store.postgres.database import Database

_DESCRIBING_PANEL = "If a file does not say it itself"


def _option(metavar: str, help: str, *names: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        *names, metavar=metavar, help=help, rich_help_panel=_DESCRIBING_PANEL
    )
    return option


PathsArgument = Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files, folders or archives.")]
DatasetOption = Annotated[str | None, _option("NAME", "The dataset, if the file's name and columns do not show it.")]
DryRunOption = Annotated[bool, typer.Option("--dry-run", help="Show how the files are read; store nothing.")]
DateFormatOption = Annotated[str | None, _option("FORMAT", "dmy, mdy, DD/MM/YYYY or %d/%m/%Y.")]


def load(
    paths: PathsArgument,
    dataset: DatasetOption = None,
    security: Annotated[str | None, _option("ID", "The file's one security: id, ticker or ISIN.")] = None,
    column: Annotated[list[str] | None, _option("FIELD=HEADER", "The column of a field. Repeat for more.")] = None,
    sheet: Annotated[str | None, _option("NAME", "One sheet of a workbook.")] = None,
    date_format: DateFormatOption = None,
    as_of: Annotated[date | None, date_option("--as-of", "The date of rows that have none.")] = None,
    timezone: Annotated[str | None, _option("ZONE", "The market's time zone, for UTC timestamps.")] = None,
    decimal: Annotated[str | None, _option("MARK", "The decimal mark: point or comma.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The text encoding, such as cp1250.")] = None,
    currency: Annotated[str | None, _option("CODE", "The currency of listings or prices, such as GBp.")] = None,
    exchange: Annotated[str | None, _option("MIC", "The exchange of every security in the file.")] = None,
    security_type: Annotated[str | None, _option("TYPE", "The type of every security in a list.", "--type")] = None,
    country: Annotated[str | None, _option("CODE", "The country of incorporation of every security in a list.")] = None,
    scale: Annotated[list[str] | None, _option("FIELD=FACTOR", "A column's unit, such as shares=1000.")] = None,
    code: Annotated[
        list[str] | None, _option("NAME=CODE", "The code for an exchange, ticker or other name in the file.")
    ] = None,
    stamped_in: Annotated[str | None, _option("ZONE", "The time zone of timestamps that have none.")] = None,
    fx_per: Annotated[str | None, _option("BASE", "FX rates are per USD, per EUR, or dollars per `unit`.")] = None,
    undo_splits: Annotated[
        bool, typer.Option("--undo-splits", help="Unadjust split-adjusted prices, by the file's or the loaded splits.")
    ] = False,
    accept_suspect_prices: Annotated[
        bool, typer.Option("--accept-suspect-prices", help="Load figures that look adjusted or in the wrong unit.")
    ] = False,
    current_tickers: Annotated[
        bool, typer.Option("--current-tickers", help="The file gives all history under today's tickers.")
    ] = False,
    keep_both_dividends: Annotated[
        bool, typer.Option("--keep-both-dividends", help="Keep different dividends of one security on one ex-date.")
    ] = False,
    skip_unknown: Annotated[
        bool, typer.Option("--skip-unknown", help="Set aside and list the rows of securities that are not described.")
    ] = False,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Load only the rows with this value. Repeat for more."),
    ] = None,
    set_: Annotated[list[str] | None, _option("FIELD=VALUE", "A field's value in every row.", "--set")] = None,
    save_profile: Annotated[
        str | None,
        typer.Option(
            metavar="PATTERN", help="Keep these options for files named like 'eod_*.csv' or 'eod_{date}.csv'."
        ),
    ] = None,
    no_profile: Annotated[bool, typer.Option("--no-profile", help="Ignore the saved profiles.")] = False,
    reason: Annotated[str | None, typer.Option(help="The reason for a correction, for the audit log.")] = None,
    dry_run: DryRunOption = False,
) -> None:
    """Load market data from files or folders. Either all rows are stored or none, and it is safe to repeat."""
    from index_core.ingest.parsing.options import LoadOptions, conditions, factors, pairs
    from index_core.ingest.readers.profiles import Profile
    from index_core.pipeline.loading.load_files import load_files
    from index_core.store.postgres.opening import open_database

    options = LoadOptions(
        dataset=dataset and dataset.lower(),
        security=security,
        columns=pairs(column or [], "column"),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        date_format=date_format,
        timezone=timezone,
        as_of=as_of,
        exchange=exchange,
        currency=currency,
        security_type=security_type,
        fx_per=fx_per and (fx_per.lower() if fx_per.lower() == "unit" else fx_per.upper()),
        undo_splits=undo_splits,
        accept_suspect_prices=accept_suspect_prices,
        country=country,
        scales=factors(scale or []),
        codes=pairs(code or [], "code"),
        stamped_in=stamped_in,
        current_tickers=current_tickers,
        keep_both_dividends=keep_both_dividends,
        skip_unknown=skip_unknown,
        where=conditions(where or []),
        set=pairs(set_ or [], "set"),
        use_profiles=not (no_profile or save_profile),
    )
    profile = Profile(save_profile, options) if save_profile else None
    if profile:
        if others := [path.name for path in paths if path.is_dir() or not profile.matches(path.name)]:
            raise InputError(f"--save-profile {save_profile} does not match a file {others[0]}. Write it like 'eod_*'.")
        if len(paths) > 1 and "{date}" in profile.pattern:
            raise InputError("Save a profile with {date} from one file. The others can then be loaded together.")
        options = profile.options_for(paths[0].name, options)
    with open_database() as db:
        with progress_bar() as bar:
            report = load_files(db, paths, options, actor=current_user(), reason=reason, dry_run=dry_run, advance=bar)
        _print_report(db, report, dry_run)
    if profile and not dry_run:
        say(f"Saved {profile.save()}. It applies to such files in the inbox too.")


def retract(
    paths: PathsArgument,
    reason: ReasonOption,
    dataset: DatasetOption = None,
    date_format: DateFormatOption = None,
    dry_run: DryRunOption = False,
) -> None:
    """Withdraw the stored rows whose keys the files list. Their history is kept."""
    from index_core.ingest.parsing.options import LoadOptions
    from index_core.pipeline.loading.load_files import retract_files
    from index_core.store.postgres.opening import open_database

    if not reason.strip():
        raise InputError("Give a --reason: it goes in the audit log.")
    options = LoadOptions(dataset=dataset and dataset.lower(), date_format=date_format)
    with open_database() as db:
        _print_report(
            db, retract_files(db, paths, options, actor=current_user(), reason=reason, dry_run=dry_run), dry_run
        )


def _print_report(db: "Database", report: "LoadReport", dry_run: bool) -> None:
    from index_core.store.market.load_checks import has_indexes

    if dry_run:
        sys.stdout.writelines(f"{printable(line)}\n" for reading in report.readings for line in reading.splitlines())
    for warning in report.warnings:
        say(f"Warning: {printable(warning)}")
    for line in (*report.summary(), *report.preview):
        say(printable(line))
    if report.load_id is None:
        say("This was a dry run: nothing was stored." if dry_run else "Nothing changed.")
    if not dry_run and has_indexes(db):  # with no index, the calculation need not be imported
        from index_core.pipeline.loading.impact import flag_restatements

        for touched in flag_restatements(db, report.load_id):
            say(touched)
