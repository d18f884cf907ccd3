"""Values that are worked out when they are first read. Most of what explains a back-test never is."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

Value = TypeVar("Value")
Record = TypeVar("Record", bound=type)


class _Later(Generic[Value]):
    def __init__(self, build: Callable[[], Value]) -> None:
        self._build: Callable[[], Value] | None = build

    def value(self) -> Value:
        if self._build:
            self._value, self._build = self._build(), None
        return self._value


def later(build: Callable[[], Value]) -> Value:
    """Stands for `build()` in a field that `deferring` names, or until it is passed to `now`."""
    return cast(Value, _Later(build))


def now(value: Value) -> Value:
    return cast(Value, value.value()) if isinstance(value, _Later) else value


def deferring(*names: str) -> Callable[[Record], Record]:
    """Lets these fields of a dataclass be given `later` values."""

    def field(name: str) -> property:
        def keep(record: Any, value: Any) -> None:
            vars(record)[name] = value

        return property(lambda record: now(vars(record)[name]), keep)

    def decorate(record: Record) -> Record:
        for name in names:
            setattr(record, name, field(name))
        return record

    return decorate
