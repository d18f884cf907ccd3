"""A review's adds and deletes, each with its reason, and its turnover."""

import numpy as np
import pandas as pd

from index_core.common.later import later
from index_core.data.columns import frame_of, names_index, picked, text
from index_core.data.lookups import among, places
from index_core.lifecycle.computations import Basis, Result
from index_core.lifecycle.pending import CHILDREN, GONE
from index_core.lifecycle.records import Stage

_BY_AN_ACTION = "A corporate action since the cut-off changed its standing."


def with_changes(basis: Basis, weighted: Result, standing: pd.Series | None) -> Result:
    """Adds to the weight stage what an approver is shown. `standing` is None on a cold start."""
    new = weighted.frames["weights"]["weight"]
    old = pd.Series(np.nan, names_index(sorted(basis.context.incumbents))) if standing is None else standing
    names = names_index(sorted({*new.index.tolist(), *old.index.tolist()}))
    was, will_be = places(names, old.index), places(names, new.index)
    weights = {"old_weight": picked(old.to_numpy(), was), "new_weight": picked(new.to_numpy(), will_be)}
    carried = [name for name, child in weighted.details.get(CHILDREN, {}).items() if child["parent"] in new.index]
    with_parent, choices = among(names, carried), basis.frame("select", "choices")

    def changes() -> pd.DataFrame:
        change = np.select([with_parent, was < 0, will_be < 0], ["keep", "add", "delete"], "keep")
        at = places(names, choices.index)
        # The selection's reason is no explanation where the weighting had to depart from it.
        followed = np.append(choices["selected"].to_numpy(), False)[at] == (will_be >= 0)
        reasons = picked(choices["reason"].values, at).to_numpy(object, na_value=_BY_AN_ACTION)
        reasons[~followed] = [weighted.details["warnings"].get(name, _BY_AN_ACTION) for name in names[~followed]]
        reasons[with_parent] = "It goes with its parent until it has traded and been judged."
        return frame_of({"change": text(change), **weights, "reason": text(reasons)}, names)

    moved = (np.nan_to_num(weights["new_weight"]) - np.nan_to_num(weights["old_weight"]))[~with_parent]
    turnover = None if standing is None else min(float(np.abs(moved).sum() / 2), 1.0)
    return weighted.plus({"changes": later(changes)}, turnover=turnover)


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
