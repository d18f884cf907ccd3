"""Read access to one index: its rulebook, its inputs and its stored results."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import pandas as pd
from cachetools import LRUCache

from index_core.common.lazy import Lazy
from index_core.data.calendars import Calendars
from index_core.data.identifiers import Identifiers
from index_core.lifecycle.storage.frames import Frames
from index_core.lifecycle.storage.protocols import Ledger, MarketSource
from index_core.lifecycle.storage.records import Stage, StoredIndex
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import Adoption

# Enough for one review and the one before it.
_FRAMES_KEPT = 16


@dataclass(frozen=True)
class RunOptions:
    """Options of one run: back-test or live, and its restatement, if any."""

    back_test: bool = False
    restatement_id: int | None = None
    # The stored rulebook with which a restatement recalculates its days.
    closing_rulebook_id: int | None = None
    # An in-memory run without quality gates never looks for altered rows, so it skips the digests.
    unchecked: bool = False
    # What the opening review takes over, while an index is being adopted.
    adoption: Adoption | None = None


@dataclass
class _Shared:
    """State that a session shares with the sessions derived from it."""

    entered: bool = False
    rulebook_id: int = 0
    frames: LRUCache[tuple[int, str], Lazy[pd.DataFrame]] = field(default_factory=lambda: LRUCache(_FRAMES_KEPT))


def quietly(message: str) -> None:
    """Discards a progress message."""


class IndexContext:
    """One index's rulebook, inputs (`markets`) and results (`ledger`), and the user who is working on it."""

    def __init__(
        self,
        ledger: Ledger,
        markets: MarketSource,
        rulebook: Rulebook,
        actor: str,
        progress: Callable[[str], None] = quietly,
    ) -> None:
        self.ledger = ledger
        self.markets = markets
        self.rulebook = rulebook
        self.code = rulebook.code
        self.actor = actor
        self.progress = progress
        self.options = RunOptions()
        self._shared = _Shared()

    def for_index(self, rulebook: Rulebook) -> Self:
        """A session for the same user on another index in the same store."""
        other = copy(self)
        other.ledger = self.ledger.of(rulebook.code)
        other.rulebook = rulebook
        other.code = rulebook.code
        other.options = RunOptions()
        other._shared = _Shared()
        return other

    def other(self, code: str) -> Self | None:
        """A session on another index, with the rulebook that it last ran with. None if it has never run."""
        ledger = self.ledger.of(code)
        stored = ledger.index()
        return self.for_index(ledger.rulebook(stored.rulebook_id)) if stored else None

    @property
    def back_test(self) -> bool:
        return self.options.back_test

    @property
    def restatement_id(self) -> int | None:
        return self.options.restatement_id

    @property
    def rulebook_id(self) -> int:
        """The id of the stored rulebook, or 0 until the session has entered `exclusive`."""
        return self._shared.rulebook_id

    @property
    def calendars(self) -> Calendars:
        return self.markets.calendars(self.markets.latest_load())

    @property
    def identifiers(self) -> Identifiers:
        return self.markets.identifiers(self.markets.latest_load())

    def stored(self) -> StoredIndex | None:
        return self.ledger.index()

    def stored_rulebook(self, rulebook_id: int) -> Rulebook:
        return self.rulebook if rulebook_id == self.rulebook_id else self.ledger.rulebook(rulebook_id)

    def frame(self, stage: Stage, name: str) -> pd.DataFrame:
        if (stage.stage_id, name) not in self._shared.frames:
            self.remember(stage, {name: self.ledger.frame(stage.stage_id, name)})
        return self._shared.frames[stage.stage_id, name].get().copy(deep=False)

    def remember(self, stage: Stage, frames: Frames) -> None:
        for name in frames:
            self._shared.frames[stage.stage_id, name] = Lazy(partial(frames.__getitem__, name))

    def record(self, action: str, review: str | None = None, reason: str | None = None, **details: object) -> None:
        """Adds an entry to the audit log."""
        self.ledger.record(self.actor, action, review, reason, **details)
