"""`make soak`: two months of a desk's work, done once in peace and once under random failures, must come out the same.

It starts its own embedded Postgres in a temporary folder, and disturbs only that and its own commands.
"""

import argparse
import multiprocessing
import os
import random
import re
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from index_core.errors import StoreError
from index_core.store.postgres import embedded
from index_core.store.postgres.database import URL_VARIABLE, connect
from index_core.store.postgres.opening import open_database
from tests.conftest import run_indexctl, succeed
from tests.small_index import small_market, write_rulebook
from tests.system.servers import kill_tree

LAUNCHED_TO = "2024-01-31"
# Rows carry ids and times that a lost transaction may move, so those columns are left out.
RESULTS = {
    "levels": "SELECT date, series, level, divisor, is_current FROM reporting.levels_history",
    "holdings": "SELECT date, security_id, index_shares, price, weight FROM reporting.constituents",
    "divisor changes": "SELECT date, series, cause, security_id, divisor_after FROM reporting.divisor_changes",
    "weights": "SELECT review, version, security_id, weight FROM reporting.review_weights_history",
    "stages": "SELECT review, stage, version, passed, is_current FROM reporting.stages_history",
    "audit entries": "SELECT action, review, reason FROM reporting.audit_log",
    "prices": "SELECT date, security_id, close FROM input.prices",
    "corrected prices": "SELECT date, security_id, close FROM input.prices_history",
}
OURS = "FROM pg_stat_activity WHERE application_name = 'index-core' AND pid <> pg_backend_pid()"


def work(folder):
    """The commands, in order: a launch, then each day's load and close, with a review and a restatement on the way."""
    market = small_market()
    for number in range(200):
        market.add(f"TINY{number}", 1e6)
    frames = market.frames()
    prices = frames.pop("prices")
    days = prices["date"].astype(str)
    (folder / "history").mkdir()
    for name, frame in {**frames, "prices": prices[days <= LAUNCHED_TO]}.items():
        frame.to_csv(folder / "history" / f"{name}.csv", index=False)
    (folder / "correction.csv").write_text("date,security_id,close\n2024-03-12,A,111\n")
    extras = {
        "2024-02-29": [("review", "SMALL", "2024-03"), ("approve", "SMALL", "2024-03")],
        "2024-03-15": [("review", "SMALL", "2024-03")],
        "2024-03-21": [
            ("load", folder / "correction.csv", "--reason", "A wrong close"),
            ("restate", "SMALL", "--publish", "--reason", "A wrong close"),
        ],
    }
    commands = [("load", folder / "history"), ("run", "SMALL")]
    for day, rows in prices[days > LAUNCHED_TO].groupby(days):
        rows.to_csv(folder / f"prices-{day}.csv", index=False)
        commands += [("load", folder / f"prices-{day}.csv"), ("run", "SMALL"), *extras.get(day, ())]
    return commands


def start(command, said):
    """Forked, so that failures land in the work and not in imports."""

    def run():
        outcome = run_indexctl(*command)
        said.write_text(outcome.stderr)
        os._exit(outcome.code)

    child = multiprocessing.get_context("fork").Process(target=run)
    child.start()
    return child


def kill_the_command(child):
    child.kill()
    child.join()
    return child.exitcode == -signal.SIGKILL


def drop_its_connection(child):
    return ask(f"SELECT count(pg_terminate_backend(pid)) {OURS}")


def crash_postgres(child):
    if connected := ask(f"SELECT count(*) {OURS}"):
        kill_tree(embedded.server_pid())
    return connected


def restart_postgres(child):
    if connected := ask(f"SELECT count(*) {OURS}"):
        embedded.stop()
    return connected


def ask(query):
    with connect(embedded.url("postgres")) as db:
        return db.scalar(query)


# Each says whether it met a command at work.
FAILURES = {kill_the_command: 4, drop_its_connection: 4, crash_postgres: 1, restart_postgres: 1}


