"""An index's return, risk, turnover and concentration."""

import math
from datetime import date, timedelta

import pandas as pd

from index_core.errors import InputError, MissingDataError
from index_core.lifecycle.session import IndexSession
from index_core.lifecycle.storage.index_market import index_market
from index_core.lifecycle.storage.protocols import Window
from index_core.rules.universe.history import PriceHistory

SESSIONS_A_YEAR = 252
DAYS_A_YEAR = 365.25
_LARGEST = 10
_MONTHS = {"1 month": 1, "3 months": 3, "1 year": 12, "3 years": 36, "5 years": 60}
_PERIODS = ("1 month", "3 months", "year to date", "1 year", "3 years", "5 years", "since launch")


def level_history(session: IndexSession) -> pd.DataFrame:
    """`date, series, level, divisor`. An adopted index also has its earlier levels, and a column `imported`."""
    levels = session.ledger.closed("levels")[["date", "series", "level", "divisor"]]
    if (imported := session.ledger.imported_levels()).empty:
        return levels
    return pd.concat(
        [imported.assign(divisor=math.nan, imported=True), levels.assign(imported=False)], ignore_index=True
    )


def wide_levels(session: IndexSession) -> pd.DataFrame:
    """The levels, with a row for each day and a column for each series."""
    levels = level_history(session)
    wide = levels.pivot(index="date", columns="series", values="level")
    calculated = levels[~levels["imported"]] if "imported" in levels else levels
    return wide[calculated["series"].unique()].rename_axis(columns=None)


def performance(levels: pd.Series) -> dict[str, float]:
    """Return and risk. Volatility is the sample deviation of daily returns, annualised over 252 trading days."""
    levels = levels.dropna()
    growth = levels.iloc[-1] / levels.iloc[0]
    days = (levels.index[-1] - levels.index[0]).days
    return {
        "total_return": growth - 1,
        "annualised_return": growth ** (DAYS_A_YEAR / days) - 1 if days else math.nan,
        "volatility": levels.pct_change().std() * math.sqrt(SESSIONS_A_YEAR),
        "max_drawdown": (levels / levels.cummax() - 1).min(),
    }


def by_period(wide: pd.DataFrame) -> dict[str, dict[str, dict[str, float]]]:
    """`performance` by period and series, as `reporting.performance` gives it: under a year is not annualised."""
    periods: dict[str, dict[str, dict[str, float]]] = {}
    for name, levels in ((name, wide[name].dropna()) for name in wide.columns):
        first = levels.index[0]
        last = levels.index[-1]
        starts = {period: last - pd.DateOffset(months=months) for period, months in _MONTHS.items()}
        starts |= {"year to date": last - pd.DateOffset(days=last.day_of_year), "since launch": first}
        for period in (period for period in _PERIODS if starts[period] >= first):
            span = levels.loc[levels.loc[: starts[period]].index[-1] :]
            short = {"annualised_return": math.nan} if (last - span.index[0]).days < 365 else {}
            periods.setdefault(period, {})[name] = performance(span) | short
    return {period: periods[period] for period in _PERIODS if period in periods}


def against(levels: pd.Series, benchmark: pd.Series) -> dict[str, float]:
    """Excess return and tracking error, over common days only, so that a holiday does not count as a difference."""
    both = pd.concat([levels, benchmark], axis=1, join="inner", keys=["own", "other"]).dropna()
    if len(both) < 2:
        raise MissingDataError("The benchmark has fewer than two days in common with the index. Load more of it.")
    returns = both.pct_change()
    own, other = (performance(both[side])["annualised_return"] for side in both)
    tracking_error = (returns["own"] - returns["other"]).std() * math.sqrt(SESSIONS_A_YEAR)
    return {"excess_return": own - other, "tracking_error": tracking_error}


def review_turnover(session: IndexSession) -> pd.DataFrame:
    """The one-way turnover of each review that changed a running index, and of the year up to it."""
    rows = []
    for review, stage_id in session.ledger.implemented().items():
        stages = session.ledger.lineage(stage_id)
        if (turnover := stages["weight"].details["turnover"]) is not None:
            change = session.frame(stages["weight"], "changes")["change"]
            effective = date.fromisoformat(stages["implement"].details["effective_date"])
            rows.append((review, effective, turnover, int((change == "add").sum()), int((change == "delete").sum())))
    reviews = pd.DataFrame(rows, columns=["review", "effective_date", "turnover", "additions", "deletions"])
    by_day = reviews["turnover"].astype(float).set_axis(pd.to_datetime(reviews["effective_date"]))
    return reviews.assign(trailing_year=by_day.rolling("351D").sum().to_numpy())


def points_since(session: IndexSession, after: date, through: date = date.max) -> pd.Series:
    """Each constituent's contribution in price index points since the close of `after`, largest first."""
    levels, held = (session.ledger.closed(table, after + timedelta(1), through) for table in ("levels", "holdings"))
    divisor = levels[levels["series"] == "price"].set_index("date")["divisor"].reindex(held["date"]).to_numpy()
    gained = held["index_shares"] * (held["price"] * held["fx"] - held["open_price"] * held["open_fx"]) / divisor
    names = held["security_id"].replace(dict(session.identifiers.on(through)))
    return gained.groupby(names).sum(min_count=1).dropna().sort_values(ascending=False)


def composition_statistics(session: IndexSession, first: date, last: date) -> dict[str, float]:
    """Annual one-way turnover at reviews, and the number and concentration of the latest holdings."""
    reviews = review_turnover(session)
    weights = session.ledger.holdings_on(last)["weight"]
    by_review = zip(reviews["effective_date"], reviews["turnover"], strict=True)
    turnover = sum(one_way for effective, one_way in by_review if first < effective <= last)
    return {
        "annual_turnover": turnover * DAYS_A_YEAR / (last - first).days if last > first else math.nan,
        "names": len(weights),
        "top_10_weight": weights.nlargest(_LARGEST).sum(),
        "effective_names": 1 / (weights**2).sum(),
    }


def security_levels(session: IndexSession, security_id: str, first: date, last: date) -> pd.Series:
    """A security's closes in the index's currency, adjusted for splits and payouts but not ordinary dividends."""
    window = Window(session.markets.latest_load(), first - timedelta(7), last, frozenset())
    market = index_market(session.markets, window, session.rulebook.in_force(last).calculation, last, [security_id])
    if security_id not in market.securities_on(last).index:
        raise InputError(f"No security has the identifier {security_id!r}. Load the benchmark as one, with its closes.")
    history = PriceHistory(market, pd.Index([security_id]), window.first, last, session.rulebook.currency)
    levels = pd.Series(history.adjusted()[:, 0], pd.DatetimeIndex(history.days.astype("datetime64[s]"), name="date"))
    return levels[~pd.isna(history.close[:, 0])].dropna().loc[pd.Timestamp(first) :].rename(security_id)
