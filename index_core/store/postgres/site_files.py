"""Gives every process the same rulebooks, quality checks and load profiles, with no shared disk.

A worker, which has the DAG file and the folders beside it, stores them. The API server and the command line unpack
what is stored. Where the files are in the home instead, a machine that lacks them stops.
"""

import base64
import hashlib
import json
import logging
from collections.abc import Mapping
from pathlib import Path

from index_core.common import site
from index_core.common.files import write_if_changed
from index_core.common.home import home
from index_core.errors import InputError
from index_core.store.postgres.database import Database

_SUFFIXES = (".yaml", ".yml", ".json")
_WHAT_IT_HOLDS = {"rulebooks": "own rulebook", "expectations": "own checks", "load_profiles": "load profiles"}

Files = Mapping[str, Mapping[str, str]]


def bring_into_step(db: Database) -> None:
    """For each connection, before any of those files is read."""
    latest = db.read_rows("SELECT settings_id, digest, places FROM core.site_settings ORDER BY 1 DESC LIMIT 1")
    if site.settings.is_from_dag_file:
        site.from_database = site.Settings()
        files = _read(site.settings.folders) if site.settings.folders else None
        _store(db, files, site.settings.places, latest[0].digest if latest else _digest(None, {}))
    elif latest:
        site.from_database = site.Settings(_unpacked(db, latest[0].settings_id, latest[0].digest), latest[0].places)
    else:
        site.from_database = site.Settings()


def use_the_home(db: Database) -> None:
    """For a restored copy, which must not read the original's inbox or write to its clients' folder."""
    if digest := db.read_scalar("SELECT digest FROM core.site_settings ORDER BY settings_id DESC LIMIT 1"):
        _store(db, None, {}, digest)


def require_folders(db: Database, code: str, in_use: Mapping[str, bool]) -> None:
    """Notes which of these folders the index, or with no code a load, relies on. One that it has relied on must
    exist, or its checks or rules would lapse unseen."""
    rows = db.read_rows("SELECT folder FROM core.folders_in_use WHERE index_code = :code", code=code)
    before = {row.folder for row in rows}
    for name, is_used in in_use.items():
        if name in before and not (folder := site.own_folder(name)).is_dir():
            raise InputError(
                f"{code or 'Data'} has been {'run' if code else 'loaded'} with your {_WHAT_IT_HOLDS[name]}, but this "
                f"machine has no {folder}. Copy that folder here. To go on without it, create it empty."
            )
        if is_used and name not in before:
            db.execute(
                "INSERT INTO core.folders_in_use VALUES (:code, :name) ON CONFLICT DO NOTHING", code=code, name=name
            )
        elif name in before and not is_used:
            db.execute(
                "DELETE FROM core.folders_in_use WHERE (index_code, folder) = (:code, :name)", code=code, name=name
            )


def files_in(folder: Path) -> list[Path]:
    found = (path for path in sorted(folder.rglob("*")) if path.suffix.lower() in _SUFFIXES and path.is_file())
    return [path for path in found if not any(part.startswith(".") for part in path.relative_to(folder).parts)]


def _read(folders: Mapping[str, Path]) -> Files:
    found = {name: (folder, files_in(folder)) for name, folder in folders.items() if folder.is_dir()}
    top = folders["rulebooks"].parent
    if beside := sorted(path for pattern in site.OWN_FILES for path in top.glob(pattern) if path.is_file()):
        found["."] = top, beside
    return {
        name: {path.relative_to(folder).as_posix(): base64.b64encode(path.read_bytes()).decode() for path in paths}
        for name, (folder, paths) in found.items()
    }


def _digest(files: Files | None, places: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps([files, places], sort_keys=True).encode()).hexdigest()


def _store(db: Database, files: Files | None, places: Mapping[str, str], stored_digest: str) -> None:
    if (digest := _digest(files, places)) != stored_digest:
        insert = "INSERT INTO core.site_settings (digest, files, places) VALUES (:digest, :files, :places)"
        db.execute(insert, digest=digest, files=json.dumps(files) if files else None, places=json.dumps(places))


def _unpacked(db: Database, settings_id: int, digest: str) -> dict[str, Path] | None:
    """Each version has a folder of its own, so that work which is under way is not disturbed."""
    top = home() / "cache" / f"site-{digest[:16]}"
    if not (top / "unpacked").exists():
        files: Files | None = db.read_scalar(
            "SELECT files FROM core.site_settings WHERE settings_id = :id", id=settings_id
        )
        if files is None:
            return None
        for name, contents in files.items():
            (top / name).mkdir(parents=True, exist_ok=True)
            for path, content in contents.items():
                if not (target := (top / name / path).resolve()).is_relative_to(top):
                    raise InputError(f"The stored file {name}/{path} is outside its folder, so none was unpacked.")
                write_if_changed(target, base64.b64decode(content))
        write_if_changed(top / "unpacked", b"")
    folders = {name: top / name for name in site.OWN_FOLDERS}
    if folders != site.from_database.folders:
        for name in (name for name in site.OWN_FOLDERS if files_in(home() / name)):
            notice = "%s is not read: this database takes its %s from beside the DAG file."
            logging.getLogger("index_core").warning(notice, home() / name, name)
    return folders


def has_files(name: str) -> bool:
    return bool(files_in(site.own_folder(name)))
