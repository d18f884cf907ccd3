"""The record of published files: every version of each, with its hash and its contents."""

import hashlib
import json
import zlib
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import PurePosixPath
from typing import Any

from index_core.store.postgres.database import Database
from index_core.store.results.publications import Watermark

MANIFEST = "manifest.json"
EARLIER_VERSIONS = "versions"
# Each close adds rows to it. A version that the next one begins with is kept only as that part of the next.
HISTORY = "levels.csv"
COLUMNS = "publication_id, index_code, path, version, sha256, bytes, published_at, replaced_by"
_HAS_A_PLACE = "(replaced_by IS NULL OR content IS NOT NULL)"


@dataclass(frozen=True)
class Publication:
    """One version of one file."""

    publication_id: int
    index_code: str
    path: str
    version: int
    # None if this version withdraws the file.
    sha256: str | None
    bytes: int
    published_at: datetime
    replaced_by: int | None

    @property
    def folder(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def place(self) -> str:
        """Where it lies in the index's published folder."""
        path = PurePosixPath(self.path)
        return (
            f"{EARLIER_VERSIONS}/{path.with_suffix(f'.v{self.version}{path.suffix}')}"
            if self.replaced_by
            else self.path
        )


def add(db: Database, code: str, files: Mapping[str, bytes | None]) -> list[Publication]:
    """Records a new version of each file whose contents have changed. None withdraws a file."""
    before = {each.path: each for each in _read(db, code, "replaced_by IS NULL AND path = ANY(:paths)", paths=[*files])}
    added = []
    for path, raw in files.items():
        old, sha256 = before.get(path), None if raw is None else hashlib.sha256(raw).hexdigest()
        if sha256 == (old and old.sha256):
            continue
        extends = bool(old and raw and path == HISTORY and hashlib.sha256(raw[: old.bytes]).hexdigest() == old.sha256)
        (row,) = db.rows(
            f"""WITH new AS (INSERT INTO core.publications (index_code, path, version, sha256, bytes, content)
                VALUES (:code, :path, :version, :sha256, :bytes, :content) RETURNING {COLUMNS}),
            old AS (UPDATE core.publications SET replaced_by = (SELECT publication_id FROM new),
                content = CASE WHEN NOT :extends THEN content END WHERE publication_id = :old)
            SELECT * FROM new""",
            code=code,
            path=path,
            version=old.version + 1 if old else 1,
            sha256=sha256,
            bytes=len(raw or b""),
            content=None if raw is None else zlib.compress(raw, 1),
            extends=extends,
            old=old and old.publication_id,
        )
        added.append(Publication(*row))
    return added


def content(db: Database, publication: Publication) -> bytes:
    stored = db.read_scalar(
        """SELECT content FROM core.publications WHERE (index_code, path) = (:code, :path) AND version >= :version
        AND content IS NOT NULL ORDER BY version LIMIT 1""",
        code=publication.index_code,
        path=publication.path,
        version=publication.version,
    )
    return zlib.decompress(stored)[: publication.bytes]


def current(db: Database, code: str, folder: str) -> list[Publication]:
    """The files that stand in a folder, and in those below it."""
    inside = "path BETWEEN :folder || '/' AND :folder || '0' AND replaced_by IS NULL AND sha256 IS NOT NULL"
    return sorted(_read(db, code, inside, folder=folder), key=lambda each: each.path)


def recorded(db: Database, code: str, paths: Collection[str]) -> set[str]:
    return {each.path for each in _read(db, code, "path = ANY(:paths)", paths=list(paths))} if paths else set()


def changed_since(db: Database, code: str, publication_id: int) -> list[Publication]:
    """The versions that have come, or moved among the earlier versions, after that one."""
    return _read(db, code, f"(publication_id > :id OR replaced_by > :id) AND {_HAS_A_PLACE}", id=publication_id)


def newest(db: Database, code: str | None, count: int) -> list[Publication]:
    """The latest files of one index, or of all."""
    rows = db.read_rows(
        f"""SELECT {COLUMNS} FROM core.publications WHERE replaced_by IS NULL
        {"AND index_code = :code" if code else ""} ORDER BY publication_id DESC LIMIT :count""",
        code=code,
        count=count,
    )
    return [Publication(*row) for row in rows]


def has(db: Database, code: str, publication_id: int, sha256: str | None) -> bool:
    return any(each.sha256 == sha256 for each in _read(db, code, "publication_id = :id", id=publication_id))


def knows(db: Database, file: Publication, sha256: str) -> bool:
    """Whether some version of the file has that hash."""
    return bool(_read(db, file.index_code, "(path, sha256) = (:path, :sha256)", path=file.path, sha256=sha256))


def lacking_a_pdf(db: Database, code: str, since: datetime) -> list[Publication]:
    """The documents published since then whose current version has not been printed."""
    lacks = """replaced_by IS NULL AND sha256 IS NOT NULL AND published_at >= :since AND right(path, 5) = '.html'
        AND NOT EXISTS (SELECT FROM core.publications AS pdf WHERE pdf.publication_id > p.publication_id
            AND (pdf.index_code, pdf.path) = (p.index_code, left(p.path, -4) || 'pdf'))"""
    return _read(db, code, lacks, since=since)


def forget(db: Database, code: str) -> None:
    """For a back-test that has been set aside. None of its files can have been delivered."""
    db.execute("DELETE FROM core.publications WHERE index_code = :code", code=code)


def published_through(db: Database, code: str) -> Watermark | None:
    stored = db.read_scalar("SELECT watermark FROM core.published_through WHERE index_code = :code", code=code)
    return stored and Watermark(**stored)


def save_progress(db: Database, code: str, watermark: Watermark, folder: str) -> None:
    db.execute(
        """INSERT INTO core.published_through AS p VALUES (:code, :watermark, :folder) ON CONFLICT (index_code)
        DO UPDATE SET watermark = excluded.watermark, folder = excluded.folder
        WHERE (p.watermark, p.folder) <> (excluded.watermark, excluded.folder)""",
        code=code,
        watermark=json.dumps(asdict(watermark)),
        folder=folder,
    )


def folders(db: Database) -> dict[str, str]:
    """Where each index's files were last written."""
    return dict(map(tuple, db.read_rows("SELECT index_code, folder FROM core.published_through")))


def unpublished(db: Database) -> list[Any]:
    """`index_code, since` of each live index with a close or an announcement that has had no files for minutes."""
    return db.read_rows(
        """SELECT index_code, since FROM core.indexes AS i JOIN core.published_through USING (index_code),
        LATERAL (SELECT least(
            (SELECT min(created_at) FROM core.calculations WHERE index_code = i.index_code AND is_current
               AND calculation_id > CAST(watermark ->> 'calculation' AS bigint)),
            (SELECT min(created_at) FROM core.stages WHERE index_code = i.index_code AND stage = 'announce' AND passed
               AND stage_id > CAST(watermark ->> 'stage' AS bigint))) AS since) AS oldest
        WHERE live_since IS NOT NULL AND since < now() - interval '2 minutes'"""
    )


def _read(db: Database, code: str, condition: str, **values: Any) -> list[Publication]:
    query = f"SELECT {COLUMNS} FROM core.publications AS p WHERE index_code = :code AND {condition} ORDER BY 1"
    return [Publication(*row) for row in db.read_rows(query, code=code, **values)]
