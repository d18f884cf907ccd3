"""Point and figure relative strength charts, from closes, on a logarithmic grid.

A chart plots 100 times one price over another. Box 0 is the anchor, and each box is a fixed percentage above
the last. The chart starts in the box at or below its first reading, and its first column starts when a reading
reaches the box above or below that. A column of X rises to each higher box that a reading reaches, and gives
way to a column of O when one falls `reversal` boxes below its top; and the other way round. A buy signal is an
X column above the previous X column. It lasts until a sell signal, an O column below the previous O column.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from index_core.market import Floats

# A reading that is on a grid line in decimals may miss it by a hair in binary.
_ON_THE_LINE = 1e-9
# Pairs are charted this many columns at a time, so that their prices and state stay in the processor's cache.
_BLOCK = 128


class Matrix(NamedTuple):
    """Each row against each column. `signals` is 1 for a buy, -1 for a sell and 0 before the first."""

    signals: np.ndarray
    buys: np.ndarray
    rising: np.ndarray  # how many of the row's charts are in a column of X


@dataclass(frozen=True)
class Grid:
    box_percent: float
    reversal: int = 3
    anchor: float = 100.0

    def matrix(self, prices: Floats, against: Floats | None = None, threads: int | None = None) -> Matrix:
        """Prices have a row a day and a column a series, NaN until it starts. By default every pair is charted."""
        rows = np.ascontiguousarray(self._boxes(prices * (100 / self.anchor)).T)
        columns = self._boxes(prices if against is None else against)
        signals, directions = np.zeros((2, len(rows), columns.shape[1]), np.int8)

        def chart_block(first: int) -> None:
            block = slice(first, first + _BLOCK)
            state = _chart_pairs(rows, np.ascontiguousarray(columns[:, block]), np.float32(self.reversal))
            signals[:, block], directions[:, block] = state

        with ThreadPoolExecutor(threads or os.cpu_count()) as workers:
            list(workers.map(chart_block, range(0, columns.shape[1], _BLOCK)))
        return Matrix(signals, (signals > 0).sum(axis=1), (directions > 0).sum(axis=1))

    def columns(self, price: Floats, against: Floats) -> np.ndarray:
        """One chart: the first and last box of each column."""
        return _chart_columns(self._boxes(price * (100 / self.anchor)) - self._boxes(against), self.reversal)

    def _boxes(self, prices: Floats) -> Floats:
        return np.log(prices) / math.log1p(self.box_percent / 100)


@njit(cache=True, nogil=True)
def _chart_pairs(rows: Floats, columns: Floats, reversal: np.float32) -> np.ndarray:
    width = columns.shape[1]
    result = np.empty((2, len(rows), width), np.int8)
    state = np.empty((5, width), np.float32)
    box, direction, last_top, last_bottom, signal = state[0], state[1], state[2], state[3], state[4]
    for row in range(len(rows)):
        box[:], direction[:], last_top[:], last_bottom[:], signal[:] = np.nan, 0, np.inf, -np.inf, 0
        for day in range(len(columns)):
            if not math.isnan(rows[row, day]):
                _step(rows[row, day], columns[day], reversal, box, direction, last_top, last_bottom, signal)
        result[0, row], result[1, row] = signal, direction
    return result


@njit(cache=True, nogil=True)
def _step(
    own: float,
    others: Floats,
    reversal: np.float32,
    box: np.ndarray,
    direction: np.ndarray,
    last_top: np.ndarray,
    last_bottom: np.ndarray,
    signal: np.ndarray,
) -> None:
    """One day of many charts. It has no branches, so that it compiles to vector instructions."""
    one = np.float32(1)
    for j in range(len(others)):
        reading = own - others[j]
        reached_up = np.float32(np.floor(reading + _ON_THE_LINE))
        reached_down = np.float32(np.ceil(reading - _ON_THE_LINE))
        at, heading, top, bottom, standing = box[j], direction[j], last_top[j], last_bottom[j], signal[j]
        rises = reached_up >= at + (reversal if heading < 0 else one)
        falls = reached_down <= at - (reversal if heading > 0 else one)
        last_top[j] = at if falls & (heading > 0) else top
        last_bottom[j] = at if rises & (heading < 0) else bottom
        standing = one if rises & (reached_up > top) else standing
        signal[j] = -one if falls & (reached_down < bottom) else standing
        direction[j] = -one if falls else (one if rises else heading)
        box[j] = reached_down if falls else (reached_up if rises | (at != at) else at)


@njit(cache=True)
def _chart_columns(readings: Floats, reversal: int) -> np.ndarray:
    columns = np.empty((len(readings), 2), np.int64)
    count = heading = 0
    at = math.nan
    for reading in readings:
        reached_up, reached_down = np.floor(reading + _ON_THE_LINE), np.ceil(reading - _ON_THE_LINE)
        rises = reached_up >= at + (reversal if heading < 0 else 1)
        falls = reached_down <= at - (reversal if heading > 0 else 1)
        if rises or falls:
            way = 1 if rises else -1
            if way != heading:
                columns[count, 0] = at + way * abs(heading)
                count, heading = count + 1, way
            at = reached_up if rises else reached_down
            columns[count - 1, 1] = at
        elif math.isnan(at):
            at = reached_up
    return columns[:count]
