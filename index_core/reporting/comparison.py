"""A comparison of indexes, as an HTML document or in a notebook."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from index_core.analysis.comparison import SideBySide
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.protocols import Window
from index_core.reporting.rendering import records, render

# Each statistic's label, and its key in `rendering.NUMBER_FORMATS`.
LABELS = {
    "total_return": ("Total return", "move"),
    "annualised_return": ("Annualised return", "move"),
    "volatility": ("Volatility", "percent"),
    "max_drawdown": ("Maximum drawdown", "percent"),
    "excess_return": ("Annualised excess return", "move"),
    "tracking_error": ("Tracking error", "percent"),
    "annual_turnover": ("Annual one-way turnover", "percent"),
    "names": ("Number of constituents", "whole"),
    "top_10_weight": ("Weight of the ten largest", "percent"),
    "effective_names": ("Effective number of constituents", "level"),
}
_CONSTITUENTS_SHOWN = 100


def comparison_html(compared: SideBySide, sessions: Mapping[str, IndexSession]) -> str:
    levels = compared.levels.ffill()
    session = next(iter(sessions.values()))
    last = levels.index[-1].date()
    market = session.markets.read(Window(session.markets.latest_load(), last, last, frozenset()))
    names = market.securities_on(last)["name"]
    differing = compared.members[:_CONSTITUENTS_SHOWN]
    return render(
        "comparison.html",
        made_up=session.markets.is_made_up(),
        compared=compared,
        books={name: each.rulebook for name, each in sessions.items()},
        first=levels.index[0].date(),
        last=last,
        statistics=[(*LABELS[str(name)], row.tolist()) for name, row in compared.table.iterrows()],
        differing=list(
            zip(differing.index, names.reindex(differing.index).fillna(""), records(differing), strict=True)
        ),
        growth=_lines(levels),
        drawdown=_lines(100 * (levels / levels.cummax() - 1)),
        relative=_lines(100 * levels.div(levels[compared.against], axis=0)),
    )


def _lines(levels: pd.DataFrame) -> dict[str, Any]:
    series = [[name, column.round(3).tolist()] for name, column in levels.items()]
    return {"kind": "levels", "days": list(pd.DatetimeIndex(levels.index).strftime("%Y-%m-%d")), "series": series}


def notebook_html(headline: str, table: pd.DataFrame, levels: pd.DataFrame) -> str:
    """The statistics beside a small chart. It has no script, so that it shows wherever a notebook is viewed."""
    growth = levels / levels.bfill().iloc[0]
    low, high = float(growth.min().min()), float(growth.max().max())
    across = pd.Series(range(len(growth)), growth.index) * 100 / max(len(growth) - 1, 1)
    down = 100 * (high - growth) / ((high - low) or 1)
    lines = {
        name: " ".join(f"{x:.2f},{y:.2f}" for x, y in zip(across, line, strict=True) if pd.notna(y))
        for name, line in down.items()
    }
    rows = [(*LABELS[str(name)], row.tolist()) for name, row in table.iterrows()]
    return render("notebook.html", headline=headline, lines=lines, statistics=rows, low=100 * low, high=100 * high)
