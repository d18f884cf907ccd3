"""Starts real servers on loopback, and drives Airflow as an operator would."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

from index_core.services.airflow_api import AirflowApi

INDEXCTL = str(Path(sys.executable).with_name("indexctl"))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(found, what, seconds=200):
    deadline = time.monotonic() + seconds
    while not (result := found()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(1)
    return result


def kill_tree(pid):
    with suppress(psutil.NoSuchProcess):
        processes = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.kill()


class Operator(AirflowApi):
    def __init__(self, address, user, password):
        super().__init__(address)
        self.user, self.password = user, password
        self.log_in(user, password)

    def call(self, method, path, body=None, **query):
        try:
            return super().call(method, path, body, **query)
        except (httpx.ReadError, httpx.RemoteProtocolError):  # the server closed an idle connection
            return super().call(method, path, body, **query)

    def states(self, dag, run):
        tasks = self.call("GET", f"dags/{dag}/dagRuns/{run}/taskInstances")["task_instances"]
        return {task["task_id"]: task["state"] for task in tasks}

    def reach(self, dag, run, task, state):
        def reached():
            states = self.states(dag, run)
            ended = states.get(task) in ("success", "failed", "upstream_failed", "skipped")
            assert not ended or states[task] == state, states
            return states.get(task) == state

        wait_for(reached, f"{task} of {dag} to be {state}")

    def request(self, dag, run, task="approve"):
        self.reach(dag, run, task, "awaiting_input")
        return self.call("GET", f"dags/{dag}/dagRuns/{run}/taskInstances/{task}/-1/hitlDetails")

    def answer(self, dag, run, option, comment="", task="approve"):
        self.request(dag, run, task)
        self.respond(dag, run, option, comment, task)

    def respond(self, dag, run, option, comment="", task="approve"):
        """Whether or not the task is waiting."""
        answer = {"chosen_options": [option], "params_input": {"comment": comment}}
        self.call("PATCH", f"dags/{dag}/dagRuns/{run}/taskInstances/{task}/-1/hitlDetails", answer)

    def mark_success(self, dag, run, task):
        self.call("PATCH", f"dags/{dag}/dagRuns/{run}/taskInstances/{task}", {"new_state": "success"})

    def clear(self, dag, run, task):
        which = {"dag_run_id": run, "task_ids": [task], "include_downstream": True, "only_failed": False}
        self.call("POST", f"dags/{dag}/clearTaskInstances", which | {"dry_run": False, "reset_dag_runs": True})


@contextmanager
def indexctl_up(folder, *options, program=INDEXCTL, environment=None):
    """Yields an operator for each login. On leaving, SIGTERM must stop every process."""
    port, printed = free_port(), folder / "up.txt"
    with printed.open("w") as output:
        command = [program, "up", "--port", str(port), *options]
        up = subprocess.Popen(command, stdout=output, stderr=output, env=environment or os.environ, cwd=folder)
    try:
        wait_for(lambda: "Ctrl-C stops" in printed.read_text() or up.poll() is not None, "Airflow", 600)
        assert up.poll() is None, printed.read_text()
        logins = re.findall(r"Log in as (\S+) with the password (\S+)", printed.read_text())
        yield [Operator(f"http://127.0.0.1:{port}", *login) for login in logins]
        family = psutil.Process(up.pid).children(recursive=True)
        listening = [
            c.laddr.ip for c in psutil.net_connections() if c.status == "LISTEN" and c.pid in {p.pid for p in family}
        ]
        assert set(listening) == {"127.0.0.1"}
        up.send_signal(signal.SIGTERM)
        assert up.wait(90) == 0, printed.read_text()
        assert [p for p in psutil.wait_procs(family, 5)[1] if p.status() != psutil.STATUS_ZOMBIE] == []
    finally:
        if up.poll() is None:
            kill_tree(up.pid)
            up.wait()
