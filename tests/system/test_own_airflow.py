"""The wheel in a stock Airflow, with the versions of Airflow 3.3.1's constraints. No two components share a folder, the
execution API is a server of its own, and files come and go through a stand-in for S3 (moto). All data is made up."""

import html
import json
import os
import re
import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import httpx
import pytest

from index_core.services.airflow_api import AirflowApi
from index_core.store.postgres.database import URL_VARIABLE, database_url, ensure_database
from tests.conftest import table
from tests.file_servers import PASSWORD, s3_server, sftp_server
from tests.small_index import RULEBOOK, small_market
from tests.system.servers import Operator, free_port, kill_tree, wait_for

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("own airflow")]
ROOT = Path(__file__).resolve().parents[2]
PINS = [
    "apache-airflow==3.3.1",
    "sqlalchemy==2.0.51",
    "pandas==3.0.5",
    "apache-airflow-providers-standard==1.17.0",
    "apache-airflow-providers-smtp==3.0.3",
]
DAG_FILE = """from index_core_airflow import build_dags

build_dags(rulebooks="rulebooks/", indexes=["SMALL"], prefix="idx_", conn_id="indexes", queue="indexes", **{stores})
"""
STORES = {"inbox": "s3://desk/inbox", "published": "s3://desk/published", "storage_conn_id": "files"}
OWN_CHECK = {
    "type": "expect_column_values_to_be_between",
    "kwargs": {"column": "weight", "max_value": 0.9},
    "meta": {"check": "our_own_cap"},
}
SOURCES = f"""vendor:
  from: sftp:///*.csv
  connection: vendor
  schedule: "* * * * *"
  days_behind: {(date.today() - date(2024, 3, 17)).days}
"""
# Olga may use every DAG but SMALL's own.
LOGINS = """from airflow.api_fastapi.auth.managers.simple.simple_auth_manager import SimpleAuthManager


class Logins(SimpleAuthManager):
    def is_authorized_dag(self, *, user, details=None, **asked):
        is_barred = user.username == "olga" and details and details.id and details.id.startswith("idx_small")
        return not is_barred and super().is_authorized_dag(user=user, details=details, **asked)
"""


def install(folder):
    uv, python = [sys.executable, "-m", "uv", "--quiet"], os.environ.get("INDEX_CORE_TEST_PYTHON", sys.executable)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    subprocess.run([*uv, "venv", "--python", python, folder / "venv"], check=True)
    wanted = [f"{next(folder.glob('*.whl'))}[s3,sftp]", "apache-airflow-providers-celery", "celery<5.7", "redis", *PINS]
    subprocess.run([*uv, "pip", "install", "--python", folder / "venv/bin/python", *wanted], check=True)
    return folder / "venv/bin"


