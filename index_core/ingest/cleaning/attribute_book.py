"""The attributes that are known: how each is spelled, and what kind of value it holds."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property

from index_core.data.datasets import Kind
from index_core.ingest.parsing.cells import words

# An index runs without the attributes that only these rulebook keys read. Their names, such as `leverage`, are
# common ones, so they are left free for a team to use in its own way.
_OPTIONAL_KEYS = (".tie_break", ".relisted_on", ".class_attribute")


@dataclass(frozen=True)
class StandardAttributes:
    """The attributes that the shipped indexes depend on. Their spellings and kinds hold in every home."""

    kinds: dict[str, Kind]
    # For each text attribute, the values that the rules compare it with.
    categories: dict[str, set[str]]

    def of_kind(self, kind: Kind) -> tuple[str, ...]:
        return tuple(name for name, own in self.kinds.items() if own == kind)

    @property
    def fractions(self) -> tuple[str, ...]:
        """The numbers that must lie between 0 and 1. Rulebooks have no such kind, so the name says it."""
        return tuple(name for name in self.of_kind("number") if name.endswith("_share"))

    @cached_property
    def spellings(self) -> dict[str, str]:
        return {_likeness(name): name for name in self.kinds}


@cache
def standard_attributes() -> StandardAttributes:
    """Reads the shipped rulebooks on first use, so that a load of prices does not wait for them."""
    from index_core.rules.catalog import shipped_rulebooks

    kinds: dict[str, Kind] = {}
    categories: dict[str, set[str]] = {}
    for rulebook in shipped_rulebooks():
        editions = list(rulebook.every_edition())
        uses = [use for edition in editions for use in edition.uses()]
        for name, kind in rulebook.attributes.items():
            own = [use for use in uses if use.field == name]
            if own and all(use.key.endswith(_OPTIONAL_KEYS) for use in own):
                continue
            kinds[name] = kind
            if kind == "text":
                categories.setdefault(name, set()).update(value for use in own for value in use.values)
        for edition in editions:
            if (groups := edition.weighting.groups) and groups.weight == "country_attribute":
                kinds[groups.country_attribute] = "number"
    return StandardAttributes(kinds, categories)


@cache
def __getattr__(name: str) -> tuple[str, ...]:
    """Gives the released names `FLAGS` and `NUMBERS`, without reading the rulebooks at import."""
    if name not in ("FLAGS", "NUMBERS"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return standard_attributes().of_kind("flag" if name == "FLAGS" else "number")


class AttributeBook:
    """Looks up the spelling and kind of an attribute.

    It knows the standard attributes, those that the home's rulebooks declare, and those already stored. Each group is
    fetched only when needed.
    """

    def __init__(
        self, declared: Callable[[], Mapping[str, Kind]] = dict, stored: Callable[[], Iterable[str]] = tuple
    ) -> None:
        self._fetch_declared = declared
        self._fetch_stored = stored

    def spelling(self, name: str) -> str:
        """Returns the name under which rules find the attribute. A new name takes a form such as `esg_score`."""
        if standard := standard_attributes().spellings.get(_likeness(name)):
            return standard
        if name in self._declared:
            return name
        like = _likeness(name)
        if like not in self._declared_names and name in self.stored:
            return name
        plain = words(name.replace("%", " pct")).replace(" ", "_") or name
        return self._declared_names.get(like) or self._other_names.setdefault(_likeness(plain), plain)

    def kind(self, name: str) -> Kind | None:
        """Returns the kind of a correctly spelled attribute, or None if no rulebook declares it."""
        return standard_attributes().kinds.get(name) or self._declared.get(name)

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
    """Returns the kinds that the home's rulebooks declare. If two disagree, the attribute is kept as text."""
    from index_core.rules.catalog import all_rulebooks

    kinds: dict[str, Kind] = {}
    for rulebook in all_rulebooks()[0]:
        for day in (date.min, *(version.effective_from for version in rulebook.versions)):
            rules = rulebook.in_force(day)
            flags: dict[str, Kind] = dict.fromkeys(rules.exit_attributes, "flag")
            for name, kind in (flags | rules.attributes).items():
                kinds[name] = kind if kinds.get(name, kind) == kind else "text"
    return kinds


def _likeness(name: str) -> str:
    """Returns a key that ignores case, spacing and punctuation, but keeps `return_1_2` apart from `return_12`."""
    return re.sub(r"(?<!\d) | (?!\d)", "", words(name))
