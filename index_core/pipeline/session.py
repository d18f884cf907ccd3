"""One actor's work on one index."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import lru_cache

import pandas as pd

from index_core.common import clock
from index_core.errors import GateError, RulebookError
from index_core.pipeline.markets import Markets
from index_core.quality.gate import run_gate
from index_core.quality.results import Gate
from index_core.quality.suites import waivable_checks
from index_core.rules.catalog import all_rulebooks, find_rulebook, parse_rulebook
from index_core.rules.operations import QualityLimits
from index_core.rules.rulebook import Rulebook
from index_core.rules.schedule import reviews_between
from index_core.store import audit, gates, indexes, stage_frames
from index_core.store.database import Database, open_database
from index_core.store.stages import Stage

# Enough for one review and the one before it.
_FRAMES_KEPT = 16
# A review whose day has passed may have been postponed.
_CALENDAR_BACK, _CALENDAR_AHEAD = timedelta(366), timedelta(2 * 366)


class Session:
    def __init__(
        self,
        db: Database,
        rulebook: Rulebook,
        actor: str,
        *,
        markets: Markets | None = None,
        progress: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.db = db
        self.rulebook = rulebook
        self.code = rulebook.code
        self.actor = actor
        self.markets = markets or Markets(db)
        self.progress = progress
        self.back_test = False
        self.restatement_id: int | None = None
        self.rulebook_id = 0  # set on entering `exclusive`
        self._entered = False
        self._frames: dict[tuple[int, str], pd.DataFrame] = {}

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Every change to an index is made inside this. Other indexes go on side by side."""
        if self._entered:
            yield
            return
        with self.db.holding(f"index {self.code}"):
            if not self.rulebook_id:
                self._register()
            self._entered = True
            try:
                yield
            finally:
                self._entered = False

    def _register(self) -> None:
        book, today = self.rulebook, clock.today()
        self.rulebook_id = indexes.register(self.db, self.code, book.name, book.currency, book.source)
        coming = reviews_between(book, today - _CALENDAR_BACK, today + _CALENDAR_AHEAD)
        indexes.save_outlook(self.db, self.code, coming, book.in_force(today).approval.required)

    def stored(self) -> indexes.StoredIndex | None:
        return indexes.stored_index(self.db, self.code)

    def stored_rulebook(self, rulebook_id: int) -> Rulebook:
        if rulebook_id == self.rulebook_id:
            return self.rulebook
        rulebook = _parse_stored(indexes.rulebook_source(self.db, rulebook_id))
        return rulebook.at_revision(indexes.rulebook_revision(self.db, rulebook_id))

    def frame(self, stage: Stage, name: str) -> pd.DataFrame:
        if (stage.stage_id, name) not in self._frames:
            self.remember(stage, {name: stage_frames.read_frame(self.db, stage.stage_id, name)})
        return self._frames[stage.stage_id, name].copy(deep=False)

    def descriptions(self, snapshot: Stage, *columns: str) -> pd.DataFrame:
        """A few columns of a snapshot's facts, without reading the rest."""
        return stage_frames.read_columns(self.db, snapshot.stage_id, list(columns))[list(columns)]

    def remember(self, stage: Stage, frames: stage_frames.Frames) -> None:
        self._frames |= {(stage.stage_id, name): frame for name, frame in frames.items()}
        self._frames = dict(list(self._frames.items())[-_FRAMES_KEPT:])

    def gate(self, suite: str, measures: pd.DataFrame, limits: QualityLimits) -> Gate:
        return run_gate(suite, measures, limits, gates.waivers(self.db, self.code))

    def report_warnings(self, gate: Gate) -> None:
        for check in gate.checks:
            if check.outcome == "warned":
                self.progress(f"Warning: {check}")

    def refusal(self, gate: Gate, what: str) -> GateError:
        lines = [f"{self.code}: {what} failed its quality gate."]
        for check in gate.failures:
            lines.append(f"- {check} {check.remedy}")
            if check.name in waivable_checks():
                example = f"indexctl waive {self.code} {check.name} {check.standing[0].row} --reason '...'"
                lines.append(f"  If the data is right: {example}")
        return GateError("\n".join(lines))

    def record(self, action: str, review: str | None = None, reason: str | None = None, **details: object) -> None:
        audit.record(self.db, self.actor, action, index_code=self.code, review=review, reason=reason, **details)


@contextmanager
def open_session(index: str, actor: str, progress: Callable[[str], None] = print) -> Iterator[Session]:
    """A session on its own connection, for the index with this code or rulebook path."""
    with open_database() as db:
        yield Session(db, resolve_rulebook(db, index), actor, progress=progress)


def resolve_rulebook(db: Database, name: str, *, prefer_stored: bool = False) -> Rulebook:
    """The rulebook at a path or with a code. An index that was run from a path is then known by its code.

    `prefer_stored` is for reading results, which a broken file must not prevent.
    """
    try:
        return find_rulebook(name)
    except RulebookError:
        stored = indexes.stored_index(db, name.upper())
        # A broken file must be reported, not passed over for an older copy of itself.
        broken = any(name.lower() in path.read_text(errors="replace").lower() for path in all_rulebooks()[1])
        if stored is None or (broken and not prefer_stored):
            raise
        return _parse_stored(indexes.rulebook_source(db, stored.rulebook_id))


@lru_cache(maxsize=32)
def _parse_stored(source: str) -> Rulebook:
    return parse_rulebook(source, "the stored rulebook")
