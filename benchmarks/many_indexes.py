"""From a day's file in the inbox to every index's published close, under `indexctl up`."""

import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

from benchmarks import many_indexes_home
from benchmarks.harness import INDEXCTL, Row, fresh_home
from benchmarks.start_up import against_limit
from index_core.common import clock
from index_core.rules.catalog import find_rulebook
from index_core.rules.model.operations import USUAL_DEADLINE
from index_core.rules.schedule import reviews_between
from index_core.services import airflow_settings
from index_core.store import audit
from index_core.store.postgres.database import Database, connect, database_url
from index_core.store.postgres.opening import open_database

FEW, MANY, TARGET = 100, 1000, 0.2
# Airflow's default for importing a file. Serialising is counted too, though it has a longer limit.
_PARSING_TIMEOUT = 30


class Costs(NamedTuple):
    seconds: float
    processor_seconds: float
    parsing_seconds: float


def rows(home: Path) -> Iterator[Row]:
    few, many = measure(FEW), measure(MANY)
    each, growth = many.processor_seconds / MANY, many.processor_seconds / few.processor_seconds
    yield Row(
        f"A day's file to {MANY:,} published closes, under Airflow",
        f"{each:.2f} s of a core an index; {many.seconds:.0f} s in all",
        "its limit",
        f"{each / TARGET:.2f} of it",
        f"{TARGET} s",
        each <= TARGET,
    )
    yield Row(
        "The same, by processor time",
        f"{many.processor_seconds:.0f} s",
        f"{FEW} indexes {few.processor_seconds:.0f} s",
        f"{growth:.1f}x for 10x the indexes",
        "within 10x",
        growth <= MANY / FEW,
    )
    yield against_limit(f"Parsing and serialising the DAGs of {MANY:,} indexes", many.parsing_seconds, _PARSING_TIMEOUT)


def measure(count: int) -> Costs:
    with fresh_home() as home:
        return close_a_day(home, many_indexes_home.build(count), count)


def close_a_day(home: Path, prices: pd.DataFrame, count: int) -> Costs:
    day, environment = prices["date"].iloc[0].date(), airflow_settings.environment()
    subprocess.run(airflow_settings.command("db", "migrate"), env=environment, check=True, capture_output=True)
    url = database_url()
    with open_database() as db, connect(url.set(database=f"{url.database}_airflow")) as airflow:
        _as_if_long_running(db, airflow)
        postgres = psutil.Process(psutil.Process(db.scalar("SELECT pg_backend_pid()")).ppid())
        with _airflow_up(home) as up:
            _wait_for(up, lambda: airflow.scalar(_IS_AT_REST) or airflow.scalar(_PARSING_ERROR))
            if error := airflow.scalar(_PARSING_ERROR):
                raise RuntimeError(error)
            parsing = airflow.scalar("SELECT last_parse_duration FROM dag WHERE dag_id = 'closes'")
            prices.to_csv(home / "prices.csv", index=False)
            started, used = time.perf_counter(), _processor_seconds(up, postgres)
            (home / "prices.csv").rename(home / "inbox" / "prices.csv")
            _wait_for(up, lambda: airflow.scalar(_HAS_CLOSED))
            costs = Costs(time.perf_counter() - started, _processor_seconds(up, postgres) - used, parsing)
        gated = db.scalar("SELECT count(*) FROM core.gates WHERE close_date = :day AND passed", day=day)
    published = len(list(home.glob(f"published/*/daily/{day}/next_open.csv")))
    if (gated, published) != (count, count):
        raise RuntimeError(f"Of {count} closes, {gated} passed their gates and {published} were published.")
    return costs


_IS_AT_REST = """SELECT EXISTS (SELECT FROM dag WHERE dag_id = 'closes')
    AND EXISTS (SELECT FROM task_instance WHERE dag_id = 'ingest' AND state = 'deferred')
    AND NOT EXISTS (SELECT FROM dag_run AS run WHERE state IN ('queued', 'running') AND NOT EXISTS (
        SELECT FROM task_instance WHERE (dag_id, run_id, state) = (run.dag_id, run.run_id, 'deferred')))
    AND NOT EXISTS (SELECT FROM dag WHERE next_dagrun_create_after < now() AND dag_id <> 'ingest')"""
_PARSING_ERROR = "SELECT stacktrace FROM import_error"
_HAS_CLOSED = """SELECT count(*) FROM dag_run
    WHERE dag_id = 'closes' AND run_type = 'asset_triggered' AND state IN ('success', 'failed')"""


def _as_if_long_running(db: Database, airflow: Database) -> None:
    """A new Airflow would first go through each index's last review, last night's closes and the last load."""
    today, codes = clock.today(), [row.index_code for row in db.rows("SELECT index_code FROM core.indexes")]
    review = reviews_between(find_rulebook(codes[0]), today - timedelta(100), today)[-1]
    last_night = max(
        moment for back in (1, 2) if (moment := USUAL_DEADLINE.late_from(today - timedelta(back))) <= clock.now()
    )
    done = """INSERT INTO dag_run (dag_id, run_id, run_type, state, logical_date, run_after, data_interval_start,
            data_interval_end, log_template_id)
        SELECT unnest(:dags), 'scheduled__before', 'scheduled', 'success', :at, :at, :at, :at,
            (SELECT max(id) FROM log_template)"""
    airflow.execute(
        done, dags=[f"{code.lower()}_review" for code in codes], at=USUAL_DEADLINE.after_the_close(review.cut_off)
    )
    airflow.execute(done, dags=["closes"], at=last_night)
    signalled = "INSERT INTO variable (key, val, is_encrypted) VALUES ('index_core_signalled_audit_id', :news, false)"
    airflow.execute(signalled, news=str(audit.latest_news(db, None)))


@contextmanager
def _airflow_up(home: Path) -> Iterator[psutil.Popen]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    with (home / "up.txt").open("w") as output:
        command = [INDEXCTL, "up", "--no-demo", "--port", str(port)]
        up = psutil.Popen(command, stdout=output, stderr=output)
    try:
        _wait_for(up, lambda: "Ctrl-C stops" in (home / "up.txt").read_text())
        yield up
    finally:
        with suppress(psutil.NoSuchProcess):
            up.terminate()
        up.wait()


def _wait_for(up: psutil.Popen, happened: Callable[[], object]) -> None:
    deadline = time.monotonic() + 900
    while not happened():
        if up.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError("Airflow has stopped, or is stuck.")
        time.sleep(1)


def _processor_seconds(*roots: psutil.Process) -> float:
    """Of these and all their descendants. One that has ended is counted by its parent."""
    total = 0.0
    for process in (each for root in roots for each in (root, *root.children(recursive=True))):
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:4])
    return total
