"""Rules written as changes to other rules: `versions`, `by_month` and `extends` all merge the same way."""

from datetime import date
from typing import Any

from pydantic import Field

from index_core.common.strict_model import StrictModel
from index_core.rules.model.schedule import DateName, DateRule, Month


class MonthRules(StrictModel):
    """Changes that hold only at some months' reviews. They merge as a version's do."""

    months: tuple[Month, ...] = Field(min_length=1)
    eligibility: dict[str, Any] = Field(default={})
    selection: dict[str, Any] = Field(default={})
    weighting: dict[str, Any] = Field(default={})
    schedule: dict[DateName, DateRule] = Field(default={})
    """Dates, each of which replaces the schedule's own."""


class Version(StrictModel):
    """Changes to the rules before it. Mappings merge key by key, lists are replaced and `null` removes a key.
    A section whose `method` changes is replaced whole."""

    effective_from: date
    """Reviews whose effective date is this day or later follow the changes."""
    note: str = ""
    """What changed, in words."""
    eligibility: dict[str, Any] = Field(default={})
    selection: dict[str, Any] = Field(default={})
    weighting: dict[str, Any] = Field(default={})
    quality: dict[str, Any] = Field(default={})
    approval: dict[str, Any] = Field(default={})
    by_month: tuple[MonthRules, ...] | None = None
    """Replaces the rules by month. Their dates stay as they were."""


def merge(old: dict[str, Any], changes: dict[str, Any], where: str = "versions") -> dict[str, Any]:
    replaced = any(changes.get(tag, old.get(tag)) != old.get(tag) for tag in ("method", "kind"))
    merged = {} if replaced else dict(old)
    for key, change in changes.items():
        if change is None:
            if key not in merged:
                raise ValueError(f"{where}: `{key}: null` removes nothing; check the key's spelling")
            del merged[key]
        elif isinstance(change, dict) and isinstance(merged.get(key), dict):
            merged[key] = merge(merged[key], change, where)
        else:
            merged[key] = change
    return merged
