"""`method: country_momentum`: the strongest countries by relative strength, then the strongest stocks of each."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from index_core.common.strict_model import StrictModel
from index_core.data.lookups import isin
from index_core.errors import InfeasibleError
from index_core.rules import decimals
from index_core.rules.model.conditions import check_countries
from index_core.rules.model.fields import Name, Use
from index_core.rules.model.methods.base import CountryRules, SelectionMethod, SelectionPool
from index_core.rules.ranking import ranked

# In the memory: the countries held.
COUNTRIES = "countries"
_COLUMNS_SHOWN = 24


class Charts(StrictModel):
    """Point and figure relative strength charts on a logarithmic grid."""

    country_box_percent: float = Field(default=3.25, ge=0.25, le=50)
    """The box size, in percent, of the charts that compare countries."""
    stock_box_percent: float = Field(default=6.5, ge=0.25, le=50)
    """The box size, in percent, of the charts that compare stocks."""
    reversal: int = Field(default=3, ge=1, le=10)
    """Boxes needed to start a new column."""
    anchor: float = Field(default=100, gt=0)
    """A reading that lies on a grid line. A reading is 100 times one price over the other."""
    years: int = Field(default=5, ge=1, le=20)
    """Charts start this many years before the cut-off, or once both series have prices."""


class CountryMomentum(SelectionMethod):
    """The strongest countries by relative strength, then the strongest stocks of each."""

    memory_keys: ClassVar = (COUNTRIES,)

    method: Literal["country_momentum"]
    """`country_momentum` ranks countries, and then their stocks, on point and figure charts."""
    countries: int = Field(ge=1)
    """How many countries are held."""
    keep_rank: int = Field(ge=1)
    """A held country stays while it ranks this well or better."""
    min_stocks: int = Field(ge=1)
    """A country needs this many qualifying stocks."""
    max_stocks: int = Field(ge=1)
    """The most stocks taken from a country."""
    place_by: Literal["country", "hq_country"] = "country"
    """Which country a stock counts for: that of its incorporation, or of its headquarters (its domicile)."""
    except_countries: Annotated[tuple[str, ...], AfterValidator(check_countries)] = ()
    """Countries that are not ranked even if they have a country index."""
    too_few_countries: Literal["stop", "hold_fewer"] = "stop"
    """If too few countries have `min_stocks` qualifying stocks, `stop` is an error and `hold_fewer` holds those."""
    score: Literal["matrix", "supplied"] = "matrix"
    """`matrix` scores a stock by its share of buy signals against all eligible stocks, from 0 to 1.
    `supplied` reads `score_attribute`."""
    score_attribute: Name | None = None
    """For `score: supplied`: the number field that holds each stock's score."""
    min_score: float = 0.5
    """The lowest qualifying score, on the scale of the score in use."""
    benchmark: str | None = None
    """The `security_id` of a series against which a stock with a `matrix` score must be on a buy signal."""
    charts: Charts = Charts()
    """The box sizes, reversal and length of the charts."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_stocks > self.max_stocks or self.keep_rank < self.countries:
            raise ValueError("`min_stocks` must not exceed `max_stocks`, nor `countries` `keep_rank`")
        if self.score == "supplied" and self.score_attribute is None:
            raise ValueError("a `supplied` score needs `score_attribute`")
        if self.score == "matrix" and not 0 <= self.min_score <= 1:
            raise ValueError("a `matrix` score runs from 0 to 1, and so must `min_score`")
        return self

    def uses(self) -> Iterator[Use]:
        yield Use("selection", "has_country_index", "flag")
        if self.score == "supplied":
            yield Use("selection.score_attribute", str(self.score_attribute), "number")

    @property
    def history_days(self) -> int:
        return 366 * self.charts.years

    @property
    def country_rules(self) -> CountryRules:
        return CountryRules(self.place_by, self.except_countries)

    @property
    def benchmark_ids(self) -> tuple[str, ...]:
        return (self.benchmark,) if self.benchmark else ()

    @property
    def benchmarks_read(self) -> tuple[str, ...]:
        return self.benchmark_ids if self.score == "matrix" else ()

    def select(self, pool: SelectionPool) -> None:
        ranking = _rank_countries(self, pool)
        stocks = _qualifying_stocks(self, pool)
        countries = pool.eligible[self.place_by]
        by_country = {country: list(names) for country, names in countries[stocks].groupby(countries).groups.items()}
        held = _hold_countries(self, pool, ranking, by_country)
        for place, country in enumerate(ranking, 1):
            names = by_country.get(country, [])
            ranked_as = f"{country}, which ranks {place} of {len(ranking)}"
            if country in held:
                pool.take(
                    names[: self.max_stocks], f"Among the {self.max_stocks} best scores of {ranked_as}{held[country]}."
                )
                pool.pass_over(names, f"Qualifies, but {self.max_stocks} stocks of {country} score better.")
            elif len(names) < self.min_stocks:
                pool.pass_over(names, f"Qualifies, but {ranked_as}, has under {self.min_stocks} qualifying stocks.")
            else:
                pool.pass_over(names, f"Qualifies, but {ranked_as}, is not one of the {self.countries} countries held.")
        pool.pass_over(stocks, "Qualifies, but its country is not ranked.")
        pool.exhibits["country_matrix"]["held"] = pool.memory[COUNTRIES] = sorted(held)


def _rank_countries(rules: CountryMomentum, pool: SelectionPool) -> list[str]:
    from index_core.rules.point_and_figure import Grid  # compiling it is slow, and few indexes need it

    indexes = pool.country_indexes()
    series = pool.adjusted_closes(indexes.tolist(), rules.charts.years)
    grid = Grid(rules.charts.country_box_percent, rules.charts.reversal, rules.charts.anchor)
    matrix = grid.matrix(series)
    order = np.lexsort((-matrix.rising, -matrix.buys))
    countries = indexes.index.tolist()
    ranking = indexes.index[order].tolist()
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


def _qualifying_stocks(rules: CountryMomentum, pool: SelectionPool) -> pd.Index:
    """The stocks that score well enough, best first."""
    names = pool.eligible.index
    leads = pd.Series(True, names)
    if rules.score == "supplied":
        pool.score = pool.require(pool.eligible, str(rules.score_attribute), "the ranking of stocks")
        order = ranked(pool.score, pool.facts)
    else:
        from index_core.rules.point_and_figure import Grid

        grid = Grid(rules.charts.stock_box_percent, rules.charts.reversal, rules.charts.anchor)
        series = pool.adjusted_closes(names.tolist(), rules.charts.years)
        matrix = grid.matrix(series)
        pool.score = pd.Series(matrix.buys / max(len(names) - 1, 1), names)
        order = names[np.lexsort((-matrix.rising, -matrix.buys))]
        if rules.benchmark:
            benchmark = pool.adjusted_closes([rules.benchmark], rules.charts.years)
            leads[:] = grid.matrix(series, benchmark).signals[:, 0] > 0
    strong = decimals.at_least(pool.score, rules.min_score)
    qualifying = order[(strong & leads)[order]]
    pool.rank = pool.eligible.loc[qualifying].groupby(rules.place_by).cumcount() + 1.0
    kind = "score" if rules.score == "supplied" else "score (a stand-in for the proprietary one)"
    for name, score in pool.score[~strong].items():
        pool.passed_over[str(name)] = f"Its {kind} of {score:.4g} is under the minimum of {rules.min_score:g}."
    pool.pass_over(names[~leads], f"It is not on a buy signal against {rules.benchmark}.")
    return qualifying


def _hold_countries(
    rules: CountryMomentum, pool: SelectionPool, ranking: list[str], by_country: dict[object, list[str]]
) -> dict[str, str]:
    """The countries held, each with a clause on why."""
    members = pool.facts.loc[isin(pool.facts.index, pool.incumbents), rules.place_by]
    before = set(pool.context.memory.get(COUNTRIES, members.dropna()))
    able = [country for country in ranking if len(by_country.get(country, ())) >= rules.min_stocks]
    staying = [country for country in able if country in before and country in ranking[: rules.keep_rank]]
    held = dict.fromkeys(staying[: rules.countries], f" and stays while within the first {rules.keep_rank}")
    entering = [country for country in able if country not in held][: rules.countries - len(held)]
    held |= dict.fromkeys(entering, " and is the best country for an open place")
    if len(held) < rules.countries:
        short = f"only {len(held)} of {len(ranking)} ranked countries have {rules.min_stocks} qualifying stocks"
        if rules.too_few_countries == "stop":
            raise InfeasibleError(
                f"{pool.code} holds {rules.countries} countries, but at its {pool.context.dates.review} "
                f"review {short}. Check the inputs, or set `selection.too_few_countries: hold_fewer`."
            )
        pool.warnings["index"] = f"Fewer than {rules.countries} countries are held: {short}."
    return held
