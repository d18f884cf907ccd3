"""A whole back-test beside a pandas script: a capped top 500 of 3,000 made-up securities over ten years."""

import multiprocessing
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

import index_core
from benchmarks.harness import INDEXCTL, Row, best_seconds, cost_of
from benchmarks.peers import with_pandas
from index_core.data.calendars import sessions
from index_core.quality.gate import warm_up
from index_core.rules.schedule import reviews_between
from index_core.store.postgres.opening import open_database

NAMES, FIRST, LAST, VARIANTS = 3000, date(2015, 2, 2), date(2025, 1, 31), 100
RULEBOOK = {
    "code": "TOP500",
    "name": "Made-up top 500",
    "base_date": "2015-03-20",
    "base_value": 1000,
    "schedule": {
        "calendar": "XNYS",
        "months": [3, 6, 9, 12],
        "reference": {"month": -1, "day": "last"},
        "implementation": {"day": "third friday"},
    },
    "selection": {"method": "top", "count": with_pandas.COUNT},
    "weighting": {"method": "market_cap", "cap": with_pandas.CAP},
    "calculation": {"days": "XNYS", "series": ["price"]},
}
# Forked workers share it.
_market: list[index_core.Market] = []


def made_up_frames() -> dict[str, pd.DataFrame]:
    random, days = np.random.default_rng(1), sessions("XNYS", FIRST, LAST).astype("datetime64[s]")
    ids = pd.array([f"S{number:04}" for number in range(NAMES)], dtype="str")
    listing = {"name": "Made up", "exchange": "XNYS", "currency": "USD", "security_type": "common", "country": "US"}
    close = 100 * np.exp(random.normal(0, 0.015, (len(days), NAMES)).cumsum(axis=0))
    rows = {"date": np.repeat(days, NAMES), "security_id": ids.take(np.tile(np.arange(NAMES), len(days)))}
    return {
        "securities": pd.DataFrame({"security_id": ids, **listing}),
        "prices": pd.DataFrame(rows | {"close": close.ravel()}),
        "shares": pd.DataFrame({"as_of": days[0], "security_id": ids, "shares": random.lognormal(18, 1.5, NAMES) // 1}),
    }


def rows(home: Path) -> Iterator[Row]:
    frames, rulebook = made_up_frames(), index_core.load_rulebook(RULEBOOK)
    reviews = [
        (pd.Timestamp(dates.cut_off), pd.Timestamp(dates.implementation_date))
        for dates in reviews_between(rulebook, rulebook.base_date, LAST)
    ]

    def script() -> pd.Series:
        return with_pandas.levels(frames["prices"], frames["shares"].set_index("security_id")["shares"], reviews)

    def ours(check: bool) -> pd.Series:
        return index_core.back_test(
            RULEBOOK, index_core.market_from_frames(accept_suspect_prices=False, **frames), check=check
        ).levels["price"]

    def row(job: str, seconds: float, target: int) -> Row:
        ratio = seconds / peer
        return Row(job, f"{seconds:.1f} s", f"the script {peer:.1f} s", f"{ratio:.1f}x", f"{target}x", ratio <= target)

    warm_up()
    expected, peer = script(), best_seconds(script)
    np.testing.assert_allclose(ours(check=True), expected, rtol=1e-9)
    yield row("Top 500 of 3,000 x 10 years, `back_test(check=False)`", best_seconds(lambda: ours(False), 2), 1)
    yield row("The same with all gates", best_seconds(lambda: ours(True), 1), 3)

    stored = index_core.connect()
    stored.load(reason=None, accept_suspect_prices=False, **frames)
    with open_database() as db:
        db.run_script("VACUUM")  # or the first reader pays for the load's housekeeping
    (path := home / "top500.yaml").write_text(rulebook.source)
    seconds = cost_of(INDEXCTL, "run", path).seconds
    np.testing.assert_allclose(stored.levels("TOP500")["price"], expected, rtol=1e-9)
    yield row("The same by `indexctl run`: gated, stored and published", seconds, 15)

    started = time.perf_counter()
    _market[:] = [index_core.market_from_frames(accept_suspect_prices=False, **frames)]
    with multiprocessing.get_context("fork").Pool(2) as workers:
        last_levels = workers.map(_variant, range(VARIANTS))
    np.testing.assert_allclose(last_levels[0], expected.iloc[-1], rtol=1e-9)
    yield row(f"{VARIANTS} variants of it on one market, on two cores", time.perf_counter() - started, 20)


def _variant(number: int) -> float:
    changes = {"selection": {"count": with_pandas.COUNT - number}, "weighting": {"cap": with_pandas.CAP + number / 1e4}}
    run = index_core.back_test(index_core.load_rulebook(RULEBOOK, **changes), _market[0], check=False)
    return float(run.levels["price"].iloc[-1])
