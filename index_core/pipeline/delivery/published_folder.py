"""Keeps each index's published folder the same as the record, and tells where it is not.

A mark in the folder names the last version written there. If the record does not know that version, as after a
restore, the whole folder is compared.
"""

import hashlib
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from index_core.common import clock, site
from index_core.common.files import reaching, read_all, write_if_changed
from index_core.errors import StoreError, name_some
from index_core.messages import command
from index_core.store import audit
from index_core.store.postgres.database import Database
from index_core.store.results import attention, file_record
from index_core.store.results.attention import Item
from index_core.store.results.file_record import EARLIER_VERSIONS, Publication

KINDS = ("daily", "reviews", "corrections", "notices")
_MARK = ".published.json"
# How many of the latest files are compared at each look. `verify --files` compares all.
_WATCHED = 40
_AT_ONCE = 100
_ITEM, _FOUND_BY_VERIFY = "published_file", "any"


def folder_of(code: str) -> Path:
    return site.place("published") / code


def write(db: Database, code: str, actor: str, *, everything: bool = False) -> list[Path]:
    """Writes what is new on record, and again what is missing or altered. Returns the files that it changed."""
    folder = folder_of(code)
    if not (watched := file_record.newest(db, code, _WATCHED)):
        return []
    mark = _mark(db, code)
    flagged = attention.observed(db, _ITEM, code)
    everything = everything or mark == -1 or _FOUND_BY_VERIFY in flagged
    due = file_record.changed_since(db, code, 0 if everything else mark)
    stale = _differing(folder, list(dict.fromkeys(due + watched)))
    for each, found in stale.items():
        if found and not (each.version > 1 and file_record.knows(db, each, hashlib.sha256(found).hexdigest())):
            _keep_aside(folder, each.place, found)
        if each.sha256:
            write_if_changed(folder / each.place, file_record.content(db, each))
        else:
            _remove(folder / each.place)
    for path in _strays(folder, due) if everything else ():
        _keep_aside(folder, path, (folder / path).read_bytes())
        _remove(folder / path)
    write_if_changed(folder / _MARK, json.dumps([watched[0].publication_id, watched[0].sha256]).encode())
    if repaired := [each.place for each in stale if max(each.publication_id, each.replaced_by or 0) <= mark]:
        audit.record(db, actor, "files_rewritten", index_code=code, files=name_some(repaired))
    if flagged:
        attention.observe(db, (_ITEM,), [], code)
    return [folder / each.place for each in stale if each.sha256 and not each.replaced_by]


def verify(db: Database, code: str) -> list[str]:
    """Every difference between the folder and the record. They need attention until the files are written again."""
    with db.holding(f"publishing {code}"), reaching(folder := folder_of(code)):
        on_record = file_record.changed_since(db, code, 0)
        found = _in_words(_differing(folder, on_record))
        found += [f"{path} is not on record" for path in _strays(folder, on_record)]
    attention.observe(db, (_ITEM,), [_item(code, _FOUND_BY_VERIFY, found)] if found else [], code)
    return [f"{each}." for each in found]


def look(db: Database, code: str | None) -> None:
    """Notes where the latest files are not as on record. A machine that has another folder cannot tell."""
    written_to, watched = file_record.folders(db), file_record.newest(db, code, _WATCHED)
    for each in {file.index_code for file in watched}:
        with suppress(StoreError), db.holding_if_free(f"publishing {each}") as is_at_rest:
            if is_at_rest and written_to.get(each) == str(folder := folder_of(each)):
                latest = file_record.newest(db, each, sum(file.index_code == each for file in watched))
                with reaching(folder):
                    found = _in_words(_differing(folder, latest))
                    found += ["it has files from before the database was restored"] * (_mark(db, each) == -1)
                seen = [_item(each, "latest", found)] if found else []
                attention.observe(db, (_ITEM,), seen, each, subjects=["latest"])


def _item(code: str, subject: str, differences: Iterable[str]) -> Item:
    message = f"The published folder differs from the record: {name_some(differences, 4)}."
    remedy = "The next close writes it again. To do so now, use " + command("publish", code) + "."
    return Item(code, _ITEM, subject, "critical", clock.now(), message, remedy)


def _mark(db: Database, code: str) -> int:
    """The last version that was written in the folder: 0 if it names none, and -1 if the record does not know it."""
    try:
        publication_id, sha256 = json.loads((folder_of(code) / _MARK).read_bytes())
        return int(publication_id) if file_record.has(db, code, int(publication_id), sha256) else -1
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return 0


def _differing(folder: Path, files: Sequence[Publication]) -> dict[Publication, bytes | None]:
    """The versions that are not in their place, each with what is there instead. Manifests come last."""
    files = sorted(files, key=lambda each: each.name == file_record.MANIFEST)
    stale = {}
    for some in (files[at : at + _AT_ONCE] for at in range(0, len(files), _AT_ONCE)):
        for each, found in zip(some, read_all([folder / each.place for each in some]), strict=True):
            if each.sha256 != (None if found is None else hashlib.sha256(found).hexdigest()):
                stale[each] = found
    return stale


def _in_words(stale: dict[Publication, bytes | None]) -> list[str]:
    return [
        f"{each.place} {'is missing' if found is None else 'has been altered' if each.sha256 else 'was withdrawn'}"
        for each, found in stale.items()
    ]


def _strays(folder: Path, on_record: Sequence[Publication]) -> list[str]:
    files = (path for kind in KINDS for path in (folder / kind).rglob("[!.]*") if path.is_file())
    return sorted({path.relative_to(folder).as_posix() for path in files} - {each.place for each in on_record})


def _keep_aside(folder: Path, path: str, content: bytes) -> None:
    """Someone may have read it, so it is evidence."""
    place = Path(path)
    name = place.with_suffix(f".{hashlib.sha256(content).hexdigest()[:8]}{place.suffix}").as_posix()
    write_if_changed(folder / EARLIER_VERSIONS / "not_on_record" / name, content)


def _remove(path: Path) -> None:
    path.unlink()
    if not hasattr(path, "fs") and not any(path.parent.iterdir()):  # an object store has no empty folders
        path.parent.rmdir()
