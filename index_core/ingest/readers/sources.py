"""Opens paths as sheets: walks folders, unpacks archives and recognises each file's format from its content."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path, PurePath
from typing import IO, Any

from index_core.errors import InputError
from index_core.ingest.parsing.findings import Findings
from index_core.ingest.parsing.options import LoadOptions
from index_core.ingest.readers.delimited import text_sheet
from index_core.ingest.readers.profiles import best_profile, saved_profiles
from index_core.ingest.readers.sheets import HARMLESS_BYTES, MAX_BYTES, MAX_PACKING, Sheet
from index_core.ingest.readers.typed_files import parquet_sheet, workbook_sheets

_SUFFIX = r"\.(csv|tsv|tab|txt|psv|dat|gz|bz2|xz|zip|xlsx|xlsm|xlsb|xls|ods|parquet|pq)"
_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_DEEPEST = 3
_MOST_MEMBERS = 100_000


def is_litter(name: str) -> bool:
    """Whether this is a file that an operating system or an editor leaves beside the data."""
    parts = PurePath(name).parts
    return any(part.startswith((".", "~$", "__MACOSX")) for part in parts) or parts[-1] in ("Thumbs.db", "desktop.ini")


class Sources:
    """Opens the files of a load. Archives are unpacked into `scratch`, which must last while the sheets are read."""

    def __init__(self, options: LoadOptions, findings: Findings, scratch: Path) -> None:
        self._options = options
        self._findings = findings
        self._scratch = scratch
        self._numbers = count()
        self._profiles = saved_profiles() if options.use_profiles else []

    def sheets(self, paths: Sequence[Path]) -> list[Sheet]:
        found: list[Sheet] = []
        for path, source in dict(self._files(paths)).items():
            try:
                found += self._open_by_profile(path, source, path.name, 0, self._options)
            except InputError as error:
                self._findings.refuse(error.message)
            except OSError as error:
                self._findings.refuse(f"{source} cannot be read: {error.strerror or error}.")
        return found

    def _files(self, paths: Sequence[Path]) -> Iterator[tuple[Path, str]]:
        for path in paths:
            if path.is_dir():
                inside = {str(file.relative_to(path)): file for file in sorted(path.rglob("*")) if file.is_file()}
                tables = [name for name in inside if self._is_table(name, str(path))]
                if not tables:
                    raise InputError(f"{path} holds no CSV, workbook, Parquet or archive file. Check the folder.")
                yield from ((inside[name], str(inside[name])) for name in tables)
            elif path.exists():
                yield path, str(path)
            else:
                raise InputError(f"{path} does not exist. Check the path.")

    def _is_table(self, name: str, container: str) -> bool:
        if is_litter(name) or re.match("readme|licen[cs]e", PurePath(name).name, re.IGNORECASE):
            return False
        if not (known := bool(re.search(_SUFFIX + "$", name, re.IGNORECASE))):
            self._findings.warn(f"{container}/{name}", "passed over, as its name is not that of a table.")
        return known

    def _open_by_profile(self, path: Path, source: str, name: str, depth: int, options: LoadOptions) -> list[Sheet]:
        """Opens a file with its saved profile, or else with `options`, which are the load's or its archive's."""
        profile = best_profile(self._profiles, PurePath(name).name)
        if profile:
            options = profile.options_for(PurePath(name).name, self._options)
        sheets = self._open(path, source, name, depth, options)
        for sheet in sheets:
            if profile and not sheet.options:
                sheet.options = options
                sheet.form = f"{sheet.form}; by the profile {profile.pattern}"
        return sheets

    def _open(self, path: Path, source: str, name: str, depth: int, options: LoadOptions) -> list[Sheet]:
        if not path.is_file():  # a pipe can be read only once
            with path.open("rb") as pipe:
                path = self._unpack(pipe, source, MAX_BYTES)
        size = path.stat().st_size
        if size > MAX_BYTES or depth > _DEEPEST:
            raise InputError(f"{source} is over {MAX_BYTES >> 30} GB, or packed too many times. Split or unpack it.")
        with path.open("rb") as file:
            start = file.read(8)
        stem = re.sub(f"({_SUFFIX})+$", "", PurePath(name).name, flags=re.IGNORECASE)
        room = min(max(size * MAX_PACKING, HARMLESS_BYTES), MAX_BYTES)
        try:
            if opener := next((opener for magic, opener in _PACKED.items() if start.startswith(magic)), None):
                with opener(path) as packed:
                    return self._open(self._unpack(packed, source, room), source, name, depth + 1, options)
            if start.startswith(b"PK\x03\x04") and not _is_workbook(path):
                return self._archive(path, source, stem, room, depth, options)
            if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                return workbook_sheets(path, source, stem, options.sheet)
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile, NotImplementedError):
            raise InputError(f"{source} is damaged or cut short, and cannot be unpacked. Fetch it again.") from None
        if start.startswith(b"PAR1"):
            return [parquet_sheet(path, source, stem)]
        return [text_sheet(path, source, stem, options.encoding, self._findings)]

    def _archive(self, path: Path, source: str, stem: str, room: int, depth: int, options: LoadOptions) -> list[Sheet]:
        sheets = []
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if not m.is_dir() and self._is_table(m.filename, source)]
            if sum(member.file_size for member in members) > room or len(members) > _MOST_MEMBERS:
                raise _too_large(source, room)
            if not members or any(member.flag_bits & 1 for member in members):
                raise InputError(f"{source} holds no table, or needs a password. Unpack it and load its files.")
            for member in members:
                with archive.open(member) as packed:
                    unpacked = self._unpack(packed, source, member.file_size)
                name = member.filename
                sheets += self._open_by_profile(unpacked, f"{source}/{name}", name, depth + 1, options)
        if len(sheets) == 1:
            sheets[0].names += (stem,)
        return sheets

    def _unpack(self, packed: IO[bytes], source: str, room: int) -> Path:
        target = self._scratch / str(next(self._numbers))
        with target.open("wb") as file:
            while block := packed.read(2**20):
                if file.tell() + len(block) > room:
                    raise _too_large(source, room)
                file.write(block)
        return target


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def _too_large(source: str, room: int) -> InputError:
    return InputError(f"{source} unpacks to over {room >> 20:,} MB, the limit for its size. Unpack it yourself first.")
