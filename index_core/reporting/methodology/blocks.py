"""What a methodology document is made of. A plain `str` is a paragraph."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby


@dataclass(frozen=True)
class _Text:
    text: str

    def __str__(self) -> str:
        return self.text


class Heading(_Text):
    """A heading inside a chapter."""


class Formula(_Text):
    """A formula, on a line of its own."""


class Step(_Text):
    """One of a numbered list."""


@dataclass(frozen=True)
class Row:
    """A row of a table, which consecutive rows with the same `head` share."""

    head: tuple[str, ...]
    cells: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(f"{head}: {cell}" for head, cell in zip(self.head, self.cells, strict=True))


Block = str | Heading | Formula | Step | Row
Blocks = Iterator[Block]


def grouped(blocks: Iterable[Block]) -> list[tuple[str, list[Block]]]:
    """Runs of blocks that are set together, each with the name of its kind."""
    runs = groupby(blocks, lambda block: (type(block).__name__, getattr(block, "head", None)))
    return [(kind, list(run)) for (kind, _), run in runs]
