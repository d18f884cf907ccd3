"""The files of levels: one day's, and the whole history."""

from datetime import date

import numpy as np
import pandas as pd

from index_core.lifecycle.closes.calculator import Calculator
from index_core.pipeline.session import Session
from index_core.store.results import versions

LABELS = ("ticker", "currency", "status", "restated")


def of_day(session: Session, day: date) -> pd.DataFrame:
    """The day's levels. `fx` is the series' currency for one unit of the index's."""
    levels = _labelled(session, versions.levels(session.db, session.code, day, day))
    fx = np.ones(len(levels))
    if closed := session.ledger.calculation_reaching(day):
        calculator = Calculator.as_it_was(session, closed)
        own = calculator.rulebook.currency
        for row, currency in enumerate(levels["currency"]):
            if currency != own:
                fx[row] = calculator.market(day, day).cross_rates(own, currency, np.array([day], "datetime64[D]"))[0]
    return levels[["series", "level", "divisor", "market_value", "dividend_points", *LABELS]].assign(fx=fx)


def history(session: Session) -> pd.DataFrame:
    """Every level, oldest first, so that a new close only adds rows at the end."""
    levels = versions.levels(session.db, session.code)
    released = ["date", "series", "level", "divisor"]
    if len(imported := session.ledger.imported_levels()) and len(levels):
        imported = imported.assign(rulebook_id=levels["rulebook_id"].iloc[0], back_test=False, restated=False)
        levels = pd.concat([imported.assign(imported=True), levels.assign(imported=False)], ignore_index=True)
        released.append("imported")
    return _labelled(session, levels)[[*released, *LABELS]]


def _labelled(session: Session, levels: pd.DataFrame) -> pd.DataFrame:
    """Adds `LABELS`. Each day has the tickers of its own rules, so a later edit leaves it as it is."""
    series = levels["series"].to_numpy(object)
    days = levels["date"].to_numpy("datetime64[D]")
    rulebook_ids = levels["rulebook_id"].to_numpy()
    ticker, currency = np.full((2, len(levels)), None, object)
    for rulebook_id in np.unique(rulebook_ids):
        rulebook = session.stored_rulebook(int(rulebook_id))
        for start, rules in rulebook.calculations:
            in_force = (rulebook_ids == rulebook_id) & (days >= np.datetime64(start))
            for name, labels in rules.published.items():
                rows = in_force & (series == name)
                ticker[rows] = labels.ticker
                currency[rows] = rules.currency_of(name) or rulebook.currency
    status = np.where(levels["back_test"].to_numpy(bool), "back_tested", "live")
    if "imported" in levels:
        status = np.where(levels["imported"], "imported", status)
    return levels.assign(ticker=ticker, currency=currency, status=status)
