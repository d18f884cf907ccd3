"""A restore brings back everything or changes nothing, and never takes what a team made."""

import subprocess

import pytest

from index_core.store.postgres import embedded
from index_core.store.postgres.database import connect, database_url
from index_core.store.postgres.opening import open_database
from tests.conftest import refused, succeed, table

EVERYTHING = "SELECT oid, relname FROM pg_class UNION ALL SELECT oid, nspname FROM pg_namespace ORDER BY 1"


@pytest.fixture(scope="module")
def backup(server, finished_template, tmp_path_factory):
    folder = tmp_path_factory.mktemp("backup")
    with server.database(folder, finished_template):
        succeed("db", "backup", folder / "backup")
    return folder / "backup"


@pytest.fixture
def bare(server, home):
    """A database in which Index Core has made nothing."""
    with server.database(home, "template0"), connect(database_url()) as db:
        yield db


def refused_with_no_change(db, *command):
    before = db.rows(EVERYTHING)
    said = refused(*command)
    assert db.rows(EVERYTHING) == before
    return said


@pytest.mark.parametrize("theirs", ["reporting.fees", "input.fees", "core.migrations"])
def test_names_that_a_team_already_uses_are_refused(bare, backup, theirs):
    bare.run_script(f"CREATE SCHEMA {theirs.partition('.')[0]}; CREATE TABLE {theirs} AS SELECT 3 AS version")
    for command in (("db", "restore", backup), ("status",)):
        assert "did not create" in refused_with_no_change(bare, *command)


def test_a_restore_goes_beside_a_teams_other_tables(bare, backup):
    bare.run_script("CREATE SCHEMA core; CREATE TABLE core.fees AS SELECT 125; CREATE TABLE fees AS SELECT 7")
    succeed("db", "restore", backup)
    assert bare.rows("TABLE core.fees UNION ALL TABLE fees") == [(125,), (7,)]
    assert table("levels", "SMALL")["level"].iloc[0] == 1000


@pytest.mark.parametrize(
    "theirs",
    [
        "CREATE TABLE reporting.fees AS SELECT 125",
        "CREATE VIEW public.fees AS SELECT level FROM reporting.levels",
        "CREATE TABLE public.fees (stage core.stage_name)",
        "CREATE TABLE public.fees (code text REFERENCES core.indexes)",
        "CREATE FUNCTION input.fees() RETURNS int RETURN 125",
    ],
)
def test_what_a_team_built_on_our_empty_tables_is_kept(db, backup, theirs):
    db.run_script(theirs)
    assert "fees" in refused_with_no_change(db, "db", "restore", backup)


@pytest.mark.parametrize("share", [0.001, 0.5, 0.98])
def test_a_backup_cut_short_changes_nothing(db, backup, tmp_path, share):
    whole = backup.read_bytes()
    (tmp_path / "cut").write_bytes(whole[: int(len(whole) * share)])
    assert "is damaged" in refused_with_no_change(db, "db", "restore", tmp_path / "cut")


def test_a_backup_from_a_later_release_changes_nothing(server, home, db, tmp_path):
    with server.database(home), open_database() as later:
        later.execute("INSERT INTO core.migrations VALUES (999, 'from the future')")
        dump(tmp_path / "later")
    assert "schema version 999" in refused_with_no_change(db, "db", "restore", tmp_path / "later")


def test_a_dump_of_something_else_changes_nothing(bare, tmp_path):
    bare.run_script("CREATE TABLE fees AS SELECT 125")
    dump(tmp_path / "other")
    assert "is not a backup" in refused_with_no_change(bare, "db", "restore", tmp_path / "other")


def dump(file):
    subprocess.run([embedded.program("pg_dump"), "-Fc", "-f", file, str(database_url())], check=True)
