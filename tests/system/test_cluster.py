"""docker-compose.yml's topology as processes: its own commands and settings, with loopback for the host names."""

import os
import re
import shutil
import subprocess
from datetime import date
from pathlib import Path

import pytest
import yaml

from index_core.pipeline.loading.load import load_frames
from index_core.rules.catalog import shipped_rulebooks
from index_core.rules.schedule import reviews_between
from index_core.sample.market import sample_market
from index_core.services.airflow_api import AirflowApi
from index_core.store.postgres.database import URL_VARIABLE
from index_core.store.postgres.opening import open_database
from tests.conftest import table
from tests.system.servers import INDEXCTL, Operator, free_port, kill_tree, wait_for

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("cluster")]
ROOT = Path(__file__).resolve().parents[2]


def need(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


@pytest.fixture
def secrets(tmp_path):
    subprocess.run(["make", "--silent", "-f", ROOT / "Makefile", ".env"], cwd=tmp_path, check=True)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    return dict(line.split("=", 1) for line in (tmp_path / ".env").read_text().split())


def test_the_compose_file_is_valid_and_has_no_default_secret(secrets, tmp_path):
    need("docker-compose")
    (tmp_path / "empty").touch()
    command = [
        "docker-compose",
        "--env-file",
        tmp_path / "empty",
        "-f",
        ROOT / "docker-compose.yml",
        "config",
        "--quiet",
    ]
    assert "make .env" in subprocess.run(command, capture_output=True, text=True).stderr
    subprocess.run(command, env=os.environ | secrets, check=True)


def test_one_service_builds_the_image_and_each_host_folder_is_made(secrets, tmp_path):
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert [name for name, service in services.items() if "build" in service] == ["setup"]
    mounted = re.findall(r":-\./desk}/(\w+):", " ".join(services["worker"]["volumes"]))
    assert sorted(mounted) == sorted(path.name for path in (tmp_path / "desk").iterdir())
    assert secrets["USER_ID"] == str(os.getuid())


class Cluster:
    """Each process has a home of its own, so no task can rely on another's files."""

    def __init__(self, folder, secrets):
        self.folder, self.port, self.redis_port, self.running = folder, free_port(), free_port(), {}
        text = (ROOT / "docker-compose.yml").read_text()
        text = re.sub(r"(?<!\$)\$\{(\w+):[-?]([^}]*)\}", lambda m: secrets.get(m[1], m[2]), text).replace("$$", "$")
        text = text.replace("/var/lib/index-core/logs", str(folder / "logs"))
        text = text.replace("@redis:6379", f"@127.0.0.1:{self.redis_port}")
        self.services = yaml.safe_load(re.sub("(api-server|localhost):8080", f"127.0.0.1:{self.port}", text))[
            "services"
        ]

    def environment(self, service, name):
        own = {key: str(value) for key, value in self.services[service]["environment"].items()}
        return os.environ | own | {
            URL_VARIABLE: os.environ[URL_VARIABLE],
            "PATH": f"{Path(INDEXCTL).parent}{os.pathsep}{os.environ['PATH']}",
            "INDEX_CORE_HOME": str(self.folder / name),
            "no_proxy": "127.0.0.1",
            "AIRFLOW__API__HOST": "127.0.0.1",
            "AIRFLOW__API__PORT": str(self.port),
            "AIRFLOW__CORE__HOSTNAME_CALLABLE": "socket.gethostname",
            # So that the test need not wait minutes for the lost worker to be missed.
            "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "40",
            "AIRFLOW__SCHEDULER__TASK_QUEUED_TIMEOUT": "90",
            "AIRFLOW__SCHEDULER__USE_JOB_SCHEDULE": "False",
        }  # fmt: skip

    def start(self, service, *options, name=None):
        name, command = name or service, self.services[service]["command"]
        if service == "redis":
            command = [*command[:2], f"{command[2]} --bind 127.0.0.1 --port {self.redis_port} --save ''"]
        with (self.folder / f"{name}.log").open("w") as log:
            self.running[name] = subprocess.Popen(
                [*command, *options], env=self.environment(service, name), cwd=self.folder, stdout=log, stderr=log
            )
        return self.running[name]

    def kill(self, name):
        process = self.running.pop(name)
        if process.poll() is None:
            kill_tree(process.pid)
            process.wait()


@pytest.fixture
def cluster(server, tmp_path, secrets):
    need("redis-server")
    with server.database(tmp_path / "client"):
        cluster = Cluster(tmp_path, secrets)
        try:
            cluster.start("redis")
            setup = cluster.start("setup")
            with open_database() as db:
                load_frames(db, sample_market(date(2025, 4, 30), years=3).frames, actor="tester", source="the sample")
            assert setup.wait(300) == 0, (tmp_path / "setup.log").read_text()
            cluster.start("api-server")
            cluster.start("dag-processor")
            wait_for(AirflowApi(f"http://127.0.0.1:{cluster.port}").health, "the API server")
            for service in ("scheduler", "triggerer"):
                cluster.start(service, "--skip-serve-logs")
            for name in ("first", "second"):
                cluster.start(
                    "worker", "--skip-serve-logs", "--celery-hostname", name, "--pid", f"{name}.pid", name=name
                )
            wait_for(
                lambda: all("ready" in (tmp_path / f"{n}.log").read_text() for n in ("first", "second")), "workers", 120
            )
            yield cluster
        finally:
            for name in list(cluster.running):
                cluster.kill(name)


@pytest.mark.long
def test_five_reviews_complete_on_two_workers_of_which_one_is_killed(cluster, secrets):
    admin = Operator(f"http://127.0.0.1:{cluster.port}", "admin", secrets["ADMIN_PASSWORD"])
    runs = {}
    for book in shipped_rulebooks():
        dag, (dates,) = f"{book.code.lower()}_review", reviews_between(book, date(2025, 3, 1), date(2025, 3, 31))
        wait_for(lambda dag=dag: admin.has_dag(dag), dag)
        runs[dag] = admin.trigger(dag, review=dates.review)

    def tasks(state):
        return admin.call("GET", "dags/~/dagRuns/~/taskInstances", state=state, limit=100)["task_instances"]

    wait_for(lambda: len(tasks("running")) > 2, "work on both workers")  # each takes two tasks
    cluster.kill("first")
    for dag, run in runs.items():
        admin.answer(dag, run, "Approve")
    for dag, run in runs.items():
        admin.reach(dag, run, "implement", "success")
    assert max(task["try_number"] for task in tasks("success")) > 1
    reviews = table("sql", "SELECT status, approved_by, version FROM reporting.reviews")
    assert reviews.to_numpy().tolist() == [["implemented", "admin", 1]] * 5
    log = admin.call("GET", f"dags/{dag}/dagRuns/{run}/taskInstances/implement/logs/1")  # no worker serves logs here
    assert "DAG bundles loaded" in str(log["content"])
    assert admin.http.get("/indexes/").status_code == 200
    assert AirflowApi(admin.address).http.get("/indexes/").status_code == 401

    for role, may_act in (("Viewer", False), ("User", True)):
        described = ["--firstname", role, "--lastname", "Made-up", "--email", f"{role}@example.invalid"]
        create = [INDEXCTL, "airflow", "users", "create", "--username", role, "--role", role, "--password", "made up"]
        subprocess.run([*create, *described], env=cluster.environment("setup", "setup"), check=True)
        person = Operator(admin.address, role, "made up")
        page = person.http.get(f"/indexes/{book.code}").raise_for_status().text
        assert ('method="post"' in page) == may_act
        assert [person.http.get(f"/indexes/{path}").status_code for path in ("upload", "new", "calendar")] == [
            *[200 if may_act else 403] * 2,
            200,
        ]
