"""What every benchmark shares: the result row, timing, and the peers' own environment."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

_HERE = Path(__file__).resolve().parent
_PEERS = _HERE.parent / ".peers"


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
def peer_python(name: str, *requirements: str) -> Path:
    """The interpreter of an environment that holds one peer. Peers are never dependencies of the product."""
    python = _PEERS / name / "bin" / "python"
    uv = [sys.executable, "-m", "uv", "--quiet"]
    if not python.exists():
        subprocess.run([*uv, "venv", "--python", sys.executable, str(_PEERS / name)], check=True)
    install = ["pip", "install", "--compile-bytecode", "--python", str(python), *requirements]
    subprocess.run([*uv, *install], check=True)
    return python
