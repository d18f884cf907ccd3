import numpy as np
import pytest

from index_core.rules.point_and_figure import Grid
from tests.rules import plain_charts


def chart(boxes):
    prices, flat = 1.1 ** np.array(boxes, float)[:, None], np.ones((len(boxes), 1))
    return Grid(10).columns(prices[:, 0], flat[:, 0]).tolist(), Grid(10).matrix(prices, flat).signals[0, 0]


@pytest.mark.parametrize(
    ("boxes", "columns", "signal"),
    [
        ([0, 0.9, -0.9], [], 0),
        ([0, 9], [[0, 9]], 0),  # a first column has nothing to top
        ([0, 4, 1.01], [[0, 4]], 0),
        ([0, 4, 1], [[0, 4], [3, 1]], 0),  # a reading on the line reaches it
        ([0, 4, 1, 4.99], [[0, 4], [3, 1], [2, 4]], 0),  # a double top is not yet a buy
        ([0, 4, 1, 5], [[0, 4], [3, 1], [2, 5]], 1),
        ([0, 4, 1, 5, 1], [[0, 4], [3, 1], [2, 5], [4, 1]], 1),  # the buy outlasts the reversal
        ([0, 4, 1, 5, 0], [[0, 4], [3, 1], [2, 5], [4, 0]], -1),
    ],
)
def test_charts_drawn_by_hand(boxes, columns, signal):
    assert chart(boxes) == (columns, signal)


@pytest.mark.parametrize(("seed", "box", "reversal", "anchor"), [(1, 6.5, 3, 100), (2, 3.25, 3, 90), (3, 2, 1, 100)])
def test_the_kernel_equals_the_plain_chart(seed, box, reversal, anchor):
    random = np.random.default_rng(seed)
    prices = np.exp(random.normal(0, 0.03, (400, 14)).cumsum(axis=0) + random.normal(3, 2, 14))
    prices[:150, 3] = np.nan
    grid = Grid(box, reversal, anchor)
    matrix = grid.matrix(prices)
    for row in range(14):
        drawn = [plain_charts.draw(100 * (prices[:, row] / prices[:, c]), box, reversal, anchor) for c in range(14)]
        assert matrix.signals[row].tolist() == [plain_charts.signal(columns) for columns in drawn]
        assert matrix.rising[row] == sum(bool(columns) and columns[-1][0] > 0 for columns in drawn)
        assert grid.columns(prices[:, row], prices[:, 0])[:, 1].tolist() == [box for _, box in drawn[0]]
    assert 30 < matrix.buys.sum() < 120


def test_a_chart_is_not_the_mirror_of_its_inverse():
    # Both start half way up a box. One falls a whole box below its own; the other reaches the box above it.
    prices = np.column_stack([1.1 ** np.array([0.5, -0.2, 3.2, 0, 4]), np.ones(5)])
    grid = Grid(10)
    assert len(grid.columns(prices[:, 0], prices[:, 1])) == 3
    assert len(grid.columns(prices[:, 1], prices[:, 0])) == 4


def test_the_thread_count_changes_nothing():
    prices = np.exp(np.random.default_rng(4).normal(0, 0.03, (200, 1100)).cumsum(axis=0))
    assert np.array_equal(*(Grid(6.5).matrix(prices, threads=count).signals for count in (1, 3)))


def test_every_block_of_a_wide_matrix_has_its_own_columns():
    prices = np.exp(np.random.default_rng(5).normal(0, 0.04, (150, 300)).cumsum(axis=0))
    drawn = [plain_charts.signal(plain_charts.draw(100 * (prices[:, 7] / other), 4, 3, 100)) for other in prices.T]
    assert Grid(4).matrix(prices).signals[7].tolist() == drawn and set(drawn) == {-1, 0, 1}
    assert Grid(4).matrix(prices[:, 6:9], prices).signals[1].tolist() == drawn
