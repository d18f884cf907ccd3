"""A real Postgres for the whole session, and a fresh database and home for each test."""

import io
import itertools
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

from index_core.cli.main import main
from index_core.store.postgres import embedded
from index_core.store.postgres.database import URL_VARIABLE, connect
from index_core.store.postgres.opening import open_database
from tests.small_index import load_small, write_rulebook

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


class Server:
    """Makes databases by copying a template, which takes a fraction of the time of building one."""

    def __init__(self, url):
        self.url = url
        self._numbers = itertools.count()

    @contextmanager
    def database(self, home, template="index_core"):
        """A new database, with the environment pointing at it and at `home`."""
        name = f"test_{next(self._numbers)}"
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("INDEX_CORE_HOME", str(home))
            patch.setenv(URL_VARIABLE, self.url.set(database=name).render_as_string())
            self._run(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY FILE_COPY")
            yield name

    def drop(self, name):
        self._run(f"DROP DATABASE {name} WITH (FORCE)")

    def _run(self, sql):
        with connect(self.url.set(database="postgres")) as admin:
            admin.run_script(sql)


@dataclass
class Outcome:
    code: int
    stdout: str
    stderr: str

    def table(self, **options):
        """The output of `--format csv`."""
        assert self.code == 0, self.stderr
        settings = {"keep_default_na": False, "na_values": [""]}
        return pd.read_csv(io.StringIO(self.stdout), **settings | options)


def run_indexctl(*arguments):
    stdout, stderr = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    code = 0
    with redirect_stdout(stdout), redirect_stderr(stderr):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code or 0
    return Outcome(code, stdout.buffer.getvalue().decode(), stderr.getvalue())


@pytest.fixture(scope="session", autouse=True)
def _away_from_the_users_data(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("INDEX_CORE_HOME", str(tmp_path_factory.mktemp("home")))
        patch.setenv("INDEX_CORE_DEBUG", "1")
        patch.delenv(URL_VARIABLE, raising=False)
        yield


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")

    @contextmanager
    def in_its_home():
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("INDEX_CORE_HOME", str(folder))
            patch.delenv(URL_VARIABLE, raising=False)
            yield

    with in_its_home(), open_database() as db:
        db.run_script("ALTER SYSTEM SET fsync = off")  # crash tests start servers of their own
        db.run_script("SELECT pg_reload_conf()")
        url = embedded.url()
    yield Server(url)
    with in_its_home():
        embedded.stop()


@pytest.fixture
def home(tmp_path, monkeypatch):
    folder = tmp_path / "home"
    monkeypatch.setenv("INDEX_CORE_HOME", str(folder))
    return folder


@pytest.fixture
def template():
    """The database that `db` copies. A module overrides this to start from prepared data."""
    return "index_core"


@pytest.fixture
def db(server, home, template):
    with server.database(home, template) as name:
        with open_database() as database:
            yield database
        server.drop(name)


@pytest.fixture
def indexctl(db):
    """Runs the command in this process, on the test's database."""
    return run_indexctl


def succeed(*arguments):
    outcome = run_indexctl(*arguments)
    assert outcome.code == 0, outcome.stderr
    return outcome


def evening(day):
    """An evening's work, after which a review may still await its approval."""
    outcome = run_indexctl("day", "--to", day)
    assert outcome.code in (0, 4), outcome.stderr
    return outcome


def refused(*arguments):
    """The message of a command that must fail."""
    outcome = run_indexctl(*arguments)
    assert outcome.code == 1, outcome.stderr
    return outcome.stderr


def table(*arguments):
    return run_indexctl(*arguments, "--format", "csv").table()


@pytest.fixture(scope="session")
def launched_template(server, tmp_path_factory):
    """SMALL with all its data, calculated to 28 February."""
    home = tmp_path_factory.mktemp("launched")
    write_rulebook(home)
    with server.database(home) as name:
        with open_database() as db:
            load_small(db)
        succeed("run", "SMALL", "--to", "2024-02-28")
    return name


@pytest.fixture(scope="session")
def live_template(server, launched_template, tmp_path_factory):
    """SMALL, live from its next close, that of 29 February."""
    write_rulebook(home := tmp_path_factory.mktemp("live"))
    with server.database(home, launched_template) as name:
        succeed("go-live", "SMALL", "--reason", "A made-up minute")
    return name


@pytest.fixture(scope="session")
def finished_template(server, launched_template, tmp_path_factory):
    """SMALL after an approved March review, calculated to the end of its data."""
    home = tmp_path_factory.mktemp("finished")
    write_rulebook(home)
    with server.database(home, launched_template) as name:
        for command in ("review", "approve", "review"):
            succeed(command, "SMALL", "2024-03")
        succeed("run", "SMALL")
    return name


@pytest.fixture
def small(db, home):
    write_rulebook(home)
    return db


@pytest.fixture
def load_text(tmp_path):
    def load(content, *options):
        (tmp_path / "rows.csv").write_text(content)
        return succeed("load", tmp_path / "rows.csv", *options)

    return load


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("real market data is not at ../shared/data")
    return SHARED_DATA
