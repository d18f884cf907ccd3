"""A review's adds and deletes, each with its reason, and its turnover."""

import numpy as np
import pandas as pd

from index_core.lifecycle.computations import Basis, Result
from index_core.lifecycle.pending import CHILDREN, GONE
from index_core.lifecycle.records import Stage


def with_changes(basis: Basis, weighted: Result, standing: pd.Series | None) -> Result:
    """Adds to the weight stage what an approver is shown. `standing` is None on a cold start."""
    new = weighted.frames["weights"]["weight"]
    old = pd.Series(np.nan, sorted(basis.context.incumbents)) if standing is None else standing
    names = new.index.union(old.index)
    changes = pd.DataFrame({"old_weight": old.reindex(names), "new_weight": new.reindex(names)})
    changes["change"] = np.select([~names.isin(old.index), ~names.isin(new.index)], ["add", "delete"], "keep")

    choices = basis.frame("select", "choices").reindex(names)
    # The selection's reason is no explanation where the weighting had to depart from it.
    followed = choices["selected"].eq(True) == names.isin(new.index)
    departures = pd.Series(weighted.details["warnings"], dtype=object).reindex(names)
    changes["reason"] = choices["reason"].where(followed, departures)
    changes["reason"] = changes["reason"].fillna("A corporate action since the cut-off changed its standing.")

    carried = [name for name, child in weighted.details.get(CHILDREN, {}).items() if child["parent"] in new.index]
    with_parent = names.isin(carried)
    changes.loc[with_parent, ["change", "reason"]] = (
        "keep",
        "It goes with its parent until it has traded and been judged.",
    )

    moved = (changes["new_weight"].fillna(0) - changes["old_weight"].fillna(0))[~with_parent]
    turnover = None if standing is None else min(float(moved.abs().sum() / 2), 1.0)
    return Result.of(weighted.frames | {"changes": changes}, **weighted.details, turnover=turnover)


def as_announced(changes: pd.DataFrame, announcement: Stage) -> pd.DataFrame:
    """Without the names known to be going: such an entrant is not added, and such a member is deleted."""
    if not (gone := announcement.details.get(GONE)):
        return changes
    going = changes.index.isin(list(gone))
    weights = changes["new_weight"].mask(going)
    return changes.assign(
        change=changes["change"].mask(going, "delete"),
        new_weight=weights / weights.sum(),
        reason=changes["reason"].mask(going, changes.index.map(gone.get)),
    )[~going | (changes["change"] != "add")]
