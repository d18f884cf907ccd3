"""An index's performance and composition, for its factsheet and its page."""

from calendar import month_abbr
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from index_core.analysis import statistics
from index_core.common.files import write_if_changed
from index_core.data.datasets import SAMPLE_BENCHMARK
from index_core.errors import InputError, MissingDataError
from index_core.lifecycle.closes.progress import awaited_day, last_calculation
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.protocols import Window
from index_core.pipeline.session import Session
from index_core.reporting.pdf import pdf_of
from index_core.reporting.publish import folder_of
from index_core.reporting.rendering import records, render, series_label

_TOP_HOLDINGS = 10
_LARGEST_GROUPS = 10
_RECENT_REVIEWS = 8
_MOVERS = 5
_MOVERS_DAYS = 91


def factsheet_html(session: IndexSession, benchmark: str | None = None, as_of: date | None = None) -> str:
    shown = figures(session, benchmark, as_of)
    return render("factsheet.html", book=session.rulebook, made_up=session.markets.is_made_up(), **shown)


def factsheet_path(session: Session) -> Path:
    return folder_of(session) / "factsheet.html"


def write_factsheet(
    session: Session,
    path: Path | None = None,
    benchmark: str | None = None,
    as_of: date | None = None,
    pdf: bool = False,
) -> Path:
    usual = factsheet_path(session).with_suffix(".pdf" if pdf else ".html")
    path = path or (usual.with_stem(f"factsheet_{as_of}") if as_of else usual)
    page = factsheet_html(session, benchmark, as_of)
    write_if_changed(path, pdf_of(page) if pdf else page.encode())
    return path


def close_as_of(session: IndexSession, as_of: date | None) -> date:
    """The last close on or before a day. A day whose close is still to be calculated is refused."""
    last = last_calculation(session).last_date
    if as_of is None:
        return last
    first = session.ledger.calculations()[0].first_date
    if not first <= as_of < awaited_day(session):
        raise InputError(f"{session.code} has closes from {first} to {last}, and none for {as_of}. Choose one of them.")
    day: date = session.ledger.closed("levels", last=as_of)["date"].max().date()
    return day


def figures(session: IndexSession, benchmark: str | None = None, as_of: date | None = None) -> dict[str, Any]:
    """The factsheet's figures. They come from the ledger alone, so a back-test in memory gets the same ones."""
    day = close_as_of(session, as_of)
    wide = statistics.wide_levels(session).loc[: pd.Timestamp(day)].dropna(axis="columns", how="all")
    # A level is back-tested if it was calculated before anyone was asked to approve a review, or precedes `live_from`.
    back_tested = [min(stored.last_date, day) for stored in session.ledger.calculations() if stored.back_test]
    first_close = session.ledger.calculations()[0].first_date
    if (live_from := session.rulebook.live_from) and live_from > wide.index[0].date():
        back_tested.append(min(live_from - timedelta(1), day))
    market = session.markets.read(Window(session.markets.latest_load(), day, day, frozenset()))
    described = market.securities_on(day)[["name", "country", "sector"]]
    holdings = session.ledger.holdings_on(day).join(described).sort_values("weight", ascending=False, kind="stable")
    since = max(day - timedelta(_MOVERS_DAYS), first_close)
    points = records(statistics.points_since(session, since, day).to_frame("points").join(described).reset_index())
    against = _benchmark(session, benchmark, described["name"], wide.iloc[:, 0])
    compared = wide if against is None else wide.assign(benchmark=against)
    book = session.rulebook
    currencies = {name: book.calculation.currency_of(name) or book.currency for name in compared.columns}
    is_mixed = len(set(currencies.values())) > 1
    reviews = records(statistics.review_turnover(session))
    return {
        "labels": {name: series_label(name) + f" ({currency})" * is_mixed for name, currency in currencies.items()},
        "benchmark": None if against is None else against.name,
        "columns": list(compared),
        "years": _calendar_years(compared),
        "facts": _facts(session, wide, holdings["weight"]),
        "day": day,
        "launched_on": wide.index[0].date(),
        "imported_before": first_close if wide.index[0].date() < first_close else None,
        "back_tested_to": max(back_tested, default=None),
        "series": {
            name: {"level": column.iloc[-1], "move": column.iloc[-1] / column.iloc[-2] - 1 if len(column) > 1 else None}
            for name, column in wide.items()
        },
        "levels_charts": {
            currency: _levels_chart(
                compared[[name for name in currencies if currencies[name] == currency]].dropna(how="all")
            )
            for currency in dict.fromkeys(currencies.values())
        },
        "periods": statistics.by_period(compared),
        "constituent_count": len(holdings),
        "top_holdings": records(holdings[:_TOP_HOLDINGS].reset_index()),
        "countries": _largest(holdings, "country"),
        "sectors": _largest(holdings, "sector"),
        "turnover": [review for review in reviews[::-1] if review["effective_date"] <= day][:_RECENT_REVIEWS],
        "movers": points if len(points) <= 2 * _MOVERS else points[:_MOVERS] + points[-_MOVERS:],
        "movers_since": since,
    }


