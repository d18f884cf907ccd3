"""The two storage interfaces: `MarketSource` for inputs, and `Ledger` for one index's results."""

from collections.abc import Collection, Mapping, Sequence, Set
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date
from typing import Any, Protocol, Unpack

import pandas as pd

from index_core.calculation.model import State
from index_core.data.calendars import Calendars
from index_core.data.identifiers import Identifiers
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
    Standing,
    StoredCalculation,
    StoredIndex,
)
from index_core.lifecycle.storage.stage_details import StageDetails
from index_core.quality.results import Disagreement, Gate
from index_core.rules.model.rulebook import Rulebook


@dataclass(frozen=True)
class Window:
    """A request for the market data from `first` to `last`, as known after the load `known_at`."""

    known_at: int
    first: date
    last: date
    attributes: Set[str]
    # Whether ordinary dividends from before `first` are needed too.
    all_dividends: bool = False
    # Flags, each with the value that forces a deletion. One that is set at `first` is read back to its first row.
    exit_flags: frozenset[tuple[str, bool]] = frozenset()

    def covers(self, other: "Window") -> bool:
        in_time = self.first <= other.first and other.last <= self.last
        enough = other.attributes <= self.attributes and other.all_dividends <= self.all_dividends
        return self.known_at == other.known_at and in_time and enough and other.exit_flags <= self.exit_flags


class MarketSource(Protocol):
    """Market data and committee decisions, as they were known after each load."""

    def latest_load(self) -> int: ...

    def read(self, window: Window) -> Market:
        """The market for a window. Prices are cut to the window, but other datasets may extend beyond it."""

    def expect(self, window: Window) -> None:
        """Gives notice that many parts of this window will be read, so that it can be fetched once."""

    def decisions(self, known_at: int, index_code: str) -> pd.DataFrame:
        """One index's decisions, oldest first."""

    def currencies(self, known_at: int, security_ids: Collection[str], day: date) -> dict[str, str]:
        """Each security's trading currency on that day."""

    def calendars(self, known_at: int) -> Calendars: ...

    def identifiers(self, known_at: int) -> Identifiers:
        """Every change of identifier, of any date."""

    def rate_sets(self, known_at: int, dataset: str) -> Set[str]:
        """The names under which rates of any date are loaded in `fx` or `withholding_tax`."""

    def is_made_up(self) -> bool:
        """Whether it holds the sample market."""

    def price_span(self) -> tuple[date, date] | None:
        """The first and last day with any price."""

    def last_price_day(self, security_ids: Collection[str], after: date) -> date | None: ...

    def disagreements(self, first: date, last: date) -> Sequence[Disagreement]:
        """Where a second source differs from a stored close or exchange rate by more than its tolerance."""

    def changed_datasets(self, since: int, first: date, last: date) -> set[str]:
        """The datasets, other than decisions, whose data from `first` to `last` a load after `since` changed."""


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
        """Stores the rulebook's text and revision if they are new, and returns their id."""

    def rulebook(self, rulebook_id: int) -> Rulebook: ...

    def adopt(self, rulebook: Rulebook, rulebook_id: int) -> None:
        """Makes it the index's current rulebook."""

    def save_outlook(self, coming: list[ReviewPlan], approvals_required: int) -> None: ...

    def mark_live(self) -> None: ...

    def set_standing(self, **standing: Unpack[Standing]) -> None: ...

    def add_agent_levels(self, levels: pd.DataFrame) -> None:
        """Stores the calculation agent's levels, given with a row for each date and a column for each series."""

    def imported_levels(self) -> pd.DataFrame:
        """The agent's `date, series, level` from before the index was adopted."""

    def discard_results(self) -> None:
        """Discards a back-test's results."""

    # Reviews

    def plans(self) -> dict[str, ReviewPlan]:
        """The plan of each review that has started or been changed, by review."""

    def save_plan(self, plan: ReviewPlan) -> None: ...

    def stages(self, review: str) -> dict[str, Stage]:
        """The review's stages that have run, in order."""

    def implemented(self) -> dict[str, int]:
        """The implement stage's id, by review."""

    def lineage(self, stage_id: int) -> dict[str, Stage]:
        """A stage and those it was built on, current or not."""

    def supersede(self, review: str, stage: str) -> list[str]:
        """Ends this stage and all later ones; returns their names."""

    def add_stage(self, frames: Frames, gate: Gate, details: StageDetails, **columns: Unpack[NewStage]) -> Stage: ...

    def frame(self, stage_id: int, name: str) -> pd.DataFrame: ...

    def approvals(self, stage_id: int) -> list[Approval]:
        """Each person's latest answer on this version of the pro-forma."""

    def add_approval(
        self, stage_id: int, *, approved: bool, automatic: bool, actor: str, comment: str | None
    ) -> None: ...

    # Closes

    def calculations(self) -> list[StoredCalculation]: ...

    def last_calculation(self, through: date = date.max) -> StoredCalculation | None:
        """The latest batch of closes that ends on or before `through`."""

    def calculation_reaching(self, day: date) -> StoredCalculation | None:
        """The first batch of closes that ends on or after `day`."""

    def state(self, calculation_id: int) -> State: ...

    def closed(self, table: str, first: date = date.min, last: date = date.max) -> pd.DataFrame:
        """The rows of one of `CLOSE_TABLES`, by date. Levels come as price, gross, net."""

    def holdings_on(self, day: date) -> pd.DataFrame:
        """The holdings at the last close on or before `day`, by `security_id`; empty before the launch."""

    def add_calculation(
        self, tables: Mapping[str, pd.DataFrame], state: State, gate: Gate, **columns: Unpack[NewCalculation]
    ) -> None: ...

    def add_refusal(self, gate: Gate, day: date) -> None: ...

    def amended_reviews(self) -> list[str]:
        """The reviews that have been amended since levels were calculated on them."""

    def begin_restatement(self, first: date, reason: str, actor: str) -> int:
        """Supersedes every calculation that ends on or after `first`."""

    def restatement_due(self) -> date | None:
        """The first close that needs restating, as last recorded."""

    def mark_restatement_due(self, first: date | None) -> None: ...

    # Waivers, and the status of committee decisions

    def waivers(self) -> set[tuple[str, str]]:
        """The waivers in force, as (check, row) pairs."""

    def spent_waivers(self) -> set[tuple[str, str]]:
        """The waivers that were withdrawn after a gate had used them. The results that they passed remain valid."""

    def fates(self) -> dict[DecisionKey, DecisionStatus]:
        """Each decision's last stored status. A decision that has been corrected since has none."""

    def save_fates(self, settled: Mapping[DecisionKey, DecisionStatus], known_at: int) -> None: ...

    def forget_fates(self) -> None: ...
