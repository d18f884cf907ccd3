"""The suite files in `expectations/`, readable without importing Great Expectations."""

import json
import re
from functools import cache
from typing import Any

from index_core.common.home import shipped
from index_core.messages import Message, command
from index_core.rules.model.operations import QualityLimits

# The format of a failing value, by the check's `show` setting.
SHOWN = {
    "number": "{:.12g}",
    "percent": "{:.2%}",
    "move": "{:+.1%}",
    "basis points": "{:+.2f} bp",
    "sessions": "{:.0f} sessions",
    "text": "{}",
}


@cache
def suite_definitions() -> dict[str, dict[str, Any]]:
    files = sorted(shipped("expectations").glob("*.json"))
    return {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in files}


@cache
def waivable_checks() -> frozenset[str]:
    """The checks that can be waived. Those of the arithmetic and of the approval never can."""
    return frozenset(
        expectation["meta"]["check"]
        for suite in suite_definitions().values()
        for expectation in suite["expectations"]
        if expectation["meta"].get("waivable", True)
    )


@cache
def passed_wording(check: str) -> str:
    """The sentence that is shown for a check that has passed."""
    metas = (expectation["meta"] for suite in suite_definitions().values() for expectation in suite["expectations"])
    return str(next((m["passed"] for m in metas if m["check"] == check and "passed" in m), "The check found nothing."))


def remedy_message(remedy: str) -> Message:
    """Parses a remedy from a suite file, where a command is written in backticks, as the command line spells it."""
    parts = re.split(r"`indexctl (\w[^`]*)`", remedy)
    parts[1::2] = [command(*words.split(" ")) for words in parts[1::2]]
    return Message(*parts)


def suite_parameters(limits: QualityLimits) -> dict[str, float]:
    falls = {
        "max_fall": limits.max_move,
        "warn_fall": limits.warn_move,
        "max_level_fall": limits.max_level_move,
        "warn_official_below": limits.warn_official_bp,
    }
    return limits.model_dump(exclude={"official"}) | {name: -size for name, size in falls.items()}
