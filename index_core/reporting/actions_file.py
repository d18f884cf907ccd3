"""`corporate_actions.csv`: the coming actions and committee decisions, each with its treatment."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import date, timedelta
from typing import Any

import pandas as pd

from index_core.calculation.model import Effect, Opening
from index_core.data.identifiers import Identifiers
from index_core.lifecycle.workflows.coming_events import ComingEvents
from index_core.reporting.plain_words import plain
from index_core.store.market.source import PostgresMarketSource

_TERMS = (
    *("ex_date", "security_id", "action", "amount", "currency", "new_shares", "old_shares", "price"),
    *("other_security_id", "announced_on", "untaxed_share", "taxable", "transferable"),
)
_IDENTIFIERS = ("name", "ticker", "isin", "exchange")
ADDED = (*_IDENTIFIERS, "weight", "status", *Effect._fields[3:])
_DECIDED = "committee_"

Row = dict[str, Any]
Key = tuple[date, str, str]


def table(markets: PostgresMarketSource, events: ComingEvents, held: set[str], opening: Opening | None) -> pd.DataFrame:
    """The events of the securities in `held`, and of those that a decision adds."""
    identifiers = markets.identifiers(events.known_at)
    rows = sorted(_events(markets, events, identifiers, held), key=lambda row: _key(row)[:2])
    confirmed = [row for row in rows if opening and _key(row)[0] <= opening.day]
    if opening:
        _treat(events, confirmed, opening.effects, opening.day)
    if expected := rows[len(confirmed) :]:
        _treat(events, expected, *events.effects())
    for number, row in enumerate(rows):
        row["status"] = "confirmed" if number < len(confirmed) else "expected"
        name = row["security_id"]
        described = markets.descriptions(events.known_at, [name], _key(row)[0]).get(name, {})
        row |= {column: described.get(column) for column in _IDENTIFIERS}
        # The calculation applies a review's decisions from the day after its rebalance, which may be a Saturday.
        if row["action"].startswith(_DECIDED) and (review := _review_at(events, row)):
            row["ex_date"] = review[1]
    return pd.DataFrame(
        [[row.get(column) for column in (*_TERMS, *ADDED)] for row in rows], None, [*_TERMS, *ADDED], object
    )


def _events(
    markets: PostgresMarketSource, events: ComingEvents, identifiers: Identifiers, held: set[str]
) -> Iterator[Row]:
    decisions = _rows(events.decisions())
    # A decision on any other security could tell of a review that is not yet announced.
    held = identifiers.every(held | {row["security_id"] for row in decisions if row["decision"] == "add"})
    for row in decisions:
        if row["security_id"] in held:
            yield row | {"ex_date": row["effective_date"], "action": _DECIDED + row["decision"]}
    yield from _rows(markets.actions_ahead(events.known_at, held, events.day, events.last))


def _treat(events: ComingEvents, rows: Collection[Row], effects: Iterable[Effect], through: date) -> None:
    """Gives each row its effect. One that the calculation has not reached, or cannot be matched, stays blank."""
    # A row and its effect may have one security under two identifiers.
    one = events.session.markets.identifiers(events.known_at).on(events.day).of
    found = defaultdict(list)
    for effect in effects:
        found[effect.day, one(effect.security_id), effect.kind].append(effect)
    keys = [(day, one(name), kind) for day, name, kind in map(_key, rows)]
    listed = Counter(keys)
    for row, key in zip(rows, keys, strict=True):
        if len(found[key]) == listed[key]:  # events with one key, such as two dividends, come in the same order
            effect = found[key].pop(0)
            listed[key] -= 1
            row |= effect._asdict() | {
                "security_id": row["security_id"],
                "treatment": plain(effect.treatment, "adjustment"),
            }
        elif key[0] <= through and not found[key]:
            review = key[2] in ("add", "delete") and _review_at(events, row)
            row["treatment"] = f"Review {review[0]} carries it out." if review else "No adjustment to the index."


def _review_at(events: ComingEvents, row: Row) -> tuple[str, date] | None:
    """The name and effective date of the review whose rebalance the row comes with."""
    for inputs in events.announced:
        close, effective = inputs.goes_live
        if close + timedelta(1) <= _key(row)[0] <= effective:
            return inputs.dates.review, effective
    return None


def _key(row: Row) -> Key:
    return row["ex_date"].date(), row["security_id"], row["action"].removeprefix(_DECIDED)


def _rows(frame: pd.DataFrame) -> list[Row]:
    return frame.to_dict("records") if len(frame) else []  # type: ignore[return-value]
