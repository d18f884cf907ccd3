"""An index's holdings at any close, and one security across all indexes."""

from collections.abc import Callable
from datetime import date
from typing import Any

import pandas as pd

from index_core.lifecycle.workflows import constituents
from index_core.pipeline.session import Session
from index_core.store.market import inputs, securities
from index_core.store.postgres.database import Database
from index_core.store.results import indexes, reports

_DESCRIPTION = ["name", "ticker", "isin", "exchange", "currency", "country", "sector"]
_MOST_MATCHES = 50
_CLOSES_SHOWN = 260
_RECENT_ROWS = 30


def at_close(session: Session, asked: date | None) -> tuple[date, pd.DataFrame]:
    """The last calculation day up to `asked`, and the holdings at its close, largest first."""
    held = constituents.constituents(session, asked)
    day = session.ledger.holdings_on(asked or date.max)["date"].iloc[0].date()
    where = "security_id = ANY(:ids) AND as_of <= :day"
    rows = inputs.read_dataset(session.db, "securities", where=where, ids=list(held.index), day=day)
    described = rows.sort_values("as_of").drop_duplicates("security_id", keep="last").set_index("security_id")
    table = described[_DESCRIPTION].reindex(held.index).join(held).reset_index()
    return day, table.assign(date=day)


def security_figures(db: Database, text: str, may_see: Callable[[str], bool]) -> dict[str, Any]:
    codes = set(filter(may_see, indexes.stored_indexes(db)))
    found = reports.find_securities(db, text.strip(), _MOST_MATCHES) if text.strip() and codes else []
    matches = [match for match in found if match["match"] == found[0]["match"]]
    if len(matches) != 1:
        return {"security": None, "matches": matches}
    security_id = matches[0]["security_id"]
    span = inputs.price_span(db)
    history = securities.closes_around(db, security_id, span[1], _CLOSES_SHOWN, 0) if span else []

    def visible(view: str, order: str) -> list[reports.Record]:
        return [row for row in reports.view(db, view, order, security_id=security_id) if row["index_code"] in codes]

    changes = [row for row in visible("review_changes", "review DESC, index_code") if row["change"] != "keep"]
    memberships = [row for row in securities.memberships(db, security_id) if row.index_code in codes]
    outside = codes - {row.index_code for row in memberships}
    reviews = reports.view(db, "reviews", "index_code, review", status="implemented") if outside else []
    return {
        "security": securities.description(db, security_id),
        "history": history,
        "chart": {
            "kind": "history",
            "days": [str(row.date) for row in history],
            "closes": [row.close for row in history],
        },
        "memberships": memberships,
        # The latest review of each index that does not hold it.
        "outside": {row["index_code"]: row["review"] for row in reviews if row["index_code"] in outside},
        "changes": changes[:_RECENT_ROWS],
        "decisions": visible("decisions", "effective_date DESC"),
        "actions": securities.actions(db, security_id)[:_RECENT_ROWS],
    }
