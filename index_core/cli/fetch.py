"""The command that fetches data from sources."""

from datetime import date
from typing import Annotated

import typer

from index_core.cli.arguments import date_option
from index_core.cli.output import say
from index_core.common.identity import current_user
from index_core.errors import IndexCoreError, InputError


def fetch(
    sources: Annotated[list[str] | None, typer.Argument(metavar="[SOURCE]...", help="Default: all of them.")] = None,
    first: Annotated[date | None, date_option("--from", "Default: some days before the last one fetched.")] = None,
    last: Annotated[date | None, date_option("--to", "Insist on data up to this day. Default: what is due.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would change; store nothing.")] = False,
    dismiss: Annotated[bool, typer.Option("--dismiss", help="Instead, do without missing and refused files.")] = False,
    reason: Annotated[str | None, typer.Option(help="With --dismiss: why, for the audit log.")] = None,
) -> None:
    """Load what is new from the sources in sources.yaml."""
    from index_core.pipeline.fetching import fetch as fetching
    from index_core.store.postgres.opening import open_database

    if dismiss and (len(sources or ()) != 1 or first or last or dry_run):
        raise InputError("With --dismiss, give one source and a --reason, and nothing else.")
    with open_database() as db:
        if dismiss and sources:
            say(f"Dismissed {', '.join(fetching.dismiss(db, sources[0], current_user(), reason))}.")
            return
        visits = fetching.fetch(db, sources or (), current_user(), say, first=first, last=last, dry_run=dry_run)
    for visit in visits:
        for awaited in visit.awaited:
            say(f"{visit.name}: {awaited}")
    if dry_run:
        say("This was a dry run: nothing was stored.")
    if failures := [f"{visit.name}: {problem}" for visit in visits for problem in (*visit.problems, *visit.late)]:
        raise IndexCoreError("\n".join(failures))
