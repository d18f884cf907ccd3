"""Child processes that are watched together, started again if they die, and end together."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import psutil

from index_core.errors import IndexCoreError

_GRACE_SECONDS = 15
_PR_SET_PDEATHSIG = 1
# A process that dies again this soon waits twice as long as last time before its next start, up to the longest pause.
_SETTLED_SECONDS, _LONGEST_PAUSE = 120, 60


@dataclass
class _Service:
    command: list[str]
    environment: dict[str, str]
    started: float = 0
    pause: float = 0
    # Remembered, since a child that dies leaves its own children with no trace of whose they were.
    descendants: set[psutil.Process] = field(default_factory=set)


class Processes:
    def __init__(self, log_folder: Path) -> None:
        self.log_folder = log_folder
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        self._services: dict[str, _Service] = {}
        self._restarts_due: dict[str, float] = {}

    def __enter__(self) -> Self:
        self.log_folder.mkdir(parents=True, exist_ok=True)
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop(*self.running)
        self._end({process for service in self._services.values() for process in service.descendants})

    def start(self, name: str, command: list[str], environment: dict[str, str]) -> None:
        self._services[name] = _Service(command, environment)
        self.log_of(name).write_bytes(b"")
        self._spawn(name)

    def restart_dead(self, say: Callable[[str], None]) -> None:
        """One round of supervision. It never waits, so that one process's trouble does not hold up another's start."""
        self._remember_descendants()
        for name in [name for name, child in self.running.items() if child.poll() is not None]:
            service, child = self._services[name], self.running.pop(name)
            # What it leaves behind would hold its port, or run tasks that nobody watches.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            self._end(service.descendants)
            settled = time.monotonic() - service.started > _SETTLED_SECONDS
            service.pause = 1 if settled else min(max(2 * service.pause, 1), _LONGEST_PAUSE)
            self._restarts_due[name] = time.monotonic() + service.pause
            say(f"Airflow's {name} stopped, and starts again in {service.pause:.0f} s. Its log is {self.log_of(name)}.")
        for name in [name for name, due in self._restarts_due.items() if due <= time.monotonic()]:
            del self._restarts_due[name]
            self._spawn(name)

    def _spawn(self, name: str) -> None:
        service = self._services[name]
        service.started = time.monotonic()
        with self.log_of(name).open("ab") as log:
            self.running[name] = subprocess.Popen(
                service.command,
                env=service.environment,
                cwd=self.log_folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # Ctrl-C reaches only the parent, which stops them in order
                preexec_fn=_end_with_parent,
            )

    def run(self, name: str, command: list[str], environment: dict[str, str]) -> None:
        """Runs a step to its end."""
        self.start(name, command, environment)
        if self.running[name].wait():
            raise self._failure(name, "failed")
        del self.running[name]

    def wait_until(self, ready: Callable[[], object], what: str, seconds: float) -> None:
        """Raises if a process ends meanwhile."""
        deadline = time.monotonic() + seconds
        while not ready():
            self._remember_descendants()
            for name, process in self.running.items():
                if process.poll() is not None:
                    raise self._failure(name, "stopped")
            if time.monotonic() > deadline:
                raise IndexCoreError(f"Gave up waiting for {what}. The logs are in {self.log_folder}.")
            time.sleep(1)

    def stop(self, *names: str) -> None:
        self._remember_descendants()
        children = [self.running.pop(name) for name in names]
        for child in children:
            child.terminate()
        deadline = time.monotonic() + _GRACE_SECONDS
        for child in children:
            try:
                child.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()

    def log_of(self, name: str) -> Path:
        return self.log_folder / f"{name}.log"

    def _remember_descendants(self) -> None:
        for name, child in self.running.items():
            service = self._services[name]
            service.descendants = {process for process in service.descendants if process.is_running()}
            with contextlib.suppress(psutil.Error):
                if child.poll() is None:
                    # A task may have restarted the embedded Postgres, which is not ours to kill.
                    found = psutil.Process(child.pid).children(recursive=True)
                    service.descendants |= {
                        process for process in found if process.name() not in ("postgres", "pg_ctl")
                    }

    @staticmethod
    def _end(processes: set[psutil.Process]) -> None:
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(processes, timeout=2)

    def _failure(self, name: str, how: str) -> IndexCoreError:
        last_lines = "\n".join(self.log_of(name).read_text(errors="replace").splitlines()[-8:])
        return IndexCoreError(f"Airflow's {name} {how}. Its log, {self.log_of(name)}, ends:\n{last_lines}")


def _end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
