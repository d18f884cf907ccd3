"""Failures that a user can fix. Each message gives the cause and the remedy."""

from collections.abc import Iterable
from datetime import date

from index_core.messages import Command, Message, Option


class IndexCoreError(Exception):
    """A failure that is shown to the user as it is, without a traceback.

    Attributes:
        message: The cause and the remedy, which each interface can word in its own terms.
        day: The calculation day that failed, if the failure belongs to one.
    """

    def __init__(self, *args: object, day: date | None = None) -> None:
        super().__init__(*args)
        self.day = day

    @property
    def message(self) -> Message:
        return Message(self.args[0] if len(self.args) == 1 and isinstance(self.args[0], str) else str(self))

    @property
    def remedy(self) -> tuple[Command | Option, ...]:
        """The commands and options that the message points to."""
        return self.message.references


class InputError(IndexCoreError):
    """A file or an argument cannot be accepted."""


class RulebookError(IndexCoreError):
    """A rulebook is missing or invalid."""


class MissingDataError(IndexCoreError):
    """A rule or a calculation needs an input that has not been loaded."""


class InfeasibleError(IndexCoreError):
    """No portfolio can satisfy the rules."""


class StoreError(IndexCoreError):
    """The database cannot be reached or used."""


class WorkflowError(IndexCoreError):
    """A step was asked for out of order, or without the approval it needs."""


class NotYetError(WorkflowError):
    """A step is waiting for its date or its data, and will succeed once they come."""


class GateError(IndexCoreError):
    """A blocking quality check failed."""


def name_some(names: Iterable[object], limit: int = 8) -> str:
    """Lists the first few names for a message: "A, B and 3 more"."""
    listed = [str(name) for name in names]
    rest = len(listed) - limit
    return ", ".join(listed[:limit]) + (f" and {rest:,} more" if rest > 0 else "")
