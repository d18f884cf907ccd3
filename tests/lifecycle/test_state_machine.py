"""Runs the desk of `machine.py`: seeded and short here, and at length under `make explore`."""

import os
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from index_core.store.database import open_database
from tests.in_memory import MemoryIndex
from tests.in_postgres import PostgresIndex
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
