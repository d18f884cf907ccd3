"""Killed processes, a crashed database and rivals. Children are forked, so kills land in work, not in imports."""

import multiprocessing
import os
import random
import signal
import time

import pytest

from index_core.ingest.parsing.options import LoadOptions
from index_core.pipeline.loading.load_files import load_files
from index_core.store.postgres import embedded
from index_core.store.postgres.database import URL_VARIABLE
from index_core.store.postgres.opening import open_database
from tests.conftest import run_indexctl, succeed, table
from tests.small_index import small_market, write_rulebook
from tests.system.servers import kill_tree

pytestmark = pytest.mark.system
PARTIAL = """SELECT count(*) FROM core.stages AS s WHERE NOT EXISTS (SELECT FROM core.gates WHERE stage_id = s.stage_id)
        OR (stage = 'weight' AND (SELECT count(*) FROM core.weights WHERE stage_id = s.stage_id) <> 4)
    UNION ALL SELECT count(*) FROM core.calculations AS c
    WHERE (SELECT count(*) FROM core.holdings WHERE calculation_id = c.calculation_id) * 3
       <> (SELECT nullif(count(*), 0) FROM core.levels WHERE calculation_id = c.calculation_id) * 4 IS NOT FALSE"""


def spawn(*arguments):
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(run_indexctl(*arguments).code))
    child.start()
    return child


def results(code="SMALL"):
    query = f"""SELECT review, security_id, weight, version FROM reporting.review_weights_history
        WHERE index_code = '{code}' ORDER BY 1, 2"""
    return table("levels", code).to_csv() + table("sql", query).to_csv()


def exports():
    return [succeed("export", name, "--format", "csv").stdout for name in ("securities", "prices", "shares", "fx")]


@pytest.fixture
def files(tmp_path):
    (folder := tmp_path / "files").mkdir()
    market = small_market()
    for number in range(150):
        market.add(f"TINY{number}", 1e6)
    for name, frame in market.frames().items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return folder


def kill_at_random_moments(server, home, template, command, outcome, after_a_kill):
    with server.database(home, template):
        succeed(*command)  # warms the imports, which the children inherit
        expected = outcome()
    with server.database(home, template):
        started = time.monotonic()
        spawn(*command).join()
        seconds = time.monotonic() - started
    moments, killed = random.Random(5), 0
    for _ in range(60):
        with server.database(home, template) as name:
            child = spawn(*command)
            child.join(moments.uniform(0, seconds))
            child.kill()
            child.join()
            with open_database() as db:
                after_a_kill(db)
            succeed(*command)
            assert outcome() == expected
        server.drop(name)
        if (killed := killed + (child.exitcode == -signal.SIGKILL)) == 10:
            return
    pytest.fail("too few kills landed")


def test_a_killed_run_leaves_no_partial_stage_and_is_simply_repeated(server, home, launched_template):
    def nothing_is_partial(db):
        assert db.rows(PARTIAL) == [(0,), (0,)]

    write_rulebook(home)
    kill_at_random_moments(server, home, launched_template, ("run", "SMALL"), results, nothing_is_partial)


def test_a_killed_load_stores_all_or_nothing(server, home, files):
    def all_or_nothing(db):
        counts = db.rows("SELECT (SELECT count(*) FROM input.securities), (SELECT count(*) FROM input.withholding_tax)")
        assert counts in ([(0, 0)], [(156, 2)])

    kill_at_random_moments(server, home, "index_core", ("load", files), exports, all_or_nothing)


def test_a_correction_cut_short_after_its_commit_is_still_flagged_when_repeated(
    server, home, launched_template, tmp_path
):
    write_rulebook(home)
    (tmp_path / "fix.csv").write_text("date,security_id,close\n2024-02-15,A,111\n")
    with server.database(home, launched_template):
        with open_database() as db:
            load_files(db, [tmp_path / "fix.csv"], LoadOptions(), actor="tester")
        assert "2024-02-15" in succeed("load", tmp_path / "fix.csv").stderr
        assert "restate" in succeed("status", "SMALL").stderr
        assert "2024-02-15" not in succeed("load", tmp_path / "fix.csv").stderr


def crash_postgres_under(command, locked_table):
    """The lock holds the command inside its transaction, with part of its rows written."""
    with open_database() as db:
        db.run_script(f"BEGIN; LOCK {locked_table} IN SHARE MODE")
        child = spawn(*command)
        while not db.scalar("SELECT count(*) FROM pg_locks WHERE NOT granted"):
            assert child.is_alive()
            time.sleep(0.05)
        kill_tree(embedded.server_pid())
        db.connection.invalidate()
    child.join()
    assert child.exitcode == 1


def test_postgres_crashes_in_mid_write(server, home, files, finished_template, monkeypatch):
    write_rulebook(home)
    with server.database(home, finished_template):
        expected = results()
    monkeypatch.delenv(URL_VARIABLE, raising=False)
    try:
        crash_postgres_under(("load", files), "input.shares")
        assert table("export", "prices").empty
        succeed("load", files)
        crash_postgres_under(("run", "SMALL"), "core.holdings")
        with open_database() as db:
            assert db.rows(PARTIAL) == [(0,), (0,)]
        succeed("run", "SMALL")
        assert results() == expected
    finally:
        embedded.stop()


def test_rivals_give_one_result_and_other_indexes_run_beside_them(server, home, launched_template, finished_template):
    write_rulebook(home)
    write_rulebook(home, code="OTHER")
    with server.database(home, finished_template):
        expected = results()
    with server.database(home, launched_template), open_database() as db:
        with db.holding("index SMALL"):
            rivals = [spawn("run", "SMALL") for _ in range(2)]
            succeed("run", "OTHER")
        for rival in rivals:
            rival.join()
        assert [rival.exitcode for rival in rivals] == [0, 0]
        assert results() == results("OTHER") == expected
