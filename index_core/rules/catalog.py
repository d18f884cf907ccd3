"""Finds rulebooks, shipped or the user's own, and reads their YAML strictly."""

import json
import re
from collections.abc import Collection, Iterable
from datetime import date, timedelta
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from index_core.calculation.settings import SERIES_LABELS
from index_core.common import site
from index_core.common.home import shipped
from index_core.common.yaml_limits import MAX_CHARACTERS, OverLimitError, require_modest
from index_core.errors import RulebookError, name_some
from index_core.messages import command, joined
from index_core.rules import rulebook_files
from index_core.rules.model.changes import merge
from index_core.rules.model.problems import describe_problems
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.rulebook_files import SUFFIXES

SHIPPED_FOLDER = Path(__file__).resolve().parent.parent / "rulebooks"
STARTER = Path(__file__).with_name("starter.yaml")
# Each version is checked as a whole rulebook.
_MOST_VALUES_IN_ALL_VERSIONS = 1_000_000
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
    return _parse(text, origin, ())


def extended_name(text: str, origin: str) -> str | None:
    """The code or path that a rulebook's text extends, if any. No file is read."""
    given = _mapping(text, origin)
    return str(given["extends"]) if "extends" in given else None


def old_and_new_rules(rulebook: Rulebook, day: date) -> dict[str, Rulebook]:
    """The rules just before and just after the version of that day, each as if it had always applied."""
    starts = [version.effective_from for version in rulebook.versions]
    if day not in starts:
        raise RulebookError(
            f"{rulebook.code} has no version of {day}. Its versions are of: {name_some(starts) or 'none'}."
        )
    written = _mapping(rulebook.source, rulebook.code).get("versions", [])
    always = [each | {"effective_from": date(1800, 1, 1) + timedelta(at)} for at, each in enumerate(written)]
    counts = {"Old rules": starts.index(day), "New rules": starts.index(day) + 1}
    return {name: changed_rulebook(rulebook, {"versions": always[:count]}) for name, count in counts.items()}


def changed_rulebook(base: Rulebook | dict[str, Any], changes: dict[str, Any]) -> Rulebook:
    """A rulebook, or its keys, with changes merged in. Its source is the whole of the result."""
    origin, folder = ("The rulebook", None) if isinstance(base, dict) else (base.code, base.folder)
    try:
        given = merge(base if isinstance(base, dict) else _mapping(base.source, origin), changes, "changes")
    except ValueError as error:
        raise RulebookError(f"{origin} cannot be changed in that way: {error}.") from None
    return _parse(_as_yaml(given), origin, (folder / "changed.yaml",) if folder else ())


def _as_yaml(given: dict[str, Any]) -> str:
    return str(yaml.safe_dump(given, sort_keys=False, allow_unicode=True, default_flow_style=None, width=116))


def _parse(text: str, origin: str, files: tuple[Path, ...]) -> Rulebook:
    """Validates a rulebook's text. `files` are those that extend it, followed by its own."""
    given = _mapping(text, origin)
    if "extends" in given:
        given = _extended(given, origin, files)
        text = _as_yaml(given)
        given = _mapping(text, origin)
    try:
        return Rulebook.model_validate(given, context={"source": text, "folder": files[-1].parent if files else None})
    except ValidationError as error:
        problems = "".join(f"\n  {line}" for line in describe_problems(error, given))
        raise RulebookError(f"{origin} is not a valid rulebook:{problems}") from None


def _mapping(text: str, origin: str) -> dict[str, Any]:
    try:
        values = require_modest(text)
        given = yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{origin}, line {mark.line + 1}" if mark else origin
        fault = "cannot be a rulebook" if isinstance(error, OverLimitError) else "is not valid YAML"
        raise RulebookError(f"{where} {fault}: {getattr(error, 'problem', error)}.") from None
    except (LookupError, AttributeError, TypeError):  # the library's answer to the likes of `!!bool maybe`
        raise RulebookError(f"{origin} has a value that does not fit its `!!` tag. Remove the tag.") from None
    if not isinstance(given, dict):
        raise RulebookError(
            f"{origin} is not a rulebook. Write a starter with " + command("rulebook new", "CODE") + "."
        )
    if isinstance(versions := given.get("versions"), list) and values * len(versions) > _MOST_VALUES_IN_ALL_VERSIONS:
        raise RulebookError(
            f"{origin} cannot be a rulebook: its values times its versions are over the limit of "
            f"{_MOST_VALUES_IN_ALL_VERSIONS:,}. Use fewer of either."
        )
    return given