class StockAirflow:
    def __init__(self, folder, programs):
        self.folder, self.programs, self.running = folder, programs, []
        self.port, execution, redis = free_port(), free_port(), free_port()
        self.address = f"http://127.0.0.1:{self.port}"
        own = database_url()
        ensure_database(own, f"{own.database}_theirs")
        metadata = own.set(drivername="postgresql+psycopg2", database=f"{own.database}_theirs")
        (folder / "logins.py").write_text(LOGINS)
        (folder / "passwords.json").write_text(json.dumps({"alice": "made up", "olga": "made up"}))
        self.settings = {
            "database__sql_alchemy_conn": metadata.render_as_string(hide_password=False),
            "core__executor": "CeleryExecutor",
            "core__load_examples": "False",
            "core__auth_manager": "logins.Logins",
            "core__simple_auth_manager_users": "alice:admin,olga:user",
            "core__simple_auth_manager_passwords_file": str(folder / "passwords.json"),
            "core__execution_api_server_url": f"http://127.0.0.1:{execution}/execution/",
            "core__fernet_key": "A" * 43 + "=",
            "core__hostname_callable": "socket.gethostname",
            "core__dagbag_import_timeout": "300",
            "dag_processor__dag_file_processor_timeout": "300",
            "workers__execution_api_timeout": "60",
            "api__host": "127.0.0.1",
            "api__base_url": self.address,
            "api__secret_key": "made up",
            "api_auth__jwt_secret": "made up " * 9,
            "celery__broker_url": f"redis://127.0.0.1:{redis}/0",
            "celery__worker_concurrency": "2",
            "scheduler__catchup_by_default": "True",
        }
        self.components = {
            "api": ["api-server", "--apps", "core", "--port", self.port],
            "execution": ["api-server", "--apps", "execution", "--port", execution],
            "parser": ["dag-processor"],
            "scheduler": ["scheduler", "--skip-serve-logs"],
            "triggerer": ["triggerer", "--skip-serve-logs"],
            "worker": ["celery", "worker", "--queues", "indexes", "--skip-serve-logs"],
        }
        self.execution_address = f"http://127.0.0.1:{execution}"
        self.spawn("redis", ["redis-server", "--bind", "127.0.0.1", "--port", redis, "--save", ""])

    def spawn(self, name, command):
        (home := self.folder / name).mkdir(exist_ok=True)
        environment = {f"AIRFLOW__{key.upper()}": value for key, value in self.settings.items()} | {
            "PATH": f"{self.programs}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(home),
            "AIRFLOW_HOME": str(home),
            "PYTHONPATH": str(self.folder),
        }
        with (self.folder / f"{name}.log").open("a") as log:
            self.running.append(
                subprocess.Popen([*map(str, command)], env=environment, cwd=home, stdout=log, stderr=log)
            )
        return self.running[-1]

    def run(self, *arguments):
        assert self.spawn("setup", [self.programs / "airflow", *arguments]).wait() == 0, self.log("setup")

    def start(self):
        for name in ("parser", "worker"):  # as a sync from git would
            dags = self.folder / name / "dags"
            for folder in ("rulebooks", "expectations"):
                (dags / folder).mkdir(parents=True)
            (dags / "indexes.py").write_text(DAG_FILE.format(stores=STORES))
            (dags / "rulebooks/small.yaml").write_text(RULEBOOK)
            (dags / "expectations/weight.json").write_text(json.dumps({"expectations": [OWN_CHECK]}))
            (dags / "sources.yaml").write_text(SOURCES)
            (dags / "clients.yaml").write_text("fund: {indexes: [SMALL], to: 's3://desk/fund', connection: files}")
        for name, arguments in self.components.items():
            self.spawn(name, [self.programs / "airflow", *arguments])
            if name == "execution":  # a task that starts before it listens fails
                wait_for(AirflowApi(self.address).health, "the API server", 400)
                wait_for(lambda: "Uvicorn running" in self.log("execution"), "the execution API")

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()


@pytest.fixture(scope="module")
def bucket():
    with s3_server("desk") as server:
        yield server.files


@pytest.fixture(scope="module")
def vendor(tmp_path_factory):
    with sftp_server(tmp_path_factory.mktemp("vendor")) as server:
        yield server


@pytest.fixture(scope="module")
def airflow(server, bucket, vendor, tmp_path_factory):
    if not shutil.which("redis-server"):
        pytest.skip("redis-server is not installed")
    folder = tmp_path_factory.mktemp("own_airflow")
    with server.database(folder / "analyst"):
        stock = StockAirflow(folder, install(folder))
        try:
            url = database_url()
            database = {"conn_type": "postgres", "login": url.username, "password": url.password, "port": url.port}
            database |= {"host": url.host or url.query["host"], "schema": url.database}
            files = {"conn_type": "aws", "login": "k", "password": "s", "extra": {"endpoint_url": bucket.endpoint_url}}
            stock.run("db", "migrate")
            stock.start()
            stock.alice, stock.olga = (Operator(stock.address, name, "made up") for name in ("alice", "olga"))
            sftp = {"conn_type": "sftp", "host": "127.0.0.1", "port": vendor.port, "login": "us", "password": PASSWORD}
            sftp["extra"] = {"host_key": vendor.host_key}
            for name, connection in {"indexes": database, "files": files, "vendor": sftp}.items():
                extra = json.dumps(connection.pop("extra", {}))
                stock.alice.call("POST", "connections", connection | {"connection_id": name, "extra": extra})
            wait_for(lambda: stock.alice.has_dag("idx_small_review"), "the DAGs", 400)
            stock.alice.call("PATCH", "dags/idx_fetch.vendor", {"is_paused": True})
            yield stock
        finally:
            for process in stock.running:
                kill_tree(process.pid)
                process.wait()


