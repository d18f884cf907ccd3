"""The levels to blend and the deletions to follow that closes take from other indexes, and store with them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from index_core.calculation.adjustments.exits import CHOSEN_EXITS
from index_core.calculation.model import LinkedDeletion, LinkedLevel
from index_core.data.action_kinds import CASH_ACTIONS, SPLITS
from index_core.data.columns import names_index
from index_core.data.identifiers import ID_CHANGE
from index_core.errors import RulebookError
from index_core.lifecycle.closes.calculator import Calculator, state_on
from index_core.lifecycle.closes.progress import closed_until
from index_core.lifecycle.reviews import expected
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.records import StoredCalculation
from index_core.rules.model.rulebook import Rulebook

_DAY = timedelta(1)
_LONGEST_CLOSURE = timedelta(45)


def calculator_for_closes(
    session: IndexSession, before: StoredCalculation | None, basket_id: int | None, last: date
) -> Calculator:
    """A calculator with the latest inputs and other indexes' data, for the days from `before` up to `last`.

    `before` is the last stored batch of closes, or None at the launch.
    """
    calculator = Calculator.after(session, before, basket_id, last)
    if not calculator.rulebook.calculation.other_indexes:
        return calculator
    since = before.last_date if before else None
    limit = awaited(session, calculator.rulebook)
    days = calculator.days(since + _DAY, min(last, (limit or (last,))[0])) if since else [last]
    rulebook = calculator.rulebook
    if not days:
        return replace(calculator, awaited=limit)
    levels = [
        level
        for code, series in rulebook.calculation.borrowed_series
        if (other := session.other(code))
        for level in _levels(other, series, days)
    ]
    deletions = _deletions(session, rulebook, days, since, basket_id) if since else ()
    return replace(calculator, linked_levels=tuple(levels), linked_deletions=deletions, awaited=limit)


def awaited(session: IndexSession, rulebook: Rulebook) -> tuple[date, str] | None:
    """The last day that this index can close, given the indexes that it reads, and the one furthest behind."""
    rules = rulebook.calculation
    reaches = []
    for code in rules.other_indexes:
        other = session.other(code)
        reaches.append((closed_until(other) if other else date.min, code))
        if other:
            offered = other.rulebook.calculation.published
            if unknown := [name for index, name in rules.borrowed_series if index == code and name not in offered]:
                raise RulebookError(f"{session.code} blends {code}.{unknown[0]}, but {code} has {', '.join(offered)}.")
    return min(reaches, default=None)


def _deletions(
    session: IndexSession, rulebook: Rulebook, days: Sequence[date], since: date, basket_id: int | None
) -> tuple[LinkedDeletion, ...]:
    """The parent index's deletions on `days`, which follow the close of `since`."""
    if not (parent := expected.followed_index(session, rulebook)):
        return ()
    late: tuple[LinkedDeletion, ...] = ()
    if basket_id:
        stages = session.ledger.lineage(basket_id)
        context = stages["snapshot"].context
        names = session.frame(stages["implement"], "basket").index
        late = expected.exits_from_new_basket(parent, context, names, days[0], days[0])
    return tuple({(row.day, row.security_id): row for row in (*late, *closed_exits(parent, since, days[-1]))}.values())


def _levels(other: IndexSession, series: str, days: Sequence[date]) -> Iterator[LinkedLevel]:
    """The other index's level on each day. On its holidays, its last level is carried forward."""
    rows = other.ledger.closed("levels", days[0] - _LONGEST_CLOSURE, days[-1])
    rows = rows[rows["series"] == series]
    rulebook = other.rulebook
    places = rows["date"].to_numpy("datetime64[D]").searchsorted(np.array(days, "datetime64[D]"), "right")
    levels = rows["level"].tolist()
    currency = rulebook.calculation.currency_of(series) or rulebook.currency
    return (
        LinkedLevel(other.code, series, day, levels[at - 1], currency)
        for day, at in zip(days, places, strict=True)
        if at
    )


def closed_exits(other: IndexSession, since: date, last: date) -> Iterator[LinkedDeletion]:
    """The securities that left the other index in its closes after `since`."""
    changes = other.ledger.closed("divisor_changes", since + _DAY, last)
    changes = changes[~changes["cause"].isin([*CASH_ACTIONS, *SPLITS, "share_change", ID_CHANGE])]
    for stamp in changes["date"].unique():
        day = stamp.date()
        causes = changes[changes["date"] == stamp]
        before = other.ledger.holdings_on(day - _DAY).index
        renaming = other.identifiers.on(day)
        after = other.ledger.holdings_on(day)
        closes = other.ledger.calculation_reaching(day)
        if closes and closes.basket_id and closes.first_date == day:  # an addition may be dropped as it takes effect
            stages = other.ledger.lineage(closes.basket_id)
            before = before.union(other.frame(stages["weight"], "weights").index)
            before = before.union(other.frame(stages["implement"], "basket").index)
        decided = causes.loc[causes["cause"].isin(CHOSEN_EXITS), "security_id"].dropna()
        if renaming:
            before = names_index(sorted(renaming.of_all(before)))
            after = after.set_axis(renaming.of_column(after.index)).groupby(level=0).first()
        chosen = before.intersection(sorted(renaming.of_all(decided)))
        if len(chosen.intersection(after.index)):  # at an exit price, unless the decision was to add it
            chosen = chosen.difference(list(renaming.of_all(state_on(other, day).members)))
        for name in chosen.union(before.difference(after.index)):
            yield LinkedDeletion(other.code, name, day, float(after["price"][name]) if name in after.index else None)
