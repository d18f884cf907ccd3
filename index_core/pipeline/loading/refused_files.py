"""The files that the inbox refused, and whose rows are still not in."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

from index_core.common import site
from index_core.common.files import arrived_at, on_this_machine, sha256_of
from index_core.common.text import printable
from index_core.errors import InputError
from index_core.ingest.readers.mended_copies import is_mended_copy
from index_core.store import audit
from index_core.store.market import load_checks
from index_core.store.postgres.database import Database
from index_core.store.results.attention import Item

_REASON = ".reason.txt"
# The folders of days. Others, such as `sources/`, are not the inbox's own.
_DAYS = "[0-9]*"


def waiting(db: Database) -> Iterator[Item]:
    """The files that are still in `refused/`, unless the same file or a mended copy has been loaded since."""
    refused = {}
    for reason in _folder().glob(f"{_DAYS}/*{_REASON}"):
        with suppress(FileNotFoundError):
            if (path := reason.with_name(reason.name.removesuffix(_REASON))).exists():
                refused[path] = _moment(reason.stat().st_mtime), reason.read_text(errors="replace")
    if not refused:
        return
    earliest = min(when for when, _ in refused.values())
    recorded = load_checks.files_loaded_since(db, earliest)
    # A corrected file may change no row, and so leave no load on record.
    days = (day for day in (site.place("inbox") / "loaded").glob(_DAYS) if day.name >= str(earliest.date()))
    dropped = [(path, _moment(arrived_at(path))) for day in days for path in day.glob("*")]
    for path, (when, why) in refused.items():
        names = (path.name, _as_dropped(path))
        since = [(Path(file), sha256) for file, sha256, at in recorded if at > when]
        copies = [(copy, None) for copy, at in dropped if at > when and _as_dropped(copy) in names]
        later = [*copies, *((file, sha256) for file, sha256 in since if file.name in names)]
        if _sha256(path, when) in {sha256 for _, sha256 in since} or any(
            _is_mended_by(path, when, why, *each) for each in later
        ):
            with suppress(OSError):  # remembered, as the copy may be overwritten or removed
                _close(path, "mended")
            continue
        subject = printable(f"{path.parent.name}/{path.name}")
        message = printable(f"The inbox refused {path.name}. {' '.join(why.split())[:600]}")
        remedy = f"Mend it and load it under the same name, or remove inbox/refused/{subject}."
        yield Item(None, "file_refused", subject, "warning", when, message, remedy)


def dismiss(db: Database, subject: str, actor: str) -> None:
    """Closes the item for a refused file that will not be loaded. The file stays where it is."""
    if subject not in {item.subject for item in waiting(db)}:
        raise InputError(f"No refused file called {subject} is waiting.")
    with db.transaction():
        audit.record(db, actor, "file_dismissed", file=subject)
        _close(_folder() / subject, "dismissed")


def _close(path: Path, outcome: str) -> None:
    path.with_name(path.name + _REASON).rename(path.with_name(f"{path.name}.{outcome}.txt"))


# In both caches, `refused_at` tells apart two files that had one path in turn.
@lru_cache(maxsize=1024)
def _sha256(path: Path, refused_at: datetime) -> str:
    with suppress(OSError):
        return sha256_of(path)
    return ""


@lru_cache(maxsize=4096)
def _is_mended_by(path: Path, refused_at: datetime, why: str, later: Path, sha256: str | None) -> bool:
    """`sha256` is that of `later` when it was loaded, if it lies outside the inbox and so may have changed."""
    with suppress(OSError), on_this_machine(path) as refused, on_this_machine(later) as copy:
        now = sha256_of(copy)
        return sha256 in (None, now) and (now == sha256_of(refused) or is_mended_copy(refused, why, copy))
    return False


def _folder() -> Path:
    return site.place("inbox") / "refused"


def _as_dropped(path: Path) -> str:
    """The file's original name, without the number that a day's second file of that name is given."""
    bare = re.sub(r"^\d+-", "", path.name)
    return bare if bare and path.with_name(bare).exists() else path.name


def _moment(timestamp: float) -> datetime:
    return datetime.fromtimestamp(timestamp, UTC)
