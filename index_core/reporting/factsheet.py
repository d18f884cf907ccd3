"""An index's performance and make-up: the factsheet, and the same figures for its page."""

from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from index_core.analysis import statistics
from index_core.common.files import write_if_changed
from index_core.lifecycle import daily
from index_core.lifecycle.ledger import Window
from index_core.lifecycle.session import IndexSession
from index_core.pipeline.session import Session
from index_core.reporting.publish import folder_of
from index_core.reporting.rendering import records, render

_TOP_HOLDINGS = 10
_LARGEST_GROUPS = 10
_RECENT_REVIEWS = 8
_MOVERS = 5
_MOVERS_DAYS = 91


def factsheet_html(session: IndexSession) -> str:
    return render("factsheet.html", book=session.rulebook, made_up=session.markets.is_made_up(), **figures(session))


def write_factsheet(session: Session, path: Path | None = None) -> Path:
    path = path or folder_of(session) / "factsheet.html"
    write_if_changed(path, factsheet_html(session).encode())
    return path


def figures(session: IndexSession) -> dict[str, Any]:
    """From the ledger alone, so that a back-test in memory has the same factsheet as a stored index."""
    day, wide = daily.last_calculation(session).last_date, statistics.wide_levels(session)
    # Closes caught up by `run` before anyone was asked to approve, and any before the rulebook's own live date.
    back_tested = [stored.last_date for stored in session.ledger.calculations() if stored.back_test]
    if (live_from := session.rulebook.live_from) and live_from > wide.index[0].date():
        back_tested.append(min(live_from - timedelta(1), day))
    market = session.markets.read(Window(session.markets.latest_load(), day, day, frozenset()))
    described = market.securities_on(day)[["name", "country", "sector"]]
    holdings = session.ledger.holdings_on(day).join(described).sort_values("weight", ascending=False, kind="stable")
    since = max(day - timedelta(_MOVERS_DAYS), wide.index[0].date())
    points = records(statistics.points_since(session, since).to_frame("points").join(described).reset_index())
    return {
        "day": day,
        "launched_on": wide.index[0].date(),
        "back_tested_to": max(back_tested, default=None),
        "series": {
            name: {"level": column.iloc[-1], "move": column.iloc[-1] / column.iloc[-2] - 1 if len(column) > 1 else None}
            for name, column in wide.items()
        },
        "levels_chart": {
            "kind": "levels",
            "days": list(wide.index.strftime("%Y-%m-%d")),
            "series": [[name, [None if v != v else round(v, 3) for v in column]] for name, column in wide.items()],
        },
        "periods": statistics.by_period(wide),
        "names": len(holdings),
        "top_holdings": records(holdings[:_TOP_HOLDINGS].reset_index()),
        "countries": _largest(holdings, "country"),
        "sectors": _largest(holdings, "sector"),
        "turnover": records(statistics.review_turnover(session))[::-1][:_RECENT_REVIEWS],
        "movers": points if len(points) <= 2 * _MOVERS else points[:_MOVERS] + points[-_MOVERS:],
        "movers_since": since,
    }


def _largest(holdings: pd.DataFrame, key: str) -> list[tuple[str | None, float]]:
    groups = holdings.groupby(key, dropna=False)["weight"].sum().sort_values(ascending=False, kind="stable")
    shown = [(None if pd.isna(name) else name, weight) for name, weight in groups.items()]
    if len(shown) <= _LARGEST_GROUPS:
        return shown
    return [*shown[: _LARGEST_GROUPS - 1], ("Other", sum(weight for _, weight in shown[_LARGEST_GROUPS - 1 :]))]
