"""`method: committee`: a committee chooses the constituents, and a ranking fills the vacancies."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from index_core.errors import MissingDataError
from index_core.rules.model.fields import Name, Use
from index_core.rules.model.methods.base import SelectionMethod, SelectionPool

# In the memory: how many vacancies are waiting for a review that fills them.
_VACANCIES = "open_seats"


class Committee(SelectionMethod):
    """Decisions set the constituents, those that are still eligible stay, and vacancies are filled."""

    memory_keys: ClassVar = (_VACANCIES,)

    method: Literal["committee"]
    """`committee` keeps the number of constituents that the previous review had."""
    fill_by: Name = "market_cap"
    """A number field. Vacancies go to the eligible non-constituents that are highest on it."""
    fill_in_months: tuple[Annotated[int, Field(ge=1, le=12)], ...] | None = None
    """The review months in which vacancies are filled. Every review, if left out."""
    refill_deletions: bool = True
    """If false, a `delete` decision at a review leaves no vacancy, so the index has one constituent fewer."""
    opening_count: int | None = Field(default=None, ge=1)
    """The number of constituents at a first review for which no decision names any. Left out, that is an error."""

    def uses(self) -> Iterator[Use]:
        yield Use("selection.fill_by", self.fill_by, "number")

    def refills_in(self, month: int) -> bool:
        return month in (self.fill_in_months or (month,))

    def select(self, pool: SelectionPool) -> None:
        context = pool.context
        count = context.previous_count or len(pool.incumbents.union(pool.added)) or self.opening_count
        if not count:
            raise MissingDataError(
                f"{pool.code}'s constituents are a committee's choice, and none is known at its "
                f"{context.dates.review} review. Load `add` decisions effective by {context.dates.cut_off} or on "
                f"{context.dates.effective_date}, or set `selection.opening_count` to start with the largest."
            )
        count += context.memory.get(_VACANCIES, 0)
        if not self.refill_deletions:
            count -= len(pool.incumbents.intersection(pool.deleted))
        order = pool.rank_by(self.fill_by)
        pool.keep_eligible_incumbents()
        month = int(context.dates.review[-2:])
        if not self.refills_in(month) and pool.selected:
            pool.memory[_VACANCIES] = max(count - len(pool.selected), 0)
            pool.pass_over(order, "Eligible, but vacancies are not filled at this review.")
            return
        pool.take(
            order, f"Fills a vacancy, as the eligible outsider with the highest {pool.label(self.fill_by)}.", count
        )
        pool.pass_over(order, "Eligible, but no vacancy was left for it and no decision added it.")
        if len(pool.selected) < count:
            pool.warnings["index"] = (
                f"{count - len(pool.selected)} of {count} seats stay empty: no other name is eligible."
            )
