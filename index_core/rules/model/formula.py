"""Parses a measure's formula into a tree of numbers, fields and a fixed set of operations. Python never runs it."""

import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, NoReturn

LONGEST = 500
DEEPEST = 20
# The fewest and the most arguments.
FUNCTIONS = {
    "min": (2, 9),
    "max": (2, 9),
    "abs": (1, 1),
    "sqrt": (1, 1),
    "log": (1, 1),
    "if": (3, 3),
    "sum": (1, 1),
}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_NUMBER = r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_NAME = r"[a-z][a-z0-9_]*"
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|[<>=!]=|\S", re.ASCII)


class Call(NamedTuple):
    operation: str
    arguments: tuple["Node", ...]


Node = float | str | Call  # text is a field


@lru_cache(maxsize=256)
def parse(formula: str) -> Node:
    if len(formula) > LONGEST:
        raise ValueError(f"a formula may have {LONGEST} characters, not {len(formula)}; split it into measures")
    parser = _Parser(formula)
    tree = parser.expression()
    if parser.next:
        parser.refuse("an operator such as `+`, `*` or `>`")
    return tree


def walk(node: Node) -> Iterator[Node]:
    yield node
    for argument in node.arguments if isinstance(node, Call) else ():
        yield from walk(argument)


class _Parser:
    def __init__(self, formula: str) -> None:
        self._tokens = _TOKEN.findall(formula)[::-1]
        self._depth = 0

    @property
    def next(self) -> str:
        return str(self._tokens[-1]) if self._tokens else ""

    def refuse(self, wanted: str) -> NoReturn:
        raise ValueError(f"the formula needs {wanted} " + (f"in place of `{self.next}`" if self.next else "at its end"))

    def expression(self) -> Node:
        left = self._sum()
        return Call(self._tokens.pop(), (left, self._sum())) if self.next in _COMPARISONS else left

    def _sum(self) -> Node:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._operand))

    def _chain(self, operators: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        left = operand()
        while self.next in operators:
            left = Call(self._tokens.pop(), (left, operand()))
        return left

    def _operand(self) -> Node:
        self._depth += 1
        if self._depth > DEEPEST:
            raise ValueError(f"a formula may nest {DEEPEST} deep; split it into measures")
        node = self._term()
        self._depth -= 1
        return node

    def _term(self) -> Node:
        if self._skip("-"):
            return Call("-", (0.0, self._operand()))
        if self._skip("("):
            return self._closed(self.expression())
        if re.fullmatch(_NUMBER, self.next, re.ASCII) and math.isfinite(float(self.next)):
            return float(self._tokens.pop())
        if not re.fullmatch(_NAME, self.next):
            self.refuse("a number, a field or `(`")
        name = str(self._tokens.pop())
        return self._call(name) if self._skip("(") else name

    def _call(self, name: str) -> Node:
        if name not in FUNCTIONS:
            raise ValueError(f"`{name}` is not a function; use {', '.join(FUNCTIONS)}")
        arguments = [self.expression()]
        while self._skip(","):
            arguments.append(self.expression())
        fewest, most = FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            raise ValueError(
                f"`{name}` takes {fewest}{f' to {most}' * (most > fewest)} in its brackets, not {len(arguments)}"
            )
        return self._closed(Call(name, tuple(arguments)))

    def _closed(self, node: Node) -> Node:
        if not self._skip(")"):
            self.refuse("`)`")
        return node

    def _skip(self, token: str) -> bool:
        return self.next == token and bool(self._tokens.pop())