def in_peace(commands, said):
    seconds = []
    for command in commands:
        started, child = time.monotonic(), start(command, said)
        child.join()
        assert child.exitcode == 0, f"{command}: {said.read_text()}"
        seconds.append(time.monotonic() - started)
    return seconds


def under_fire(commands, seconds, said, least, chance):
    """Repeats each command until it succeeds, as an operator or Airflow would."""
    landed, tries = Counter(), 0
    for number, (command, usual) in enumerate(zip(commands, seconds, strict=True), 1):
        # The rare commands get more than their share.
        wanted = max(-(-least * number // len(commands)), landed.total() + 4 * (command[0] not in ("load", "run")))
        while True:
            child, tries = start(command, said), tries + 1
            if disturbed := landed.total() < wanted:
                child.join(chance.uniform(0, usual))
                (failure,) = chance.choices(list(FAILURES), FAILURES.values())
                with suppress(StoreError):  # the server is still recovering from the last one
                    landed[failure.__name__, command[0]] += bool(child.is_alive() and failure(child))
            child.join()
            outage = child.exitcode == 1 and "repeat the command" in said.read_text()
            assert child.exitcode == 0 or (disturbed and (outage or child.exitcode == -signal.SIGKILL)), (
                f"{command} ended with {child.exitcode}: {said.read_text()}"
            )
            if child.exitcode == 0 and (number < len(commands) or landed.total() >= least):
                break
    return landed, tries


def outcome(home):
    with open_database() as db:
        found = {name: sorted(map(repr, db.rows(query))) for name, query in RESULTS.items()}
    files = sorted(path for path in (home / "published").rglob("[!.]*") if path.is_file())
    # How many versions a file goes through depends on when the work was interrupted.
    files = [path for path in files if path.name != "manifest.json" and "versions" not in path.parts]
    timeless = lambda path: re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d UTC", "", path.read_text())  # noqa: E731
    # A restatement's folder is named by its id.
    named = lambda path: re.sub(r"(?<=corrections/)[^/]+", "", str(path.relative_to(home)))  # noqa: E731
    return found | {"published files": [(named(p), p.suffix == ".xlsx" or timeless(p)) for p in files]}


def use(home):
    os.environ["INDEX_CORE_HOME"] = str(home)
    write_rulebook(home)
    with open_database():
        return home


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--failures", type=int, default=120, help="how many must meet a command at work, at least")
    parser.add_argument("--seed", type=int, default=1)
    options, began = parser.parse_args(), time.monotonic()
    os.environ.pop(URL_VARIABLE, None)
    with tempfile.TemporaryDirectory(prefix="soak") as temporary:
        folder = Path(temporary)
        commands, said = work(folder), folder / "said.txt"
        try:
            use(folder / "warm")
            for command in commands[:2]:  # the children inherit the imports and compiled code
                succeed(*command)
            embedded.stop()
            home = use(folder / "peace")
            seconds, expected = in_peace(commands, said), outcome(home)
            embedded.stop()
            home = use(folder / "fire")
            landed, tries = under_fire(commands, seconds, said, options.failures, random.Random(options.seed))
            found, verified = outcome(home), run_indexctl("verify", "SMALL")
        finally:
            embedded.stop()
    took = time.monotonic() - began
    print(f"{len(commands)} commands took {tries} tries under {landed.total()} failures, in {took:.0f} s.")
    for part in (0, 1):
        print(", ".join(f"{name} {count}" for name, count in Counter(key[part] for key in landed.elements()).items()))
    for name, rows in expected.items():
        differing = sorted(set(rows) ^ set(found[name]), key=str)
        print(f"{name}: {len(rows):,} " + ("the same" if found[name] == rows else f"DIFFER: {str(differing)[:1000]}"))
    print(verified.stdout + verified.stderr, end="")
    return int(found != expected or verified.code != 0)


if __name__ == "__main__":
    sys.exit(main())
