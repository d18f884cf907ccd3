"""Finds rulebooks, shipped or the user's own, and reads their YAML strictly."""

import json
import re
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from index_core.common.home import home
from index_core.common.yaml_limits import MAX_CHARACTERS, OverLimitError, require_modest
from index_core.errors import RulebookError, name_some
from index_core.rules.model.problems import describe_problems
from index_core.rules.rulebook import Rulebook

SHIPPED_FOLDER = Path(__file__).resolve().parent.parent / "rulebooks"
STARTER = Path(__file__).with_name("starter.yaml")
_SUFFIXES = (".yaml", ".yml")
_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_SafeLoader):
    """Refuses a repeated key, and resolves only the scalars that cannot surprise.

    Plain YAML reads NO (Norway) as false and 0700 (a ticker) as octal. Here they stay text, as do dates,
    which the model parses.
    """

    yaml_implicit_resolvers: Any = {}  # noqa: RUF012

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key `{key.value}` appears twice; keep one"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "bool": "true|True|TRUE|false|False|FALSE",
    "null": "null|~|",
    "int": "[-+]?(0|[1-9][0-9_]*)",
    "float": r"[-+]?[0-9][0-9_]*\.[0-9]*",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None)


def parse_rulebook(text: str, origin: str) -> Rulebook:
    """Reads a rulebook from YAML text. `origin` names the text in errors."""
    try:
        require_modest(text)
        given = yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{origin}, line {mark.line + 1}" if mark else origin
        fault = "cannot be a rulebook" if isinstance(error, OverLimitError) else "is not valid YAML"
        raise RulebookError(f"{where} {fault}: {getattr(error, 'problem', error)}.") from None
    if not isinstance(given, dict):
        raise RulebookError(f"{origin} is not a rulebook. `indexctl rulebook new CODE` writes a starter.")
    try:
        return Rulebook.model_validate(given, context={"source": text})
    except ValidationError as error:
        problems = "".join(f"\n  {line}" for line in describe_problems(error, given))
        raise RulebookError(f"{origin} is not a valid rulebook:{problems}") from None


def find_rulebook(code_or_path: str) -> Rulebook:
    """The rulebook with that code, in any case, or the one in that file."""
    path = Path(code_or_path).expanduser()
    if path.suffix.lower() in _SUFFIXES or len(path.parts) > 1:
        return _read(path)
    code = code_or_path.upper()
    found, errors = _scan(only=code)
    if code in found:
        return found[code]
    if errors:
        raise RulebookError("\n".join(errors.values()))
    known = name_some([rulebook.code for rulebook in all_rulebooks()[0]], 20)
    raise RulebookError(f"There is no index {code}. Use one of {known}, or the path of a rulebook.")


def all_rulebooks() -> tuple[list[Rulebook], dict[Path, str]]:
    """The usable rulebooks by code, and what is wrong with each of the other files."""
    found, errors = _scan()
    return [found[code] for code in sorted(found)], errors


def shipped_rulebooks() -> list[Rulebook]:
    """As shipped, whatever the home holds."""
    return [_read(path) for path in sorted(SHIPPED_FOLDER.glob("*.yaml"))]


def json_schema() -> str:
    schema: dict[str, Any] = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | Rulebook.model_json_schema()
    # The model also takes a bare list of series, and series with no settings.
    series = schema["$defs"]["CalculationRules"]["properties"]["series"]
    by_name = {key: series.pop(key) for key in ("type", "propertyNames", "minProperties")}
    by_name["additionalProperties"] = {"anyOf": [series.pop("additionalProperties"), {"type": "null"}]}
    series["anyOf"] = [by_name, {"type": "array", "items": by_name["propertyNames"], "minItems": 1}]
    return json.dumps(schema, indent=1) + "\n"


def own_folder() -> Path:
    """Where the user's rulebooks go. It may not exist yet."""
    return home() / "rulebooks"


def _scan(only: str | None = None) -> tuple[dict[str, Rulebook], dict[Path, str]]:
    found: dict[str, Rulebook] = {}
    errors: dict[Path, str] = {}
    for folder in (SHIPPED_FOLDER, own_folder()):
        claims: dict[str, dict[Path, Rulebook | None]] = {}
        for path in sorted(folder.glob("[!.]*")):
            if path.suffix.lower() not in _SUFFIXES:
                continue
            try:
                rulebook = _read(path)
                claims.setdefault(rulebook.code, {})[path] = rulebook
            except RulebookError as error:
                code = _claimed_code(path)
                claims.setdefault(code, {})[path] = None
                if only in (None, code):
                    errors[path] = str(error)
        for code, files in claims.items():
            # A broken replacement must not let the shipped rules run in its place.
            found.pop(code, None)
            first, *others = files.values()
            if first and not others:
                found[code] = first
            elif others and only in (None, code):
                clash = f"{name_some(files)} all have the code {code}. Change the code of all but one."
                errors = dict.fromkeys(files, clash) | errors
    return found, errors


def _read(path: Path) -> Rulebook:
    try:
        with path.open(encoding="utf-8-sig") as file:
            text = file.read(MAX_CHARACTERS + 1)
    except OSError as error:
        raise RulebookError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise RulebookError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    return parse_rulebook(text, str(path))


def _claimed_code(path: Path) -> str:
    """The code that a broken file seems to be for."""
    try:
        line = re.search(r"^code:\s*['\"]?(\w+)", path.read_text("utf-8-sig", errors="replace"), re.MULTILINE)
    except OSError:
        line = None
    return (line[1] if line else path.stem).upper()
