"""The largest names, down to a share of the total."""

import math

from index_core.data.lookups import isin
from index_core.errors import InfeasibleError
from index_core.rules import decimals
from index_core.rules.model.selection import Coverage
from index_core.rules.selection.pool import Pool


def coverage(rules: Coverage, pool: Pool) -> None:
    order = pool.rank_by(rules.rank_by)
    shares = pool.score[order] / math.fsum(pool.score)
    # The name that straddles a limit is within it.
    starts = shares.cumsum() - shares
    total = f"of the eligible {pool.label(rules.rank_by)}"
    pool.seat(starts.index[decimals.below(starts, rules.take)], f"Within the first {rules.take:.0%} {total}.")
    buffered = starts.index[decimals.below(starts, rules.keep) & isin(starts.index, pool.incumbents)]
    pool.seat(buffered, f"A member within the first {rules.keep:.0%} {total}.")

    for group in rules.group_minimums:
        known = pool.facts.loc[pool.eligible.index.union(pool.facts.index.intersection(list(pool.added)))]
        belongs = pool.judge.holds(group.when, known, f"the minimum for {group.name}")
        short = group.count - sum(belongs.get(name, False) for name in pool.seated)
        seats = len(pool.seated) + short
        pool.seat((name for name in order if belongs[name]), f"Brings {group.name} up to {group.count} names.", seats)
        if len(pool.seated) < seats:
            pool.warnings[group.name] = f"Too few names are eligible to reach the minimum of {group.count}."

    covered = math.fsum(shares.get(name, 0.0) for name in pool.seated)
    for name in order:
        if decimals.at_least(covered, rules.target):
            break
        if name not in pool.seated:
            pool.seat([name], f"Brings coverage up to {rules.target:.0%} {total}.")
            covered += shares[name]
    pool.seat(order, f"Brings the index up to {rules.min_count} names.", rules.min_count)
    for name, start in starts.items():
        pool.passed_over[str(name)] = f"Eligible, but not needed: larger names cover {start:.2%} {total}."
    if len(pool.seated) < rules.min_count:
        raise InfeasibleError(
            f"{pool.rulebook.code} needs {rules.min_count} names at its {pool.context.dates.review} review, and has "
            f"{len(pool.seated)}. Choose the rest with `add` decisions effective on "
            f"{pool.context.dates.effective_date}."
        )
