"""Every DAG file loads, without starting Airflow."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from index_core.rules.catalog import shipped_rulebooks

ROOT = Path(__file__).parents[2]
LIST_DAGS = """
from airflow.dag_processing.dagbag import DagBag
bag = DagBag("dags", safe_mode=False)
assert not bag.import_errors, bag.import_errors
print("DAGs:", *bag.dags)
"""


@pytest.mark.slow
def test_every_dag_parses(home):
    settings = {"AIRFLOW_HOME": str(home), "AIRFLOW__CORE__LOAD_EXAMPLES": "False"}
    done = subprocess.run(
        [sys.executable, "-c", LIST_DAGS], cwd=ROOT, env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    own = {f"{book.code.lower()}_{kind}" for book in shipped_rulebooks() for kind in ("review", "daily")}
    assert own | {"attention", "record_decision", "confirm_request", "try_rulebook"} <= set(
        done.stdout.split("DAGs:")[1].split()
    )
