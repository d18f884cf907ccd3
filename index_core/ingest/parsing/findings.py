"""Collects a load's problems and warnings, so that the user sees several at once."""

from collections import defaultdict
from dataclasses import dataclass, field

from index_core.errors import InputError, name_some
from index_core.messages import Message, joined

PROBLEMS_SHOWN = 12
_LONGEST_QUOTE = 60


@dataclass
class Findings:
    """The problems that refuse a load, and its warnings. A `Message` keeps its commands and options on the way."""

    problems: list[str] = field(default_factory=list)
    problem_count: int = 0
    # A warning's text -> source -> how many rows it is about and where the first one is.
    _warned: dict[str, dict[str, tuple[int, str]]] = field(default_factory=lambda: defaultdict(dict))

    def refuse(self, *messages: str, count: int | None = None) -> None:
        """Records problems. `count` is their total number, if `messages` describes only the first few."""
        fresh = [message for message in messages if message not in self.problems]
        self.problems += fresh[: PROBLEMS_SHOWN - len(self.problems)]
        self.problem_count += len(fresh) if count is None else count

    def warn(self, source: str, message: str, rows: int = 0, first: str = "") -> None:
        """Records a warning about `source`. `rows` is how many rows it concerns, and `first` locates the first."""
        so_far, earliest = self._warned[message].get(source, (0, first))
        self._warned[message][source] = (so_far + rows, earliest)

    @property
    def is_full(self) -> bool:
        return self.problem_count >= PROBLEMS_SHOWN

    @property
    def warnings(self) -> list[str]:
        """The warnings, each a `Message`. One that applies to several files is listed once."""
        warnings: list[str] = []
        for message, sources in self._warned.items():
            places = [source + _rows_in_words(*rows) for source, rows in sources.items() if source]
            warnings.append(Message(f"{name_some(places, 3)}: ", message) if places else Message(message))
        return warnings

    def raise_if_refused(self) -> None:
        if not self.problems:
            return
        more = self.problem_count - len(self.problems)
        lines = self.problems + ([f"... and at least {more:,} more."] if more > 0 else [])
        raise InputError(joined("\n  ", ["Nothing was stored.", *lines]))


def quote(value: object) -> str:
    """Quotes a cell for a message, shortened and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def _rows_in_words(count: int, first: str) -> str:
    if not count:
        return ""
    return f", {first}" if count == 1 else f" ({count:,} rows, from {first})"
