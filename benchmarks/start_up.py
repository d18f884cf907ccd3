"""What a user waits for first: the help, the demo, and Airflow's parsing of the DAGs."""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import EARLIER, INDEXCTL, Row, cost_of, earlier_release, fresh_home
from index_core.common.home import shipped
from index_core.rules.catalog import shipped_rulebooks

RULEBOOKS = 200


def rows(home: Path) -> Iterator[Row]:
    yield against_limit("`indexctl --help`", min(cost_of(INDEXCTL, "--help").seconds for _ in range(5)), 0.5)
    ours, earlier = min(demo_seconds({}) for _ in range(2)), demo_seconds(earlier_release())
    beside, ratio = f"commit {EARLIER} {earlier:.0f} s", ours / earlier
    yield Row("`indexctl demo` in an empty home", f"{ours:.0f} s", beside, f"{ratio:.2f} of it", "half", ratio <= 0.5)

    (home / "rulebooks").mkdir(exist_ok=True)
    books = shipped_rulebooks()
    for number in range(RULEBOOKS - len(books)):
        book = books[number % len(books)]
        copy = book.source.replace(f"code: {book.code}", f"code: COPY{number}")
        (home / "rulebooks" / f"copy{number}.yaml").write_text(copy)
    seconds = min(float(cost_of(sys.executable, "-m", __name__).printed.split()[-1]) for _ in range(2))
    yield against_limit(f"Parsing all DAGs, {RULEBOOKS} rulebooks", seconds, 5)


def demo_seconds(environment: dict[str, str]) -> float:
    with fresh_home():
        return cost_of(INDEXCTL, "demo", environment=environment).seconds


def against_limit(job: str, seconds: float, limit: float) -> Row:
    return Row(job, f"{seconds:.3g} s", "its limit", f"{seconds / limit:.2f} of it", f"{limit:g} s", seconds <= limit)


def parse_dags() -> float:
    """As in Airflow's DAG processor, Airflow itself is already imported."""
    os.environ["AIRFLOW_HOME"] = str(Path(os.environ["INDEX_CORE_HOME"]) / "parsing")
    os.environ["AIRFLOW__CORE__PLUGINS_FOLDER"] = str(shipped("plugins"))
    os.environ["AIRFLOW__CORE__LOAD_EXAMPLES"] = "False"
    from airflow.dag_processing.dagbag import DagBag

    started = time.perf_counter()
    bag = DagBag(shipped("dags"))
    assert not bag.import_errors and len(bag.dags) > 2 * RULEBOOKS, bag.import_errors
    return time.perf_counter() - started


if __name__ == "__main__":
    print(parse_dags())
