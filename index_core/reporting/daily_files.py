"""The index files of one day. Each depends only on what is stored, so it can be written again at any time."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from index_core.analysis.statistics import level_history
from index_core.data.columns import frame_of, text
from index_core.errors import IndexCoreError
from index_core.lifecycle.workflows import constituents
from index_core.pipeline.session import Session
from index_core.store.market.source import DESCRIPTION
from index_core.store.results import closes, publications

Files = Iterator[tuple[str, pd.DataFrame]]

# By file name, the columns that came after the first release. A file has those of them that apply to its index.
ADDED_COLUMNS: dict[str, tuple[str, ...]] = {}

_POSITION = ["price", "fx", "index_shares", "weight"]
_ACTIONS_AHEAD = timedelta(31)


def level_history_file(session: Session) -> pd.DataFrame:
    """Every level, oldest first."""
    return level_history(session)


def closing_files(session: Session, day: date) -> Files:
    """The day's closing holdings and levels."""
    levels = closes.levels(session.db, session.code, day, day)
    held = closes.holdings_on(session.db, session.code, day)
    value = held["index_shares"].to_numpy() * held["price"].to_numpy() * held["fx"].to_numpy()
    published = zip(levels["series"], levels["divisor"], strict=True)
    divisors = {f"{series}_divisor": divisor for series, divisor in published if pd.notna(divisor)}
    extras = {"market_value": value, "priced_on": held["priced_on"]} | divisors
    yield "close.csv", _described(session, held, day, _known_at(session, day), extras)
    yield "levels.csv", levels.drop(columns="date")


def pro_forma_files(session: Session, day: date) -> Files:
    """The pro-forma of each review that is announced and not yet effective, at the day's prices."""
    for announcement in publications.pending_announcements(session.db, session.code, day):
        holdings = constituents.pro_forma(session, announcement, day)
        known_at = max(announcement.known_at, constituents.known_after(session, day))
        extras = {"effective_date": announcement.details["effective_date"]}
        yield f"pro_forma_{announcement.review}.csv", _described(session, holdings, day, known_at, extras)


def opening_files(session: Session, day: date) -> Files:
    """The next open's holdings, any pro-formas, and the coming corporate actions and share changes.

    Until the next day has closed, they take in each new load.
    """
    if (index := session.stored()) and index.ceased_on == day:
        return
    known_at = constituents.known_after(session, day)
    security_ids = set(closes.members_on(session.db, session.code, day))
    try:
        opening = constituents.next_open(session, day)
    except IndexCoreError as reason:  # such as a review that is due and not yet approved
        session.progress(f"There is no next-open file after {day} yet. " + reason.message)
    else:
        security_ids.update(opening.holdings.index.tolist())
        divisors = {f"{series}_divisor": divisor for series, divisor in opening.divisors.items()}
        extras = {"dividend": opening.holdings["dividend"], "opens_on": opening.day} | divisors
        yield "next_open.csv", _described(session, opening.holdings, opening.day, known_at, extras)
    for name, holdings in pro_forma_files(session, day):
        security_ids.update(holdings["security_id"].tolist())
        yield name, holdings
    terms = session.markets.actions_ahead(known_at, security_ids, day, day + _ACTIONS_AHEAD)
    yield "corporate_actions.csv", terms.drop(columns=["final_amount", "final_on", "tranche"])
    if (changes := constituents.coming_share_changes(session, day, known_at)) is not None:
        yield "share_changes.csv", changes


def _known_at(session: Session, day: date) -> int:
    """The latest load that the day's calculation used, or will use."""
    closed = session.ledger.calculation_reaching(day)
    return closed.known_at if closed else session.markets.latest_load()


def _described(
    session: Session, holdings: pd.DataFrame, day: date, known_at: int, extras: dict[str, Any]
) -> pd.DataFrame:
    """The holdings with each security's description. An extra is a column in their order, or one value for all."""
    ids = holdings.index.tolist()
    rows = session.markets.descriptions(known_at, ids, day)
    described = {column: text([rows[each][column] if each in rows else None for each in ids]) for column in DESCRIPTION}
    rest = {column: holdings[column] for column in _POSITION} | extras
    arrays = {name: _column(values, len(ids)) for name, values in rest.items()}
    table = frame_of({"security_id": text(ids), **described, **arrays})
    return table if ids == sorted(ids) else table.sort_values("security_id", ignore_index=True)


def _column(values: Any, rows: int) -> np.ndarray:
    if isinstance(values, pd.Series | np.ndarray):
        return np.asarray(values)
    return np.full(rows, values, float if isinstance(values, float) else object)
