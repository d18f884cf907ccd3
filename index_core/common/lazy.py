"""A value that is computed when it is first read. Most of a back-test's explanations are never read."""

from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Lazy(Generic[Value]):
    def __init__(self, build: Callable[[], Value]) -> None:
        self._build: Callable[[], Value] | None = build

    def get(self) -> Value:
        if self._build:
            self._value = self._build()
            self._build = None  # which frees whatever it was built from
        return self._value


def value_of(given: Value | Lazy[Value]) -> Value:
    return given.get() if isinstance(given, Lazy) else given
