"""Who is left to be weighted, after what has happened since the selection's cut-off."""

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
    """What the calculation's rules have done by the weighting date, each name with a sentence on why."""

    seated: dict[str, str] = field(default_factory=dict)
    forced_out: dict[str, str] = field(default_factory=dict)


def survivors(
    rulebook: Rulebook, market: Market, selection: Selection, context: ReviewContext, interim: Interim | None = None
) -> tuple[pd.Index, dict[str, str]]:
    """The names to weigh, and a warning on each that departs from the selection."""
    day, choices, interim = context.dates.weighting_date, selection.choices, interim or Interim()
    ended = endings(market, choices.index, day).astype("datetime64[D]")
    stopped = {choices.index[at]: f"it stopped trading on {ended[at]}" for at in np.flatnonzero(~np.isnat(ended))}
    out, chosen = interim.forced_out | stopped, choices.index[choices["selected"].to_numpy()].tolist()
    warnings = {name: f"Selected, but {out[name]}." for name in chosen if name in out}
    names = names_index(sorted(dict.fromkeys([*chosen, *interim.seated]).keys() - out.keys()))
    if warnings and (seats := _seats(rulebook, context, len(chosen))):
        reserves = choices["reserve_rank"].dropna().sort_values().index.difference([*out, *names], sort=False)
        called = reserves[: max(seats - len(names), 0)]
        warnings |= dict.fromkeys(called, f"Taken from the selection list, to keep {seats} names.")
        names = names.union(called)
    if names.empty:
        raise InfeasibleError(f"Every name that {rulebook.code} selected has stopped trading by {day}. Add others.")
    return names.rename("security_id"), warnings | {name: why for name, why in interim.seated.items() if name in names}


def _seats(rulebook: Rulebook, context: ReviewContext, chosen: int) -> int:
    """The count that reserves keep up. A committee's seat is refilled by the review that finds it empty."""
    refills = context.selects and rulebook.selection.refills_in(int(context.dates.review[-2:]))
    refills &= rulebook.revision >= revisions.EVENTS_BEFORE_WEIGHTING
    return max(rulebook.calculation.minimum_count or 0, chosen if refills else 0)
