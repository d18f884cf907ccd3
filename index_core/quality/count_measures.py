"""Checks share counts against splits."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.data.action_kinds import SPLITS
from index_core.data.lookups import isin
from index_core.data.market import Market, multipliers_of
from index_core.quality.price_measures import measure

# A report that is filed after a split restates a count that may be this much older.
EARLIEST_COUNT = timedelta(150)
# A smaller split could not be told from an ordinary share issue or buy-back. Both values are logarithms.
_SMALLEST_SPLIT = np.log(1.2)
_SLACK = 0.06


def counts_split_twice(market: Market, names: pd.Index, first: date, day: date) -> pd.DataFrame:
    """The splits after `first` that a share count dated before the ex-date already includes.

    Such a split would be applied to the count a second time. It is reported only if no count dated on or after the
    ex-date is known by `day`.
    """
    splits = market.actions_of(SPLITS, first, day + EARLIEST_COUNT)
    splits = splits[isin(splits["security_id"], names)]
    found = []
    if len(splits):
        counts = market.until(day).shares
        counts = counts[isin(counts["security_id"], splits["security_id"])]
        for name, ex_date, ratio in zip(splits["security_id"], splits["ex_date"], multipliers_of(splits), strict=True):
            own = counts[counts["security_id"] == name].set_index("as_of")["shares"].dropna()
            if len(own) < 2 or own.index[-1] >= ex_date or not abs(np.log(ratio)) > _SMALLEST_SPLIT:
                continue
            steps = (own / own.shift())[own.index > ex_date - EARLIEST_COUNT]
            explained = [
                market.split_growth(pd.Index([name]), own.index[own.index < at][-1].to_datetime64(), at.date())[0]
                for at in steps.dropna().index
            ]
            early = steps.dropna().index[np.abs(np.log(steps.dropna() / explained / ratio)) < _SLACK]
            if len(early):
                found.append((name, ex_date, f"the count of {early[0].date()} is {ratio:g} times the one before"))
    rows = pd.DataFrame(found, columns=["name", "when", "why"]).astype({"when": "datetime64[s]", "why": "str"})
    return measure(rows["name"].tolist(), rows["when"], counted_twice=rows["why"])
