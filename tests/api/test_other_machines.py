"""A back-test from Python, in a process that is not ours and on a machine unlike this one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.small_index import small_market, write_rulebook

ROOT = Path(__file__).parents[2]
BACK_TEST = """
import gc, sys
sys.modules.update(dict.fromkeys({missing}))
import index_core as ic
run = ic.back_test("rulebooks/SMALL.yaml", ic.read_market("files"), check={check})
print(ic.__file__, run.levels["price"].iloc[0], gc.get_freeze_count())
"""
pytestmark = pytest.mark.slow


def back_test(folder, missing=(), check=False, **settings):
    """Where the package was found, the first level, and how many objects the garbage collector was told to leave."""
    write_rulebook(folder)
    next((folder / "rulebooks").iterdir()).rename(folder / "rulebooks/SMALL.yaml")
    (folder / "files").mkdir()
    for name, rows in small_market("2023-12-19").frames().items():
        rows.to_csv(folder / f"files/{name}.csv", index=False)
    program = BACK_TEST.format(missing=list(missing), check=check)
    environment = {name: value for name, value in (os.environ | settings).items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run([sys.executable, "-c", program], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found, level, frozen = done.stdout.split()
    return Path(found), float(level), int(frozen)


def test_a_checked_back_test_leaves_the_callers_garbage_collector_alone(tmp_path):
    assert back_test(tmp_path, check=True)[1:] == (1000, 0)


def test_it_runs_from_a_read_only_install_and_needs_no_module_that_windows_lacks(tmp_path):
    installed = tmp_path / "site"
    shutil.copytree(ROOT / "index_core", installed / "index_core", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("sql", "expectations", "examples"):
        (installed / name).symlink_to(ROOT / name)
    # Permissions do not stop root. A file where each folder would be does.
    for blocked in [tmp_path / "account", *(path.with_name("__pycache__") for path in installed.rglob("__init__.py"))]:
        blocked.touch()
    nowhere = str(tmp_path / "account/home")
    found, level, _ = back_test(
        tmp_path, ["pwd", "grp", "fcntl"], PYTHONPATH=str(installed), HOME=nowhere, XDG_CACHE_HOME=nowhere
    )
    assert found.is_relative_to(installed) and level == 1000
