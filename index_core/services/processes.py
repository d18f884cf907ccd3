"""Child processes that are watched together and end together."""

import contextlib
import ctypes
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

import psutil

from index_core.errors import IndexCoreError

_GRACE_SECONDS = 15
_PR_SET_PDEATHSIG = 1


class Processes:
    def __init__(self, log_folder: Path) -> None:
        self.log_folder = log_folder
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        # Remembered, since a child that dies leaves its own children with no trace of whose they were.
        self._descendants: set[psutil.Process] = set()

    def __enter__(self) -> Self:
        self.log_folder.mkdir(parents=True, exist_ok=True)
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop(*self.running)
        self._end(self._descendants)

    def start(self, name: str, command: list[str], environment: dict[str, str]) -> None:
        with self.log_of(name).open("wb") as log:
            self.running[name] = subprocess.Popen(
                command,
                env=environment,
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
        self._descendants = {process for process in self._descendants if process.is_running()}
        for child in self.running.values():
            with contextlib.suppress(psutil.Error):
                if child.poll() is None:
                    # A task may have restarted the embedded Postgres, which is not ours to kill.
                    found = psutil.Process(child.pid).children(recursive=True)
                    self._descendants |= {process for process in found if process.name() != "postgres"}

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
