"""The index files of one day. Each depends only on what is stored, so it can be written again at any time."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from index_core.calculation.model import Opening
from index_core.data.columns import frame_of, text
from index_core.errors import IndexCoreError
from index_core.lifecycle.closes.calculator import Calculator
from index_core.lifecycle.reviews.stage_inputs import StageInputs
from index_core.lifecycle.workflows import constituents
from index_core.lifecycle.workflows.coming_events import ComingEvents
from index_core.pipeline.session import Session
from index_core.reporting import actions_file, level_files
from index_core.store.market.source import DESCRIPTION
from index_core.store.results import closes, versions

Files = Iterator[tuple[str, pd.DataFrame]]

# By file name, the columns that came after the first release. A file has those of them that apply to its index.
ADDED_COLUMNS: dict[str, tuple[str, ...]] = {
    "levels.csv": (*level_files.LABELS, "fx"),
    "next_open.csv": ("net_dividend", "withholding_rate", "fixed_price", "gross_dividend_value", "net_dividend_value"),
    "corporate_actions.csv": actions_file.ADDED,
}

_POSITION = ["price", "fx", "index_shares", "weight"]
_ACTIONS_AHEAD = timedelta(31)


def level_history_file(session: Session) -> pd.DataFrame:
    """Every level, oldest first."""
    return level_files.history(session)


def closing_files(session: Session, day: date) -> Files:
    """The day's closing holdings and levels."""
    levels = level_files.of_day(session, day)
    held = closes.holdings_on(session.db, session.code, day)
    value = held["index_shares"].to_numpy() * held["price"].to_numpy() * held["fx"].to_numpy()
    published = zip(levels["series"], levels["divisor"], strict=True)
    divisors = {f"{series}_divisor": divisor for series, divisor in published if pd.notna(divisor)}
    extras = {"market_value": value, "priced_on": held["priced_on"]} | divisors
    known_at = _known_at(session, day, versions.AT_CLOSE)
    yield "close.csv", _described(session, held.index, day, known_at, _position(held) | extras)
    yield "levels.csv", levels


def pro_forma_files(session: Session, day: date) -> Files:
    """The pro-forma and the trades of each review that is announced and not yet effective, at the day's prices."""
    for inputs in _announced(session, day, _known_after(session, day)):
        yield from _review_files(session, inputs, day)


def opening_files(session: Session, day: date) -> Files:
    """The next open's holdings, any pro-formas and trades, and the coming corporate actions and share changes.

    Until the next day has closed, they take in each new load.
    """
    if (index := session.stored()) and index.ceased_on == day:
        return
    known_at = _known_after(session, day)
    security_ids = set(closes.members_on(session.db, session.code, day))
    opening = None
    try:
        opening = constituents.next_open(session, day)
    except IndexCoreError as reason:  # such as a review that is due and not yet approved
        session.progress(f"There is no next-open file after {day} yet. " + reason.message)
    else:
        security_ids.update(opening.holdings.index.tolist())
        yield "next_open.csv", _described(session, opening.holdings.index, opening.day, known_at, _at_open(opening))
    announced = _announced(session, day, known_at)
    for inputs in announced:
        for name, holdings in _review_files(session, inputs, day):
            security_ids.update(holdings["security_id"].tolist())
            yield name, holdings
    events = ComingEvents(session, day, day + _ACTIONS_AHEAD, known_at, announced)
    yield "corporate_actions.csv", actions_file.table(session.markets, events, security_ids, opening)
    if (changes := constituents.coming_share_changes(session, day, known_at)) is not None:
        yield "share_changes.csv", changes


def _announced(session: Session, day: date, known_at: int) -> list[StageInputs]:
    pending = versions.pending_announcements(session.db, session.code, day)
    return [constituents.announced(session, announcement, known_at) for announcement in pending]


def _review_files(session: Session, inputs: StageInputs, day: date) -> Files:
    review = inputs.dates.review
    new = constituents.pro_forma_on(inputs, day)
    columns = _position(new) | {"effective_date": inputs.goes_live[1]}
    yield f"pro_forma_{review}.csv", _described(session, new.index, day, inputs.known_at, columns)
    trades = constituents.trades(inputs, new, day)
    columns = {name: trades[name] for name in trades.columns}
    yield f"trades_{review}.csv", _described(session, trades.index, day, inputs.known_at, columns)


def _at_open(opening: Opening) -> dict[str, Any]:
    held = opening.holdings
    return {
        **_position(held),
        "dividend": held["dividend"],
        "opens_on": opening.day,
        **{f"{series}_divisor": divisor for series, divisor in opening.divisors.items()},
        "net_dividend": held["net_dividend"],
        "withholding_rate": held["withholding_rate"],
        "fixed_price": np.where(held["fixed"], held["carried_price"], np.nan),
        **{f"{name}_dividend_value": value for name, value in opening.dividend_values.items() if name != "price"},
    }


def _position(holdings: pd.DataFrame) -> dict[str, Any]:
    return {column: holdings[column] for column in _POSITION}


def _known_at(session: Session, day: date, holdings: str) -> int:
    """The load that gave the day's holdings, or the latest until the day has closed."""
    return versions.load_behind(session.db, session.code, day, holdings) or session.markets.latest_load()


def _known_after(session: Session, day: date) -> int:
    return _known_at(session, Calculator.current(session).next_day(day), versions.AT_OPEN)


def _described(session: Session, index: pd.Index, day: date, known_at: int, columns: Mapping[str, Any]) -> pd.DataFrame:
    """The securities' descriptions, and then the columns. Each is in their order, or is one value for all."""
    ids = index.tolist()
    rows = session.markets.descriptions(known_at, ids, day)
    described = {column: text([rows[each][column] if each in rows else None for each in ids]) for column in DESCRIPTION}
    arrays = {name: _column(values, len(ids)) for name, values in columns.items()}
    table = frame_of({"security_id": text(ids), **described, **arrays})
    return table if ids == sorted(ids) else table.sort_values("security_id", ignore_index=True)


def _column(values: Any, rows: int) -> np.ndarray:
    if isinstance(values, pd.Series | np.ndarray):
        return np.asarray(values)
    return np.full(rows, values, float if isinstance(values, float) else object)
