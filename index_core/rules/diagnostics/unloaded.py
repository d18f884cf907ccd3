"""Attributes that a rulebook reads but that were never loaded. Nothing else shows this if a missing value passes."""

from index_core.data.market import Market
from index_core.rules.model.fields import BUILT_IN_FIELDS
from index_core.rules.model.rulebook import Rulebook


def unloaded_attributes(rulebook: Rulebook, market: Market) -> list[str]:
    """The attributes that a rule of any version reads, and for which no security has a value."""
    read = {name for rules in rulebook.every_edition() for name in rules.fields_used if name in rulebook.attributes}
    read |= rulebook.exit_attributes - BUILT_IN_FIELDS.keys()
    return sorted(read.difference(market.attributes["attribute"].unique()))


def unloaded_notice(rulebook: Rulebook, market: Market) -> str | None:
    if not (names := unloaded_attributes(rulebook, market)):
        return None
    return (
        f"{rulebook.code}'s rules read {', '.join(f'`{name}`' for name in names)}, never loaded for any security. "
        "Load what applies into `attributes`; until then each counts as missing."
    )
