"""Indexes side by side, as one page."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from index_core.analysis.comparison import SideBySide
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.protocols import Window
from index_core.reporting.rendering import records, render

# Each statistic's name, and the filter that writes it.
LABELS = {
    "total_return": ("Total return", "move"),
    "annualised_return": ("Annualised return", "move"),
    "volatility": ("Volatility", "percent"),
    "max_drawdown": ("Maximum drawdown", "percent"),
    "excess_return": ("Annualised excess return", "move"),
    "tracking_error": ("Tracking error", "percent"),
    "annual_turnover": ("Annual one-way turnover", "percent"),
    "names": ("Number of names", "whole"),
    "top_10_weight": ("Weight of the ten largest", "percent"),
    "effective_names": ("Effective number of names", "level"),
}
_MEMBERS_SHOWN = 100


def comparison_html(compared: SideBySide, sessions: Mapping[str, IndexSession]) -> str:
    levels, session = compared.levels.ffill(), next(iter(sessions.values()))
    last = levels.index[-1].date()
    names = session.markets.read(Window(session.markets.latest_load(), last, last, frozenset())).securities_on(last)[
        "name"
    ]
    members = compared.members[:_MEMBERS_SHOWN]
    return render(
        "comparison.html",
        made_up=session.markets.is_made_up(),
        compared=compared,
        books={name: each.rulebook for name, each in sessions.items()},
        first=levels.index[0].date(),
        last=last,
        statistics=[(*LABELS[name], row.tolist()) for name, row in compared.table.iterrows()],
        members=list(zip(members.index, names.reindex(members.index).fillna(""), records(members), strict=True)),
        growth=_lines(levels),
        drawdown=_lines(100 * (levels / levels.cummax() - 1)),
        relative=_lines(100 * levels.div(levels[compared.against], axis=0)),
    )


def _lines(levels: pd.DataFrame) -> dict[str, Any]:
    series = [[name, column.round(3).tolist()] for name, column in levels.items()]
    return {"kind": "levels", "days": list(levels.index.strftime("%Y-%m-%d")), "series": series}


def notebook_html(headline: str, table: pd.DataFrame, levels: pd.DataFrame) -> str:
    """Statistics beside a small chart. It has no script, so that it shows wherever a notebook is viewed."""
    growth = levels / levels.bfill().iloc[0]
    low, high = growth.min(axis=None), growth.max(axis=None)
    across = pd.Series(range(len(growth)), growth.index) * 100 / max(len(growth) - 1, 1)
    down = 100 * (high - growth) / ((high - low) or 1)
    lines = {
        name: " ".join(f"{across[day]:.2f},{y:.2f}" for day, y in line.dropna().items()) for name, line in down.items()
    }
    rows = [(*LABELS[name], row.tolist()) for name, row in table.iterrows()]
    return render("notebook.html", headline=headline, lines=lines, statistics=rows, low=100 * low, high=100 * high)
