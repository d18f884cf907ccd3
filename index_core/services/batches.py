"""Scheduled closes, which a large installation makes in batches."""

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from math import ceil
from typing import TYPE_CHECKING

from index_core.common import clock
from index_core.common.identity import SCHEDULER
from index_core.errors import InputError
from index_core.rules.catalog import find_rulebooks, rulebook_codes

if TYPE_CHECKING:  # the DAG processor reads this file, and does without the calculation
    from index_core.pipeline.session import Session
    from index_core.rules.model.rulebook import Rulebook
    from index_core.store.market.source import PostgresMarketSource
    from index_core.store.postgres.database import Database

SETTING = "INDEX_CORE_BATCH_FROM"
_BATCH_FROM, LARGEST, _FEWEST_BATCHES = 50, 100, 2
# An index that is further behind reads a market of its own, so as not to widen the others'.
_IN_STEP = timedelta(10)


@dataclass
class BatchReport:
    # The last close of each index that has moved on.
    closed: dict[str, date] = field(default_factory=dict)
    # Their data is not late yet, so the next batch takes them again.
    waiting: dict[str, str] = field(default_factory=dict)
    # Why each needs a run of its own.
    left: dict[str, Exception] = field(default_factory=dict)


def is_batched(codes: Collection[str] | None = None) -> bool:
    """`codes` are those of the indexes that are run, if not all are."""
    given = os.environ.get(SETTING, "").strip() or str(_BATCH_FROM)
    if not given.isdecimal():
        raise InputError(f"{SETTING} is {given!r}. Give the number of rulebooks from which closes are made in batches.")
    return len(rulebook_codes() if codes is None else codes) >= int(given)


def close_and_publish(session: "Session", insist_on: date | None = None) -> None:
    """Closes every day that has data, and those up to `insist_on` that are late, data or none."""
    from index_core.lifecycle.workflows import correction_policy, daily_close
    from index_core.reporting.publish import publishing

    with publishing(session):
        correction_policy.note_if_immaterial(session)
        daily_close.close_latest(session)
        if insist_on:
            daily_close.close_through(session, min(insist_on, session.rulebook.publish_by.last_day_late(clock.now())))


def plan_batches(db: "Database", only: Collection[str] | None = None) -> list[list[str]]:
    """The launched indexes that have a rulebook, in batches of much the same size."""
    from index_core.store.results import indexes

    launched = {code for code, index in indexes.stored_indexes(db).items() if index.launched_on}
    codes = sorted(launched & rulebook_codes() & (launched if only is None else set(only)))
    count = min(len(codes), max(ceil(len(codes) / LARGEST), _FEWEST_BATCHES))
    return [codes[len(codes) * at // count : len(codes) * (at + 1) // count] for at in range(count)]


def close_batch(
    db: "Database", codes: Collection[str], insist_on: date | None = None, say: Callable[[str], None] = print
) -> BatchReport:
    from index_core.lifecycle.steps import AwaitedDataError
    from index_core.pipeline.runs.together import work_together
    from index_core.store.results import indexes

    rulebooks, unusable = find_rulebooks(codes)
    before = {code: index.closed_through for code, index in indexes.stored_indexes(db).items() if code in rulebooks}
    markets = shared_markets(db, list(rulebooks.values()), [day for day in before.values() if day])
    outcomes = work_together(
        markets, db, rulebooks.values(), SCHEDULER, lambda session: close_and_publish(session, insist_on), say
    )
    report, after = BatchReport(left=dict(unusable)), indexes.stored_indexes(db)
    for code, outcome in outcomes.items():
        if code in after and (last := after[code].closed_through) and last != before.get(code):
            report.closed[code] = last
        if isinstance(outcome, AwaitedDataError) and clock.now() < rulebooks[code].publish_by.late_from(outcome.day):
            report.waiting[code] = str(outcome)
        elif outcome:
            report.left[code] = outcome
    return report


def shared_markets(
    db: "Database", rulebooks: Sequence["Rulebook"], last_closes: Sequence[date]
) -> "PostgresMarketSource":
    from index_core.lifecycle.closes.calculator import LOOK_AHEAD, LOOK_BACK, exit_flags
    from index_core.lifecycle.storage.protocols import Window
    from index_core.store.market.source import PostgresMarketSource

    markets = PostgresMarketSource(db)
    if last_closes:
        usual = sorted(last_closes)[len(last_closes) // 2]
        first = min(day for day in last_closes if usual - day <= _IN_STEP)
        attributes = frozenset().union(*(book.exit_attributes for book in rulebooks))
        last, flags = usual + _IN_STEP + LOOK_AHEAD, frozenset().union(*map(exit_flags, rulebooks))
        markets.expect(Window(markets.latest_load(), first - LOOK_BACK, last, attributes, exit_flags=flags))
    return markets
