"""Previews the restatements of several indexes, each as it will be once the indexes that it follows are restated."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date

from index_core.errors import IndexCoreError, StoreError
from index_core.lifecycle.corrections import impact
from index_core.lifecycle.workflows import restate
from index_core.lifecycle.workflows.restate import Restatement
from index_core.pipeline.session import Session, resolve_rulebook
from index_core.store.postgres.database import Database
from index_core.store.results import indexes
from index_core.store.results.ledger import stored_rulebook


@dataclass(frozen=True)
class Preview:
    """One index's restatement, or the problem that prevents it."""

    code: str
    restatement: Restatement | None
    problem: str | None = None
    # The indexes that must be restated first for these figures to hold.
    after: tuple[str, ...] = ()


def followed(db: Database, code: str) -> list[str]:
    """The indexes whose closes this one rests on, directly or not, each after those that it follows."""
    found: list[str] = []
    seen = {code}

    def visit(each: str) -> None:
        stored = indexes.stored_index(db, each)
        for parent in stored_rulebook(db, stored.rulebook_id).calculation.other_indexes if stored else ():
            if parent not in seen:
                seen.add(parent)
                visit(parent)
                found.append(parent)

    visit(code)
    return found


def in_order(db: Database, codes: Iterable[str]) -> list[str]:
    """Parents before followers: a follower rests on all that its parent does, and on the parent too."""
    return sorted(codes, key=lambda code: len(followed(db, code)))


def preview_all(db: Database, codes: list[str], actor: str, may_act: Callable[[str], bool]) -> list[Preview]:
    """Previews these indexes, and any follower that restating them would make due."""
    reached = list(codes)
    for code in reached:  # it grows, and so reaches the followers of followers
        reached += [each for each in indexes.dependants(db, code) if each not in reached and may_act(each)]
    previews = []
    changing = set()
    for code in in_order(db, reached):
        after = tuple(parent for parent in followed(db, code) if parent in changing)
        if not (code in codes or after):
            continue
        try:
            with ExitStack() as undone:
                for parent in after:
                    undone.enter_context(restate.supposing(Session(db, resolve_rulebook(db, parent), actor)))
                session = Session(db, resolve_rulebook(db, code), actor)
                with session.ledger.locked():
                    if code not in codes and not impact.note_what_is_due(session, date.min):
                        continue
                    found = restate.preview(session)
        except StoreError:
            raise
        except IndexCoreError as error:
            previews.append(Preview(code, None, error.message))
            continue
        previews.append(Preview(code, found, after=after))
        if found.first:
            changing.add(code)
    return previews
