"""The Indexes page: what needs attention, then a row for each index. Its number of queries is fixed."""

from collections.abc import Callable
from typing import Any

from index_core.pipeline.oversight import attention
from index_core.store.postgres.database import Database
from index_core.store.results.attention import summaries

_NO_FIGURES = [
    "live_since",
    "parallel",
    "ceased_on",
    "last_close",
    "level",
    "move",
    "review",
    "cut_off",
    "announcement_date",
    "effective_date",
]


def figures(db: Database, may_see: Callable[[str], bool]) -> dict[str, Any]:
    items = attention.current(db)
    books, _ = attention.rulebooks_in_the_home()
    rows = {
        code: {"index_code": code, "name": book.name, "currency": book.currency} | dict.fromkeys(_NO_FIGURES)
        for code, book in books.items()
    }
    rows |= {row.index_code: row._asdict() for row in summaries(db)}
    rows = {code: rows[code] for code in sorted(rows) if may_see(code)}
    items = [item for item in items if item.index_code in rows or (item.index_code is None and rows)]
    worst_severity = {item.index_code: item.severity for item in reversed(items)}
    indexes = [row | {"severity": worst_severity.get(code)} for code, row in rows.items()]
    return {"items": items, "indexes": sorted(indexes, key=lambda row: row["last_close"] is None)}