def drop_in_the_inbox(bucket, last):
    for name, rows in small_market(last).frames().items():
        bucket.pipe(f"desk/inbox/{name}_{last}.csv", rows.to_csv(index=False).encode())
    wait_for(lambda: not bucket.glob("desk/inbox/*.csv"), "the inbox to be loaded", 400)
    assert not bucket.exists("desk/inbox/refused")


def test_it_is_a_provider_that_adds_only_the_dags_that_were_asked_for(airflow):
    providers = airflow.alice.call("GET", "providers")["providers"]
    assert "index-core" in {provider["package_name"] for provider in providers}
    dags = {dag["dag_id"] for dag in airflow.alice.call("GET", "dags")["dags"]}
    assert {name for name in dags if name.endswith(("_daily", "l_review"))} == {"idx_small_daily", "idx_small_review"}
    assert all(name.startswith("idx_") for name in dags) and URL_VARIABLE not in airflow.log("worker")


def test_a_form_acts_only_on_an_index_that_the_person_may_act_on(airflow):
    with pytest.raises(httpx.HTTPStatusError, match="403") as refusal:
        airflow.olga.trigger("idx_skip_review", index="small", review="2024-03", reason="Not mine to skip")
    assert "olga may not act on small" in refusal.value.response.text
    assert not airflow.alice.runs("idx_skip_review")


def test_a_review_is_approved_on_its_page_and_a_vendors_file_ends_in_delivered_levels(airflow, bucket, vendor):
    alice = airflow.alice
    drop_in_the_inbox(bucket, "2024-03-01")
    alice.reach("idx_launch_index", alice.trigger("idx_launch_index", index="SMALL"), "launch", "success")
    run = ("idx_small_review", alice.trigger("idx_small_review", review="2024-03"))
    first = alice.request(*run)["subject"]

    bucket.pipe("desk/inbox/shares.csv", b"as_of,security_id,shares\n2024-02-01,C,700000000\n")
    wait_for(lambda: bucket.glob("desk/inbox/loaded/*/shares.csv"), "the correction")
    alice.clear(*run, "snapshot")
    assert alice.request(*run)["subject"] != first  # Airflow itself would go on showing the first

    for name in ("prices", "fx"):
        rows = small_market("2024-03-18").frames()[name]
        rows[rows["date"] >= "2024-03-02"].to_csv(vendor.root / f"{name}.csv", index=False)
    page = alice.http.get("/indexes/SMALL/reviews/2024-03").raise_for_status().text
    form = next(each for each in re.findall(r"(?s)<form.*?</form>", page) if "/approve" in each)
    fields = {name: html.unescape(value) for name, value in re.findall(r'name="(\w+)" value="([^"]*)"', form)}
    assert alice.http.post("/indexes/SMALL/reviews/2024-03/approve", data=fields).status_code == 303
    alice.call("PATCH", "dags/idx_fetch.vendor", {"is_paused": False})
    wait_for(lambda: bucket.exists("desk/fund/SMALL/daily/2024-03-18/manifest.json"), "the delivery", 400)
    levels = [bucket.cat(f"desk/{place}/SMALL/daily/2024-03-18/levels.csv") for place in ("fund", "published")]
    assert levels[0] == levels[1] and len(table("sql", "SELECT * FROM loads WHERE source = 'vendor'")) == 2
    assert not [log for log in airflow.folder.rglob("*.log") if PASSWORD in log.read_text(errors="replace")]

    assert re.findall(
        r"SMALL,2024-03-18,(\w),", bucket.cat("desk/published/SMALL/daily/2024-03-18/close.csv").decode()
    ) == list("ABCE")
    assert "2024-03-18" in alice.http.get("/indexes/SMALL/files", params={"path": "daily"}).text
    assert len(table("sql", "SELECT * FROM quality_results WHERE check_name = 'our_own_cap'")) == 2
    assert table("status", "SMALL").set_index("review").at["2024-03", "status"] == "implemented"
    assert not [path for name in airflow.components for path in (airflow.folder / name).rglob("PG_VERSION")]
