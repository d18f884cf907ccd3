"""Ten years of every shipped index, stored and gated, on made-up markets of two sizes; then single closes."""

import statistics
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import EARLIER, INDEXCTL, Row, cost_of, earlier_release, fresh_home
from index_core.lifecycle.workflows import daily_close
from index_core.pipeline.loading.load import load_frames
from index_core.pipeline.session import open_session
from index_core.reporting.publish import publishing
from index_core.rules.catalog import shipped_rulebooks
from index_core.sample.market import sample_market
from index_core.store.postgres.opening import open_database

# Two weeks with no review in them follow the back-test, for the single closes.
BACK_TEST_ENDS, DATA_ENDS = date(2025, 10, 17), date(2025, 10, 31)
YEARS_BEFORE_LAUNCH, AT_ONCE = 2.54, 2
CODES = [book.code for book in shipped_rulebooks()]
# That commit has this same job.
_EARLIER_JOB = "from benchmarks.back_test import measure; print(measure(10_000, 10).seconds)"


class Costs(NamedTuple):
    seconds: float
    gigabytes: float
    a_close: float


def rows(home: Path) -> Iterator[Row]:
    young, small = measure(1000, 1), measure(1000, 10)
    ratio = small.a_close / young.a_close
    ours, beside = f"{small.a_close:.2f} s", f"after one year {young.a_close:.2f} s"
    yield Row("One more close after ten years", ours, beside, f"{ratio:.2f}x", "within 1.3x", ratio <= 1.3)

    large = measure(10_000, 10)
    earlier = float(cost_of(sys.executable, "-c", _EARLIER_JOB, environment=earlier_release()).printed.split()[-1])
    ratio = large.seconds / earlier
    yield Row(
        "Back-test of all five, 10,000 securities x 10 years",
        f"{large.seconds / 60:.1f} min, {large.gigabytes:.1f} GB",
        f"commit {EARLIER} {earlier / 60:.1f} min",
        f"{ratio:.2f} of it",
        "a third, under 4 GB",
        ratio <= 1 / 3 and large.gigabytes < 4,
    )


def load_sample(securities: int, years: int) -> date:
    market = sample_market(DATA_ENDS, securities=securities, years=years + YEARS_BEFORE_LAUNCH)
    with open_database() as db:
        load_frames(db, market.frames, actor="benchmark", source="the sample market", made_up=True)
        db.run_script("VACUUM")  # or the first reader pays for the load's housekeeping
    return market.launch


def measure(securities: int, years: int) -> Costs:
    with fresh_home(), ThreadPoolExecutor(AT_ONCE) as pool:
        span = ("--from", load_sample(securities, years), "--to", BACK_TEST_ENDS)
        started = time.perf_counter()
        peaks = sorted(pool.map(lambda code: cost_of(INDEXCTL, "run", code, *span).gigabytes, CODES))
        seconds = time.perf_counter() - started
        days = [BACK_TEST_ENDS + timedelta(after) for after in (3, 4, 5, 6, 7, 10, 11)]
        a_close = statistics.mean(statistics.median(close(code, day) for day in days) for code in CODES)
        return Costs(seconds, sum(peaks[-AT_ONCE:]), a_close)


def close(code: str, day: date) -> float:
    """What the daily task does, once its imports are done."""
    started = time.perf_counter()
    with open_session(code, "benchmark", lambda message: None) as session, publishing(session):
        daily_close.close_through(session, day)
    return time.perf_counter() - started
