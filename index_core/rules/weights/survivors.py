"""The securities that are left to be weighted, after the events since the selection's cut-off."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from index_core.calculation import revisions
from index_core.data.columns import names_index
from index_core.data.market import Market
from index_core.errors import InfeasibleError
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.results import ReviewContext, Selection
from index_core.rules.universe.snapshot import endings


@dataclass(frozen=True)
class Interim:
    """The securities that events have added or forced out by the weighting date, each with a sentence on why."""

    joined: dict[str, str] = field(default_factory=dict)
    forced_out: dict[str, str] = field(default_factory=dict)


def survivors(
    rulebook: Rulebook, market: Market, selection: Selection, context: ReviewContext, interim: Interim | None = None
) -> tuple[pd.Index, dict[str, str]]:
    """The securities to weight, and a warning for each departure from the selection."""
    day = context.dates.weighting_date
    choices = selection.choices
    interim = interim or Interim()
    ended = endings(market, choices.index, day).astype("datetime64[D]")
    has_ended = np.flatnonzero(~np.isnat(ended)).tolist()
    stopped = {choices.index[at]: f"it stopped trading on {ended[at]}" for at in has_ended}
    out = interim.forced_out | stopped
    chosen = choices.index[choices["selected"].to_numpy()].tolist()
    warnings = {name: f"Selected, but {out[name]}." for name in chosen if name in out}
    names = names_index(sorted(dict.fromkeys([*chosen, *interim.joined]).keys() - out.keys()))
    if warnings and (count := _count_to_keep(rulebook, context, len(chosen))):
        reserves = choices["reserve_rank"].dropna().sort_values().index.difference([*out, *names], sort=False)
        called = reserves[: max(count - len(names), 0)]
        warnings |= dict.fromkeys(called, f"Taken from the selection list, to keep {count} names.")
        names = names.union(called)
    if names.empty:
        raise InfeasibleError(f"Every security that {rulebook.code} selected has stopped trading by {day}. Add others.")
    return names.rename("security_id"), warnings | {name: why for name, why in interim.joined.items() if name in names}


def _count_to_keep(rulebook: Rulebook, context: ReviewContext, chosen: int) -> int:
    """The number of constituents that replacements from the reserve list must keep up, or 0."""
    refills = context.selects and rulebook.selection.refills_in(int(context.dates.review[-2:]))
    refills &= rulebook.revision >= revisions.EVENTS_BEFORE_WEIGHTING
    return max(rulebook.calculation.minimum_count or 0, chosen if refills else 0)
