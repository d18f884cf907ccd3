"""Keeps the made-up market's past the same, however far it is extended.

Its first `STORY_DAYS` weekdays are always drawn in full, and a shorter market is cut from them. Later days come from
random streams of their own, row by row, so that drawing more of them changes no other draw.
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
    """Draws the first `story_rows` from `random`, and the rest from a new stream. `draw` gives that many rows."""
    (sequel,) = random.spawn(1)
    return np.concatenate([draw(random, min(rows, story_rows)), draw(sequel, max(rows - story_rows, 0))])
