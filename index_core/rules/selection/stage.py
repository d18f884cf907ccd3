"""Runs the rulebook's selection method, or keeps the constituents at a review that only reweights."""

import pandas as pd

from index_core.data.market import Market
from index_core.errors import InfeasibleError, RulebookError
from index_core.messages import command
from index_core.rules.model.methods.base import SelectionMethod
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.model.selection import METHODS
from index_core.rules.results import ReviewContext, Screening, Selection
from index_core.rules.selection.pool import RESERVES, Pool


def select(
    rulebook: Rulebook, market: Market, facts: pd.DataFrame, screening: Screening, context: ReviewContext
) -> Selection:
    """Chooses the constituents. The review's `add` and `delete` decisions overrule the method."""
    pool = Pool(rulebook, market, facts, screening, context)
    if not context.selects:
        reweight_only(pool)
    else:
        apply_method(rulebook.selection, pool)
        if context.dates.reference_date is None:
            pool.warnings["index"] = "This review would only reweight, but it opens the index, so it selects too."
    selection = pool.result()
    if not selection.choices["selected"].any():
        raise InfeasibleError(
            f"{rulebook.code} selects nothing at its {context.dates.review} review: {len(pool.eligible)} of "
            f"{len(facts)} candidates are eligible. See which rules a security fails with "
            + command("explain")
            + ". An index run by decisions needs `add` decisions."
        )
    return selection


def apply_method(rules: SelectionMethod, pool: Pool) -> None:
    rules.select(pool)
    if undeclared := sorted(pool.memory.keys() - set(rules.memory_keys)):
        raise RulebookError(
            f"The selection method `{rules.method}` remembers `{undeclared[0]}`, which a review that only reweights "
            "would lose. List it in the method's `memory_keys`."
        )


def reweight_only(pool: Pool) -> None:
    pool.take(pool.eligible.index, "A member. This review only reweights.")
    # Of every method, as `by_month` or a version may have given the last selection another than this review's.
    carried = {key for method in METHODS.values() for key in method.memory_keys}
    pool.memory = {key: kept for key, kept in pool.context.memory.items() if key in carried}
    usable = set(pool.facts.index[pool.facts["ended_on"].isna() & pool.facts["barred"].isna()].tolist())
    usable -= pool.deleted.keys()
    pool.reserves = [name for name in pool.context.memory.get(RESERVES, ()) if name in usable]
    if minimum := pool.rulebook.calculation.minimum_count:
        pool.take(pool.reserves, f"The best name on the last selection list, taken to keep {minimum} names.", minimum)
    pool.pass_over(pool.reserves, "On the last selection list. This review only reweights the members.")
