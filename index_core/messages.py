"""Messages that point to commands and options, and keep them as data.

As text, a message speaks of the command line. Python and the pages word the same message in their own terms.

>>> "Approve it with " + command("approve", "CODE", "2026-03") + "."
'Approve it with `indexctl approve CODE 2026-03`.'

Join such parts with `+` or `Message(...)`. An f-string would keep only their text.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Command:
    name: str
    arguments: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"`{' '.join(['indexctl', self.name, *self.arguments])}`"


@dataclass(frozen=True)
class Option:
    # As the command line spells it, without the dashes.
    name: str
    value: str | None = None

    def __str__(self) -> str:
        return f"--{self.name}" if self.value is None else f"--{self.name} {self.value}"


Wording = Callable[[Command | Option], str]


class Message(str):
    parts: tuple[str | Command | Option, ...]

    def __new__(cls, *parts: str | Command | Option) -> Self:
        flat = tuple(each for part in parts for each in (part.parts if isinstance(part, Message) else (part,)))
        message = super().__new__(cls, "".join(map(str, flat)))
        message.parts = flat
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    @property
    def references(self) -> tuple[Command | Option, ...]:
        return tuple(part for part in self.parts if not isinstance(part, str))


def command(name: str, *arguments: object) -> Message:
    return Message(Command(name, tuple(map(str, arguments))))


def option(name: str, value: object = None) -> Message:
    return Message(Option(name, None if value is None else str(value)))


def joined(separator: str, messages: Iterable[str]) -> Message:
    """As `str.join`."""
    return Message(*[part for message in messages for part in (separator, message)][1:])


def worded(message: str, wording: Wording) -> str:
    return "".join(part if isinstance(part, str) else wording(part) for part in Message(message).parts)
