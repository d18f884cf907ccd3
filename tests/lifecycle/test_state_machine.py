"""Runs the desks of `machine.py` and `family_machine.py`: seeded and short here, and at length under `make explore`."""

import os
import time
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from index_core.store.postgres.opening import open_database
from tests.in_memory import MemoryFamily, MemoryIndex
from tests.in_postgres import PostgresFamily, PostgresIndex
from tests.lifecycle.family_machine import FamilyDesk
from tests.lifecycle.family_world import RULEBOOKS
from tests.lifecycle.machine import STEPS, Desk
from tests.lifecycle.world import RULEBOOK

LONG_RUNS = int(os.environ.get("EXPLORE_RUNS", "0"))


def run(machine, runs, steps):
    chosen = settings(
        max_examples=runs,
        stateful_step_count=steps,
        derandomize=not LONG_RUNS,
        database=None,
        deadline=None,
        phases=[Phase.generate, *([Phase.shrink] if os.environ.get("EXPLORE_SHRINK") else [])],
        suppress_health_check=list(HealthCheck),
    )
    STEPS.clear()
    run_state_machine_as_test(machine, settings=chosen)
    print(dict(STEPS))


@pytest.mark.slow
def test_in_memory():
    run(Desk, LONG_RUNS or 10, 40)


@pytest.mark.slow
def test_postgres_agrees_with_memory(server, tmp_path):
    class StoredDesk(Desk):
        def indexes(self, market):
            self.opened = ExitStack()
            name = self.opened.enter_context(server.database(tmp_path))
            self.opened.callback(server.drop, name)
            db = self.opened.enter_context(open_database())
            return [MemoryIndex(RULEBOOK, market, gated=True), PostgresIndex(RULEBOOK, market, db, tmp_path)]

        def teardown(self):
            with getattr(self, "opened", ExitStack()):
                super().teardown()

    run(StoredDesk, max(LONG_RUNS // 20, 3), 20)


def seeds(usually, in_a_long_run):
    """A failure names its seed, and EXPLORE_SEED runs that one again."""
    if seed := os.environ.get("EXPLORE_SEED"):
        return [int(seed)]
    first = int(time.time()) * 1000 if LONG_RUNS else 0
    return range(first, first + (in_a_long_run if LONG_RUNS else usually))


@pytest.mark.slow
def test_a_family_in_memory():
    # 307 retracts a holiday on the parent's rebalance date, so a restatement adds a close that its follower blends.
    walk(FamilyDesk, [*seeds(2, LONG_RUNS), 307], 100)


@pytest.mark.slow
def test_a_stored_family_agrees_with_memory_day_by_day_in_batches_and_in_one_run(server, tmp_path):
    class StoredFamilyDesk(FamilyDesk):
        def stored(self, market):
            name = self.opened.enter_context(server.database(tmp_path))
            self.opened.callback(server.drop, name)
            return PostgresFamily(RULEBOOKS, market, self.opened.enter_context(open_database()), tmp_path)

        def families(self, market):
            return [MemoryFamily(RULEBOOKS, market, gated=True), self.stored(market)]

        def run_in_one_go(self):
            return self.stored(self.world.market())

        def walk(self, steps):
            with ExitStack() as self.opened:
                super().walk(steps)

    walk(StoredFamilyDesk, seeds(1, max(LONG_RUNS // 50, 1)), 40)


def walk(desk, chosen, steps):
    STEPS.clear()
    for seed in chosen:
        print(f"EXPLORE_SEED={seed}")
        desk(seed).walk(steps)
    print(dict(STEPS))
