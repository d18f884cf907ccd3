"""What every selection method declares, and the pool of securities from which it selects."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from index_core.common.strict_model import StrictModel
from index_core.data.lookups import isin
from index_core.data.market import Floats, Market
from index_core.rules.model.conditions import Condition
from index_core.rules.model.fields import Use
from index_core.rules.ranking import ranked, ranks
from index_core.rules.results import ReviewContext


class CountryRules(NamedTuple):
    """How a review matches securities to country indexes."""

    field: str = "country"
    excluded: tuple[str, ...] = ()


class SelectionMethod(StrictModel):
    """One way of choosing constituents. A subclass's fields are the keys of the `selection:` section."""

    # The keys of `pool.memory` that the method writes. Reviews that only reweight carry them forward.
    memory_keys: ClassVar[tuple[str, ...]] = ()
    # The keys that keep their values when a version or a variant switches to this method from another.
    shared_keys: ClassVar[tuple[str, ...]] = ()

    method: str

    @abstractmethod
    def select(self, pool: "SelectionPool") -> None:
        """Takes the constituents from the pool, and gives a reason for each eligible security that it leaves out."""

    def uses(self) -> Iterator[Use]:
        """The fields that the method reads. The rulebook checks them, and the snapshot supplies them."""
        yield from ()

    @property
    def history_days(self) -> int:
        """Calendar days of prices before the cut-off that the method reads itself, apart from measures."""
        return 0

    @property
    def country_rules(self) -> CountryRules:
        return CountryRules()

    @property
    def benchmark_ids(self) -> tuple[str, ...]:
        """The index series that the method names as benchmarks. None of them counts as a country's index."""
        return ()

    @property
    def benchmarks_read(self) -> tuple[str, ...]:
        """The benchmarks whose closes the method reads, which the gates check for staleness."""
        return ()

    def refills_in(self, month: int) -> bool:
        """Whether that month's review replaces a selected security that drops out before the weighting date."""
        return False


class SelectionPool(ABC):
    """The securities from which a method selects, and the record of what it chose and why.

    Methods see the rulebook only through this class, as the rulebook's model imports them.
    """

    code: str
    market: Market
    context: ReviewContext
    # The snapshot, by `security_id`, and its rows that passed the screens and that no decision deletes.
    facts: pd.DataFrame
    eligible: pd.DataFrame
    incumbents: frozenset[str]
    # This review's `add` and `delete` decisions, each with its reason. The additions are already in `selected`.
    added: dict[str, str]
    deleted: dict[str, str]

    def __init__(self) -> None:
        self.selected: dict[str, str] = {}
        self.passed_over: dict[str, str] = {}
        self.rank = self.score = pd.Series(dtype="float64")
        # Possible replacements, best first.
        self.reserves: list[str] = []
        self.warnings: dict[str, str] = {}
        self.exhibits: dict[str, Any] = {}
        self.memory: dict[str, Any] = {}

    @abstractmethod
    def label(self, field: str) -> str:
        """The field's name in explanations."""

    @abstractmethod
    def require(self, facts: pd.DataFrame, field: str, needed_for: str) -> pd.Series:
        """The field's values. If one is missing, the error says what it was `needed_for`."""

    @abstractmethod
    def holds(self, condition: Condition, facts: pd.DataFrame, needed_for: str) -> pd.Series:
        """Whether each row meets the condition. A missing value is an error, as in `require`."""

    @abstractmethod
    def in_words(self, condition: Condition) -> str:
        """What the condition requires."""

    @abstractmethod
    def country_indexes(self) -> pd.Series:
        """The `security_id` of each country's index series, by country."""

    @abstractmethod
    def adjusted_closes(self, security_ids: list[str], years: int) -> Floats:
        """Closes up to the cut-off, in the index currency: a row a day and a column a security."""

    def rank_by(self, field: str, lowest_first: bool = False) -> list[str]:
        """Ranks the eligible securities, and records that order as the reserve list."""
        self.score = self.require(self.eligible, field, "the ranking")
        order = ranked(-self.score if lowest_first else self.score, self.facts)
        self.rank = ranks(order)
        self.reserves = order.tolist()
        return self.reserves.copy()

    def take(self, names: Iterable[str], reason: str, up_to: int | None = None) -> None:
        """Selects the securities in order, until the index has `up_to` constituents."""
        for name in _listed(names):
            if up_to is not None and len(self.selected) >= up_to:
                return
            self.selected.setdefault(name, reason)

    def take_each(self, reasons: dict[str, str]) -> None:
        self.selected = reasons | self.selected

    def keep_eligible_incumbents(self) -> None:
        names = self.eligible.index
        self.take(names[isin(names, self.incumbents)], "A member that still meets the rules.")

    def pass_over(self, names: Iterable[str], reason: str) -> None:
        """Gives the reason for any of these that end up unselected. The first reason given stands."""
        self.passed_over = dict.fromkeys(_listed(names), reason) | self.passed_over


def _listed(names: Iterable[str]) -> Iterable[str]:
    """Iterating over a pandas index is far slower than over a list."""
    return names.tolist() if isinstance(names, pd.Index) else names
