"""The product on Debian's server, over TLS and with defaults unlike the embedded server's."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError
from sqlalchemy.ext.asyncio import create_async_engine

from index_core.errors import StoreError
from index_core.services import airflow_settings
from index_core.store.postgres.database import URL_VARIABLE
from index_core.store.postgres.opening import open_database
from tests.conftest import refused, succeed, table
from tests.small_index import load_small, write_rulebook

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("own postgres")]


@pytest.fixture(autouse=True)
def move(team_server, home, monkeypatch):
    """Points at a new, empty database, at the start and at each call."""

    def to_a_new_database():
        monkeypatch.setenv(URL_VARIABLE, team_server.new_database())

    write_rulebook(home)
    to_a_new_database()
    return to_a_new_database


def results():
    return table("levels", "SMALL").to_csv() + table("constituents", "SMALL").to_csv()


def test_results_are_the_embedded_servers_and_backups_pass_between_the_two(
    server, home, finished_template, move, tmp_path
):
    with server.database(home, finished_template):
        expected = results()
        succeed("db", "backup", tmp_path / "embedded")
    with open_database() as db:
        load_small(db)
    succeed("run", "SMALL")
    assert results() == expected
    succeed("db", "backup", tmp_path / "own")
    for backup in ("own", "embedded"):
        move()
        succeed("db", "restore", tmp_path / backup)
        assert results() == expected
        succeed("verify", "SMALL")


def test_one_who_waited_for_a_lock_sees_what_its_holder_stored():
    def count_under_the_lock():
        with open_database() as db, db.transaction():
            db.lock("tally")
            return db.scalar("SELECT count(*) FROM tally")

    with open_database() as db, ThreadPoolExecutor() as pool:
        db.run_script("CREATE TABLE tally ()")
        with db.holding("tally"):
            counted = pool.submit(count_under_the_lock)
            while not (db.scalar("SELECT count(*) FROM pg_locks WHERE NOT granted") or counted.done()):
                time.sleep(0.02)
            db.run_script("INSERT INTO tally DEFAULT VALUES")
        assert counted.result() == 1


@pytest.mark.parametrize("next_use", ["scalar", "run_script"])
def test_a_restart_is_an_outage_whatever_is_tried_next(team_server, next_use):
    with pytest.raises(StoreError, match=r"was lost: .*repeat the command"), open_database() as db:
        team_server.control("restart")
        with suppress(DBAPIError):
            db.scalar("SELECT 1")
        getattr(db, next_use)("SELECT 1")
    succeed("status")


def test_a_server_that_cannot_be_verified_is_refused(team_server, monkeypatch, tmp_path):
    monkeypatch.setenv(URL_VARIABLE, team_server.new_database().replace("our%20root", "missing"))
    assert "certificate" in refused("db", "backup", tmp_path / "backup")


def test_airflows_async_driver_connects_over_tls_at_the_level_that_airflow_needs():
    async def ask(url):
        engine = create_async_engine(url)
        async with engine.connect() as connection:
            query = "SELECT ssl, current_setting('transaction_isolation') FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
            found = (await connection.execute(text(query))).one()
        await engine.dispose()
        return found

    url = airflow_settings.environment()["AIRFLOW__DATABASE__SQL_ALCHEMY_CONN_ASYNC"]
    assert asyncio.run(ask(url)) == (True, "read committed")
