"""Puts company names beside security identifiers, for tables that are read on a terminal."""

from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from index_core.pipeline.session import Session


def company_names(session: "Session", security_ids: Iterable[str], day: date | None = None) -> dict[str, str]:
    """The names that these securities had on `day`, or by default their latest. Unknown ones are left out."""
    described = session.markets.descriptions(session.markets.latest_load(), security_ids, day or date.max)
    return {security_id: str(row["name"]) for security_id, row in described.items()}


def with_names(session: "Session", table: "pd.DataFrame", day: date | None = None) -> "pd.DataFrame":
    """The table with a `name` column after `security_id`."""
    names = company_names(session, table["security_id"].dropna().tolist(), day)
    named = table.copy()
    named.insert(list(table.columns).index("security_id") + 1, "name", table["security_id"].map(names))
    return named
