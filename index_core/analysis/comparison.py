"""Compares indexes over the days that they have in common."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_core.analysis import statistics
from index_core.errors import InputError
from index_core.lifecycle.session import IndexSession


@dataclass(frozen=True, eq=False)
class SideBySide:
    # The series compared: price, gross or net.
    series: str
    # A row for each statistic, and a column for each index and the benchmark.
    table: pd.DataFrame
    # Each starts at 100.
    levels: pd.DataFrame
    # The weight that each pair has in common at the last close.
    overlap: pd.DataFrame
    # The latest weights, by `security_id`, of the securities that are not in every index.
    members: pd.DataFrame
    # What tracking error and excess return are measured against.
    against: str


def side_by_side(
    sessions: Mapping[str, IndexSession], benchmark: str | pd.Series | None = None, series: str | None = None
) -> SideBySide:
    """Compares the indexes with a benchmark or, if none is given, with the first of them."""
    if not sessions:
        raise InputError("There is nothing to compare. Give at least one index.")
    currencies = {name: session.rulebook.currency for name, session in sessions.items()}
    if len(set(currencies.values())) > 1:
        listed = ", ".join(f"{name} in {currency}" for name, currency in currencies.items())
        raise InputError(f"Returns in different currencies cannot be compared ({listed}). Give them one `currency`.")
    wide = {name: statistics.wide_levels(session) for name, session in sessions.items()}
    shared = [name for name in next(iter(wide.values())).columns if all(name in levels for levels in wide.values())]
    if not shared or series not in (None, *shared):
        raise InputError(f"Compare a series that all of them have: {', '.join(shared) or 'they share none'}.")
    series = series or shared[0]
    lines = {name: levels[series].dropna() for name, levels in wide.items()}
    if benchmark is not None:
        line = benchmark_levels(next(iter(sessions.values())), benchmark)
        lines[str(line.name) if line.name not in (None, *lines) else "benchmark"] = line
    common = pd.concat(lines, axis=1, join="inner").index
    if len(common) < 2:
        raise InputError(f"{' and '.join(lines)} have fewer than two days in common. Run them over the same period.")
    lines = {name: line.loc[common.min() : common.max()] for name, line in lines.items()}
    first = common.min().date()
    last = common.max().date()
    against = list(lines)[0 if benchmark is None else -1]
    table = {
        name: statistics.performance(line)
        | statistics.against(line, lines[against])
        | (statistics.composition_statistics(sessions[name], first, last) if name in sessions else {})
        for name, line in lines.items()
    }
    held = {name: session.ledger.holdings_on(last)["weight"] for name, session in sessions.items()}
    weights = pd.concat(held, axis=1)
    overlap = {a: {b: np.minimum(weights[a], weights[b]).sum() for b in weights} for a in weights}
    apart = weights[weights.isna().any(axis=1)]
    return SideBySide(
        series,
        pd.DataFrame(table).rename_axis("statistic"),
        pd.concat({name: 100 * line / line.iloc[0] for name, line in lines.items()}, axis=1).sort_index(),
        pd.DataFrame(overlap),
        apart.loc[apart.max(axis=1).sort_values(ascending=False, kind="stable").index],
        against,
    )


def benchmark_levels(session: IndexSession, benchmark: str | pd.Series) -> pd.Series:
    """The benchmark's levels, from a loaded security's identifier or from a series of levels by date."""
    if isinstance(benchmark, str):
        index = session.stored()
        assert index and index.launched_on and index.closed_through
        return statistics.security_levels(session, benchmark, index.launched_on, index.closed_through)
    if pd.api.types.is_numeric_dtype(benchmark.index):
        raise InputError("The benchmark must be a series of levels with dates for its index.")
    days = pd.DatetimeIndex(benchmark.index).tz_localize(None).normalize().as_unit("s")
    levels = benchmark.set_axis(days.rename("date")).astype(float).dropna().sort_index()
    if not (levels > 0).all() or levels.index.has_duplicates:
        raise InputError(
            "The benchmark must have one level above zero a day. If it holds returns, compound them first."
        )
    return levels