def _extended(given: dict[str, Any], origin: str, files: tuple[Path, ...]) -> dict[str, Any]:
    """Merges a rulebook into the one that it extends.

    The result becomes its source, so that what is stored does not change when the other file does.
    """
    name = str(given.pop("extends"))
    invalid = f"{origin} is not a valid rulebook:\n  "
    found = _files_named(name, files[-1].parent if files else None)
    # A file in the home may extend the shipped rulebook that it replaces.
    if not (others := [path for path in found if path not in files]):
        why = "it leads back to this file; break the circle" if found else "no rulebook has that code or path"
        raise RulebookError(f"{invalid}extends: {name} cannot be used, as {why}")
    base = _mapping(_read(others[0], files).source, str(others[0]))
    base = {key: value for key, value in base.items() if key not in ("code", "name", "live_from")}
    for section in ("series", "derived"):
        listed = base.get("calculation", {}).get(section)
        for series in listed.values() if isinstance(listed, dict) else ():
            for label in SERIES_LABELS:
                (series or {}).pop(label, None)
    try:
        merged = merge(base, given, "extends")
    except ValueError as error:
        raise RulebookError(f"{invalid}{error}") from None
    return {key: merged[key] for key in ("code", "name") if key in merged} | merged


def _files_named(name: str, near: Path | None) -> list[Path]:
    """The files with that path or code, nearest first: in `near`, in the home, shipped, or among the examples."""
    if Path(name).suffix.lower() in SUFFIXES:
        path = ((near or Path()) / Path(name).expanduser()).resolve()
        return [path] if path.is_file() else []
    folders = dict.fromkeys(filter(None, (near, own_folder(), SHIPPED_FOLDER, examples_folder())))
    files = (file for folder in folders for file in rulebook_files.plain_codes(folder).items())
    code = name.upper()
    return [path.resolve() for path, plain in files if (plain or claimed_code(path)) == code]


def related_rulebook(rulebook: Rulebook, code: str) -> Rulebook:
    """The rulebook of an index on which this one depends."""
    if not (found := _files_named(code, rulebook.folder)):
        raise RulebookError(
            f"{rulebook.code} reads the index {code}, but no rulebook has that code. Put one in {own_folder()}."
        )
    return _read(found[0])


def dependencies(rulebook: Rulebook, _chain: tuple[str, ...] = ()) -> list[Rulebook]:
    """The rulebooks of all the indexes on which it depends, each listed after its own dependencies."""
    chain = (*_chain, rulebook.code)
    found = dict[str, Rulebook]()
    for code in rulebook.depends_on:
        if code in chain:
            raise RulebookError(_circle_error([*chain, code]))
        other = related_rulebook(rulebook, code)
        found |= {each.code: each for each in (*dependencies(other, chain), other)}
    return list(found.values())


def examples_folder() -> Path:
    return shipped("examples")


def find_model(name: str) -> Rulebook:
    """As `find_rulebook`, or an example by its file's name or its code."""
    examples = {path.stem: path for path in sorted(examples_folder().glob("*.yaml"))}
    try:
        return find_rulebook(name)
    except RulebookError as error:
        for stem, path in examples.items():
            if name.lower().replace("-", "_") in (stem, claimed_code(path).lower()):
                return _read(path)
        raise RulebookError(error.message + f" The examples are {', '.join(examples)}.") from None


def find_rulebook(code_or_path: str) -> Rulebook:
    """The rulebook with that code, in any case, or the one in that file."""
    path = Path(code_or_path).expanduser()
    if path.suffix.lower() in SUFFIXES or len(path.parts) > 1:
        return _read(path)
    code = code_or_path.upper()
    found, errors = _scan(only=[code])
    if code in found:
        return found[code]
    if errors:
        raise RulebookError(joined("\n", errors.values()))
    known = name_some([rulebook.code for rulebook in all_rulebooks()[0]], 20)
    raise RulebookError(
        f"There is no index {code}. Use one of {known}, or the path of a rulebook. "
        f"Your own rulebooks are read from {own_folder()}."
    )


def find_rulebooks(codes: Collection[str]) -> tuple[dict[str, Rulebook], dict[str, RulebookError]]:
    """As `find_rulebook` for many codes, reading the folders once. Returns those found, and the others' errors."""
    found = _scan(only=codes)[0]
    failures = {}
    for code in (code for code in codes if code not in found):
        try:
            found[code] = find_rulebook(code)
        except RulebookError as error:
            failures[code] = error
    return {code: found[code] for code in codes if code in found}, failures


def rulebook_codes() -> set[str]:
    """The codes of all the rulebook files, valid or not. Most are read without parsing the file."""
    files = rulebook_files.plain_codes(SHIPPED_FOLDER) | rulebook_files.plain_codes(own_folder())
    return {plain or _parsed_code(path) for path, plain in files.items()}


def _parsed_code(path: Path) -> str:
    try:
        return _read(path).code
    except RulebookError:
        return claimed_code(path)


def all_rulebooks() -> tuple[list[Rulebook], dict[Path, str]]:
    """The usable rulebooks by code, and what is wrong with each of the other files."""
    found, errors = _scan()
    return [found[code] for code in sorted(found)], errors


