"""The relative strength matrix: every pair of 3,000 made-up securities over 1,260 days."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, best_seconds, cost_of, run_peer
from index_core.data.market import Floats
from index_core.rules.point_and_figure import Grid

NAMES, DAYS, BOX, CHARTS_COMPARED = 3000, 1260, 6.5, 300


def prices() -> Floats:
    return np.exp(np.random.default_rng(1).normal(0, 0.02, (DAYS, NAMES)).cumsum(axis=0))


def rows(home: Path) -> Iterator[Row]:
    readings = 100 * prices()[:, 1 : CHARTS_COMPARED + 1] / prices()[:, :1]
    np.save(home / "readings.npy", readings)
    peer = run_peer("pypnf", "pypnf~=0.9.0", home)
    for own, chart in zip(readings.T, peer["charts"], strict=True):
        # pypnf rounds its grid lines, so each reading is given its place on that same grid.
        places = np.interp(own, chart["grid"], np.arange(len(chart["grid"])))
        on_grid, flat = (1 + BOX / 100) ** places[:, None], np.ones((DAYS, 1))
        assert Grid(BOX).columns(on_grid[:, 0], flat[:, 0])[:, 1].tolist() == [box for _, box in chart["columns"]]
        assert Grid(BOX).matrix(on_grid, flat).signals[0, 0] == last_signal(chart["columns"])

    cost = cost_of(sys.executable, "-m", __name__)
    seconds = float(cost.printed)
    ratio = peer["seconds"] / (seconds / NAMES**2)
    yield Row(
        "Relative strength matrix, 3,000 x 3,000 x 1,260 days",
        f"{seconds:.1f} s, {cost.gigabytes:.2f} GB",
        f"pypnf {peer['seconds'] * 1000:.1f} ms a chart; {CHARTS_COMPARED} charts agree",
        f"{ratio:,.0f}x faster",
        "10,000x, under 1 GB",
        ratio >= 10_000 and cost.gigabytes < 1,
    )


def last_signal(columns: list[list[int]]) -> int:
    pairs = zip(columns, columns[2:], strict=False)
    return [0, *(way for (_, earlier), (way, box) in pairs if (box - earlier) * way > 0)][-1]


if __name__ == "__main__":
    series = prices()
    print(best_seconds(lambda: Grid(BOX).matrix(series), 2))
