"""`indexctl up`: Airflow on this machine, in the foreground."""

import fcntl
import signal
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from typing import NoReturn

import httpx

from index_core.common import clock
from index_core.common.home import home, home_folder
from index_core.common.identity import current_user
from index_core.common.site import place
from index_core.errors import IndexCoreError, InputError, StoreError, WorkflowError
from index_core.lifecycle.governance import review_calendar
from index_core.pipeline.runs import demo
from index_core.rules.catalog import find_rulebook
from index_core.services import airflow_settings as settings
from index_core.services.airflow_api import AirflowApi
from index_core.services.processes import Processes
from index_core.services.roles import ROLES, roles_of
from index_core.store.market import inputs
from index_core.store.postgres import embedded
from index_core.store.postgres.database import Database, is_embedded
from index_core.store.postgres.opening import open_database

_START_SECONDS = 600
_COMPONENTS = {
    "dag-processor": ("dag-processor",),
    # Their log servers would listen on every interface, and one machine does not need them.
    "scheduler": ("scheduler", "--skip-serve-logs"),
    "triggerer": ("triggerer", "--skip-serve-logs"),
}


def serve(port: int, users: Sequence[str], with_demo: bool, say: Callable[[str], None]) -> None:
    """Returns once Ctrl-C or SIGTERM has stopped everything that it started. A user is NAME or NAME:ROLE."""
    roles = roles_of(users)
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, _interrupt)
    with _only_one(), suppress(KeyboardInterrupt), ExitStack() as ending:
        _require_free(port)
        if is_embedded() and not embedded.is_running():
            ending.callback(embedded.stop)
        waiting = _prepare_home(with_demo, say)
        processes = ending.enter_context(Processes(settings.airflow_home() / "logs"))
        # Tasks report to the API server as they end, so it goes last.
        ending.callback(lambda: processes.stop(*(processes.running.keys() & _COMPONENTS.keys())))
        ending.callback(say, "Stopping Airflow.")
        say("Starting Airflow.")
        logins = settings.logins(list(roles))
        api = _start(processes, port, users)
        ablest = max(roles, key=lambda name: ROLES.index(roles[name]))
        api.log_in(ablest, logins[ablest])
        processes.wait_until(lambda: api.has_dag("ingest"), "the DAGs", _START_SECONDS)
        if waiting and roles[ablest] != "viewer":
            _put_up_for_approval(processes, api, *waiting)
        print(f"Airflow is at {api.address}")
        for user, password in logins.items():
            print(f"Log in as {user} with the password {password} ({roles[user]})", flush=True)
        if waiting:
            say(f"{' review '.join(waiting)} will ask for approval shortly: see Required Actions, or Indexes.")
        say(f"Files dropped in {place('inbox')} are loaded. Ctrl-C stops Airflow.")
        _supervise(processes, say, with_demo)


def _supervise(processes: Processes, say: Callable[[str], None], with_demo: bool) -> NoReturn:
    """Airflow's components end when their database goes away, and each is safe to start again."""
    fed = demo.last_finished_day()
    while True:
        if is_embedded() and not embedded.is_running():
            say("The embedded Postgres stopped, and starts again.")
            try:
                embedded.start()
            except StoreError as error:
                say(str(error))
        processes.restart_dead(say)
        if with_demo and (day := demo.last_finished_day()) != fed:
            with suppress(StoreError), open_database() as db:  # tried again once the database is back
                _feed_demo(db, day, say)
                fed = day
        time.sleep(1)


def _feed_demo(db: Database, through: date, say: Callable[[str], None]) -> None:
    try:
        told = demo.feed(db, through)
    except InputError as error:
        told = f"The made-up market could not be carried on. {error}"
    if told:
        say(told)


def _interrupt(number: int, frame: object) -> None:
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda *_: None)  # a second Ctrl-C must not cut the shutdown short
    raise KeyboardInterrupt


@contextmanager
def _only_one() -> Iterator[None]:
    with (settings.airflow_home() / "up.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise WorkflowError(f"`indexctl up` is already running for {home()}. Stop that one first.") from None
        yield


def _require_free(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise InputError(f"Port {port} cannot be used: {error.strerror}. Choose another with --port.") from None


def _prepare_home(with_demo: bool, say: Callable[[str], None]) -> tuple[str, str] | None:
    """Returns the demo's review that awaits approval, if there is one."""
    home_folder("rulebooks")
    home_folder("inbox")
    with open_database() as db:
        if with_demo and demo.is_due(db):
            say("The demo is set up first, on made-up data. --no-demo would leave the home as it is.")
            demo.run_demo(db, current_user(), say)
        if with_demo:
            _feed_demo(db, demo.last_finished_day(), say)
        return demo.waiting_review(db) if inputs.holds_demo(db) else None


def _start(processes: Processes, port: int, users: Sequence[str]) -> AirflowApi:
    environment = settings.local_environment(port, users)
    api = AirflowApi(f"http://127.0.0.1:{port}")
    _prepare_airflows_database(processes, environment)
    # A task that starts before the API server listens fails for good.
    processes.start("api-server", settings.command("api-server"), environment)
    processes.wait_until(api.health, "the API server", _START_SECONDS)
    for name, arguments in _COMPONENTS.items():
        processes.start(name, settings.command(*arguments), environment)
    processes.wait_until(lambda: all(api.health().values() or [False]), "the scheduler", _START_SECONDS)
    return api


def _prepare_airflows_database(processes: Processes, environment: dict[str, str]) -> None:
    if not settings.has_own_database_setting():
        processes.run("migration", settings.command("db", "migrate"), environment)
        return
    try:
        processes.run("migration", settings.command("db", "check-migrations", "-t", "1"), environment)
    except IndexCoreError:
        raise WorkflowError(
            "The Airflow database that your settings name cannot be reached, or is not at this Airflow's version. "
            "Another Airflow may be using it, so it has been left alone. To migrate it, run `indexctl airflow db "
            f"migrate`. The check's log is {processes.log_of('migration')}."
        ) from None


def _put_up_for_approval(processes: Processes, api: AirflowApi, code: str, review: str) -> None:
    """The timetable starts only the review under way, which may already be the one after."""
    dag_id = f"{code.lower()}_review"
    processes.wait_until(lambda: api.has_dag(dag_id), "the DAGs", _START_SECONDS)
    begun = any(
        run["dag_run_id"].split("__")[1:2] == [review] or run["conf"].get("review") == review
        for run in api.runs(dag_id)
    )
    if not begun and review != review_calendar.review_under_way(find_rulebook(code), clock.now()):
        with suppress(httpx.TimeoutException):  # the server has it, and is only slow to say so
            api.trigger(dag_id, review=review)
