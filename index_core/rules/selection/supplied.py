"""The names of the supplied basket on which an index opens."""

import pandas as pd

from index_core.errors import MissingDataError, name_some
from index_core.rules.model.selection import Supplied
from index_core.rules.selection.pool import Pool
from index_core.rules.supplied import opening_rows


def select_supplied(rules: Supplied, pool: Pool) -> None:
    rows = opening_rows(pool.rulebook.code, pool.market, pool.context.dates.cut_off)
    names, day = pd.Index(rows["security_id"]).difference(list(pool.deleted)), rows["effective_date"].iloc[0].date()
    if len(unusable := names.difference(pool.eligible.index)):
        raise MissingDataError(
            f"The basket of {pool.rulebook.code} for {day} holds {name_some(unusable)}, with no recent close, or ended "
            f"or barred, on {pool.context.dates.cut_off}. Load the prices, or correct `baskets`."
        )
    pool.seat(names, f"In the basket supplied for {day}.")
    pool.pass_over(pool.eligible.index, f"Not in the basket supplied for {day}.")
