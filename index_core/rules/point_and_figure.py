"""Point and figure relative strength charts, from closes, on a logarithmic grid.

A chart plots 100 times one price over another. Box 0 is the anchor, and each box is a fixed percentage above
the last. The chart starts in the box at or below its first reading, and its first column starts when a reading
reaches the box above or below that. A column of X rises to each higher box that a reading reaches, and gives
way to a column of O when one falls `reversal` boxes below its top; and the other way round. A buy signal is an
X column above the previous X column. It lasts until a sell signal, an O column below the previous O column.
"""

import math
import os
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from index_core.data.market import Floats

# A reading that is on a grid line in decimals may miss it by a hair in binary.
_ON_THE_LINE = 1e-9
# Pairs are charted this many columns at a time, so that their prices and state stay in the processor's cache.
_BLOCK = 768
_DAYS_AT_ONCE = 32
# Boxes are 16-bit integers, of which a processor takes the most at once. No real price is this many boxes from 1.
_FARTHEST_BOX = 15_000
_NO_BOX, _HIGHEST = np.int16(-32_768), np.int16(32_767)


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
        own, others = self._boxes(prices * (100 / self.anchor)), self._boxes(prices if against is None else against)
        signals, directions = np.zeros((2, own.shape[1], others.shape[1]), np.int8)

        def chart_block(first: int) -> None:
            block = slice(first, first + _BLOCK)
            columns = (np.ascontiguousarray(part[:, block]) for part in (boxes, places))
            signals[:, block], directions[:, block] = _chart_pairs(rows, *columns, np.int16(self.reversal))

        with ThreadPoolExecutor(threads or os.cpu_count()) as workers:
            rows, boxes, places = _as_integers(own, others, workers)
            list(workers.map(chart_block, range(0, boxes.shape[1], _BLOCK)))
        return Matrix(signals, (signals > 0).sum(axis=1), (directions > 0).sum(axis=1))

    def columns(self, price: Floats, against: Floats) -> np.ndarray:
        """One chart: the first and last box of each column."""
        return _chart_columns(self._boxes(price * (100 / self.anchor)) - self._boxes(against), self.reversal)

    def _boxes(self, prices: Floats) -> Floats:
        return np.log(prices) / math.log1p(self.box_percent / 100)


def _as_integers(own: Floats, others: Floats, workers: Executor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both sides as whole boxes, with each fraction of a box replaced by its place among that day's fractions.

    A reading's box is the difference of two whole boxes, less one if the second has the larger fraction, so nothing
    is lost. Returns, by row and day, the box and place of `own` nudged up and then down; and those of `others`.
    """
    kind = np.int16 if others.shape[1] < _HIGHEST else np.int32
    rows = np.empty((4, *own.shape), kind)
    boxes, places = np.empty(others.shape, np.int16), np.empty(others.shape, kind)

    def convert(first: int) -> None:
        days = slice(first, first + _DAYS_AT_ONCE)
        boxes[days], fractions = _whole_and_fraction(others[days])
        rows[0, days], up = _whole_and_fraction(own[days] + _ON_THE_LINE)
        rows[2, days], down = _whole_and_fraction(own[days] - _ON_THE_LINE)
        # A search is several times quicker in order, so both sides are sorted.
        for at, (order, own_order) in enumerate(zip(fractions.argsort(), up.argsort(), strict=True)):
            places[first + at, order], in_order = np.arange(len(order)), fractions[at, order]
            rows[1, first + at, own_order] = in_order.searchsorted(up[at, own_order])
            rows[3, first + at, own_order] = in_order.searchsorted(down[at, own_order])

    list(workers.map(convert, range(0, len(own), _DAYS_AT_ONCE)))
    return np.ascontiguousarray(rows.T), boxes, places


def _whole_and_fraction(boxes: Floats) -> tuple[Floats, Floats]:
    whole = np.floor(boxes)
    return np.where(np.isnan(whole), _NO_BOX, whole.clip(-_FARTHEST_BOX, _FARTHEST_BOX)), boxes - whole


@njit(cache=True, nogil=True)
def _chart_pairs(rows: np.ndarray, boxes: np.ndarray, places: np.ndarray, reversal: np.int16) -> np.ndarray:
    result = np.empty((2, len(rows), boxes.shape[1]), np.int8)
    state = np.empty((5, boxes.shape[1]), np.int16)
    box, direction, last_top, last_bottom, signal = state[0], state[1], state[2], state[3], state[4]
    for row in range(len(rows)):
        box[:], direction[:], last_top[:], last_bottom[:], signal[:] = _NO_BOX, 0, _HIGHEST, _NO_BOX, 0
        for day in range(len(boxes)):
            if rows[row, day, 0] != _NO_BOX:
                _step(rows[row, day], boxes[day], places[day], reversal, box, direction, last_top, last_bottom, signal)
        result[0, row], result[1, row] = signal, direction
    return result


@njit(cache=True, nogil=True)
def _step(
    own: np.ndarray,
    boxes: np.ndarray,
    places: np.ndarray,
    reversal: np.int16,
    box: np.ndarray,
    direction: np.ndarray,
    last_top: np.ndarray,
    last_bottom: np.ndarray,
    signal: np.ndarray,
) -> None:
    """One day of many charts. With no branches, and every sum cast back to 16 bits, it compiles to vector code."""
    up_box, up_place, down_box, down_place = own[0], own[1], own[2], own[3]
    one, minus_one = np.int16(1), np.int16(-1)
    for j in range(len(boxes)):
        reached_up = np.int16(up_box - boxes[j] - (places[j] >= up_place))
        reached_down = np.int16(down_box - boxes[j] + (places[j] < down_place))
        at, heading, top, bottom, standing = box[j], direction[j], last_top[j], last_bottom[j], signal[j]
        priced, begun = boxes[j] != _NO_BOX, at != _NO_BOX
        rises = priced & begun & (reached_up >= np.int16(at + _either(heading < 0, reversal, one)))
        falls = priced & begun & (reached_down <= np.int16(at - _either(heading > 0, reversal, one)))
        last_top[j] = _either(falls & (heading > 0), at, top)
        last_bottom[j] = _either(rises & (heading < 0), at, bottom)
        standing = _either(rises & (reached_up > top), one, standing)
        signal[j] = _either(falls & (reached_down < bottom), minus_one, standing)
        direction[j] = _either(falls, minus_one, _either(rises, one, heading))
        box[j] = _either(falls, reached_down, _either(rises | (priced & ~begun), reached_up, at))


@njit(cache=True)
def _either(choice: bool, if_true: np.int16, if_false: np.int16) -> np.int16:
    """As a function of its own it stays a blend of two vectors. Written in place, it becomes slow masked stores."""
    return if_true if choice else if_false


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
