"""Commands that calculate, check and print levels and holdings."""

import sys
from datetime import date
from typing import Annotated

import typer

from index_core.cli.arguments import IndexArgument, ReviewOption, date_option, session_for
from index_core.cli.company_names import with_names
from index_core.cli.output import Format, FormatOption, print_table, say
from index_core.cli.progress import progress_by_day
from index_core.common.text import counted
from index_core.errors import InputError, WorkflowError
from index_core.lifecycle.closes.progress import last_calculation


def run(
    index: IndexArgument,
    first: Annotated[date | None, date_option("--from", "The launch date. Default: the base date.")] = None,
    last: Annotated[date | None, date_option("--to", "The last day. Default: the end of the data.")] = None,
    base_value: Annotated[float | None, typer.Option(help="The level at launch. Default: the rulebook's.")] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Set the stored back-test aside first.")] = False,
) -> None:
    """Back-test an index or bring it up to date: run, check and store every review and daily level."""
    from index_core.pipeline.runs import stored_run
    from index_core.reporting.publish import publishing

    with session_for(index) as session, publishing(session):
        with progress_by_day(session, ["Calculating", "Storing"], last) as reached:
            stored_run.run(session, first, last, base_value, restart=restart, reached=reached)
        closed = last_calculation(session).last_date
        say(f"{session.code} is calculated to {closed}. See `indexctl levels {session.code}`.")
        stored, live_from = session.stored(), session.rulebook.live_from
        if live_from and live_from <= closed and not (stored and stored.live_since):
            say(
                f"Warning: {session.code} is past its `live_from` of {live_from}, and is still a "
                "back-test: `run` approves "
                "its reviews, and writes only the last day's files. Make it live with `indexctl "
                f"go-live {session.code}`."
            )


def levels(
    index: IndexArgument,
    first: Annotated[date | None, date_option("--from", "The first day to print.")] = None,
    last: Annotated[date | None, date_option("--to", "The last day to print.")] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Print the daily levels of every series."""
    from index_core.analysis.statistics import level_history

    with session_for(index) as session:
        last_calculation(session)  # fails if the index has no levels
        rows = level_history(session)
        print_table(rows[rows["date"].dt.date.between(first or date.min, last or date.max)], form)


def constituents(
    index: IndexArgument,
    review: ReviewOption = None,
    day: Annotated[date | None, date_option("--date", "The day of the holdings. Default: the latest.")] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Print the constituents and their weights at a close, or a review's target weights."""
    from index_core.lifecycle.workflows import constituents

    if review and day:
        raise InputError("Give --review or --date, not both.")
    with session_for(index) as session:
        table = constituents.constituents(session, day, review).reset_index()
        print_table(with_names(session, table, day) if form is Format.TABLE else table, form)


def restate(
    index: IndexArgument,
    reason: Annotated[
        str | None, typer.Option(help="The reason. Without --notice, clients read it in the correction notice.")
    ] = None,
    publish: Annotated[bool, typer.Option("--publish", help="Republish, instead of only previewing.")] = False,
    form: FormatOption = Format.TABLE,
    current_rules: Annotated[
        bool, typer.Option("--current-rules", help="Recalculate past days under today's `calculation` rules.")
    ] = False,
    notice: Annotated[
        str | None, typer.Option(help="What clients read instead, so that --reason stays internal.")
    ] = None,
    decline: Annotated[bool, typer.Option("--decline", help="Record that the levels stay as published.")] = False,
) -> None:
    """Preview how corrected inputs change published levels. Then republish them, or decline to."""
    from index_core.lifecycle.steps import ProgressReportingRunner
    from index_core.lifecycle.workflows import correction_policy
    from index_core.lifecycle.workflows import restate as restatements
    from index_core.reporting.publish import publishing

    if decline and (publish or current_rules or notice):
        raise InputError("--decline publishes nothing, so it goes only with --reason.")
    with session_for(index) as session:
        if decline:
            declined = correction_policy.decline(session, reason or "")
            print_table(declined.differences, form)
            say(f"Declined to restate {declined.summary} The published levels stand.")
            return
        with progress_by_day(session, ["Restating"]) as reached:
            followed = session.derived(steps=ProgressReportingRunner(reached))
            if publish:
                with publishing(session):
                    done = restatements.publish(followed, reason or "", current_rules=current_rules, notice=notice)
            else:
                done = restatements.preview(followed, current_rules=current_rules)
        print_table(done.differences, form)
        if done.first is None:
            say(f"No correction affects {session.code}'s levels or holdings. Nothing to restate.")
            if not current_rules and restatements.has_other_rules(session):
                say("Some days were calculated under earlier `calculation` rules. --current-rules previews today's.")
        elif publish:
            say(f"Restated {done.summary}")
        else:
            say(f"This would restate {done.summary} Nothing has changed: add --publish --reason '...'.")
            if (stored := session.stored()) and stored.declined:
                say("That includes corrections that have been declined or only noted.")


def verify(
    index: IndexArgument,
    review: ReviewOption = None,
    files: Annotated[bool, typer.Option("--files", help="Also compare the published files with their record.")] = False,
) -> None:
    """Recompute reviews and levels from the inputs as known at the time. Fails if anything differs."""
    from index_core.lifecycle.corrections.verify import verify as recompute
    from index_core.pipeline.delivery import published_folder

    with session_for(index) as session, progress_by_day(session, ["Reviewing", "Calculating"]) as reached:
        found = recompute(session, review, reached)
        altered = published_folder.verify(session.db, session.code) if files else []
    for difference in (*found.differences, *altered):
        print(difference)
    checked = f"{counted(found.reviews, 'review')} and {counted(found.closes, 'close')} of {session.code}"
    if found.differences:
        raise WorkflowError(
            f"{counted(len(found.differences), 'difference')} in {checked}. Compare them with a backup."
        )
    say(f"Recomputed {checked}: no differences.")
    if altered:
        raise WorkflowError(
            f"The published folder differs from the record in {counted(len(altered), 'file')}. Write them again with "
            f"`indexctl publish {session.code}`."
        )
    if files:
        say("The published files are as on record.")


def live(
    index: IndexArgument,
    after: Annotated[date | None, date_option("--after", "The close to start from. Default: the latest.")] = None,
    form: Annotated[Format, typer.Option("--format", help="csv, or json for one object per line.")] = Format.CSV,
) -> None:
    """Print indicative intraday levels from trades, quotes and FX rates on stdin. Stores nothing."""
    import json

    from index_core.calculation.live import indicative_levels
    from index_core.lifecycle.closes.calculator import Calculator
    from index_core.lifecycle.workflows import constituents

    with session_for(index) as session:
        opening = constituents.next_open(session, after or last_calculation(session).last_date)
        spec = Calculator.current(session).spec_on(opening.day)
    say(f"{session.code} opens {opening.day} with {len(opening.holdings)} constituents. Levels are indicative.")
    if form is not Format.JSON:
        print("time,series,level", flush=True)
    for tick in indicative_levels(spec, opening, sys.stdin, say):
        as_csv = f"{tick['time']},{tick['series']},{tick['level']}"
        print(json.dumps(tick, default=str) if form is Format.JSON else as_csv, flush=True)


def audit(
    index: Annotated[str | None, typer.Argument(metavar="[INDEX]", help="Default: every index.")] = None,
    review: ReviewOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Print the audit log: who did what, when and why."""
    from index_core.pipeline.session import resolve_rulebook
    from index_core.store.audit import entries
    from index_core.store.postgres.opening import open_database

    with open_database() as db:
        print_table(entries(db, index and resolve_rulebook(db, index).code, review), form)
