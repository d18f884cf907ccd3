"""Reads a YAML file of named entries, such as `clients.yaml`. A mistake in one entry leaves the others usable."""

from collections import Counter
from collections.abc import Callable
from difflib import get_close_matches
from typing import Any, TypeVar, cast

import yaml
from pydantic import BaseModel, ValidationError

from index_core.common import site
from index_core.common.yaml_limits import require_modest
from index_core.errors import InputError

Entry = TypeVar("Entry", bound=BaseModel)
# A model, or what chooses one from an entry's name and settings.
Model = type[Entry] | Callable[[str, Any], type[Entry]]

_HINTS = {
    "\t": "Indent with spaces, not tabs.",
    "\xa0": "It has a no-break space, as from a web page. Type that line again.",
    "```": "Remove the line of backticks.",
    "{": "Put quotes around a value with ${...} or {date} in it.",
}


class _Loader(yaml.BaseLoader):
    """Everything is text, so that an index called NO is not false. A repeated key is refused."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        for key, count in Counter(str(key.value) for key, _ in node.value).items():
            if count > 1:
                raise yaml.MarkedYAMLError(problem=f"`{key}` is there twice", problem_mark=node.start_mark)
        return super().construct_mapping(node, deep)


def read_entries(file_name: str, model: Model[Entry]) -> dict[str, Entry | InputError]:
    """Each entry, or what is wrong with it. No message quotes the file, which may hold a password."""
    if not (path := site.own_file(file_name)).is_file():
        return {}
    try:
        require_modest(text := path.read_text("utf-8-sig"))
        given = yaml.load(text, _Loader) or {}
    except yaml.MarkedYAMLError as error:
        where = f" near line {error.problem_mark.line + 1}" if error.problem_mark else ""
        line = ["", *text.splitlines(), ""][error.problem_mark.line + 1] if error.problem_mark else ""
        hint = next((f" {words}" for mark, words in _HINTS.items() if mark in (text if mark == "\xa0" else line)), "")
        raise InputError(f"{file_name} cannot be read{where}: {error.problem}.{hint}") from None
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{file_name} cannot be read ({type(error).__name__}). Save it as UTF-8 text.") from None
    if not isinstance(given, dict):
        raise InputError(f"{file_name} must list names, each with its settings indented below it.")
    return {name: _entry(model, name, settings, file_name) for name, settings in given.items()}


def _entry(model: Model[Entry], name: str, settings: object, file_name: str) -> Entry | InputError:
    try:
        kind = cast(type[Entry], model if isinstance(model, type) else model(name, settings))
        return kind.model_validate(settings)
    except ValidationError as error:
        known = [field.alias or key for key, field in kind.model_fields.items()]
        why = " ".join(_problem(each, known) for each in error.errors())
    except ValueError as error:
        why = str(error)
    return InputError(f"`{name}` in {file_name} cannot be used. {why}")


def _problem(error: Any, known: list[str]) -> str:
    key = str(error["loc"][0]) if error["loc"] else ""
    if error["type"] == "extra_forbidden":
        near = get_close_matches(key, known, 1)
        return f"`{key}` is not a setting. " + (f"Did you mean `{near[0]}`?" if near else f"Use {', '.join(known)}.")
    if error["type"] == "missing":
        return f"It needs `{key}`."
    if error["type"] == "model_type":
        return "Indent its settings below its name."
    return (f"`{key}`: " if key else "") + error["msg"].removeprefix("Value error, ").rstrip(".") + "."
