"""Methods that start from who is eligible or already in."""

from collections import Counter

import pandas as pd

from index_core.data.lookups import isin
from index_core.errors import MissingDataError
from index_core.rules import decimals
from index_core.rules.model.selection import AllEligible, Committee, Decisions, TopUp
from index_core.rules.selection.pool import RESERVES, Pool
from index_core.rules.selection.top import STANDINGS

_OPEN_SEATS = "open_seats"


def everyone(rules: AllEligible, pool: Pool) -> None:
    if rules.when is None:
        pool.seat(pool.eligible.index, "The index takes every eligible name.")
        return
    required = pool.judge.required(rules.when, named=True)
    taken = pool.judge.holds(rules.when, pool.eligible, "the selection")
    pool.seat(taken.index[taken], f"The index takes every eligible name with {required}.")
    if rules.top_up:
        _top_up(rules.top_up, pool)
    pool.pass_over(taken.index, f"Eligible, but without {required}{', and not needed to top up' * bool(rules.top_up)}.")


def _top_up(rules: TopUp, pool: Pool) -> None:
    order, waiting = pd.Index(pool.rank_by(rules.rank_by)), dict[str, str]()
    for condition in rules.take_from:
        meets = pool.judge.holds(condition, pool.eligible, "topping up")[order]
        why = f"as the next by {pool.label(rules.rank_by)} with {pool.judge.required(condition, named=True)}."
        waiting |= {name: why for name in order[meets] if name not in waiting and name not in pool.seated}
    pool.reserves = list(waiting)
    for name, why in waiting.items():
        pool.seat([name], f"Brings the index up to {rules.min_count} names, {why}", rules.min_count)
    if len(pool.seated) < rules.min_count:
        pool.warnings["index"] = f"Only {len(pool.seated)} names qualify, of the {rules.min_count} wanted."

    known = pool.facts.loc[pool.facts.index.intersection([*pool.seated, *waiting])]
    groups = {field: pool.judge.require(known, field, "topping up").to_dict() for field in rules.max_share}
    counts = Counter((field, of[name]) for field, of in groups.items() for name in pool.seated if name in of)

    def is_over(group: tuple[str, str], more: int = 0) -> bool:
        return bool(decimals.above(counts[group] + more, rules.max_share[group[0]] * (len(pool.seated) + more)))

    while crowded := [group for group in counts if is_over(group)]:
        outsiders = (
            (name, [(field, of[name]) for field, of in groups.items()]) for name in waiting if name not in pool.seated
        )
        fits = ((name, own) for name, own in outsiders if not any(counts[group] and is_over(group, 1) for group in own))
        if (found := next(fits, None)) is None:
            pool.warnings |= {
                value: f"No name is left to bring it within its share by {field}." for field, value in crowded
            }
            return
        pool.seat([found[0]], f"Lowers the share of {crowded[0][1]}, {waiting[found[0]]}")
        counts.update(found[1])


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
    pool.memory = {
        key: kept for key, kept in pool.context.memory.items() if key in (_OPEN_SEATS, STANDINGS, "countries")
    }
    usable = set(pool.facts.index[pool.facts["ended_on"].isna() & pool.facts["barred"].isna()].tolist())
    usable -= pool.deleted.keys()
    pool.reserves = [name for name in pool.context.memory.get(RESERVES, ()) if name in usable]
    if minimum := pool.rulebook.calculation.minimum_count:
        pool.seat(pool.reserves, f"The best name on the last selection list, taken to keep {minimum} names.", minimum)
    pool.pass_over(pool.reserves, "On the last selection list. This review only reweights the members.")


def _keep_members(pool: Pool) -> None:
    pool.seat(pool.eligible.index[isin(pool.eligible.index, pool.incumbents)], "A member that still meets the rules.")
