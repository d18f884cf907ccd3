"""Who is left to be weighted, after what has happened since the selection's cut-off."""

from dataclasses import dataclass, field

import pandas as pd

from index_core.calculation import revisions
from index_core.data.market import Market
from index_core.errors import InfeasibleError
from index_core.rules.model.selection import Committee
from index_core.rules.results import ReviewContext, Selection
from index_core.rules.rulebook import Rulebook
from index_core.rules.snapshot import ended_on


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
    ended = ended_on(market, market.securities_on(day).reindex(choices.index), day).dropna()
    out = interim.forced_out | {str(name): f"it stopped trading on {end.date()}" for name, end in ended.items()}
    chosen = choices.index[choices["selected"]]
    warnings = {name: f"Selected, but {out[name]}." for name in chosen if name in out}
    names = chosen.union(pd.Index(list(interim.seated), dtype="str")).difference(list(out))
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
    rules, month = rulebook.selection, int(context.dates.review[-2:])
    refills = isinstance(rules, Committee) and context.selects and month in (rules.fill_in_months or (month,))
    refills &= rulebook.revision >= revisions.EVENTS_MEET_REVIEWS
    return max(rulebook.calculation.minimum_count or 0, chosen if refills else 0)
