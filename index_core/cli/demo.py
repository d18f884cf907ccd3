"""`indexctl demo` and `indexctl sample`."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from index_core.cli.arguments import date_option
from index_core.cli.output import Format, FormatOption, print_table, say
from index_core.cli.progress import progress_bar
from index_core.common.identity import current_user
from index_core.errors import InputError


def demo(form: FormatOption = Format.TABLE) -> None:
    """Load a made-up market, run every shipped index on it, and say where the results are."""
    from index_core.pipeline.runs.demo import waiting_review
    from index_core.reporting.demo import demo_summary
    from index_core.store.postgres.opening import open_database

    with open_database() as db, progress_bar() as report:
        summary, factsheets = demo_summary(db, current_user(), say, lambda share: report("Running", share, 1))
        waiting = waiting_review(db)
    print_table(summary.rename(columns={"members": "constituents"}) if form is Format.TABLE else summary, form)
    say("\nThe market is made up, so these are not the indexes' official values.")
    if waiting:
        say(f"{' review '.join(waiting)} awaits approval: `make up` or `indexctl up` starts Airflow to approve it.")
    say("Factsheets:\n" + "\n".join(f"  {path}" for path in factsheets))


def sample(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    securities: Annotated[
        int | None, typer.Option(min=1, help="About how many securities. Default: as in the demo.")
    ] = None,
    years: Annotated[float, typer.Option(min=3, max=25, help="Years of history.")] = 4.75,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another market.")] = 1,
    end: Annotated[date | None, date_option("--to", "The last day. Default: yesterday.")] = None,
    first: Annotated[
        date | None,
        date_option("--from", "The first day, instead of --years. It fixes the history, whatever the last day."),
    ] = None,
) -> None:
    """Write the made-up market as CSV files, which are also templates for your own."""
    from index_core.sample.market import sample_market

    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder. Name a new one.")
    market = sample_market(end, securities=securities, years=years, seed=seed, first=first)
    market.write(folder)
    say(f"Wrote {len(market.frames['prices']):,} made-up prices and the other datasets to {folder}.")
    say(f"Load them with `indexctl load {folder}`, and launch an index with --from {market.launch}.")
