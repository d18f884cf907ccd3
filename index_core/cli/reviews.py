"""Commands that take a review through its stages."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from index_core.cli.arguments import IndexArgument, ReasonOption, ReviewArgument, date_option, session_for
from index_core.cli.output import Format, FormatOption, print_table, say
from index_core.errors import InputError, NotYetError

if TYPE_CHECKING:
    from index_core.pipeline.session import Session

CommentOption = Annotated[str | None, typer.Option("--comment", "--reason", help="Kept in the audit log.")]
NoticeOption = Annotated[str | None, typer.Option(help="What clients read about it. --reason stays internal.")]
BasketOption = Annotated[
    str | None, typer.Option(help="The reference of the pro-forma that you checked. Refuses if it has changed.")
]


def schedule(
    index: IndexArgument,
    first: Annotated[date | None, date_option("--from", "First implementation date. Default: today.")] = None,
    last: Annotated[date | None, date_option("--to", "Last implementation date. Default: a year on.")] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Print review dates, with any `holidays` that are loaded. Needs no database."""
    from dataclasses import asdict, fields
    from datetime import timedelta

    import pandas as pd

    from index_core.common import clock
    from index_core.pipeline.oversight.calendars import home_calendars
    from index_core.rules.catalog import find_rulebook
    from index_core.rules.results import ReviewDates
    from index_core.rules.schedule import calendars_named, reviews_named_between

    first = first or clock.today()
    last = last or first + timedelta(365)
    if last < first:
        raise InputError(f"--to {last} is before --from {first}.")
    rulebook = find_rulebook(index)
    calendars = home_calendars(say)
    reviews = reviews_named_between(rulebook, first, last, calendars)
    print_table(pd.DataFrame(map(asdict, reviews), columns=[field.name for field in fields(ReviewDates)]), form)
    for notice in calendars.unknown(calendars_named(rulebook), reviews[-1].effective_date).values() if reviews else ():
        say(f"Warning: {notice}")


def review(
    index: IndexArgument,
    review: ReviewArgument,
    stage: Annotated[
        str | None, typer.Option(help="Run only this stage, as clearing its task in Airflow does.")
    ] = None,
) -> None:
    """Take a review as far as its dates, data and approval allow."""
    from index_core.lifecycle.reviews import approval
    from index_core.lifecycle.workflows import review as stages
    from index_core.reporting.approval_request import approval_request
    from index_core.reporting.publish import publishing

    if stage and stage not in stages.STAGES:
        raise InputError(f"There is no stage {stage!r}. Choose from: {', '.join(stages.STAGES)}.")
    with session_for(index) as session, publishing(session):
        if stage:
            stages.run_stage(session, review, stage)
            return
        try:
            stages.prepare(session, review)
            approval_status = approval.request(session, review)
            if approval_status.outstanding and not approval_status.rejection:
                print(approval_request(session, review, markdown=False))
            else:
                stages.complete(session, review)
        except NotYetError as waiting:
            if not _has_begun(session, review):
                raise
            say(str(waiting))
        _say_status(session, review)


def approve(
    index: IndexArgument, review: ReviewArgument, comment: CommentOption = None, basket: BasketOption = None
) -> None:
    """Approve a review's pro-forma, in the name of your system account."""
    from index_core.lifecycle.reviews import approval
    from index_core.lifecycle.reviews.status import review_status
    from index_core.pipeline.oversight.status import outdated_inputs

    with session_for(index) as session:
        if outdated := outdated_inputs(session, review_status(session, review)):
            say(f"Warning: {outdated}")
        approval.answer(session, review, approved=True, comment=comment, shown=basket)
        _say_status(session, review)


def reject(
    index: IndexArgument, review: ReviewArgument, comment: CommentOption = None, basket: BasketOption = None
) -> None:
    """Reject a review's pro-forma, which stops the review."""
    from index_core.lifecycle.reviews import approval

    with session_for(index) as session:
        approval.answer(session, review, approved=False, comment=comment, shown=basket)
        _say_status(session, review)


def status(
    index: Annotated[str | None, typer.Argument(metavar="[INDEX]", help="Default: every index.")] = None,
    review: Annotated[str | None, typer.Argument(metavar="[REVIEW]", help="Default: every review.")] = None,
    form: FormatOption = Format.TABLE,
    check: Annotated[
        bool, typer.Option("--check", help="For a monitor: exit with 2 if anything is critical, and 1 for a warning.")
    ] = False,
) -> None:
    """Show what needs attention, and the status of the indexes, an index's reviews or a review's stages."""
    from index_core.common import clock
    from index_core.pipeline.oversight import attention
    from index_core.pipeline.oversight import status as statuses
    from index_core.pipeline.session import Session, resolve_rulebook
    from index_core.store.postgres.opening import open_database

    with open_database() as db:
        if index is None:
            items = attention.current(db)
            print_table(statuses.index_table(db, items), form)
            listed_separately = [item for item in items if item.index_code is None]
        else:
            session = Session(db, resolve_rulebook(db, index, prefer_stored=True), "status")
            listed_separately = items = [
                item for item in attention.current(db, session.code) if review in (None, item.review)
            ]
            if review:
                _show_stages(session, review, form)
            else:
                print_table(statuses.review_table(session), form)
    for item in listed_separately:
        say(statuses.in_words(item, clock.now()))
    if check:
        raise typer.Exit(max(({"critical": 2, "warning": 1}.get(item.severity, 0) for item in items), default=0))


