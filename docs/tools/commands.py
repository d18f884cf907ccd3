"""The reference of commands and flags, from the `indexctl` application."""

import inspect
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Any, get_args, get_type_hints

import typer.main

from docs.tools.common import DOCS, alternatives, anchor, page, table

INTRODUCTION = """\
This page lists every `indexctl` command with its arguments and flags. `indexctl COMMAND --help` prints the same
text. Write dates as `YYYY-MM-DD`, and name a review by its month, as `YYYY-MM`. Commands print data to standard output
and messages to standard error. The [glossary](../glossary.md) explains the terms."""

_PLACEHOLDERS = {Path: "PATH", int: "NUMBER", float: "NUMBER"}


def pages() -> dict[Path, str]:
    from index_core.cli.main import app

    groups: dict[str, list[tuple[str, Any]]] = {}
    application: Any = typer.main.get_command(app)
    for name, command in application.commands.items():
        panel = command.rich_help_panel if isinstance(command.rich_help_panel, str) else "Other commands"
        groups.setdefault(panel, []).extend(_commands_under(name, command))

    overview = [
        (group, ", ".join(f"[`{name}`](#{anchor(f'indexctl {name}')})" for name, _ in members))
        for group, members in groups.items()
    ]
    blocks = [INTRODUCTION, table(["Group", "Commands"], overview)]
    for group, members in groups.items():
        blocks.append(f"## {group}")
        for name, command in members:
            blocks.extend(_section(name, command))
    return {DOCS / "reference/commands.md": page("Commands", blocks)}


def _commands_under(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if command.hidden:
        return
    if not hasattr(command, "commands"):
        yield name, command
        return
    for word, subcommand in command.commands.items():
        yield from _commands_under(f"{name} {word}", subcommand)


def _section(name: str, command: Any) -> list[str]:
    hints = get_type_hints(inspect.unwrap(command.callback))
    usage = [f"indexctl {name}"]
    rows = []
    for parameter in command.params:
        if parameter.hidden:
            continue
        kinds = list(_types_in(hints.get(parameter.name)))
        if parameter.param_type_name == "argument":
            word = (parameter.metavar or parameter.name.upper()).replace("[", "").replace("]", "")
            usage.append(word if parameter.required else f"[{word}]")
            label = f"`{word}`"
        else:
            value = "" if parameter.is_flag else f" {_placeholder(parameter, kinds)}"
            label = ", ".join(f"`{flag}{value}`" for flag in [*parameter.opts, *parameter.secondary_opts])
            if parameter.required:
                usage.append(f"{parameter.opts[0]}{value}")
        rows.append((label, _meaning(parameter, kinds)))
    if any(each.param_type_name == "option" and not each.required for each in command.params):
        usage.append("[FLAGS]")
    if command.context_settings.get("allow_extra_args"):
        usage.append("[ARGUMENTS...]")
    return [
        f"### indexctl {name}",
        inspect.cleandoc(command.help or ""),
        f"```text\n{' '.join(usage)}\n```",
        table(["Argument or flag", "Meaning"], rows),
    ]


def _types_in(hint: Any) -> Iterator[type]:
    """The plain types inside an annotation such as `list[Path] | None`."""
    if arguments := get_args(hint):
        for argument in arguments:
            yield from _types_in(argument)
    elif isinstance(hint, type):
        yield hint


def _choices(kinds: list[type]) -> list[str]:
    return [f"`{member.value}`" for kind in kinds if issubclass(kind, Enum) for member in kind]


def _placeholder(parameter: Any, kinds: list[type]) -> str:
    if parameter.metavar:
        return str(parameter.metavar)
    if _choices(kinds):
        return str(parameter.opts[0]).lstrip("-").upper()
    return next((_PLACEHOLDERS[kind] for kind in kinds if kind in _PLACEHOLDERS), "TEXT")


def _meaning(parameter: Any, kinds: list[type]) -> str:
    sentences = [parameter.help or ""]
    if choices := _choices(kinds):
        sentences.append(f"One of {alternatives(choices)}.")
    default = getattr(parameter.default, "value", parameter.default)
    if parameter.required:
        sentences.append("Required.")
    elif default is True:
        sentences.append("On by default.")
    elif default is not False and default not in (None, ""):
        sentences.append(f"Default: `{default}`.")
    return " ".join(sentences)
