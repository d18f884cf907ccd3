"""How the made-up market keeps its past, however long it runs.

Its first `STORY_DAYS` weekdays are always drawn whole, and a shorter market is cut from them. Later days come from
streams of their own, row by row, so that drawing more of them moves no other draw.
"""

from collections.abc import Callable

import numpy as np

from index_core.data.market import Floats

STORY_DAYS = 1240


def drawn(
    random: np.random.Generator,
    draw: Callable[[np.random.Generator, int], Floats],
    rows: int,
    story_rows: int = STORY_DAYS,
) -> Floats:
    """`draw` gives that many rows from a stream."""
    (sequel,) = random.spawn(1)
    return np.concatenate([draw(random, min(rows, story_rows)), draw(sequel, max(rows - story_rows, 0))])
