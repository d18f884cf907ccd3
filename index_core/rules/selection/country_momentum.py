"""The strongest countries by relative strength, then the strongest stocks of each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_core.data.lookups import isin
from index_core.data.market import Floats
from index_core.errors import InfeasibleError, MissingDataError, name_some
from index_core.rules import decimals
from index_core.rules.model.selection import CountryMomentum
from index_core.rules.ranking import ranked
from index_core.rules.schedule import add_months
from index_core.rules.selection.pool import Pool
from index_core.rules.universe.history import PriceHistory
from index_core.rules.universe.snapshot import country_indexes

_COLUMNS_SHOWN = 24


def country_momentum(rules: CountryMomentum, pool: Pool) -> None:
    pool.market = pool.market.until(pool.context.dates.cut_off)
    ranking = _rank_countries(rules, pool)
    stocks = _qualifying_stocks(rules, pool)
    countries = pool.eligible[rules.place_by]
    by_country = {country: list(names) for country, names in countries[stocks].groupby(countries).groups.items()}
    held = _hold_countries(rules, pool, ranking, by_country)
    for place, country in enumerate(ranking, 1):
        names, standing = by_country.get(country, []), f"{country}, which ranks {place} of {len(ranking)}"
        if country in held:
            pool.seat(
                names[: rules.max_stocks], f"Among the {rules.max_stocks} best scores of {standing}{held[country]}."
            )
            pool.pass_over(names, f"Qualifies, but {rules.max_stocks} stocks of {country} score better.")
        elif len(names) < rules.min_stocks:
            pool.pass_over(names, f"Qualifies, but {standing}, has under {rules.min_stocks} qualifying stocks.")
        else:
            pool.pass_over(names, f"Qualifies, but {standing}, is not one of the {rules.countries} countries held.")
    pool.pass_over(stocks, "Qualifies, but its country is not ranked.")
    pool.exhibits["country_matrix"]["held"] = pool.memory["countries"] = sorted(held)


def _series(rules: CountryMomentum, pool: Pool, security_ids: Sequence[str]) -> Floats:
    day = pool.context.dates.cut_off
    ids = pd.Index(security_ids, dtype="str")
    first = add_months(day, -12 * rules.charts.years)
    history = PriceHistory(pool.market, ids, first, day, pool.rulebook.currency, revision=pool.rulebook.revision)
    if len(lacking := ids[np.isnan(history.last_price * history.fx)]):
        raise MissingDataError(
            f"{pool.rulebook.code} charts {name_some(lacking)}, which must be in `securities` (an index series has "
            f"the type `index`), with closes in `prices` and rates in `fx` up to {day}. Load them."
        )
    series = history.adjusted()
    pool.warnings |= {name: f"Its charts start anew. {why}" for name, why in history.restarted.items()}
    return series


def _rank_countries(rules: CountryMomentum, pool: Pool) -> list[str]:
    from index_core.rules.selection.point_and_figure import Grid  # compiling it is slow, and few indexes need it

    indexes = country_indexes(pool.rulebook, pool.market, pool.context.dates.cut_off)
    series = _series(rules, pool, indexes.tolist())
    grid = Grid(rules.charts.country_box_percent, rules.charts.reversal, rules.charts.anchor)
    matrix = grid.matrix(series)
    order = np.lexsort((-matrix.rising, -matrix.buys))
    countries, ranking = indexes.index.tolist(), indexes.index[order].tolist()
    pool.exhibits["country_matrix"] = {
        "countries": ranking,
        "buys": matrix.buys[order].tolist(),
        "signals": matrix.signals[np.ix_(order, order)].tolist(),
        "box_percent": rules.charts.country_box_percent,
        "charts": {
            f"{countries[row]}/{countries[column]}": columns[-_COLUMNS_SHOWN:].tolist()
            for row in order
            for column in order
            if row != column and len(columns := grid.columns(series[:, row], series[:, column]))
        },
    }
    return ranking


def _qualifying_stocks(rules: CountryMomentum, pool: Pool) -> pd.Index:
    """Best first."""
    names = pool.eligible.index
    leads = pd.Series(True, names)
    if rules.score == "supplied":
        pool.score = pool.judge.require(pool.eligible, str(rules.score_attribute), "the ranking of stocks")
        order = ranked(pool.score, pool.facts)
    else:
        from index_core.rules.selection.point_and_figure import Grid

        grid = Grid(rules.charts.stock_box_percent, rules.charts.reversal, rules.charts.anchor)
        series = _series(rules, pool, names.tolist())
        matrix = grid.matrix(series)
        pool.score = pd.Series(matrix.buys / max(len(names) - 1, 1), names)
        order = names[np.lexsort((-matrix.rising, -matrix.buys))]
        if rules.benchmark:
            leads[:] = grid.matrix(series, _series(rules, pool, [rules.benchmark])).signals[:, 0] > 0
    strong = decimals.at_least(pool.score, rules.min_score)
    qualifying = order[(strong & leads)[order]]
    pool.rank = pool.eligible.loc[qualifying].groupby(rules.place_by).cumcount() + 1.0
    kind = "score" if rules.score == "supplied" else "score (a stand-in for the proprietary one)"
    for name, score in pool.score[~strong].items():
        pool.passed_over[str(name)] = f"Its {kind} of {score:.4g} is under the minimum of {rules.min_score:g}."
    pool.pass_over(names[~leads], f"It is not on a buy signal against {rules.benchmark}.")
    return qualifying


def _hold_countries(
    rules: CountryMomentum, pool: Pool, ranking: list[str], by_country: dict[object, list[str]]
) -> dict[str, str]:
    """The countries held, each with a clause on why."""
    members = pool.facts.loc[isin(pool.facts.index, pool.incumbents), rules.place_by]
    before = set(pool.context.memory.get("countries", members.dropna()))
    able = [country for country in ranking if len(by_country.get(country, ())) >= rules.min_stocks]
    staying = [country for country in able if country in before and country in ranking[: rules.keep_rank]]
    held = dict.fromkeys(staying[: rules.countries], f" and stays while within the first {rules.keep_rank}")
    entering = [country for country in able if country not in held][: rules.countries - len(held)]
    held |= dict.fromkeys(entering, " and is the best country for an open place")
    if len(held) < rules.countries:
        short = f"only {len(held)} of {len(ranking)} ranked countries have {rules.min_stocks} qualifying stocks"
        if rules.too_few_countries == "stop":
            raise InfeasibleError(
                f"{pool.rulebook.code} holds {rules.countries} countries, but at its {pool.context.dates.review} "
                f"review {short}. Check the inputs, or set `selection.too_few_countries: hold_fewer`."
            )
        pool.warnings["index"] = f"Fewer than {rules.countries} countries are held: {short}."
    return held
