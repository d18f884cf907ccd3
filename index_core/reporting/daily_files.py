"""The files of one close. Each is a function of what is stored, so it can be written again at any time."""

from collections.abc import Iterator
from datetime import date, timedelta

import pandas as pd

from index_core.errors import IndexCoreError
from index_core.lifecycle import outlook
from index_core.lifecycle.calculator import Calculator
from index_core.pipeline.session import Session
from index_core.store import closes, inputs, publications

Files = Iterator[tuple[str, pd.DataFrame]]

_DESCRIPTION = ["name", "ticker", "isin", "exchange", "currency", "country", "sector"]
_POSITION = ["price", "fx", "index_shares", "weight"]
_ACTIONS_AHEAD = timedelta(31)


def closing_files(session: Session, day: date) -> Files:
    levels = closes.levels(session.db, session.code, day, day)
    held = closes.holdings_on(session.db, session.code, day)
    value = held["index_shares"] * held["price"] * held["fx"]
    divisors = {f"{row.series}_divisor": row.divisor for row in levels.dropna(subset="divisor").itertuples()}
    closing = _described(session, held, day, _known_at(session, day))
    yield "close.csv", closing.assign(market_value=value, priced_on=held["priced_on"], **divisors).reset_index()
    yield "levels.csv", levels.drop(columns="date")
    yield from pro_forma_files(session, day)


def pro_forma_files(session: Session, day: date) -> Files:
    for announcement in publications.pending_announcements(session.db, session.code, day):
        basket = outlook.pro_forma(session, announcement, day)
        described = _described(session, basket, day, max(announcement.known_at, _known_at(session, day)))
        effective = announcement.details["effective_date"]
        yield f"pro_forma_{announcement.review}.csv", described.assign(effective_date=effective).reset_index()


def opening_files(session: Session, day: date) -> Files:
    """What follows the close. Until the next day has closed, these take in each new load."""
    known_at = _known_at(session, Calculator.current(session).next_day(day))
    members = closes.holdings_on(session.db, session.code, day).index
    try:
        opening = outlook.next_open(session, day)
    except IndexCoreError as reason:  # such as a review that is due and not yet approved
        session.progress(f"There is no next-open file after {day} yet. {reason}")
    else:
        members = members.union(opening.holdings.index)
        divisors = {f"{series}_divisor": divisor for series, divisor in opening.divisors.items()}
        basket = _described(session, opening.holdings, opening.day, known_at)
        extras = {"dividend": opening.holdings["dividend"], "opens_on": opening.day}
        yield "next_open.csv", basket.assign(**extras, **divisors).reset_index()
    for announcement in publications.pending_announcements(session.db, session.code, day):
        members = members.union(outlook.pro_forma(session, announcement, day).index)
    coming = """ex_date > :day AND ex_date <= :last AND security_id = ANY(:ids)
        AND (announced_on IS NULL OR announced_on <= :day)"""
    actions = inputs.read_dataset(
        session.db, "corporate_actions", known_at, coming, day=day, last=day + _ACTIONS_AHEAD, ids=list(members)
    )
    terms = actions.sort_values(["ex_date", "security_id", "action", "tranche"])
    yield "corporate_actions.csv", terms.drop(columns=["final_amount", "final_on", "tranche"])
    if (changes := outlook.coming_share_changes(session, day, known_at)) is not None:
        yield "share_changes.csv", changes


def _known_at(session: Session, day: date) -> int:
    """The last load that the day's close saw, or will see."""
    closed = closes.calculation_reaching(session.db, session.code, day)
    return closed.known_at if closed else inputs.latest_load(session.db)


def _described(session: Session, basket: pd.DataFrame, day: date, known_at: int) -> pd.DataFrame:
    rows = inputs.read_dataset(
        session.db, "securities", known_at, "security_id = ANY(:ids) AND as_of <= :day", ids=list(basket.index), day=day
    )
    latest = rows.sort_values("as_of").drop_duplicates("security_id", keep="last").set_index("security_id")
    return latest[_DESCRIPTION].reindex(basket.index).join(basket[_POSITION]).sort_index()
