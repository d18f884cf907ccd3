"""Machines that share only the database, on the index that `small_index.py` describes."""

import json
import shutil

import pytest

from index_core.common import site
from tests.conftest import refused, succeed, table
from tests.small_index import write_rulebook

# A closes above 100, so this stops every close.
OWN_CHECK = {"type": "expect_column_values_to_be_between", "kwargs": {"column": "price", "max_value": 100}}
NEXT_CLOSE = ("run", "SMALL", "--to", "2024-02-29")


@pytest.fixture
def template(launched_template):
    return launched_template


@pytest.fixture(autouse=True)
def _settings_are_put_back(monkeypatch):
    monkeypatch.setattr(site, "settings", site.Settings())
    monkeypatch.setattr(site, "from_database", site.Settings())


def write_own_check(folder):
    (folder / "expectations").mkdir()
    (folder / "expectations/close.json").write_text(json.dumps({"expectations": [OWN_CHECK]}))


def run_a_worker(dags, **places):
    """It has the DAG file's folders, and is gone afterwards."""
    site.settings = site.Settings({name: dags / name for name in site.OWN_FOLDERS}, places, is_from_dag_file=True)
    succeed("status")
    site.settings = site.Settings()
    shutil.rmtree(dags)


def test_a_machine_without_the_teams_checks_stops(small, home):
    write_own_check(home)
    assert "A@2024-02-29" in refused(*NEXT_CLOSE)
    shutil.rmtree(home / "expectations")
    assert "has been run with your own checks, but this machine has no" in refused(*NEXT_CLOSE)
    (home / "expectations").mkdir()
    succeed(*NEXT_CLOSE)


def test_the_files_beside_the_dags_reach_a_machine_that_has_none(db, home, tmp_path):
    write_rulebook(dags := tmp_path / "dags")
    write_own_check(dags)
    run_a_worker(dags)
    assert not (home / "rulebooks").exists()
    assert "A@2024-02-29" in refused(*NEXT_CLOSE)

    write_rulebook(dags)
    (dags / "expectations").mkdir()
    run_a_worker(dags)
    succeed(*NEXT_CLOSE)


def test_a_restored_copy_does_not_publish_to_the_originals_clients(db, server, tmp_path):
    write_rulebook(dags := tmp_path / "dags")
    run_a_worker(dags, published=str(clients := tmp_path / "clients"))
    succeed("publish", "SMALL")
    assert (clients / "SMALL").is_dir()
    shutil.rmtree(clients)

    succeed("db", "backup", tmp_path / "backup")
    with server.database(copy := tmp_path / "copy"):
        succeed("db", "restore", tmp_path / "backup")
        write_rulebook(copy)
        succeed("publish", "SMALL")
        assert len(table("levels", "SMALL"))
    assert (copy / "published/SMALL").is_dir() and not clients.exists()
