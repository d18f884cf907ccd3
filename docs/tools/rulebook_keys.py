"""The rulebook's JSON Schema, and the reference of keys that is made from it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docs.tools.common import DOCS, alternatives, anchor, indexctl, page, table

Schema = dict[str, Any]

INTRODUCTION = """\
This page lists every key that a rulebook may have. [Write a rulebook](../how-to/write-a-rulebook.md) shows how they fit
together, and the [glossary](../glossary.md) explains the terms. Editors can read the same list as a
[JSON Schema](../rulebook.schema.json).

Write percentages as fractions, and amounts of money in the index's currency. In a heading, `NAME` stands for a name
that you choose. A key with nothing under "Default" is optional. If it is a mapping, its own keys may have defaults."""

_TOP_LEVEL = "Top level"
_TYPES = {"string": "text", "integer": "whole number", "number": "number", "boolean": "`true` or `false`"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def pages() -> dict[Path, str]:
    status, text = indexctl("rulebook", "schema")
    if status:
        raise RuntimeError(text)
    blocks = [INTRODUCTION, *_Reference(json.loads(text)).blocks()]
    return {DOCS / "rulebook.schema.json": text, DOCS / "reference/rulebook-keys.md": page("Rulebook keys", blocks)}


class _Reference:
    """Gives each mapping of the schema one section, headed by the first path that leads to it."""

    def __init__(self, schema: Schema) -> None:
        self._definitions = schema["$defs"]
        whole, *partial = schema.get("anyOf", [schema])
        keys = dict(whole["properties"])
        for form in partial:  # a rulebook that extends another
            keys |= {key: value for key, value in form["properties"].items() if key not in keys}
        required = whole["required"]
        plain_first = sorted(keys, key=lambda key: (any(self._mappings_in(keys[key], key)), key not in required))
        self._top = {"properties": {key: keys[key] for key in plain_first}, "required": required}
        self._headings: dict[int, str] = {}
        self._other_paths: dict[int, list[str]] = {}
        self._sections: list[tuple[str, Schema]] = []
        self._visit(self._top, "", _TOP_LEVEL)

    def blocks(self) -> Iterator[str]:
        for heading, mapping in self._sections:
            is_nested = "." in heading.replace(".NAME", "") or " with " in heading
            yield f"{'###' if is_nested else '##'} {heading}"
            if others := self._other_paths.get(id(mapping)):
                yield f"The same keys apply under {', '.join(f'`{path}`' for path in others)}."
            yield mapping.get("description", "")
            if "discriminator" in mapping:
                yield f"Write {self._value(mapping)}."
            rows = [
                (f"`{key}`", self._value(value), _default(key, mapping), value.get("description", ""))
                for key, value in mapping.get("properties", {}).items()
            ]
            yield table(["Key", "Value", "Default", "Meaning"], rows)

    def _visit(self, mapping: Schema, path: str, heading: str) -> None:
        if id(mapping) in self._headings:
            self._other_paths.setdefault(id(mapping), []).append(path)
            return
        self._headings[id(mapping)] = heading
        self._sections.append((heading, mapping))
        for key, value in mapping["properties"].items():
            if not path and "discriminator" in value:
                self._sections.append((f"`{key}`", value))
            for inner, inner_path in self._mappings_in(value, f"{path}.{key}".lstrip(".")):
                variant = _variant(inner)
                self._visit(inner, inner_path, f"`{inner_path}`" + (f" with {variant}" if variant else ""))

    def _resolve(self, value: Schema) -> Schema:
        return self._definitions[value["$ref"].rpartition("/")[2]] if "$ref" in value else value

    def _mappings_in(self, value: Schema, path: str) -> Iterator[tuple[Schema, str]]:
        """The mappings with fixed keys that a value may hold, each with its path."""
        value = self._resolve(value)
        if "properties" in value:
            yield value, path
        for option in _options(value):
            yield from self._mappings_in(option, path)
        if "items" in value:
            yield from self._mappings_in(value["items"], path)
        if entry := _entry(value):
            yield from self._mappings_in(entry, f"{path}.NAME")

    def _value(self, value: Schema) -> str:
        """What may be written for a key, in words."""
        value = self._resolve(value)
        if "properties" in value:
            return f"[{_variant(value) or 'mapping'}](#{anchor(self._headings[id(value)])})"
        if options := _options(value):
            words = [self._value(option) for option in options]
            return f"a mapping with {alternatives(words)}" if "discriminator" in value else ", or ".join(words)
        if "const" in value or "enum" in value:
            return alternatives([_literal(each) for each in value.get("enum") or [value["const"]]])
        if value.get("type") == "array":
            return f"list, each item: {self._value(value['items'])}" if value.get("items") else "list"
        if value.get("type") == "object":
            names = self._value(value["propertyNames"]) if "enum" in value.get("propertyNames", {}) else "names"
            return f"{names}, each set to: {self._value(entry)}" if (entry := _entry(value)) else "mapping"
        if value.get("format") == "date":
            return "date"
        bounds = " and ".join(f"{sign} {value[bound]:g}" for bound, sign in _BOUNDS.items() if bound in value)
        return f"{_TYPES.get(value.get('type', ''), 'any value')} {bounds}".strip()


def _options(value: Schema) -> list[Schema]:
    options = value.get("anyOf") or value.get("oneOf") or []
    return [each for each in options if each.get("type") != "null"]


def _entry(value: Schema) -> Schema | None:
    """The schema of the values of a mapping whose keys the user chooses."""
    entry = next(iter(value.get("patternProperties", {}).values()), value.get("additionalProperties"))
    return entry if isinstance(entry, dict) else None


def _variant(mapping: Schema) -> str:
    """The key that tells one form of a mapping from the others, such as `method: top`."""
    return next((f"`{key}: {value['const']}`" for key, value in mapping["properties"].items() if "const" in value), "")


def _default(key: str, mapping: Schema) -> str:
    if key in mapping.get("required", []):
        return "required"
    value = mapping["properties"][key]
    default = value.get("default")
    if isinstance(default, dict):
        if _entry(value):
            return ", ".join(f"`{name}`" for name in default)
        if "discriminator" in value:
            name = value["discriminator"]["propertyName"]
            return f"`{name}: {default[name]}`"
        if "relative_to" in default:
            return ", ".join(f"`{name}: {default[name]}`" for name in ("relative_to", "sessions") if default[name])
        return ""
    return "" if default in (None, "", []) else _literal(default)


def _literal(value: Any) -> str:
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"
