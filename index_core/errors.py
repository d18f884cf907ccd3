"""Failures that a user can mend. Each message names the cause and the remedy."""

from collections.abc import Iterable


class IndexCoreError(Exception):
    """Shown to the user as it is, without a traceback."""


class InputError(IndexCoreError):
    """A file or an argument cannot be accepted."""


class RulebookError(IndexCoreError):
    """A rulebook is missing or invalid."""


class MissingDataError(IndexCoreError):
    """A rule or a calculation needs an input that has not been loaded."""


class InfeasibleError(IndexCoreError):
    """No basket can satisfy the rules."""


class StoreError(IndexCoreError):
    """The database cannot be reached or used."""


class WorkflowError(IndexCoreError):
    """A step was asked for out of order, or without the approval it needs."""


class NotYetError(WorkflowError):
    """A step is waiting for its date or its data, and will succeed later with no one's help."""


class GateError(IndexCoreError):
    """A blocking quality check failed."""


def name_some(names: Iterable[object], limit: int = 8) -> str:
    """Lists the first few names for a message: "A, B and 3 more"."""
    listed = [str(name) for name in names]
    rest = len(listed) - limit
    return ", ".join(listed[:limit]) + (f" and {rest:,} more" if rest > 0 else "")