def shipped_rulebooks() -> list[Rulebook]:
    """The rulebooks as shipped, ignoring any replacements in the home."""
    return [_read(path) for path in sorted(SHIPPED_FOLDER.glob("*.yaml"))]


def json_schema() -> str:
    """The JSON Schema of a rulebook file."""
    schema: dict[str, Any] = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | Rulebook.model_json_schema()
    # The model also takes a bare list of series, and series with no settings.
    series = schema["$defs"]["CalculationRules"]["properties"]["series"]
    by_name = {key: series.pop(key) for key in ("type", "propertyNames", "minProperties")}
    by_name["additionalProperties"] = {"anyOf": [series.pop("additionalProperties"), {"type": "null"}]}
    series["anyOf"] = [by_name, {"type": "array", "items": by_name["propertyNames"], "minItems": 1}]
    # These are resolved before the model sees them.
    kind = schema["properties"]["attributes"]["patternProperties"]
    for pattern, plain in kind.items():
        whole_list = {"type": "boolean", "description": "Whether only the rows of the latest `as_of` count."}
        keys = {"kind": plain | {"description": "The attribute's type."}, "whole_list": whole_list}
        kind[pattern] = {
            "anyOf": [
                plain,
                {"properties": keys, "required": ["kind"], "additionalProperties": False, "type": "object"},
            ]
        }
    whole = {key: schema.pop(key) for key in ("properties", "required", "additionalProperties")}
    extends = {"type": "string", "description": "The code or path of a rulebook. The other keys are changes to it."}
    changes: dict[str, Any] = {key: {} for key in whole["properties"]} | {"extends": extends}
    schema["anyOf"] = [whole, whole | {"properties": changes, "required": ["extends", "code", "name"]}]
    return json.dumps(schema, indent=1) + "\n"


def own_folder() -> Path:
    """Where the user's rulebooks go. It may not exist yet."""
    return site.own_folder("rulebooks")


def _scan(only: Collection[str] | None = None) -> tuple[dict[str, Rulebook], dict[Path, str]]:
    """The valid rulebooks by code, and the errors by file. `only` limits it to those codes and their dependencies."""
    found: dict[str, Rulebook] = {}
    errors: dict[Path, str] = {}
    paths: dict[str, Path] = {}
    with rulebook_files.one_look():
        wanted = only
        seen = set(only or ())
        while wanted is None or wanted:
            for folder in (SHIPPED_FOLDER, own_folder()):
                for code, files in _files_by_code(folder, wanted).items():
                    # A broken replacement must not let the shipped rules run in its place.
                    found.pop(code, None)
                    (path, first), *others = files.items()
                    if isinstance(first, Rulebook) and not others:
                        found[code] = first
                        paths[code] = path
                    elif only is None or code in only:
                        clash = f"{name_some(files)} all have the code {code}. Change the code of all but one."
                        errors |= {path: each if isinstance(each, str) else clash for path, each in files.items()}
            wanted = {code for book in found.values() for code in book.depends_on} - seen if only else set()
            seen |= wanted
    while circle := _circle(found):
        for code in circle[1:]:
            del found[code]
            if only is None or code in only:
                errors[paths[code]] = _circle_error(circle)
    return found, errors


def _files_by_code(folder: Path, codes: Collection[str] | None) -> dict[str, dict[Path, Rulebook | str]]:
    """The folder's files by code, each with its rulebook or with what is wrong with it."""
    by_code: dict[str, dict[Path, Rulebook | str]] = {}
    for path, plain in rulebook_files.plain_codes(folder).items():
        if codes is None or plain is None or plain in codes:
            try:
                rulebook = _read(path)
                by_code.setdefault(rulebook.code, {})[path] = rulebook
            except RulebookError as error:
                by_code.setdefault(claimed_code(path), {})[path] = error.message
    return {code: files for code, files in by_code.items() if codes is None or code in codes}


def _circle(rulebooks: dict[str, Rulebook]) -> list[str]:
    try:
        TopologicalSorter({code: rulebook.depends_on for code, rulebook in rulebooks.items()}).prepare()
    except CycleError as cycle:
        return list(cycle.args[1][::-1])
    return []


def _circle_error(codes: Iterable[str]) -> str:
    return f"{' reads '.join(codes)}, so none can be run first. Break the circle."


def _read(path: Path, extended_by: tuple[Path, ...] = ()) -> Rulebook:
    try:
        with path.open(encoding="utf-8-sig") as file:
            text = file.read(MAX_CHARACTERS + 1)
    except OSError as error:
        raise RulebookError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise RulebookError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    return _parse(text, str(path), (*extended_by, path.resolve()))


def claimed_code(path: Path) -> str:
    """The code that a broken file seems to be for."""
    try:
        line = re.search(r"^code:\s*['\"]?(\w+)", path.read_text("utf-8-sig", errors="replace"), re.MULTILINE)
    except OSError:
        line = None
    return (line[1] if line else path.stem).upper()
