"""An index's performance and make-up: the factsheet, and the same figures for its page."""

from datetime import timedelta
from pathlib import Path
from typing import Any

from index_core.common.files import write_if_changed
from index_core.lifecycle import daily
from index_core.pipeline.session import Session
from index_core.reporting.publish import folder_of
from index_core.reporting.rendering import render
from index_core.store import closes, inputs, reports

_TOP_HOLDINGS = 10
_LARGEST_GROUPS = 10
_RECENT_REVIEWS = 8
_MOVERS = 5
_MOVERS_DAYS = 91


def factsheet_html(session: Session) -> str:
    return render(
        "factsheet.html", book=session.rulebook, made_up=inputs.has_made_up_data(session.db), **figures(session)
    )


def write_factsheet(session: Session, path: Path | None = None) -> Path:
    path = path or folder_of(session) / "factsheet.html"
    write_if_changed(path, factsheet_html(session).encode())
    return path


def figures(session: Session) -> dict[str, Any]:
    db, code = session.db, session.code
    day = daily.last_calculation(session).last_date
    levels = closes.levels(db, code)
    wide = levels.pivot(index="date", columns="series", values="level")[levels["series"].unique()]
    # Closes caught up by `run` before anyone was asked to approve, and any before the rulebook's own live date.
    back_tested = [stored.last_date for stored in closes.calculations(db, code) if stored.back_test]
    if (live_from := session.rulebook.live_from) and live_from > wide.index[0].date():
        back_tested.append(min(live_from - timedelta(1), day))
    holdings = reports.view(db, "constituents", "weight DESC, security_id", index_code=code, date=day)
    performance = reports.view(db, "performance", "position", index_code=code)
    periods: dict[str, dict[str, reports.Record]] = {}
    for row in performance:
        periods.setdefault(row["period"], {})[row["series"]] = row
    since = max(day - timedelta(_MOVERS_DAYS), wide.index[0].date())
    points = reports.points_since(db, code, since)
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
        "periods": periods,
        "names": len(holdings),
        "top_holdings": holdings[:_TOP_HOLDINGS],
        "countries": _largest(
            reports.view(db, "country_exposure", "weight DESC", index_code=code, date=day), "country"
        ),
        "sectors": _largest(reports.view(db, "sector_exposure", "weight DESC", index_code=code, date=day), "sector"),
        "turnover": reports.view(db, "turnover", "review DESC", _RECENT_REVIEWS, index_code=code),
        "movers": points if len(points) <= 2 * _MOVERS else points[:_MOVERS] + points[-_MOVERS:],
        "movers_since": since,
    }


def _largest(groups: list[reports.Record], key: str) -> list[tuple[str | None, float]]:
    shown = [(group[key], group["weight"]) for group in groups]
    if len(shown) <= _LARGEST_GROUPS:
        return shown
    return [*shown[: _LARGEST_GROUPS - 1], ("Other", sum(weight for _, weight in shown[_LARGEST_GROUPS - 1 :]))]
