"""The demo: every shipped index on the made-up market, with one review left for a person to approve."""

import multiprocessing
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from index_core.common import clock
from index_core.common.identity import AUTOMATIC
from index_core.errors import WorkflowError
from index_core.lifecycle.reviews import approval
from index_core.lifecycle.reviews.status import stored_statuses
from index_core.lifecycle.workflows import review
from index_core.pipeline.loading.impact import flag_restatements
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.runs import stored_run
from index_core.pipeline.session import Session
from index_core.quality.gate import warm_up
from index_core.rules.catalog import parse_rulebook, shipped_rulebooks
from index_core.rules.model.operations import USUAL_DEADLINE
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import ReviewDates
from index_core.rules.schedule import reviews_between
from index_core.sample.market import known_on, launch_day, sample_market
from index_core.store.market import inputs, sample_data
from index_core.store.postgres.database import Database
from index_core.store.postgres.opening import open_database
from index_core.store.results import indexes, stages

_QUARTER = timedelta(100)
_COMPARED = timedelta(7)
# About this share of an index's running time goes on its dry run.
_DRY_RUN_SHARE = 0.6
# In a worker: the array, shared with the parent, of how far each job has come.
_shares_done: list[Any] = []


class _Job(NamedTuple):
    number: int
    source: str
    actor: str
    span: tuple[date, date]
    held_back: ReviewDates | None
    finish: Callable[[Session], object] | None


def run_demo(
    db: Database,
    actor: str,
    progress: Callable[[str], None],
    *,
    end: date | None = None,
    finish: Callable[[Session], object] | None = None,
    share_done: Callable[[float], None] = lambda share: None,
) -> list[Session]:
    """Loads the sample market and runs every shipped index on it.

    It is safe to repeat: it resumes where it stopped, on the market that it first loaded. `finish` is called for each
    index, in the process that ran it.
    """
    rulebooks = shipped_rulebooks()
    processes = multiprocessing.get_context("spawn")
    with db.holding("demo"):
        if (is_loaded := inputs.latest_load(db) > 0) and not inputs.holds_demo(db):
            raise WorkflowError(
                "This home holds your own data, which the made-up market must not be mixed with. "
                "Set INDEX_CORE_HOME to a new folder, and unset INDEX_CORE_DATABASE_URL."
            )
        shares = processes.RawArray("d", len(rulebooks))
        # The workers do their imports while the market is made.
        with processes.Pool(min(os.cpu_count() or 1, len(rulebooks)), _prepare, (shares, not is_loaded)) as workers:
            if not is_loaded:
                progress("Making up a market and loading it.")
                load_frames(db, sample_market(end).frames, actor=actor, source="the sample market", made_up=True)
            span = inputs.price_span(db)
            assert span
            held_back, dates = _review_to_hold_back(rulebooks, span[1])
            progress(f"Running {', '.join(book.code for book in rulebooks)}.")
            # The indexes that read the most history take longest, so they start first.
            jobs = [
                _Job(number, book.source, actor, span, dates if book.code == held_back else None, finish)
                for number, book in enumerate(sorted(rulebooks, key=lambda book: -book.history_days))
            ]
            done = workers.imap_unordered(_run, jobs)
            left = len(jobs)
            while left:
                with suppress(multiprocessing.TimeoutError):
                    progress(f"{done.next(timeout=0.5)} is done.")
                    left -= 1
                share_done(sum(shares) / len(jobs))
            workers.close()
            workers.join()  # workers that are terminated instead leave a lock behind, and Python warns of it
        return [Session(db, rulebook, actor) for rulebook in rulebooks]


def last_finished_day() -> date:
    today = clock.today()
    return today if clock.now() >= USUAL_DEADLINE.after_the_close(today) else today - timedelta(1)


def feed(db: Database, through: date) -> str | None:
    """Extends the demo's market to `through`, and returns a message. Does nothing if the home has its own data."""
    with db.transaction():
        db.lock("load")  # so that no real data is loaded between the check and the load
        if not sample_data.holds_only_the_demo(db):
            return None
        first, last = sample_data.demo_span(db)
        if np.busday_count(last + timedelta(1), through + timedelta(1)) <= 0:
            return None
        market = sample_market(through, first=first)
        recent = market.frames["prices"][market.frames["prices"]["date"] >= pd.Timestamp(last - _COMPARED)]
        again = dict(zip(zip(recent["date"].dt.date, recent["security_id"], strict=True), recent["close"], strict=True))
        stored = sample_data.demo_closes(db, last - _COMPARED)
        if (
            any(abs(again.get(key, close) - close) > 0.002 for key, close in stored.items())
            or not stored.keys() & again.keys()
        ):
            return "The demo's market was made with other settings, and cannot be carried on. Start it in a new home."
        news = {name: frame[known_on(name, frame) > pd.Timestamp(last)] for name, frame in market.frames.items()}
        news = {name: frame for name, frame in news.items() if len(frame)}
        report = load_frames(db, news, actor=AUTOMATIC, source="the sample market", made_up=True)
    flag_restatements(db, report.load_id)
    return f"The made-up market now runs to {market.end}."


def is_due(db: Database) -> bool:
    """Whether the home is empty, or holds a demo that was interrupted."""
    stored = [indexes.stored_index(db, rulebook.code) for rulebook in shipped_rulebooks()]
    finished = all(each and each.launched_on for each in stored) and any(each and each.live_since for each in stored)
    return not inputs.latest_load(db) or (inputs.holds_demo(db) and not finished)


def waiting_review(db: Database) -> tuple[str, str] | None:
    """The code and review of a shipped index that awaits approval."""
    for rulebook in shipped_rulebooks():
        session = Session(db, rulebook, "demo")
        for found in stored_statuses(session) if session.stored() else ():
            if found.state == "awaiting approval":
                return rulebook.code, found.plan.review
    return None


def _review_to_hold_back(rulebooks: list[Rulebook], end: date) -> tuple[str, ReviewDates]:
    """Of the reviews that can be announced at once, the one that holds up the fewest closes."""
    due = [
        (rulebook.code, dates)
        for rulebook in rulebooks
        for dates in reviews_between(rulebook, end - _QUARTER, end + _QUARTER)
        if dates.announcement_date <= end and dates.reference_date
    ]
    return max(due, key=lambda pair: (pair[1].implementation_date, pair[0]))


def _prepare(shares: Any, will_gate: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is left to the parent, which ends its workers
    _shares_done[:] = [shares]
    if will_gate:
        warm_up()


def _run(job: _Job) -> str:
    with open_database() as db:
        session = Session(db, parse_rulebook(job.source, "a shipped rulebook"), job.actor)
        stored = session.stored()
        if not (stored and stored.live_since):
            _back_test(session, job, None if stored and stored.launched_on else launch_day(job.span[0]))
        if job.finish:
            job.finish(session)
        _shares_done[0][job.number] = 1.0
        return session.code


def _back_test(session: Session, job: _Job, launch: date | None) -> None:
    (shares,) = _shares_done
    held_back = job.held_back
    first = launch_day(job.span[0])
    end = job.span[1]

    def reached(day: date) -> None:
        shares[job.number] = max(shares[job.number], _DRY_RUN_SHARE * (day - first) / (end - first))

    if held_back is None or held_back.review in stages.implemented_reviews(session.db, session.code):
        stored_run.run(session, launch, reached=reached)
    else:
        stored_run.run(session, launch, min(end, held_back.implementation_date - timedelta(1)), reached=reached)
        review.prepare(session, held_back.review)
        approval.request(session, held_back.review)
