"""A team's own Great Expectations suites, in the home's `expectations/`. Reading them imports nothing heavy.

`STAGE.json` is for every index, `CODE/STAGE.json` for one, and `DATASET.json` for loads. A name may go on after a
dot, as in `weight.compliance.json`.
"""

import json
import re
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from index_core.common import site
from index_core.data.datasets import DATASETS
from index_core.errors import InputError
from index_core.quality.suites import SHOWN, suite_definitions

_SEVERITIES = ("critical", "warning", "info")


@dataclass(frozen=True)
class OwnCheck:
    """One of a team's own checks.

    `target` is a stage or a dataset. `expectation` has its defaults filled in, so it has the form of a shipped one.
    """

    file: str
    target: str
    expectation: dict[str, Any]

    @property
    def name(self) -> str:
        return str(self.expectation["meta"]["check"])

    @property
    def blocks(self) -> bool:
        return bool(self.expectation["severity"] == "critical")


def own_folder() -> Path:
    return site.own_folder("expectations")


def checks_of_index(code: str) -> list[OwnCheck]:
    """The team's checks for every stage of an index. An unusable file raises, so no check is silently skipped."""
    stages = list(suite_definitions())
    files = [file for file in _files(own_folder()) if _target(file) not in DATASETS]
    files += [file for folder in _index_folders() if folder.name.upper() == code for file in _files(folder)]
    for file in files:
        if _target(file) not in stages:
            also = f", or after a dataset ({', '.join(DATASETS)})" if file.parent == own_folder() else ""
            raise InputError(f"{file} would never run. Name it after a stage ({', '.join(stages)}){also}.")
    return _read_all(files)


def checks_of_dataset(dataset: str) -> list[OwnCheck]:
    return _read_all([file for file in _files(own_folder()) if _target(file) == dataset])


def stray_folders(codes: Collection[str]) -> list[Path]:
    return [folder for folder in _index_folders() if folder.name.upper() not in codes]


def _index_folders() -> list[Path]:
    return sorted(path for path in own_folder().glob("[!.]*") if path.is_dir())


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() == ".json")


def _target(file: Path) -> str:
    return file.name.partition(".")[0].lower()


def _read_all(files: list[Path]) -> list[OwnCheck]:
    shipped = {each["meta"]["check"] for suite in suite_definitions().values() for each in suite["expectations"]}
    checks: list[OwnCheck] = []
    for file in files:
        shown_as = str("expectations" / file.relative_to(own_folder()))
        target = _target(file)
        for number, given in enumerate(_expectations_in(file), 1):
            taken = shipped | {check.name for check in checks if check.target == target}
            try:
                checks.append(OwnCheck(shown_as, target, _completed(given, shown_as, taken)))
            except ValueError as error:
                raise InputError(f"{file}, expectation {number}: {error}") from None
    return checks


def _expectations_in(file: Path) -> list[Any]:
    try:
        suite = json.loads(file.read_bytes())
    except (ValueError, OSError) as error:
        raise InputError(f"{file} cannot be read as JSON: {error}. Mend it, or move it away.") from None
    listed = suite.get("expectations") if isinstance(suite, dict) else None
    if not isinstance(listed, list):
        raise InputError(f'{file} is not a Great Expectations suite: it needs a list called "expectations".')
    return listed


def _completed(given: Any, file: str, taken: set[str]) -> dict[str, Any]:
    if not (isinstance(given, dict) and isinstance(given.get("type"), str)):
        raise ValueError('it needs a "type", such as expect_column_values_to_be_between.')
    if unknown := given.keys() - {
        "type",
        "kwargs",
        "meta",
        "severity",
        "description",
        "notes",
        "id",
        "rendered_content",
    }:
        raise ValueError(f'{", ".join(sorted(unknown))} is not a key of an expectation. Arguments go in "kwargs".')
    kwargs = given.get("kwargs") or {}
    meta = given.get("meta") or {}
    if not (isinstance(kwargs, dict) and isinstance(meta, dict)):
        raise ValueError('"kwargs" and "meta" must each be an object.')
    severity = str(given.get("severity") or "critical").lower()
    if severity not in _SEVERITIES:
        raise ValueError(f"its severity must be one of {', '.join(_SEVERITIES)}.")
    kind = re.sub(r"^expect_(column_values_to_|column_|table_)?", "", given["type"])
    name = str(meta.get("check") or re.sub(r"\W+", "_", f"{kwargs.get('column', 'table')}_{kind}"))
    if name in taken and not meta.get("check"):
        # Name it by its arguments, not its position, so that a waiver never transfers to another check.
        name += f"_{zlib.crc32(json.dumps([kwargs, severity], sort_keys=True).encode()):08x}"
    if name in taken:
        raise ValueError(f'another check is already called {name}. Name this one with "meta": {{"check": "NAME"}}.')
    if not re.fullmatch(r"[\w.-]+", name):
        raise ValueError(f"{name!r} cannot name a check. Use letters, digits and underscores.")
    if meta.get("show", "text") not in SHOWN:
        raise ValueError(f'"show" must be one of {", ".join(SHOWN)}.')
    terms = ", ".join(f"{key} {value}" for key, value in kwargs.items())
    return {
        "type": given["type"],
        "kwargs": kwargs,
        "severity": severity,
        "description": str(given.get("description") or f"Not met: {given['type']} ({terms})."),
        "meta": {
            "check": name,
            "remedy": str(meta.get("remedy") or f"Correct the data, or the check in {file}."),
            "show": meta.get("show", "text"),
            "waivable": meta.get("waivable", True) is not False,
        },
    }
