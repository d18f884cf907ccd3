"""A cached read never gives a stale answer. All data is made up."""

import ast
import re
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from index_core import store
from index_core.pipeline.loading.load import load_frames
from index_core.store.market.source import PostgresMarketSource
from index_core.store.postgres.opening import open_database

INSERT = "INSERT INTO tally VALUES (1)"
WRITES = {
    "execute": lambda db: db.execute(INSERT),
    "rows": lambda db: db.rows(f"{INSERT} RETURNING n"),
    "scalar": lambda db: db.scalar(f"WITH added AS ({INSERT} RETURNING n) SELECT n FROM added"),
    "table": lambda db: db.table(f"{INSERT} RETURNING n"),
    "a SELECT that writes": lambda db: db.scalar("SELECT add_one()"),
    "script": lambda db: db.run_script(f"SELECT 1; {INSERT}"),
    "copy": lambda db: db.copy_in("tally", pd.DataFrame({"n": [1]})),
    "append": lambda db: db.append("tally", {"n": np.array([1])}),
}


@pytest.fixture
def count(db):
    """Counts the rows of a table through the cache. `count.reads` is how often it has asked the database."""
    db.run_script(f"CREATE TABLE tally (n int); CREATE FUNCTION add_one() RETURNS void LANGUAGE sql AS '{INSERT}'")

    def read(db):
        cached.reads += 1
        return db.read_scalar("SELECT count(*) FROM tally")

    def cached():
        return db.remembered("tally", read)

    cached.reads = 0
    return cached


def test_every_way_to_write_is_seen(db, count):
    with db.holding("tally"):
        for before, (name, write) in enumerate(WRITES.items()):
            assert count() == before
            write(db)
            assert count() == before + 1, name
    assert count.reads == len(WRITES) + 1


def test_reads_keep_the_cache(db, count):
    with db.holding("tally"):
        count()
        db.read_rows("WITH one AS (SELECT 1) SELECT * FROM one")
        db.read_frame("SELECT 1", {"n": "number"})
        count()
    assert count.reads == 1


def test_a_write_through_a_cursor_opened_earlier_is_seen(db, count):
    with db.holding("tally"), db.cursor() as cursor:
        assert count() == 0
        cursor.execute(INSERT)
        assert count() == 1


def test_a_rollback_is_seen(db, count):
    with db.holding("tally"):
        with suppress(ZeroDivisionError), db.transaction():
            db.execute(INSERT)
            assert count() == 1
            raise ZeroDivisionError
        assert count() == 0


def test_nothing_is_cached_beyond_the_lock(db, count):
    with open_database() as other:
        with db.holding("tally"):
            assert count() == 0
        for expected in (1, 2):
            other.execute(INSERT)
            assert count() == expected
        other.execute(INSERT)
        with db.holding("tally"):
            assert count() == 3


def test_no_write_takes_the_read_path():
    """The read methods keep the cache, so the SQL given to them must not change any row."""
    wrong = []
    for path in Path(store.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        assigned = [(ast.unparse(node.targets[0]), node.value) for node in nodes if isinstance(node, ast.Assign)]
        for call in (node for node in nodes if isinstance(node, ast.Call) and node.args):
            if re.search(r"\.(read_(rows|scalar|frame|arrow)|copy_out)$", ast.unparse(call.func)):
                sql = ast.unparse(call.args[0])
                texts = [sql, *(ast.unparse(value) for name, value in assigned if name == sql)]
                if re.search(r"\b(INSERT|UPDATE|DELETE|MERGE|TRUNCATE)\b", " ".join(texts)):
                    wrong.append(f"{path.name}:{call.lineno}")
    assert wrong == []


def test_a_market_source_answers_for_the_load_and_the_index_asked(db):
    def load(**rows):
        frames = {name: pd.DataFrame([row]) for name, row in rows.items()}
        return load_frames(db, frames, actor="ana", source="made up").load_id

    day = date(2024, 3, 22)
    acme = {"security_id": "A", "name": "Acme", "exchange": "XNYS", "currency": "USD", "security_type": "common"}
    first = load(securities=acme | {"country": "US"})
    source = PostgresMarketSource(db)

    def answers(known_at):
        decisions = [len(source.decisions(known_at, code)) for code in ("ONE", "TWO")]
        return decisions, len(source.calendars(known_at).sessions("XNYS", day, day))

    assert answers(first) == ([0, 0], 1)
    second = load(
        decisions={"effective_date": day, "index": "ONE", "security_id": "A", "decision": "delete", "reason": "A bid"},
        holidays={"exchange": "XNYS", "date": day, "is_session": False},
    )
    assert answers(second) == ([1, 0], 0)
    assert answers(first) == ([0, 0], 1)
