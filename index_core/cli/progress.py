"""A progress bar with the time left, shown only on a terminal."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from index_core.lifecycle.session import IndexSession

# Takes what is being done, how much of it is done, and how much there is.
Report = Callable[[str, float, float | None], None]

# A review's stages step back a few weeks. Only a longer step back means that another pass has begun.
_ANOTHER_PASS = timedelta(62)


@contextmanager
def progress_bar() -> Iterator[Report]:
    if not sys.stderr.isatty():
        yield lambda doing, done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=None)

        def report(doing: str, done: float, total: float | None) -> None:
            if done < bar.tasks[0].completed:
                bar.reset(task)  # or the estimate would rest on the last pass
            bar.update(task, description=doing, completed=done, total=total)

        yield report


@contextmanager
def progress_by_day(
    session: "IndexSession", passes: Sequence[str], last: date | None = None
) -> Iterator[Callable[[date], None]]:
    """A bar for work that goes through an index's days, once for each of `passes`. The last of those may repeat."""
    span = session.markets.price_span()
    number = 0
    days: list[date] = []

    def reached(day: date) -> None:
        nonlocal number, days
        if days and day < days[-1] - _ANOTHER_PASS:
            number = min(number + 1, len(passes) - 1)
            days = []
        days = [days[0], max(day, days[-1])] if days else [day, day]
        end = last or (span[1] if span else day)
        report(f"{passes[number]} {session.code} {days[-1]}", (days[-1] - days[0]).days, max((end - days[0]).days, 1))

    with progress_bar() as report:
        yield reached
