"""Arguments that many commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from index_core.cli.output import say
from index_core.common.identity import current_user

if TYPE_CHECKING:
    from index_core.pipeline.session import Session

IndexArgument = Annotated[str, typer.Argument(metavar="INDEX", help="An index's code, or a rulebook's path.")]
ReviewArgument = Annotated[str, typer.Argument(metavar="REVIEW", help="The review's month, as YYYY-MM.")]
ReviewOption = Annotated[str | None, typer.Option("--review", metavar="REVIEW", help="A review, as YYYY-MM.")]
ReasonOption = Annotated[str, typer.Option(help="The reason, for the audit log.")]
OutputOption = Annotated[
    Path | None, typer.Option("--output", "-o", help="The HTML file to write. Default: in the home's reports/.")
]


def write_report(document: str, output: Path | None, name: str) -> Path:
    from index_core.common.files import write_if_changed
    from index_core.common.home import home

    path = output or home() / "reports" / f"{name}.html"
    write_if_changed(path, document.encode())
    return path


def date_option(flag: str, help: str) -> Any:
    return typer.Option(flag, metavar="DATE", parser=_parse_date, help=help, show_default=False)


def _parse_date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it as YYYY-MM-DD.") from None
    if not 1900 <= day.year <= 2200:
        raise typer.BadParameter(f"{text} is not between 1900 and 2200.")
    return day


@contextmanager
def session_for(index: str) -> Iterator["Session"]:
    from index_core.pipeline.consent import AwaitingConfirmation
    from index_core.pipeline.session import open_session

    with open_session(index, current_user(), say) as session:
        try:
            yield session
        except AwaitingConfirmation as waiting:  # the command has done its part
            say(str(waiting))
            raise typer.Exit from None
