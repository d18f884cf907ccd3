"""Index Core as a guest in a team's own Airflow. `tests/system/test_own_airflow.py` runs a whole one."""

import os
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from sqlalchemy import make_url

from index_core.errors import WorkflowError
from index_core.services import airflow_settings, local
from index_core.services.airflow_api import AirflowApi
from index_core.services.processes import Processes
from index_core_airflow.installation import url_of
from tests.small_index import write_rulebook

PARSE = """
from airflow.dag_processing.dagbag import DagBag
bag = DagBag("dags", safe_mode=False)
for name, error in bag.import_errors.items():
    print("error", name.rpartition("/")[2], error.splitlines()[-1])
for dag in bag.dags.values():
    print("dag", dag.dag_id, dag.catchup, *{f"{task.queue}/{task.pool}" for task in dag.tasks})
"""
WITH_NO_DATABASE_SETTING = """
from index_core.store.postgres.opening import open_database
from index_core_airflow.installation import Installation
Installation().activate()
open_database().__enter__()
"""


def in_a_stock_airflow(folder, program, **settings):
    own = {"AIRFLOW_HOME": str(folder), "INDEX_CORE_HOME": str(folder / "home"), **settings}
    environment = os.environ | own | {"AIRFLOW__CORE__LOAD_EXAMPLES": "False"}
    return subprocess.run([sys.executable, "-c", program], cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_build_dags_takes_a_prefix_indexes_a_queue_and_a_pool(tmp_path):
    write_rulebook(dags := tmp_path / "dags")
    call = "from index_core_airflow import build_dags\nbuild_dags({})\n".format
    (dags / "good.py").write_text(call("rulebooks='rulebooks', indexes=['small'], prefix='x_', queue='q', pool='p'"))
    (dags / "no_folder.py").write_text(call("rulebooks='rulebook'"))
    (dags / "no_index.py").write_text(call("rulebooks='rulebooks', indexes=['SMAL']"))
    said = in_a_stock_airflow(tmp_path, PARSE, AIRFLOW__SCHEDULER__CATCHUP_BY_DEFAULT="True").stdout.splitlines()

    built = {line.split()[1]: line.split()[2:] for line in said if line.startswith("dag ")}
    assert {name for name in built if name.endswith("_daily")} == {"x_small_daily"}
    assert all(name.startswith("x_") and settings == ["False", "q/p"] for name, settings in built.items())
    errors = {line.split()[1]: line for line in said if line.startswith("error ")}
    assert "There is no folder" in errors["no_folder.py"] and "No rulebook has the code SMAL" in errors["no_index.py"]


@pytest.mark.slow
def test_a_component_with_no_database_setting_stops_and_starts_no_postgres(tmp_path):
    said = in_a_stock_airflow(tmp_path, WITH_NO_DATABASE_SETTING).stderr
    assert "Airflow has no connection `index_core`" in said and not list(tmp_path.rglob("PG_VERSION"))


def test_a_connection_keeps_its_password_and_only_the_extras_that_postgres_takes():
    extra = '{"sslmode": "require", "cursor": "dictcursor"}'
    given = SimpleNamespace(login="ops", password="a@b/c:d", host="::1", port=6432, schema="indexes", extra=extra)
    url = make_url(url_of(given))
    assert (url.username, url.password, url.host, url.port, url.database) == ("ops", "a@b/c:d", "::1", 6432, "indexes")
    assert url.query == {"sslmode": "require"}


@pytest.mark.parametrize("source", ["_CMD", "_SECRET"])
def test_a_metadata_database_from_a_command_or_a_secret_is_not_overridden(home, monkeypatch, source):
    monkeypatch.setenv("AIRFLOW__DATABASE__SQL_ALCHEMY_CONN" + source, "theirs")
    assert "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN" not in airflow_settings.environment()
    assert not list(home.rglob("PG_VERSION"))


@pytest.mark.slow
def test_a_metadata_database_that_we_did_not_make_is_not_migrated(home, tmp_path, monkeypatch):
    monkeypatch.setenv("AIRFLOW__DATABASE__SQL_ALCHEMY_CONN", f"sqlite:///{tmp_path}/theirs.db")
    with Processes(tmp_path) as processes, pytest.raises(WorkflowError, match="has been left alone"):
        local._prepare_airflows_database(processes, airflow_settings.environment())
    assert not any(b"dag_run" in file.read_bytes() for file in tmp_path.glob("theirs.db*"))


def test_one_slow_reply_is_asked_for_again():
    asked = []

    class SlowAtFirst(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            if len(asked) == 1:
                time.sleep(1)
                return
            self.send_response(200)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), SlowAtFirst) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        api = AirflowApi(f"http://127.0.0.1:{server.server_port}")
        api.http.timeout = 0.5
        try:
            assert api.has_dag("small_review") and len(asked) >= 2
        finally:
            server.shutdown()
