"""The list of all indexes: last level, next dates and whatever needs attention."""

from collections.abc import Callable
from typing import Any

from index_core.lifecycle.calculator import LOOK_BACK
from index_core.pipeline.oversight import status
from index_core.pipeline.session import Session, resolve_rulebook
from index_core.rules.catalog import all_rulebooks
from index_core.store import closes, indexes
from index_core.store.database import Database


def figures(db: Database, may_see: Callable[[str], bool]) -> dict[str, Any]:
    found, broken = all_rulebooks()
    books = {book.code: book for book in found}
    codes = sorted(code for code in {*books, *indexes.stored_indexes(db)} if may_see(code))
    sessions = (Session(db, books.get(c) or resolve_rulebook(db, c, prefer_stored=True), "reader") for c in codes)
    return {"indexes": [_summary(session) for session in sessions], "broken": list(dict.fromkeys(broken.values()))}


def _summary(session: Session) -> dict[str, Any]:
    last = closes.last_calculation(session.db, session.code)
    level = move = None
    if last:
        recent = closes.levels(session.db, session.code, last.last_date - LOOK_BACK)
        headline = recent.loc[recent["series"] == recent["series"].iloc[0], "level"]
        level, move = headline.iloc[-1], headline.pct_change().iloc[-1]
    return {
        "book": session.rulebook,
        "day": last and last.last_date,
        "level": level,
        "move": move,
        "coming": status.next_review(session),
        "attention": status.needs_attention(session),
    }
