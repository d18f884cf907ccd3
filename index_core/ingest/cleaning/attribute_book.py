"""The attributes that are known: how each is spelled, and what kind of value it holds."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from functools import cached_property

from index_core.data.datasets import Kind
from index_core.ingest.parsing.cells import words

FLAGS = (
    "pending_deal", "bankrupt", "audit_opinion_withdrawn", "options_eligible", "controller_in_office",
    "in_nqgxus", "in_stockpointer",
)  # fmt: skip
FRACTIONS = ("alternatives_revenue_share", "alternatives_asset_share")
NUMBERS = (
    *FRACTIONS, "controller_wealth_usd", "controller_stake_usd", "momentum_score", "economic_profit_usd",
    "sp_score", "market_cap_usd",
)  # fmt: skip
SHIPPED: dict[str, Kind] = {"business": "text"}
SHIPPED |= dict.fromkeys(FLAGS, "flag")
SHIPPED |= dict.fromkeys(NUMBERS, "number")


class AttributeBook:
    """The shipped attributes, those that rulebooks declare and those stored. The last two are fetched if needed."""

    def __init__(
        self, declared: Callable[[], Mapping[str, Kind]] = dict, stored: Callable[[], Iterable[str]] = tuple
    ) -> None:
        self._fetch_declared, self._fetch_stored = declared, stored

    def spelling(self, name: str) -> str:
        """The name by which rules find it. A new one is written as a rulebook must write it, such as `esg_score`."""
        if shipped := _SHIPPED_NAMES.get(_likeness(name)):
            return shipped
        if name in self._declared:
            return name
        like = _likeness(name)
        if like not in self._declared_names and name in self.stored:
            return name
        plain = words(name.replace("%", " pct")).replace(" ", "_") or name
        return self._declared_names.get(like) or self._other_names.setdefault(_likeness(plain), plain)

    def kind(self, name: str) -> Kind | None:
        """Of a name in its right spelling. None if no rulebook says."""
        return SHIPPED.get(name) or self._declared.get(name)

    @cached_property
    def stored(self) -> set[str]:
        return set(self._fetch_stored())

    @cached_property
    def _declared(self) -> Mapping[str, Kind]:
        return self._fetch_declared()

    @cached_property
    def _declared_names(self) -> dict[str, str]:
        return {_likeness(name): name for name in sorted(self._declared)}

    @cached_property
    def _other_names(self) -> dict[str, str]:
        return {_likeness(name.replace("%", " pct")): name for name in sorted(self.stored)}


def declared_kinds() -> dict[str, Kind]:
    """What the rulebooks of the home declare. Where two disagree, the text is left for each to read its own way."""
    from index_core.rules.catalog import all_rulebooks

    kinds: dict[str, Kind] = {}
    for rulebook in all_rulebooks()[0]:
        for day in (date.min, *(version.effective_from for version in rulebook.versions)):
            rules = rulebook.in_force(day)
            flags: dict[str, Kind] = dict.fromkeys(rules.calculation.exit_when, "flag")
            for name, kind in (flags | rules.attributes).items():
                kinds[name] = kind if kinds.get(name, kind) == kind else "text"
    return kinds


def _likeness(name: str) -> str:
    """The same whatever the case, spacing and punctuation, but `return_1_2` is not `return_12`."""
    return re.sub(r"(?<!\d) | (?!\d)", "", words(name))


_SHIPPED_NAMES = {_likeness(name): name for name in SHIPPED}
