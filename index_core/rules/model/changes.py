"""Rules written as changes to other rules: `versions`, `by_month` and `extends` all merge the same way."""

from datetime import date
from typing import Any, get_args

from pydantic import Field

from index_core.common.strict_model import StrictModel
from index_core.rules.model.schedule import DateName, DateRule, Month
from index_core.rules.model.selection import METHODS
from index_core.rules.model.weighting import WeightingRules


class MonthRules(StrictModel):
    """Changes that hold only at some months' reviews. They merge as a version's do."""

    months: tuple[Month, ...] = Field(min_length=1)
    """The review months to which the changes apply, from 1 to 12."""
    eligibility: dict[str, Any] = Field(default={})
    """Changes to the `eligibility` section."""
    selection: dict[str, Any] = Field(default={})
    """Changes to the `selection` section."""
    weighting: dict[str, Any] = Field(default={})
    """Changes to the `weighting` section."""
    schedule: dict[DateName, DateRule] = Field(default={})
    """Review dates that replace those of `schedule` in these months."""


class Version(StrictModel):
    """A dated change to the rules.

    Mappings merge key by key, lists are replaced and `null` removes a key. A new `method` drops only the keys that
    belong to the old one, so caps and other limits stay.
    """

    effective_from: date
    """Reviews whose effective date is this day or later follow the changes, and so do closes from this day on."""
    note: str = ""
    """What changes, in words. A live index's clients read it in the notice."""
    reason: str = ""
    """Why it changes. It goes in the audit log, and not in the notice."""
    calculation: dict[str, Any] = Field(default={})
    """Changes to the `calculation` section, other than to its `days`, `follow_exits` or which series it has."""
    schedule: dict[str, Any] = Field(default={})
    """Changes to the `schedule` section. The rule for a date is replaced whole."""
    eligibility: dict[str, Any] = Field(default={})
    """Changes to the `eligibility` section."""
    selection: dict[str, Any] = Field(default={})
    """Changes to the `selection` section."""
    weighting: dict[str, Any] = Field(default={})
    """Changes to the `weighting` section."""
    quality: dict[str, Any] = Field(default={})
    """Changes to the `quality` section."""
    approval: dict[str, Any] = Field(default={})
    """Changes to the `approval` section."""
    by_month: tuple[MonthRules, ...] | None = None
    """Replaces the whole of `by_month`, except that review dates stay as they were."""


def merge(
    old: dict[str, Any], changes: dict[str, Any], where: str = "versions", *, new_method_keeps_keys: bool = True
) -> dict[str, Any]:
    merged = dict(old)
    if any(changes.get(tag, old.get(tag)) != old.get(tag) for tag in ("method", "kind")):
        merged = _kept_under(changes.get("method"), old) if new_method_keeps_keys else {}
    for key, change in changes.items():
        if change is None:
            if key not in merged:
                raise ValueError(f"{where}: `{key}: null` removes nothing; check the key's spelling")
            del merged[key]
        elif isinstance(change, dict) and isinstance(merged.get(key), dict):
            merged[key] = merge(merged[key], change, where, new_method_keeps_keys=new_method_keeps_keys)
        else:
            merged[key] = change
    return merged


def _kept_under(method: object, section: dict[str, Any]) -> dict[str, Any]:
    """The keys of a `weighting` or `selection` section that mean the same under another method."""
    if method == "supplied" or not isinstance(method, str):
        return {}
    if method not in get_args(WeightingRules.model_fields["method"].annotation):
        shared = METHODS[method].shared_keys if method in METHODS else ()
        return {key: section[key] for key in shared if key in section}
    kept = {key: value for key, value in section.items() if key not in ("attribute", "groups", "column")}
    if method == "price" or isinstance(kept.get("index_shares"), str):
        kept.pop("index_shares", None)
    if isinstance(kept.get("concentration"), dict):  # `keep_equal` goes with `groups`
        kept["concentration"] = {key: value for key, value in kept["concentration"].items() if key != "keep_equal"}
    return kept
