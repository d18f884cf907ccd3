"""What every benchmark shares: the result row, timing, and the peers' own environment."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from index_core.store.postgres import embedded
from index_core.store.postgres.database import URL_VARIABLE

_HERE = Path(__file__).resolve().parent
_PEERS = _HERE.parent / ".peers"
EARLIER = "b79e462"
INDEXCTL = Path(sys.executable).with_name("indexctl")


@dataclass(frozen=True)
class Row:
    """One line of the report. A benchmark raises instead if its answers differ from the peer's."""

    job: str
    ours: str
    peer: str
    ratio: str
    target: str
    met: bool


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        timings.append(time.perf_counter() - started)
    return min(timings)


@cache
def _peer_python(name: str, *requirements: str) -> Path:
    """The interpreter of an environment that holds one peer. Peers are never dependencies of the product."""
    python = _PEERS / name / "bin" / "python"
    uv = [sys.executable, "-m", "uv", "--quiet"]
    if not python.exists():
        subprocess.run([*uv, "venv", "--python", sys.executable, str(_PEERS / name)], check=True)
    install = ["pip", "install", "--compile-bytecode", "--python", str(python), *requirements]
    subprocess.run([*uv, *install], check=True)
    return python


def run_peer(name: str, requirement: str, folder: Path) -> dict[str, Any]:
    """Runs `peers/with_NAME.py` on the files in `folder`, and returns the JSON that it prints."""
    command = [_peer_python(name, requirement), _HERE / "peers" / f"with_{name}.py", folder]
    return dict(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


@cache
def earlier_release() -> dict[str, str]:
    """The environment in which this interpreter, and its `indexctl`, run commit b79e462 of Index Core."""
    folder = _PEERS / EARLIER
    environment = {"PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}
    if not (is_ready := folder / ".compiled").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "-C", _HERE.parent, "archive", EARLIER], stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        with fresh_home():
            cost_of(INDEXCTL, "demo", environment=environment)  # compiles its kernels
        is_ready.touch()
    return environment


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    printed: str


# A child's peak memory starts from its parent's size, so a small process stands between.
_METER = """
import resource, subprocess, sys
code = subprocess.run(sys.argv[1:]).returncode
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


def cost_of(*command: object, environment: dict[str, str] | None = None) -> Cost:
    """A command's wall time and peak resident memory."""
    started = time.perf_counter()
    metered = [sys.executable, "-S", "-c", _METER, *map(str, command)]
    done = subprocess.run(metered, capture_output=True, text=True, env=os.environ | (environment or {}))
    if done.returncode:
        raise RuntimeError(f"{command} failed: {done.stderr[-3000:]}")
    printed, _, peak = done.stdout.rstrip().rpartition("\n")
    return Cost(time.perf_counter() - started, int(peak) / 2 ** (30 if sys.platform == "darwin" else 20), printed)


@contextmanager
def fresh_home() -> Iterator[Path]:
    """An empty home with an embedded Postgres of its own. The user's is never touched."""
    os.environ.pop(URL_VARIABLE, None)
    outer = os.environ.get("INDEX_CORE_HOME", "")
    with TemporaryDirectory(prefix="index-core-bench-") as folder:
        os.environ["INDEX_CORE_HOME"] = folder
        try:
            yield Path(folder)
        finally:
            embedded.stop()
            os.environ["INDEX_CORE_HOME"] = outer
