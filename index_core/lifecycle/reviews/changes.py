"""A review's additions and deletions, each with its reason, and its turnover.

The reasons are stored and digested with the result, so rewording one would make stored reviews fail to verify.
"""

from datetime import date
from typing import cast

import numpy as np
import pandas as pd

from index_core.common.lazy import Lazy
from index_core.data.action_kinds import TERMINAL_ACTIONS
from index_core.data.columns import frame_of, names_index, take, text
from index_core.data.lookups import get_indexer, isin
from index_core.lifecycle.reviews import expected
from index_core.lifecycle.reviews.pro_forma import forced_out_on
from index_core.lifecycle.reviews.stage_inputs import Result, StageInputs
from index_core.lifecycle.storage.records import Stage
from index_core.lifecycle.storage.stage_details import StageDetails

# The columns that an announcement gives for each constituent.
POSITION = ["index_shares", "price", "fx", "shares", "free_float", "cap_factor"]
_BY_AN_ACTION = "A corporate action since the cut-off changed its standing."
_JOINS_LATER = "It joins by the effective date: as a replacement, through a corporate action or by a decision."


def with_changes(basis: StageInputs, weighted: Result, standing: pd.Series | None) -> Result:
    """Adds the changes and the turnover to the weight stage.

    `standing` has the current weights, or is None at the index's first review.
    """
    new = weighted.frames["weights"]["weight"]
    standing = None if standing is None else basis.renaming.of_rows(standing)
    old = pd.Series(np.nan, names_index(sorted(basis.context.incumbents))) if standing is None else standing
    names = names_index(sorted({*new.index.tolist(), *old.index.tolist()}))
    was = get_indexer(names, old.index)
    will_be = get_indexer(names, new.index)
    weights = {"old_weight": take(old.to_numpy(), was), "new_weight": take(new.to_numpy(), will_be)}
    carried = [
        name for name, spun_off in weighted.details.get("children", {}).items() if spun_off["parent"] in new.index
    ]
    with_parent = isin(names, carried)
    choices = basis.frame("select", "choices")

    def changes() -> pd.DataFrame:
        change = np.select([with_parent, was < 0, will_be < 0], ["keep", "add", "delete"], "keep")
        at = get_indexer(names, choices.index)
        # The selection's reason does not apply where the weighting had to depart from the selection.
        followed = np.append(choices["selected"].to_numpy(), False)[at] == (will_be >= 0)
        reasons = take(choices["reason"].values, at).to_numpy(object, na_value=_BY_AN_ACTION)
        reasons[~followed] = [weighted.details["warnings"].get(name, _BY_AN_ACTION) for name in names[~followed]]
        reasons[with_parent] = "It goes with its parent until it has traded and been judged."
        return frame_of({"change": text(change), **weights, "reason": text(reasons)}, names)

    moved = (np.nan_to_num(weights["new_weight"]) - np.nan_to_num(weights["old_weight"]))[~with_parent]
    turnover = None if standing is None else min(float(np.abs(moved).sum() / 2), 1.0)
    return weighted.plus({"changes": Lazy(changes)}, turnover=turnover)


def changes_since_weighting(inputs: StageInputs) -> StageDetails:
    """The securities that have left or joined the pro-forma since the weighting date, for the announcement.

    A late or amended announcement takes account of every close so far.
    """
    closed = inputs.session.ledger.last_calculation()
    day = min(max(inputs.dates.announcement_date, closed.last_date if closed else date.min), inputs.goes_live[0])
    weighted = inputs.frame("weight", "weights").index
    basket = expected.review_basket(inputs, day).basket
    gone = weighted[~isin(weighted, basket.index)]
    joining = basket.index[~isin(basket.index, weighted)]
    found: StageDetails = {}
    if len(gone):
        why = _why_gone(inputs, gone, day)
        found["gone"] = {
            name: f"Selected, but {why.get(name, 'it is deleted by the effective date')}." for name in gone
        }
    if len(joining):
        rows = basket.loc[joining, ["weight", *POSITION]]
        positions = rows.astype(object).where(rows.notna(), None).to_dict("index")
        found["joining"] = cast(dict[str, dict[str, float | None]], positions)
    return found


def as_announced(changes: pd.DataFrame, announcement: Stage) -> pd.DataFrame:
    """The review's changes, updated for the events between the weighting date and the announcement.

    An addition that is due to leave is dropped, a constituent that is due to leave becomes a deletion, and each
    replacement becomes an addition.
    """
    gone = announcement.details.get("gone", {})
    joining = announcement.details.get("joining", {})
    if not (gone or joining):
        return changes
    changes = changes.reindex(changes.index.union(names_index(list(joining))))
    going = changes.index.isin(list(gone))
    coming = changes.index.isin(list(joining))
    weights = changes["new_weight"].mask(going)
    joined = pd.Series({name: row["weight"] for name, row in joining.items()}, dtype=float)
    is_news = coming & (changes["change"] != "keep")
    change = changes["change"].mask(is_news, np.where(changes["change"] == "delete", "keep", "add"))
    return changes.assign(
        change=change.mask(going, "delete"),
        new_weight=(weights / weights.sum() * (1 - joined.sum())).mask(coming, joined),
        reason=changes["reason"].mask(going, changes.index.map(gone.get)).mask(is_news, _JOINS_LATER),
    )[~going | (changes["change"] != "add")]


def _why_gone(inputs: StageInputs, names: pd.Index, day: date) -> dict[str, str]:
    since = inputs.dates.weighting_date
    endings = inputs.calculator.market(since, day).actions_of(TERMINAL_ACTIONS, since, inputs.goes_live[1])
    return forced_out_on(inputs, names, day) | {
        row["security_id"]: f"its {row['action']} takes effect on {row['ex_date'].date()}"
        for row in endings[isin(endings["security_id"], names)].to_dict("records")
    }
