"""The reference of the Python interface, from the docstrings of what `index_core.__all__` lists.

The committed page is plain Markdown. On the site, mkdocstrings renders the same objects in its place.
"""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import griffe

import index_core
from docs.tools.common import DOCS, ROOT, page, table

PAGE = "reference/python.md"
TITLE = "Python interface"
INTRODUCTION = """\
This page lists everything that `import index_core` offers. [Work in Python](../python.md) shows it in use. The fields
of a `Rulebook` are the [rulebook keys](rulebook-keys.md), and the data frames of a `Market` are the
[datasets](datasets.md)."""

# Other pages describe the contents of these two, and their methods are the engine's own.
_WITHOUT_MEMBERS = {"Market", "Rulebook"}
_LINE_LENGTH = 88


def pages() -> dict[Path, str]:
    blocks = [INTRODUCTION]
    for name, exported in _exported():
        blocks += [f"## {name}", *described(exported, f"index_core.{name}")]
        for member in _members(name, exported):
            blocks += [f"### {name}.{member}", *described(exported[member], f"{name}.{member}")]
    return {DOCS / PAGE: page(TITLE, blocks)}


def for_the_site() -> str:
    """The same page as instructions to mkdocstrings."""
    directives = [
        f"::: index_core.{name}\n    options:\n      members: {json.dumps(_members(name, exported) or False)}"
        for name, exported in _exported()
    ]
    return page(TITLE, [INTRODUCTION, *directives])


@cache
def _exported() -> list[tuple[str, Any]]:
    """Functions first, then classes."""
    package = griffe.load("index_core", search_paths=[ROOT])
    found = [(name, package[name]) for name in index_core.__all__]
    return sorted(found, key=lambda pair: (pair[1].is_class, pair[0]))


def _members(name: str, exported: Any) -> list[str]:
    if not exported.is_class or name in _WITHOUT_MEMBERS:
        return []
    return [member for member in exported.members if not member.startswith("_")]


def described(item: Any, name: str) -> Iterator[str]:
    if item.is_function:
        yield f"```python\n{_signature(item, name)}\n```"
    elif item.is_attribute and item.annotation:
        yield f"```python\n{name}: {item.annotation}\n```"
    if item.docstring:
        for section in item.docstring.parse("numpy", warnings=False):
            yield from _section(section)


def _signature(function: Any, name: str) -> str:
    words: list[str] = []
    for parameter in function.parameters:
        if parameter.name in ("self", "cls"):
            continue
        stars = {"var_positional": "*", "var_keyword": "**"}.get(parameter.kind.name, "")
        if parameter.kind.name == "keyword_only" and not any(word.startswith("*") for word in words):
            words.append("*")
        annotation = f": {parameter.annotation}" if parameter.annotation else ""
        default = f" = {parameter.default}" if parameter.default is not None and not stars else ""
        words.append(f"{stars}{parameter.name}{annotation}{default}")
    returns = f" -> {function.returns}" if function.returns else ""
    line = f"{name}({', '.join(words)}){returns}"
    if len(line) <= _LINE_LENGTH:
        return line
    return f"{name}(\n" + "".join(f"    {word},\n" for word in words) + f"){returns}"


def _section(section: Any) -> Iterator[str]:
    """One section of a NumPy-style docstring, such as Parameters or Examples."""
    kind = section.kind.value
    if kind == "text":
        yield section.value
        return
    yield f"**{section.title or kind.capitalize()}**"
    if kind == "examples":
        for part, text in section.value:
            yield f"```pycon\n{text}\n```" if part.value == "examples" else text
    elif isinstance(section.value, list):
        rows = [(_code(getattr(each, "name", "")), _code(each.annotation), each.description) for each in section.value]
        first = 0 if any(name for name, _, _ in rows) else 1
        yield table(["Name", "Type", "Meaning"][first:], [row[first:] for row in rows])
    else:
        yield section.value.description


def _code(value: object) -> str:
    return f"`{value}`" if value else ""