def _show_stages(session: "Session", review: str, form: Format) -> None:
    from index_core.lifecycle.reviews.status import review_status
    from index_core.pipeline.oversight import status as statuses
    from index_core.reporting.approval_request import approval_request
    from index_core.reporting.plain_words import plain_check

    found = review_status(session, review)
    print_table(statuses.stage_table(found), form)
    if form is Format.TABLE and found.approval:
        print("\n" + approval_request(session, review, markdown=False))
    else:
        for stage, check in statuses.notable_checks(session, found):
            say(f"{stage}, {check.outcome}: {plain_check(check)}")
    _say_status(session, review)


def amend(
    index: IndexArgument,
    review: ReviewArgument,
    reason: ReasonOption,
    current_rules: Annotated[
        bool, typer.Option("--current-rules", help="Apply edits of the rulebook made since the review began.")
    ] = False,
    notice: NoticeOption = None,
) -> None:
    """Reopen an announced or rejected review, to be run, approved and announced again."""
    from index_core.lifecycle.workflows import interventions

    with session_for(index) as session:
        interventions.amend(session, review, reason, current_rules=current_rules, notice=notice)
        _say_status(session, review)


def postpone(
    index: IndexArgument,
    review: ReviewArgument,
    close: Annotated[date, date_option("--to", "The new implementation date: changes follow its close.")],
    reason: ReasonOption,
    notice: NoticeOption = None,
) -> None:
    """Move a review's implementation to a later date."""
    from index_core.lifecycle.workflows import interventions
    from index_core.reporting.publish import publishing

    with session_for(index) as session, publishing(session):
        plan = interventions.postpone(session, review, close, reason, notice)
        say(f"It is now implemented after the close of {close}, and effective on {plan.effective_date}.")
        _say_status(session, review)


def skip(
    index: IndexArgument,
    review: ReviewArgument,
    reason: ReasonOption,
    notice: NoticeOption = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Put a skipped review back, until the closes pass its implementation.")
    ] = False,
) -> None:
    """Skip a review. The index keeps its current constituents until the next one."""
    from index_core.lifecycle.workflows import interventions
    from index_core.reporting.publish import publishing

    with session_for(index) as session, publishing(session):
        (interventions.undo_skip if undo else interventions.skip)(session, review, reason, notice)
        _say_status(session, review)


def waive(
    index: IndexArgument,
    check: Annotated[str, typer.Argument(metavar="[CHECK]", help="The check's name, such as price_jump.")] = "",
    rows: Annotated[
        list[str] | None, typer.Argument(metavar="[ROW]...", help="Rows as the failed check names them.")
    ] = None,
    reason: ReasonOption = "",
    file: Annotated[
        Path | None, typer.Option(help="Instead: the rows to waive, from `indexctl check --format csv`.")
    ] = None,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="End these waivers instead.")] = False,
) -> None:
    """Waive a failed check for rows whose data is right, such as a real 50% move."""
    from index_core.pipeline.oversight import waivers
    from index_core.pipeline.runs.findings_file import rows_to_waive

    if bool(check) == bool(file):
        raise InputError("Give either a check and its rows, or --file with a table from `indexctl check`.")
    with session_for(index) as session:
        if withdraw:
            waivers.withdraw(session, rows_to_waive(file) if file else {check: rows or []}, reason)
        elif file:
            waivers.waive_all(session, rows_to_waive(file), reason)
        else:
            waivers.waive(session, check, rows or [], reason)


def decide(
    index: IndexArgument,
    decision: Annotated[
        str,
        typer.Argument(metavar="DECISION", help="add, delete, exclude, allow or price. exclude lasts until an allow."),
    ],
    security: Annotated[str, typer.Argument(metavar="SECURITY", help="Its security_id.")],
    day: Annotated[date, date_option("--date", "The day on which it takes effect.")],
    reason: ReasonOption,
    price: Annotated[float | None, typer.Option(help="The overriding close, or a deletion's exit price.")] = None,
    notice: NoticeOption = None,
) -> None:
    """Record a committee decision on a security, or override one day's price for one index."""
    from index_core.pipeline.oversight import interventions
    from index_core.reporting.publish import publish

    with session_for(index) as session:
        interventions.decide(session, decision, security, day, reason, price, notice)
        if (stored := session.stored()) and stored.live_since:
            publish(session)


def _has_begun(session: "Session", review: str) -> bool:
    from index_core.lifecycle.reviews.status import review_status

    return bool(review_status(session, review).stages)


def _say_status(session: "Session", review: str) -> None:
    from index_core.lifecycle.reviews.status import review_status

    found = review_status(session, review)
    command = "approve" if found.state == "awaiting approval" else "review"
    then = f" Next: {found.next_step} (`indexctl {command} {session.code} {review}`)." if found.next_step else ""
    say(f"{session.code} {review}: {found.state}.{then}")
