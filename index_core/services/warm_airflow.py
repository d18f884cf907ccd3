"""Runs an Airflow command that forks tasks, with what those tasks need already imported.

Importing pandas, numba and Great Expectations takes several times as long as a typical task's work.
"""

import runpy
from importlib import import_module

from index_core.quality.gate import warm_up

if __name__ == "__main__":
    for module in (
        "lifecycle.back_test",
        "pipeline.loading.inbox",
        "lifecycle.restate",
        "pipeline.runs.together",
        "reporting.publish",
    ):
        import_module(f"index_core.{module}")
    warm_up()
    runpy.run_module("airflow", run_name="__main__", alter_sys=True)
