"""Converts a `ReviewContext` to and from the JSON that the snapshot stage stores."""

from dataclasses import asdict
from datetime import date
from typing import Any

from index_core.rules.results import Adoption, ReviewContext, ReviewDates


def context_to_json(context: ReviewContext) -> dict[str, Any]:
    return {
        "dates": {name: value and str(value) for name, value in asdict(context.dates).items()},
        "incumbents": sorted(context.incumbents),
        "previous_count": context.previous_count,
        "memory": context.memory,
        "unreviewed": sorted(context.unreviewed),
        **({"watched": context.watched} if context.watched else {}),
        **({"other_members": context.other_members} if context.other_members else {}),
        **({"adopted": asdict(context.adopted)} if context.adopted else {}),
    }


def context_from_json(stored: dict[str, Any]) -> ReviewContext:
    days = {name: text and date.fromisoformat(text) for name, text in stored["dates"].items() if name != "review"}
    return ReviewContext(
        ReviewDates(stored["dates"]["review"], **days),
        frozenset(stored["incumbents"]),
        stored["previous_count"],
        stored["memory"],
        frozenset(stored["unreviewed"]),
        stored.get("watched", {}),
        stored.get("other_members", {}),
        Adoption(**stored["adopted"]) if "adopted" in stored else None,
    )
