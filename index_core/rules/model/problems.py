"""Turns pydantic's errors into lines that name the key and the fix."""

from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from index_core.common.strict_model import StrictModel


def describe_problems(error: ValidationError, given: Any) -> list[str]:
    """One `key.path: what to do` line for each key at fault."""
    problems: dict[str, list[str]] = {}
    for problem in error.errors():
        # Pydantic drops a bad item and then finds its list too short, which is no fault of the user's.
        if problem["type"] == "too_short" and problem["input"]:
            continue
        key = _key_path(problem["loc"], given, absent=problem["type"] == "missing")
        problems.setdefault(key, []).append(_advice(problem))
    return [
        line
        for key, advice in problems.items()
        for line in ((f"{key}: " if key else "") + ", or ".join(dict.fromkeys(advice))).splitlines()
    ]


def _key_path(location: tuple[int | str, ...], given: Any, absent: bool) -> str:
    """Follows the location through the user's own data, which skips the labels of union members."""
    path = ""
    for step in location:
        if isinstance(given, dict) and step in given:
            path = f"{path}.{step}"
            given = given[step]
        elif isinstance(given, list | tuple) and isinstance(step, int) and step < len(given):
            path = f"{path}[{step + 1}]"
            given = given[step]
    return (f"{path}.{location[-1]}" if absent else path).lstrip(".")


def _advice(problem: Any) -> str:
    kind = problem["type"]
    context = problem.get("ctx", {})
    value = problem["input"]
    if kind == "missing":
        return "this key is required; add it"
    if kind == "extra_forbidden":
        key = str(problem["loc"][-1])
        close = get_close_matches(key, _known_keys(StrictModel), 1)
        if close == [key]:
            return "this key does not belong here; check its indentation and the section's `method`"
        return f"unknown key; did you mean `{close[0]}`?" if close else "unknown key; remove it"
    tag = context.get("discriminator", "").strip("'")
    if kind == "union_tag_not_found":
        return f"add a `{tag}`"
    if kind == "union_tag_invalid":
        return f"`{tag}` should be one of {context['expected_tags']}, not {context['tag']!r}"
    if kind in ("value_error", "assertion_error"):
        return str(context["error"])
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return "should be a mapping of keys to values"
    if kind == "tuple_type":
        return "should be a list, such as [a, b]"
    if kind == "string_type" and isinstance(value, int | float):
        return f"should be text; put {value} in quotes"
    advice = f"{problem['msg'].removeprefix('Input ').removeprefix('String ')}, not {value!r}"
    if (kind == "less_than_equal" and context["le"] == 1) or str(value).endswith("%"):
        advice += "; write a percentage as a fraction, 0.08 for 8%"
    return advice


def _known_keys(model: type[StrictModel]) -> set[str]:
    return set(model.model_fields).union(*(_known_keys(child) for child in model.__subclasses__()))
