"""What closes take from other indexes: levels to blend, and exits to follow. It is stored with them."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd

from index_core.calculation.model import Borrowed
from index_core.data.datasets import DATASETS
from index_core.errors import RulebookError
from index_core.lifecycle.session import IndexSession
from index_core.rules.rulebook import Rulebook

_DAY = timedelta(1)
_LONGEST_CLOSURE = timedelta(45)
# The causes under which the other index's exit price is its own choice, and not an action's that all indexes see.
_CHOSEN_EXITS = ("decision", "attribute")


def closed_until(session: IndexSession) -> date:
    """The eve of the first close that the index has yet to strike."""
    if (last := session.ledger.last_calculation()) is None:
        return date.min
    first, names = last.last_date + _DAY, session.rulebook.calculation.calendars
    coming: date = min(session.calendars.sessions(name, first, first + _LONGEST_CLOSURE)[0] for name in names).item()
    return coming - _DAY


def awaited(session: IndexSession, rulebook: Rulebook) -> tuple[date, str] | None:
    """The last day that the other indexes let this one close, and the one that holds it there."""
    rules, reaches = rulebook.calculation, []
    for code in rules.other_indexes:
        other = session.other(code)
        reaches.append((closed_until(other) if other else date.min, code))
        if other:
            offered = other.rulebook.calculation.published
            if unknown := [name for index, name in rules.borrowed_series if index == code and name not in offered]:
                raise RulebookError(f"{session.code} blends {code}.{unknown[0]}, but {code} has {', '.join(offered)}.")
    return min(reaches, default=None)


def borrow(
    session: IndexSession, rulebook: Rulebook, days: Sequence[date], since: date | None, basket_id: int | None
) -> tuple[Borrowed, ...]:
    """For the closes of `days`, which follow that of `since` unless they launch the index."""
    rules, found = rulebook.calculation, list[Borrowed]()
    for code, series in rules.borrowed_series:
        if days and (other := session.other(code)):
            found += _levels(other, series, days)
    if days and since and rules.follow_exits and (other := session.other(rules.follow_exits)):
        exits = {(row.day, row.subject): row for row in _exits(other, since, days[-1])}
        late = _left_since_snapshot(session, other, basket_id, days[0]) if basket_id else ()
        found += ({(row.day, row.subject): row for row in late} | exits).values()
    return tuple(found)


def with_exits(decisions: pd.DataFrame, code: str, borrowed: Sequence[Borrowed]) -> pd.DataFrame:
    """The index's decisions, with a `delete` for each exit that it follows. Its own word on a name that day stands."""
    rows = [
        (row.day, code, row.subject, "delete", f"it has left {row.index_code}", row.value)
        for row in borrowed
        if not row.currency
    ]
    if not rows:
        return decisions
    exits = DATASETS["decisions"].conform(pd.DataFrame(rows, columns=list(DATASETS["decisions"].columns)[:6]))
    keys, own = ["effective_date", "security_id"], decisions[decisions["decision"].isin(["add", "delete"])]
    exits = exits[~pd.MultiIndex.from_frame(exits[keys]).isin(pd.MultiIndex.from_frame(own[keys]))]
    return pd.concat([decisions, exits]).sort_values([*keys, "decision"], kind="stable", ignore_index=True)


def _levels(other: IndexSession, series: str, days: Sequence[date]) -> Iterator[Borrowed]:
    """On a day that the other index does not calculate, its last level stands."""
    rows = other.ledger.closed("levels", days[0] - _LONGEST_CLOSURE, days[-1])
    rows, book = rows[rows["series"] == series], other.rulebook
    places = rows["date"].to_numpy("datetime64[D]").searchsorted(np.array(days, "datetime64[D]"), "right")
    levels, currency = rows["level"].tolist(), book.calculation.currency_of(series) or book.currency
    return (
        Borrowed(other.code, series, day, levels[at - 1], currency) for day, at in zip(days, places, strict=True) if at
    )


def _exits(other: IndexSession, since: date, last: date) -> Iterator[Borrowed]:
    changes = other.ledger.closed("divisor_changes", since + _DAY, last)
    changes = changes[~changes["cause"].isin(["cash_dividend", "special_dividend", "split", "share_change"])]
    for stamp in changes["date"].unique():
        day, causes = stamp.date(), changes[changes["date"] == stamp]
        before, after = other.ledger.holdings_on(day - _DAY), other.ledger.holdings_on(day)
        chosen = before.index.intersection(causes.loc[causes["cause"].isin(_CHOSEN_EXITS), "security_id"].dropna())
        for name in chosen.union(before.index.difference(after.index)):
            yield Borrowed(other.code, name, day, float(after["price"][name]) if name in after.index else None)


def _left_since_snapshot(session: IndexSession, other: IndexSession, basket_id: int, day: date) -> Iterator[Borrowed]:
    """A new basket must not bring in a name that the other index has dropped since the review read its members."""
    stages = session.ledger.lineage(basket_id)
    read = stages["snapshot"].details["context"].get("other_members", {}).get(other.code, ())
    chosen = session.frame(stages["implement"], "basket").index.intersection(read)
    return (Borrowed(other.code, name, day, None) for name in chosen.difference(other.ledger.holdings_on(day).index))
