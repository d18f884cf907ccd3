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

from index_core.calculation.compiling import compiled
from index_core.data.market import Floats

# A reading that is on a grid line in decimals may just miss it in floating point.
_ON_THE_LINE = 1e-9
# Pairs are charted this many columns at a time, so that their prices and state stay in the processor's cache.
# A width that is known when compiling, in aligned memory, is twice as quick as one that is not.
_BLOCK = 128
_ALIGNMENT = 64
# Where each part of a block's state starts: the box, the column's direction, the last top and bottom, and the signal.
_BOX, _HEADING, _TOP, _BOTTOM, _SIGNAL = range(0, 5 * _BLOCK, _BLOCK)
_DAYS_AT_ONCE = 32
# Boxes are 16-bit integers, of which a processor takes the most at once. No real price is this many boxes from 1.
_FARTHEST_BOX = 15_000
_NO_BOX = np.int16(-32_768)
_HIGHEST = np.int16(32_767)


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
        own = self._boxes(prices * (100 / self.anchor))
        others = own if against is None and self.anchor == 100 else self._boxes(prices if against is None else against)
        signals, directions = np.zeros((2, own.shape[1], others.shape[1]), np.int8)

        def chart_block(first: int) -> None:
            block = slice(first, first + _BLOCK)
            width = min(_BLOCK, boxes.shape[1] - first)
            columns = _aligned((len(boxes), 2 * _BLOCK), places.dtype)
            columns[:, :width] = boxes[:, block]
            columns[:, _BLOCK : _BLOCK + width] = places[:, block]
            found = _chart_pairs(rows, columns, np.int16(self.reversal), _aligned((5 * _BLOCK,), boxes.dtype))
            signals[:, block], directions[:, block] = found[:, :, :width]

        with ThreadPoolExecutor(threads or os.cpu_count()) as workers:
            rows, boxes, places = _as_integers(own, others, workers)
            list(workers.map(chart_block, range(0, boxes.shape[1], _BLOCK)))
        return Matrix(signals, (signals > 0).sum(axis=1), (directions > 0).sum(axis=1))

    def columns(self, price: Floats, against: Floats) -> np.ndarray:
        """One chart: the first and last box of each column."""
        return _chart_columns(self._boxes(price * (100 / self.anchor)) - self._boxes(against), self.reversal)

    def _boxes(self, prices: Floats) -> Floats:
        return np.log(prices, order="C") / math.log1p(self.box_percent / 100)


def _as_integers(own: Floats, others: Floats, workers: Executor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both sides as whole boxes, with each fraction of a box replaced by its place among that day's fractions.

    A reading's box is the difference of two whole boxes, less one if the second has the larger fraction, so nothing
    is lost. Returns, by row and day, the box and place of `own` nudged up and then down; and those of `others`.
    """
    kind = np.int16 if others.shape[1] < _HIGHEST else np.int32
    rows = np.empty((own.shape[1], len(own), 4), kind)
    boxes = np.empty(others.shape, np.int16)
    places = np.empty(others.shape, kind)

    def convert(first: int) -> None:
        days = slice(first, first + _DAYS_AT_ONCE)
        order = (others[days] - np.floor(others[days])).argsort()
        _convert(own, others, first, order, rows, boxes, places)

    list(workers.map(convert, range(0, len(own), _DAYS_AT_ONCE)))
    return rows, boxes, places


@compiled(nogil=True)
def _convert(
    own: Floats, others: Floats, first: int, order: np.ndarray, rows: np.ndarray, boxes: np.ndarray, places: np.ndarray
) -> None:
    """The days from `first`, on each of which `order` sorts the others' fractions."""
    count = others.shape[1]
    in_order = np.empty(count)
    for at in range(len(order)):
        day = first + at
        for place in range(count):
            column = order[at, place]
            boxes[day, column], in_order[place] = _whole_and_fraction(others[day, column])
            places[day, column] = place
        place = 0
        for turn in range(own.shape[1]):
            # Among its own kind, each is then a step or two on from the last.
            column = order[at, turn] if own.shape[1] == count else turn
            for side in range(2):
                whole, fraction = _whole_and_fraction(own[day, column] + (-_ON_THE_LINE if side else _ON_THE_LINE))
                while place > 0 and not in_order[place - 1] < fraction and whole != _NO_BOX:
                    place -= 1
                while place < count and in_order[place] < fraction:
                    place += 1
                rows[column, day, 2 * side], rows[column, day, 2 * side + 1] = whole, place


@compiled()
def _whole_and_fraction(boxes: float) -> tuple[int, float]:
    if math.isnan(boxes):
        return int(_NO_BOX), boxes
    whole = np.floor(boxes)
    return int(min(max(whole, -_FARTHEST_BOX), _FARTHEST_BOX)), boxes - whole


def _aligned(shape: tuple[int, ...], kind: np.dtype) -> np.ndarray:
    """Zeros that start on a cache line."""
    memory = np.zeros(math.prod(shape) + _ALIGNMENT, kind)
    start = -memory.ctypes.data % _ALIGNMENT // kind.itemsize
    return memory[start : start + math.prod(shape)].reshape(shape)


@compiled(nogil=True)
def _chart_pairs(rows: np.ndarray, columns: np.ndarray, reversal: np.int16, state: np.ndarray) -> np.ndarray:
    """Each row's signals and directions against one block, of which a day has the boxes and then the places.

    With no branches, and every sum cast back to 16 bits, the inner loop compiles to vector code.
    """
    result = np.empty((2, len(rows), _BLOCK), np.int8)
    one, minus_one = np.int16(1), np.int16(-1)
    for row in range(len(rows)):
        for j in range(_BLOCK):
            state[_BOX + j], state[_TOP + j], state[_BOTTOM + j] = _NO_BOX, _HIGHEST, _NO_BOX
            state[_HEADING + j] = state[_SIGNAL + j] = 0
        for day in range(len(columns)):
            own, others = rows[row, day], columns[day]
            up_box, up_place, down_box, down_place = own[0], own[1], own[2], own[3]
            if up_box == _NO_BOX:
                continue
            for j in range(_BLOCK):
                box, place = others[j], others[_BLOCK + j]
                reached_up = np.int16(up_box - box - (place >= up_place))
                reached_down = np.int16(down_box - box + (place < down_place))
                at, heading, signal = state[_BOX + j], state[_HEADING + j], state[_SIGNAL + j]
                top, bottom = state[_TOP + j], state[_BOTTOM + j]
                priced, begun = box != _NO_BOX, at != _NO_BOX
                rises = priced & begun & (reached_up >= np.int16(at + _either(heading < 0, reversal, one)))
                falls = priced & begun & (reached_down <= np.int16(at - _either(heading > 0, reversal, one)))
                state[_TOP + j] = _either(falls & (heading > 0), at, top)
                state[_BOTTOM + j] = _either(rises & (heading < 0), at, bottom)
                signal = _either(rises & (reached_up > top), one, signal)
                state[_SIGNAL + j] = _either(falls & (reached_down < bottom), minus_one, signal)
                state[_HEADING + j] = _either(falls, minus_one, _either(rises, one, heading))
                state[_BOX + j] = _either(falls, reached_down, _either(rises | (priced & ~begun), reached_up, at))
        for j in range(_BLOCK):
            result[0, row, j], result[1, row, j] = state[_SIGNAL + j], state[_HEADING + j]
    return result


@compiled()
def _either(choice: bool, if_true: np.int16, if_false: np.int16) -> np.int16:
    """As a function of its own it stays a blend of two vectors. Written in place, it becomes slow masked stores."""
    return if_true if choice else if_false


@compiled()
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
