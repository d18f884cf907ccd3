"""Methods that start from who is eligible or already in."""

from index_core.errors import MissingDataError
from index_core.rules.model.selection import AllEligible, Committee, Decisions
from index_core.rules.selection.pool import RESERVES, Pool

_OPEN_SEATS = "open_seats"


def everyone(rules: AllEligible, pool: Pool) -> None:
    pool.seat(pool.eligible.index, "The index takes every eligible name.")


def members(rules: Decisions, pool: Pool) -> None:
    _keep_members(pool)
    pool.pass_over(pool.eligible.index, "Eligible, but no decision has added it.")


def committee(rules: Committee, pool: Pool) -> None:
    context = pool.context
    seats = context.previous_count or len(pool.incumbents.union(pool.added)) or rules.opening_count
    if not seats:
        raise MissingDataError(
            f"{pool.rulebook.code}'s members are a committee's choice, and none is known at its "
            f"{context.dates.review} review. Load `add` decisions effective by {context.dates.cut_off} or on "
            f"{context.dates.effective_date}, or set `selection.opening_count` to start with the largest names."
        )
    seats += context.memory.get(_OPEN_SEATS, 0)
    if not rules.refill_deletions:
        seats -= len(pool.incumbents.intersection(pool.deleted))
    order = pool.rank_by(rules.fill_by)
    _keep_members(pool)
    month = int(context.dates.review[-2:])
    if rules.fill_in_months and month not in rules.fill_in_months and pool.seated:
        pool.memory[_OPEN_SEATS] = max(seats - len(pool.seated), 0)
        pool.pass_over(order, "Eligible, but vacancies are not filled at this review.")
        return
    pool.seat(order, f"Fills a vacancy, as the eligible outsider with the highest {pool.label(rules.fill_by)}.", seats)
    pool.pass_over(order, "Eligible, but no vacancy was left for it and no decision added it.")
    if len(pool.seated) < seats:
        pool.warnings["index"] = f"{seats - len(pool.seated)} of {seats} seats stay empty: no other name is eligible."


def reweight_only(pool: Pool) -> None:
    pool.seat(pool.eligible.index, "A member. This review only reweights.")
    pool.memory = {key: kept for key, kept in pool.context.memory.items() if key in (_OPEN_SEATS, "countries")}
    usable = pool.facts.index[pool.facts["ended_on"].isna() & pool.facts["barred"].isna()].difference(
        list(pool.deleted)
    )
    pool.reserves = [name for name in pool.context.memory.get(RESERVES, ()) if name in usable]
    if minimum := pool.rulebook.calculation.minimum_count:
        pool.seat(pool.reserves, f"The best name on the last selection list, taken to keep {minimum} names.", minimum)
    pool.pass_over(pool.reserves, "On the last selection list. This review only reweights the members.")


def _keep_members(pool: Pool) -> None:
    pool.seat(pool.eligible.index[pool.eligible.index.isin(pool.incumbents)], "A member that still meets the rules.")
