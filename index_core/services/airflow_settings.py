"""The environment in which Airflow runs Index Core. Any `AIRFLOW__*` variable already set wins."""

import json
import os
import secrets
import sys
from collections.abc import Sequence
from pathlib import Path

from index_core.common.files import written_whole
from index_core.common.home import home, shipped
from index_core.common.site import OWN_AIRFLOW_VARIABLE
from index_core.errors import StoreError
from index_core.rules.catalog import rulebook_codes
from index_core.services.batches import is_batched
from index_core.services.roles import IN_AIRFLOW, roles_of
from index_core.store.postgres.database import asyncpg_url, database_url, ensure_database
from index_core.store.postgres.opening import open_database

_CONNECTION = "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN"
_SIGNING_KEY = "AIRFLOW__API_AUTH__JWT_SECRET"


def airflow_home() -> Path:
    """Private, as it holds Airflow's keys and the local logins."""
    folder = home() / "airflow"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def command(*arguments: str) -> list[str]:
    runs_tasks_itself = os.environ.get("AIRFLOW__CORE__EXECUTOR", "LocalExecutor") == "LocalExecutor"
    forks_tasks = arguments[:2] == ("celery", "worker") or (arguments[:1] == ("scheduler",) and runs_tasks_itself)
    return [sys.executable, "-m", "index_core.services.warm_airflow" if forks_tasks else "airflow", *arguments]


def environment(**extra_defaults: str) -> dict[str, str]:
    """Also creates Airflow's own database, beside the home's."""
    is_batched()  # a mistyped setting is refused here, and not by the loss of every index's DAGs
    defaults = {
        "AIRFLOW__CORE__DAGS_FOLDER": str(shipped("dags")),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "False",
        # A cleared task runs under the rulebook and the release of today.
        "AIRFLOW__CORE__RERUN_WITH_LATEST_VERSION": "True",
        "AIRFLOW__API__INSTANCE_NAME": "Index Core",
        "AIRFLOW__API__ENABLE_SWAGGER_UI": "False",  # it loads scripts from outside
        "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "120",
        "AIRFLOW__WORKERS__EXECUTION_API_TIMEOUT": "30",
        # A worker may notice its task's end this many seconds late, and an early answer is held back that long.
        "AIRFLOW__WORKERS__MIN_HEARTBEAT_INTERVAL": "2",
        # Each review under way has a task that waits. They share one poll, so they cost next to nothing.
        "AIRFLOW__TRIGGERER__CAPACITY": "20000",
        # A parse that a busy machine cuts short would take every index's DAGs with it.
        "AIRFLOW__DAG_PROCESSOR__DAG_FILE_PROCESSOR_TIMEOUT": "180",
        "AIRFLOW__CORE__DAGBAG_IMPORT_TIMEOUT": "120",
        # So that parsing takes a few hundredths of a core, however many indexes there are.
        "AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": str(max(30, len(rulebook_codes()))),
    }
    if sys.platform == "linux":  # from Python 3.14 a worker would otherwise start afresh, and import it all again
        defaults["AIRFLOW__CORE__MP_START_METHOD"] = "fork"
    if not has_own_database_setting():
        defaults[_CONNECTION] = _own_database()
    address = os.environ.get(_CONNECTION) or defaults.get(_CONNECTION)
    if address and (for_asyncpg := asyncpg_url(address)):
        defaults[f"{_CONNECTION}_ASYNC"] = for_asyncpg
    fixed = {
        "INDEX_CORE_HOME": str(home()),
        OWN_AIRFLOW_VARIABLE: "true",
        "AIRFLOW_HOME": os.environ.get("INDEX_CORE_AIRFLOW_HOME") or str(airflow_home()),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]),
    }
    unset = {name: value for name, value in (defaults | extra_defaults).items() if not _is_set(name)}
    return unset | dict(os.environ) | fixed


def has_own_database_setting() -> bool:
    """Whether the user has named Airflow's database. It is then not ours to migrate."""
    return _is_set(_CONNECTION)


def _is_set(name: str) -> bool:
    """Airflow also reads a setting from a command or a secrets backend, but a plain variable would win over those."""
    return any(name + suffix in os.environ for suffix in ("", "_CMD", "_SECRET"))


def local_environment(port: int, users: Sequence[str]) -> dict[str, str]:
    """For one machine: loopback only, a few workers, and logins kept in a file."""
    address = f"http://127.0.0.1:{port}"
    local = environment(
        AIRFLOW__API__BASE_URL=address,
        AIRFLOW__CORE__PARALLELISM=str(max(os.cpu_count() or 1, 4)),
        AIRFLOW__CORE__HOSTNAME_CALLABLE="socket.gethostname",
    )
    key = {} if _is_set(_SIGNING_KEY) else {_SIGNING_KEY: _signing_key()}
    return (
        local
        | key
        | {
            "AIRFLOW__API__HOST": "127.0.0.1",
            "AIRFLOW__API__PORT": str(port),
            "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"{address}/execution/",
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": ",".join(
                f"{name}:{IN_AIRFLOW[role]}" for name, role in roles_of(users).items()
            ),
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(_passwords_file()),
            "no_proxy": ",".join(filter(None, ["127.0.0.1", local.get("no_proxy") or local.get("NO_PROXY")])),
        }
    )


def logins(users: Sequence[str]) -> dict[str, str]:
    """Each user's password. They are made here, as Airflow would write the ones it makes to its log."""
    file = _passwords_file()
    known = json.loads(file.read_text() or "{}") if file.exists() else {}
    known = {user: secrets.token_urlsafe(12) for user in users} | known
    file.touch(mode=0o600)
    file.write_text(json.dumps(known))
    return {user: known[user] for user in users}


def _signing_key() -> str:
    """Airflow's own is shorter than its signing algorithm asks for."""
    file = airflow_home() / "signing.key"
    if not file.exists():
        with written_whole(file, 0o600) as draft:
            draft.write_text(secrets.token_urlsafe(64))
    return file.read_text()


def _passwords_file() -> Path:
    return airflow_home() / "passwords.json"


def _own_database() -> str:
    with open_database():
        url = database_url()
        name = f"{url.database or url.username}_airflow"
        try:
            ensure_database(url, name)
        except Exception as error:
            raise StoreError(
                f"Airflow's database, {name}, could not be created ({type(error).__name__}). Create it for this "
                f"user, or name another in {_CONNECTION}."
            ) from None
    return url.set(drivername="postgresql+psycopg2", database=name).render_as_string(hide_password=False)
