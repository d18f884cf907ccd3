"""Do the inputs as they stand now change what was published? Loads and restatements both ask here."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

from index_core.errors import IndexCoreError
from index_core.lifecycle import plans, review
from index_core.lifecycle.calculator import Calculator, CloseBatch
from index_core.lifecycle.comparing import close_mismatches, frame_differences
from index_core.lifecycle.computations import implement
from index_core.lifecycle.records import StoredCalculation
from index_core.lifecycle.session import IndexSession

_LONGEST_STRETCH = timedelta(366)


@dataclass(frozen=True)
class Stretch:
    """Consecutive stored calculations that can be made again in one pass."""

    calculations: list[StoredCalculation]
    before: StoredCalculation | None

    @property
    def start(self) -> StoredCalculation:
        return self.calculations[0]

    @property
    def last_date(self) -> date:
        return self.calculations[-1].last_date


def stretches(calculations: list[StoredCalculation]) -> Iterator[Stretch]:
    """Each holds one basket, one rulebook, and either live or back-tested closes."""
    stretch = None
    for before, stored in zip([None, *calculations], calculations, strict=False):
        if stretch and _continues(stretch.start, stored):
            stretch.calculations.append(stored)
            continue
        if stretch:
            yield stretch
        stretch = Stretch([stored], before)
    if stretch:
        yield stretch


def first_affected(session: IndexSession, since: date = date.min, *, current_rules: bool = False) -> date | None:
    """The first close that would come out otherwise. Nothing dated before `since` has changed."""
    for stretch in stretches(session.ledger.calculations()):
        if stretch.last_date < since:
            continue
        if stretch.start.basket_id and has_stale_basket(session, stretch.start.basket_id):
            return stretch.start.first_date
        closing = session.derived(closing_rulebook_id=None if current_rules else stretch.start.rulebook_id)
        if day := _first_difference(closing, stretch):
            return day
    return None


def note_what_is_due(session: IndexSession, since: date) -> date | None:
    """After a change dated `since` or later, marks and returns the close from which a restatement is due."""
    first = first_affected(session, min(since, session.ledger.restatement_due() or since))
    session.ledger.mark_restatement_due(first)
    return first


def has_stale_basket(session: IndexSession, basket_id: int) -> bool:
    """Whether the review was amended, or a correction changes how its basket was carried to implementation."""
    line = session.ledger.lineage(basket_id)
    stage = line.pop("implement")
    if stage.superseded_at:
        return True
    if review.is_up_to_date(session, stage):
        return False
    try:
        again = implement(review.basis_of(session, plans.plan_of(session, stage.review), line))
    except IndexCoreError:  # the restatement will say why
        return True
    return any(frame_differences(session.frame(stage, "basket"), again.frames["basket"]))


def _continues(start: StoredCalculation, stored: StoredCalculation) -> bool:
    same = (start.rulebook_id, start.back_test) == (stored.rulebook_id, stored.back_test)
    short = stored.last_date - start.first_date <= _LONGEST_STRETCH
    return same and short and not stored.basket_id and not start.base_value


def _first_difference(session: IndexSession, stretch: Stretch) -> date | None:
    start, before, last = stretch.start, stretch.before, stretch.last_date
    calculator, stored = (
        Calculator.for_closes(session, before, start.basket_id, last),
        session.stored_rulebook(start.rulebook_id),
    )
    same_rules = (stored.revision, stored.source) == (calculator.rulebook.revision, calculator.rulebook.source)
    same_inputs = all(each.known_at == calculator.known_at for each in stretch.calculations)
    redirects = {redirect for each in stretch.calculations for redirect in each.redirects}
    same_inputs &= {row for each in stretch.calculations for row in each.borrowed} == set(calculator.borrowed)
    if same_rules and same_inputs and redirects == set(calculator.redirects):
        return None
    state = session.ledger.state(before.calculation_id) if before else None
    batch = CloseBatch(calculator, start.first_date, start.basket_id, state, start.base_value)
    try:
        mismatches = close_mismatches(session, batch.through(last), start.first_date, stretch.calculations[-1])
    except IndexCoreError as error:  # the restatement will say why
        day: date = getattr(error, "day", None) or start.first_date
        return min(max(day, start.first_date), last)
    return min((day for day, _ in mismatches), default=None)
