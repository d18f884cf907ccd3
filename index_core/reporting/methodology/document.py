"""Puts the methodology document together: its chapters, what differs in some months, and its dated changes."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date, timedelta
from difflib import SequenceMatcher

from index_core.common import clock
from index_core.pipeline.session import Session
from index_core.reporting.methodology import actions, eligibility, levels, reviews, words
from index_core.reporting.methodology.blocks import Block, Blocks, Heading, Row, grouped
from index_core.reporting.methodology.governance import governance
from index_core.reporting.methodology.selection import selection
from index_core.reporting.methodology.weighting import weighting
from index_core.reporting.rendering import render
from index_core.rules.model.rulebook import Rulebook
from index_core.store.results import publications

Chapter = Callable[[Rulebook], Iterable[Block]]

_CHAPTERS: dict[str, Chapter] = {
    "Review calendar": reviews.calendar,
    "Universe and eligibility": eligibility.universe,
    "Selection": selection,
    "Weighting": weighting,
    "Data and measures": eligibility.data,
    "Calculation": levels.formulas,
    "Corporate actions": actions.corporate_actions,
    "Changes between reviews": actions.between_reviews,
    "Governance and corrections": governance,
}


def methodology_of(session: Session, on: date | None = None) -> str:
    """The document of an index. For a day that has been closed, it is of the rulebook that the close used."""
    book = session.rulebook
    stored = session.stored()
    if on and stored and (close := session.ledger.calculation_reaching(on)):
        book = session.stored_rulebook(close.rulebook_id)
    day = on or clock.today()
    edits = publications.methodology_changes(session.db, session.code)
    launch = None
    if stored and (first := stored.launched_on) and first != book.base_date and first <= day:
        launch = next(((first, level) for level in session.ledger.closed("levels", first, first)["level"]), None)
    return methodology_html(book, day, [edit["occurred_at"].date() for edit in edits], launch)


def methodology_html(
    book: Rulebook, day: date, notices: Sequence[date] = (), launch: tuple[date, float] | None = None
) -> str:
    """The rules in force on a day.

    `notices` are the dates of the notices of changes that clients have had. `launch` is the first close and its level,
    for an index that did not start on its base date.
    """
    chapters: dict[str, list[Block]] = {
        "Overview": list(_overview(book.in_force(day), launch)),
        **{title: list(_chapter(describe, book, day)) for title, describe in _CHAPTERS.items()},
        "Assumptions": list(book.assumptions),
        "Changes to the methodology": list(_history(book, day, notices)),
    }
    shown = {title: grouped(blocks) for title, blocks in chapters.items() if blocks}
    return render("methodology_document.html", book=book, made_up=False, day=words.in_full(day), chapters=shown)


def _overview(book: Rulebook, launch: tuple[date, float] | None) -> Blocks:
    if book.description:
        yield book.description
    yield from levels.series(book)
    if launch:
        yield f"The provider's own calculation starts on {words.in_full(launch[0])}, at a level of {launch[1]:,.2f}."
    if book.live_from:
        yield (
            f"The index is live from {words.in_full(book.live_from)}. Levels that were calculated after the event "
            "for earlier days are back-tested, and so hypothetical."
        )
    if book.benchmark:
        yield f"Factsheets compare the index with {book.benchmark}, which affects no level or weight."


def _chapter(describe: Chapter, book: Rulebook, day: date) -> Blocks:
    """A chapter's usual rules, and then those of the months that have their own."""
    rules = book.in_force(day)
    usual = list(describe(rules))
    yield from usual
    months: dict[tuple[tuple[str, str], ...], list[int]] = {}
    for month in rules.schedule.months if rules.schedule else ():
        if changes := _differences(usual, list(describe(book.in_force(day, month)))):
            months.setdefault(changes, []).append(month)
    for changes, listed in months.items():
        yield Heading(f"At the reviews of {words.months(listed)}")
        yield from (Row(("In place of", f"In {words.months(listed)}"), change) for change in changes)


def _history(book: Rulebook, day: date, notices: Sequence[date]) -> Blocks:
    if given := [f"{words.in_full(sent)} (notice {number})" for number, sent in enumerate(notices, 1) if sent <= day]:
        yield f"Changes to these rules were notified to clients on {words.listed(given)}."
    elif not book.versions:
        yield "No change is recorded."
    if book.versions:
        yield "A dated change applies to closes from its date, and to reviews that take effect on or after it."
    for version in reversed(book.versions):
        start = version.effective_from
        yield Heading(f"From {words.in_full(start)}" + " (not yet in force)" * (start > day))
        if version.note:
            yield version.note
        for describe in (levels.series, *_CHAPTERS.values()):
            before, after = (list(_chapter(describe, book, each)) for each in (start - timedelta(1), start))
            yield from (Row(("In place of", "The rule becomes"), change) for change in _differences(before, after))


def _differences(old: list[Block], new: list[Block]) -> tuple[tuple[str, str], ...]:
    """Each passage that differs, as it was and as it is."""
    was, now = (list(map(str, blocks)) for blocks in (old, new))
    return tuple(
        ("\n".join(was[start:end]) or "No such rule.", "\n".join(now[new_start:new_end]) or "No such rule.")
        for change, start, end, new_start, new_end in SequenceMatcher(None, was, now, autojunk=False).get_opcodes()
        if change != "equal"
    )