def _levels_chart(levels: pd.DataFrame) -> dict[str, Any]:
    return {
        "kind": "levels",
        "days": list(pd.DatetimeIndex(levels.index).strftime("%Y-%m-%d")),
        "series": [
            [series_label(str(name)), [None if v != v else round(v, 3) for v in column]]
            for name, column in levels.items()
        ],
    }


def _benchmark(session: IndexSession, asked: str | None, names: pd.Series, own: pd.Series) -> pd.Series | None:
    """The benchmark's levels on the index's days, rebased to its launch. The rulebook's is left out until loaded."""
    book = session.rulebook
    usual = [book.benchmark, getattr(book.selection, "benchmark", None), *names.index[names == SAMPLE_BENCHMARK]]
    security = asked or next((each for each in usual if each in names.index), None)
    if security is None:
        return None
    try:
        levels = statistics.security_levels(session, security, own.index[0].date() - timedelta(7), own.index[-1].date())
        levels = levels.reindex(own.index, method="ffill", tolerance=pd.Timedelta(days=7))
        if levels.isna().any():  # its returns would cover other periods than the index's
            raise MissingDataError(f"{security} lacks closes from {levels.index[levels.isna()][0].date()}. Load them.")
    except MissingDataError:
        if asked:
            raise
        return None
    return (levels * own.iloc[0] / levels.iloc[0]).rename(names[security])


def _calendar_years(wide: pd.DataFrame) -> list[tuple[str, dict[str, float]]]:
    """The returns of each calendar year, newest first. A part year's label says which part."""
    days = pd.DatetimeIndex(wide.index)
    first, last = days[0], days[-1]
    years = []
    for year in range(last.year, first.year - 1, -1):
        span = pd.concat([wide[days.year < year][-1:], wide[days.year == year]])
        if len(span) > 1:
            label = f"{year}" + f" from {first:%-d %b}" * (year == first.year)
            label += f" to {last:%-d %b}" * (year == last.year and not last.is_year_end)
            returns = span.ffill().iloc[-1] / span.bfill().iloc[0] - 1
            years.append((label, {str(series): value for series, value in returns.items()}))
    return years


def _facts(session: IndexSession, wide: pd.DataFrame, weights: pd.Series) -> dict[str, str]:
    book = session.rulebook.in_force(wide.index[-1].date())
    months = book.schedule.months if book.schedule else ()
    tickers = [code for rules in book.calculation.published.values() for code in rules.identifiers]
    return {
        "Currency": book.currency,
        **({"Tickers": ", ".join(tickers)} if tickers else {}),
        "First level": f"{wide.iloc[:, 0].iloc[0]:,.2f} on {wide.index[0].date()}",
        "Weighting": book.weighting.method.replace("_", " ").capitalize(),
        "Reviews": "Monthly"
        if len(months) == 12
        else ", ".join(month_abbr[month] for month in sorted(months)) or "None",
        "Constituents": f"{len(weights):,}",
        "Largest weight": f"{weights.max():.2%}",
        "Top 10 weight": f"{weights.nlargest(_TOP_HOLDINGS).sum():.2%}",
    }


def _largest(holdings: pd.DataFrame, key: str) -> list[tuple[str | None, float]]:
    groups = holdings.groupby(key, dropna=False)["weight"].sum().sort_values(ascending=False, kind="stable")
    shown = [(name if isinstance(name, str) else None, weight) for name, weight in groups.items()]
    if len(shown) <= _LARGEST_GROUPS:
        return shown
    return [*shown[: _LARGEST_GROUPS - 1], ("Other", sum(weight for _, weight in shown[_LARGEST_GROUPS - 1 :]))]
