"""What the life cycle needs of the world: inputs as known after each load, and a place for one index's results."""

from collections.abc import Collection, Mapping, Set
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date
from typing import Any, Protocol, Unpack

import pandas as pd

from index_core.calculation.model import State
from index_core.data.calendars import Calendars
from index_core.data.market import Market
from index_core.lifecycle.storage.frames import Frames
from index_core.lifecycle.storage.records import (
    Approval,
    DecisionKey,
    DecisionStatus,
    NewCalculation,
    NewStage,
    ReviewPlan,
    Stage,
    StoredCalculation,
    StoredIndex,
)
from index_core.lifecycle.storage.stage_details import StageDetails
from index_core.quality.results import Gate
from index_core.rules.model.rulebook import Rulebook


@dataclass(frozen=True)
class Window:
    known_at: int
    first: date
    last: date
    attributes: Set[str]
    # Whether ordinary dividends from before `first` are needed too.
    all_dividends: bool = False
    # Flags, each with the value that forces an exit. One that is raised at `first` is needed back to its first row.
    exit_flags: frozenset[tuple[str, bool]] = frozenset()

    def covers(self, other: "Window") -> bool:
        in_time = self.first <= other.first and other.last <= self.last
        enough = other.attributes <= self.attributes and other.all_dividends <= self.all_dividends
        return self.known_at == other.known_at and in_time and enough and other.exit_flags <= self.exit_flags


class MarketSource(Protocol):
    def latest_load(self) -> int: ...

    def read(self, window: Window) -> Market:
        """Prices are always cut to the window. The other datasets may hold more."""

    def expect(self, window: Window) -> None:
        """Says that many parts of this window are about to be read."""

    def decisions(self, known_at: int, index_code: str) -> pd.DataFrame:
        """One index's decisions, oldest first."""

    def currencies(self, known_at: int, security_ids: Collection[str], day: date) -> dict[str, str]:
        """The currency in which each is listed on that day."""

    def calendars(self, known_at: int) -> Calendars: ...

    def is_made_up(self) -> bool:
        """Whether it holds the sample market."""

    def price_span(self) -> tuple[date, date] | None:
        """The first and last day with any price."""

    def last_price_day(self, security_ids: Collection[str], after: date) -> date | None: ...

    def changed_datasets(self, since: int, first: date, last: date) -> set[str]:
        """The datasets in which a load after `since` changed what held from `first` to `last`. Not decisions."""


class Ledger(Protocol):
    """One index's results. Reads give current versions, unless they say otherwise."""

    def locked(self) -> AbstractContextManager[None]:
        """Keeps other writers of this index out. It may be nested."""

    def transaction(self) -> AbstractContextManager[None]: ...

    def record(self, actor: str, action: str, review: str | None, reason: str | None, **details: Any) -> None:
        """Adds to the audit log."""

    def amendment_reason(self, review: str) -> str | None:
        """Why the review was last amended or postponed, if it has been announced before."""

    # The index and its rulebooks

    def index(self) -> StoredIndex | None: ...

    def of(self, code: str) -> "Ledger":
        """Another index's ledger, in the same store."""

    def dependants(self) -> list[str]:
        """The indexes whose rulebooks read this one."""

    def keep_rulebook(self, rulebook: Rulebook) -> int:
        """The id of this text at this revision."""

    def rulebook(self, rulebook_id: int) -> Rulebook: ...

    def adopt(self, rulebook: Rulebook, rulebook_id: int) -> None:
        """Makes it the index's rulebook."""

    def save_outlook(self, coming: list[ReviewPlan], approvals_required: int) -> None: ...

    def mark_live(self) -> None: ...

    def discard_results(self) -> None:
        """Sets a back-test aside."""

    # Reviews

    def plans(self) -> dict[str, ReviewPlan]:
        """Of the reviews that have begun or been touched, by name."""

    def save_plan(self, plan: ReviewPlan) -> None: ...

    def stages(self, review: str) -> dict[str, Stage]:
        """Those that have run, in order."""

    def implemented(self) -> dict[str, int]:
        """The implement stage's id, by review."""

    def lineage(self, stage_id: int) -> dict[str, Stage]:
        """A stage and those it was built on, current or not."""

    def supersede(self, review: str, stage: str) -> list[str]:
        """Ends this stage and all later ones; returns their names."""

    def add_stage(self, frames: Frames, gate: Gate, details: StageDetails, **columns: Unpack[NewStage]) -> Stage: ...

    def frame(self, stage_id: int, name: str) -> pd.DataFrame: ...

    def approvals(self, stage_id: int) -> list[Approval]:
        """Each person's latest answer on this version of the basket."""

    def add_approval(
        self, stage_id: int, *, approved: bool, automatic: bool, actor: str, comment: str | None
    ) -> None: ...

    # Closes

    def calculations(self) -> list[StoredCalculation]: ...

    def last_calculation(self, through: date = date.max) -> StoredCalculation | None:
        """The latest one that ends on or before `through`."""

    def calculation_reaching(self, day: date) -> StoredCalculation | None:
        """The first one that ends on or after `day`."""

    def state(self, calculation_id: int) -> State: ...

    def closed(self, table: str, first: date = date.min, last: date = date.max) -> pd.DataFrame:
        """The rows of one of `CLOSE_TABLES`, by date. Levels come as price, gross, net."""

    def holdings_on(self, day: date) -> pd.DataFrame:
        """The basket at the last close on or before `day`, by `security_id`; empty before the launch."""

    def add_calculation(
        self, tables: Mapping[str, pd.DataFrame], state: State, gate: Gate, **columns: Unpack[NewCalculation]
    ) -> None: ...

    def add_refusal(self, gate: Gate, day: date) -> None: ...

    def amended_reviews(self) -> list[str]:
        """Reviews whose basket has been superseded since levels were calculated on it."""

    def begin_restatement(self, first: date, reason: str, actor: str) -> int:
        """Supersedes every calculation that ends on or after `first`."""

    def restatement_due(self) -> date | None:
        """The close from which corrections wait to be restated, as last marked."""

    def mark_restatement_due(self, first: date | None) -> None: ...

    # Judgements

    def waivers(self) -> set[tuple[str, str]]:
        """(check, row) pairs."""

    def spent_waivers(self) -> set[tuple[str, str]]:
        """Those that were withdrawn after they had let something through. What they let through stands."""

    def fates(self) -> dict[DecisionKey, DecisionStatus]:
        """As last saved. A decision that has been corrected since has none."""

    def save_fates(self, settled: Mapping[DecisionKey, DecisionStatus], known_at: int) -> None: ...

    def forget_fates(self) -> None: ...
