"""Point and figure charts in pypnf, one a column of readings."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from pypnf import PointFigureChart

charts, timings = [], []
for readings in np.load(Path(sys.argv[1]) / "readings.npy").T:
    started = time.perf_counter()
    chart = PointFigureChart(ts={"close": readings.copy()}, method="cl", reversal=3, boxsize=6.5, scaling="log")
    timings.append(time.perf_counter() - started)
    columns = []
    for marks in chart.matrix.T:
        boxes, way = np.flatnonzero(marks), int(np.sign(marks.sum()))
        columns.append([way, int(boxes[-1] if way > 0 else boxes[0])])
    charts.append({"grid": chart.boxscale.tolist(), "columns": columns})
print(json.dumps({"seconds": float(np.median(timings)), "charts": charts}))
