"""Runs an Airflow command that forks tasks, with what those tasks need already imported and used once.

Importing pandas, numba and Great Expectations takes several times as long as a typical task's work.
"""

import gc
import runpy
from importlib import import_module

import pandas as pd

from index_core.common.identity import SCHEDULER
from index_core.data.market import Market
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.memory_ledger import MemoryLedger
from index_core.lifecycle.storage.memory_markets import MemoryMarkets
from index_core.lifecycle.workflows import back_test
from index_core.quality.gate import run_gate
from index_core.rules.catalog import changed_rulebook

_RULEBOOK = {
    "code": "WARM_UP",
    "name": "Made up",
    "base_date": "2024-01-08",
    "base_value": 100,
    "weighting": {"method": "market_cap"},
    "calculation": {"days": "XNYS"},
}


def _close_a_made_up_index() -> None:
    """The first close of a process also loads the compiled kernels, and builds a calendar and the suites."""
    names, days = pd.DataFrame({"security_id": ["A", "B", "C"]}), pd.bdate_range("2024-01-08", "2024-01-10")
    listed = {"name": "Made up", "exchange": "XNYS", "currency": "USD", "security_type": "common", "country": "US"}
    market = Market.from_frames(
        names.merge(pd.DataFrame({"date": days, "close": 1.0}), how="cross"),
        securities=names.assign(**listed),
        shares=names.assign(as_of=days[0], shares=1.0, free_float=1.0),
    )
    rulebook = changed_rulebook(_RULEBOOK, {})
    back_test.run(IndexSession(MemoryLedger(), MemoryMarkets(market), rulebook, SCHEDULER, run_gate=run_gate))


if __name__ == "__main__":
    for module in (
        "pipeline.loading.inbox",
        "lifecycle.workflows.restate",
        "pipeline.runs.together",
        "reporting.publish",
    ):
        import_module(f"index_core.{module}")
    _close_a_made_up_index()
    gc.freeze()
    runpy.run_module("airflow", run_name="__main__", alter_sys=True)
