"""The parts of `indexctl up` that need no Airflow."""

import os
import time

import psutil
import pytest

from index_core.errors import InputError
from index_core.services.processes import Processes
from index_core.services.roles import roles_of


def test_a_login_without_a_role_is_an_admin():
    assert roles_of(["ana", "ben:Operator", "cleo:viewer"]) == {"ana": "admin", "ben": "operator", "cleo": "viewer"}


@pytest.mark.parametrize("users", [["ana:"], ["ana:owner"], ["ana:viewer", "ana"], ["airflow:viewer"], ["a,b"]])
def test_a_wrong_login_is_refused(users):
    with pytest.raises(InputError):
        roles_of(users)


def test_a_process_that_keeps_dying_is_started_ever_more_slowly_and_leaves_nothing_behind(tmp_path):
    said = []
    with Processes(tmp_path) as processes:
        processes.start("flaky", ["sh", "-c", "sleep 600 & echo $!"], dict(os.environ))
        while len(said) < 2:
            processes.restart_dead(said.append)
            time.sleep(0.05)
    assert "again in 1 s" in said[0] and "again in 2 s" in said[1]
    orphans = [int(pid) for pid in (tmp_path / "flaky.log").read_text().split()]
    alive = psutil.wait_procs([psutil.Process(pid) for pid in orphans if psutil.pid_exists(pid)], 2)[1]
    assert len(orphans) == 2 and all(process.status() == psutil.STATUS_ZOMBIE for process in alive)
