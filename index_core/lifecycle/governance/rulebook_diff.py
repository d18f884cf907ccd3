"""Compares two rulebooks key by key, and says when each change takes effect for a launched index."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

from index_core.calculation.settings import SERIES_LABELS, SeriesRules
from index_core.lifecycle.storage.records import StoredIndex
from index_core.messages import command, option
from index_core.rules.model.rulebook import Rulebook

# These values are stored in the audit log.
Timing = Literal["at once", "from the next close", "from the next review"]

# Every other section determines constituents or weights, and applies from the next review.
_TIMING: dict[str, Timing] = {
    "calculation": "from the next close",
    **dict.fromkeys(
        ("name", "description", "assumptions", "benchmark", "live_from", "quality", "approval", "note"), "at once"
    ),
    **dict.fromkeys(("reason", "publish_by", "corrections", "unofficial"), "at once"),
}
_AFFECTS_NO_CLOSE = re.compile(rf"calculation\.(live\.|(series|derived)\.\w+\.({'|'.join(SERIES_LABELS)})\b)")

# The keys under which null removes a rule.
_REMOVES = re.compile(
    r"(versions|by_month)\[.*\.(eligibility|selection|weighting|quality|approval|calculation|schedule)\."
)


@dataclass(frozen=True)
class Change:
    """One rulebook key whose value has changed. None means that it is not set."""

    key: str
    was: Any
    now: Any

    @property
    def applies(self) -> Timing:
        key = re.sub(r"^versions\[\d+]\.", "", self.key)
        return "at once" if _AFFECTS_NO_CLOSE.match(key) else _TIMING.get(key.partition(".")[0], "from the next review")

    def __str__(self) -> str:
        was, now = ("(none)" if value is None else value for value in (self.was, self.now))
        return f"`{self.key}` changed from {was} to {now}"

    def in_words(self, next_review: str | None = None) -> str:
        """What changed and when it takes effect, as two sentences."""
        when: str = "immediately" if self.applies == "at once" else self.applies
        if self.key.startswith("versions") and self.applies != "at once":
            when = "from that version's date, and never to a stored result"
        elif next_review and self.applies == "from the next review":
            when += f", {next_review}"
        return f"{self}. This applies {when}."


def differences(old: Rulebook, new: Rulebook) -> list[Change]:
    """The values that differ. Editing a comment or writing out a default is not a change."""
    was = _by_key(old)
    now = _by_key(new)
    return [Change(key, was.get(key), now.get(key)) for key in was | now if was.get(key) != now.get(key)]


def breaks(old: Rulebook, new: Rulebook, index: StoredIndex) -> Iterator[str]:
    """Describes each change that would break the index's level history, and how to make it instead."""
    assert index.closed_through
    afresh = "copy the rulebook under another code and launch that"
    if not index.live_since:
        afresh = "back-test it afresh with " + command("run", new.code, option("restart")) + f", or {afresh}"
    for key, launched_with in (("currency", None), ("base_date", index.launched_on), ("base_value", index.base_value)):
        if getattr(new, key) not in (getattr(old, key), launched_with):
            yield f"`{key}` is fixed at launch: put back {getattr(old, key)}. To change it, " + afresh + "."
    if (old.weighting.method == "price") != (new.weighting.method == "price"):
        yield (
            "`weighting.method` cannot go to or from `price`, which changes how the current holdings are calculated: "
            f"put back {old.weighting.method}. To change it, " + afresh + "."
        )
    if old.weighting.column != new.weighting.column:
        yield (
            "Whether and how `baskets` are supplied is fixed at launch: put `weighting` back. To change it, "
            + afresh
            + "."
        )
    for name in new.calculation.derived:
        if name in old.calculation.derived and old.calculation.identity_of(name) != new.calculation.identity_of(name):
            yield f"`calculation.derived.{name}` cannot become another series. Add the new one under another name."
    had = _series_by_key(old)
    for key, series in _series_by_key(new).items():
        before = had.get(key)
        if before and (before.base_date, before.base_value) == (series.base_date, series.base_value):
            continue
        if before and not (before.base_date and before.base_date > index.closed_through):
            yield f"The base of `{key}` is fixed once it has started. To change it, " + afresh + "."
        elif not (series.base_date and series.base_date > index.closed_through):
            yield (
                f"`{key}` is new, so give it a `base_value` and a `base_date` after "
                f"{index.closed_through}. To give it a history, " + afresh + "."
            )


def _series_by_key(rulebook: Rulebook) -> dict[str, SeriesRules]:
    sections: dict[str, Iterable[tuple[str, SeriesRules]]] = {
        "series": rulebook.calculation.series.items(),
        "derived": rulebook.calculation.derived.items(),
    }
    return {f"calculation.{section}.{name}": rules for section, listed in sections.items() for name, rules in listed}


def _by_key(rulebook: Rulebook) -> dict[str, Any]:
    values = dict(_flattened("", rulebook.model_dump(mode="json")))
    return values | {"calculation.series": sorted(rulebook.calculation.series)}


def _flattened(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flattened(f"{key}.{name}" if key else str(name), inner)
    elif isinstance(value, list) and any(isinstance(inner, dict) for inner in value):
        for number, inner in enumerate(value, 1):
            yield from _flattened(f"{key}[{number}]", inner)
    elif value not in (None, [], "") or _REMOVES.match(key):
        yield key, "removed" if value is None else value
