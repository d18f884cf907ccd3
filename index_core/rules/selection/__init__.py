"""Which eligible names are taken. Each method seats names in a `Pool`; decisions have the last word."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from index_core.data.market import Market
from index_core.errors import InfeasibleError
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import ReviewContext, Screening, Selection
from index_core.rules.selection import by_membership, by_rank
from index_core.rules.selection.country_momentum import country_momentum
from index_core.rules.selection.pool import Pool
from index_core.rules.selection.sector_seats import sector_seats
from index_core.rules.selection.supplied import select_supplied
from index_core.rules.selection.top import top

_METHODS: dict[str, Callable[[Any, Pool], None]] = {
    "all": by_membership.everyone,
    "decisions": by_membership.members,
    "supplied": select_supplied,
    "committee": by_membership.committee,
    "top": top,
    "coverage": by_rank.coverage,
    "country_momentum": country_momentum,
    "sector_seats": sector_seats,
}


def select(
    rulebook: Rulebook, market: Market, facts: pd.DataFrame, screening: Screening, context: ReviewContext
) -> Selection:
    pool = Pool(rulebook, market, facts, screening, context)
    if not context.selects:
        by_membership.reweight_only(pool)
    else:
        _METHODS[rulebook.selection.method](rulebook.selection, pool)
        if context.dates.reference_date is None:
            pool.warnings["index"] = "This review would only reweight, but it opens the index, so it selects too."
    selection = pool.result()
    if not selection.choices["selected"].any():
        raise InfeasibleError(
            f"{rulebook.code} selects nothing at its {context.dates.review} review: {len(pool.eligible)} of "
            f"{len(facts)} candidates are eligible. `indexctl explain` shows which rules a name fails; "
            "an index run by decisions needs `add` decisions."
        )
    return selection
