"""Bounds on a YAML text, checked before anything is built from it."""

from typing import Any, NoReturn

import yaml

MAX_CHARACTERS = 2**20
MAX_DEPTH = 40
# With each alias counted as all that it stands for.
MAX_VALUES = 100_000
_Parser: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class OverLimitError(yaml.MarkedYAMLError):
    """`problem` names the limit and the remedy."""


def require_modest(text: str) -> int:
    """Refuses YAML that is too large or too deep, and returns how many values it holds.

    A few hundred bytes of aliases can unfold to millions of values, and deep nesting overflows the parser's stack.
    """
    if len(text) > MAX_CHARACTERS:
        raise OverLimitError(
            problem=f"it is over the limit of {MAX_CHARACTERS >> 20} MB; load long lists as attributes"
        )
    values = 0
    # Each open collection's anchor, the count of values before it, and the greatest depth reached inside it.
    opened: list[list[Any]] = []
    anchored: dict[str | None, tuple[int, int]] = {}
    for event in yaml.parse(text, _Parser):
        depth = len(opened)
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append([event.anchor, values, depth + 1])
            values = values + 1
            depth = depth + 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, depth = opened.pop()
            anchored[anchor] = values - before, depth - len(opened)
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _, _ in opened):
                _refuse(event, f"the alias *{event.anchor} is inside what it stands for; write the part out")
            size, height = anchored.get(event.anchor, (1, 0))
            values = values + size
            depth = depth + height
        elif isinstance(event, yaml.ScalarEvent):
            size = 1 + len(event.value) // 100
            values = values + size
            anchored[event.anchor] = (size, 0)
        if opened:
            opened[-1][2] = max(opened[-1][2], depth)
        if depth > MAX_DEPTH:
            _refuse(event, f"it is nested past the limit of {MAX_DEPTH} levels; flatten it")
        if values > MAX_VALUES:
            _refuse(event, f"it is over the limit of {MAX_VALUES:,} values, with aliases unfolded; use fewer")
    return values


def _refuse(event: Any, problem: str) -> NoReturn:
    raise OverLimitError(problem=problem, problem_mark=event.start_mark)
