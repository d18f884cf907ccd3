"""The April 2024 review screens and weights on 18 March."""

import numpy as np
import pytest
from pytest import approx

from index_core.errors import InfeasibleError, MissingDataError
from index_core.rules.catalog import find_rulebook, parse_rulebook
from tests.markets import Sketch
from tests.rules.reviewing import INCLUSIVE, Review, around, edited

# Strongest first.
COUNTRIES = [
    "JP",
    "GB",
    "DE",
    "FR",
    "CH",
    "SE",
    "NL",
    "IT",
    "ES",
    "AU",
    "CA",
    "DK",
    "NO",
    "FI",
    "BE",
    "AT",
    "PT",
    "IE",
    "NZ",
    "SG",
    "HK",
    "PL",
    "ZA",
]
SUPPLIED = edited("DWACSM", "score: matrix", "score: supplied")


def zigzag(strength):
    """Up two, back one, up two. Against any weaker one, the second X column tops the first: a buy."""
    return lambda days: 100 * np.exp(0.4 * strength * np.interp(range(len(days)), [0, 20, 40, 60], [0, 2, 1, 3]))


def world(stocks=None, countries=COUNTRIES, last="2024-03-29"):
    sketch = Sketch("2023-11-01", last)
    for place, country in enumerate(countries):
        sketch.add(f"I{country}", None, zigzag(-place / 2), security_type="index", country=country)
        for number in range((stocks or {}).get(country, 5)):
            stock(sketch, f"{country}{number:02}", 0.99 - number / 100, country=country)
    return sketch


def stock(sketch, name, score, **changes):
    return sketch.add(name, **{"in_nqgxus": True, "momentum_score": score, "country": "JP"} | changes)


def held(review):
    return sorted({name[:2] for name in review.selected}, key=COUNTRIES.index)


def test_countries_rank_by_buy_signals_and_ten_are_held_equally():
    review = Review(SUPPLIED, world({"JP": 12, "GB": 8}), "2024-04")
    matrix = review.selection.exhibits["country_matrix"]
    assert (matrix["countries"], matrix["buys"]) == (COUNTRIES, list(range(22, -1, -1)))
    assert held(review) == COUNTRIES[:10]
    assert not {"JP10", "JP11"} & review.selected
    assert review.weights[["JP09", "GB00", "DE00"]].tolist() == approx([0.01, 0.0125, 0.02])


def test_rank_twenty_stays_and_twenty_one_goes():
    before = [*COUNTRIES[3:10], *COUNTRIES[18:21]]
    review = Review(SUPPLIED, world(), "2024-04", memory={"countries": before})
    assert held(review) == [COUNTRIES[0], *COUNTRIES[3:10], *COUNTRIES[18:20]]


def test_four_stocks_are_too_few_even_for_a_held_country_and_it_keeps_its_rank():
    before = [*COUNTRIES[:9], COUNTRIES[20]]
    review = Review(SUPPLIED, world({"JP": 4, "GB": 5, "DE": 6}), "2024-04", memory={"countries": before})
    assert held(review) == COUNTRIES[1:11]


def test_stocks_have_no_buffer():
    assert "JP10" not in Review(SUPPLIED, world({"JP": 11}), "2024-04", incumbents=["JP10"]).selected


def test_the_minimum_score():
    review = Review(SUPPLIED, around(world(), stock, 0.5, 0.0001), "2024-04")
    assert {name for name in review.selected if name.isalpha()} == INCLUSIVE


def test_too_few_countries_stop_unless_fewer_may_be_held():
    sketch = world(countries=COUNTRIES[:8])
    with pytest.raises(InfeasibleError, match="only 8 of 8 ranked countries"):
        _ = Review(SUPPLIED, sketch, "2024-04").selection
    fewer = parse_rulebook(SUPPLIED.source.replace("countries: stop", "countries: hold_fewer"), "")
    assert Review(fewer, sketch, "2024-04").weights.tolist() == approx([0.025] * 40)


def test_the_size_rank_is_taken_in_the_parent_index_before_the_country_filter():
    sketch = stock(world(dict.fromkeys(COUNTRIES, 0)), "OUTSIDER", 1, cap=9e12, in_nqgxus=None)
    stock(stock(sketch, "UNLISTED", 1, cap=8e12, country="KR"), "AMERICAN", 1, cap=7e12, country="US")
    for rank in (3, 4, 5):
        stock(sketch, f"RANK{rank}", 1, cap=1e12 / rank)
    review = Review(edited("DWACSM", "largest: 3000", "largest: 4"), sketch, "2024-04")
    assert review.eligible == {"RANK3", "RANK4"}


def test_index_shares_are_a_trillion_dollars_at_the_days_rate_and_a_holiday_carries_the_price():
    sketch = world({"JP": 4}).fx("JPY", {"2023-11-01": 0.01, "2024-03-18": 0.008})
    stock(sketch, "YEN", 0.9, currency="JPY", price={"2023-11-01": 5000, "2024-03-18": np.nan})
    basket = Review(SUPPLIED, sketch, "2024-04").weighting.basket
    assert basket.at["YEN", "index_shares"] == approx(0.02 * 1e12 / (5000 * 0.008))


def small(sketch):
    source = (
        find_rulebook("DWACSM")
        .source.replace("countries: 10", "countries: 1")
        .replace("min_stocks: 5", "min_stocks: 1")
    )
    return Review(parse_rulebook(source, ""), sketch, "2024-04")


def charted(benchmark=None):
    sketch = world({"JP": 0}, ["JP"])
    for strength in range(5):
        stock(sketch, f"S{strength}", None, price=zigzag(strength))
    return sketch if benchmark is None else sketch.add("NQGXUS", None, zigzag(benchmark), security_type="index")


def test_the_score_is_the_share_of_buys_and_the_benchmark_must_be_beaten():
    review = small(charted(benchmark=0))
    assert review.selection.choices["score"].tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert review.selected == {"S2", "S3", "S4"}
    assert "stand-in" in review.selection.choices.at["S1", "reason"]
    assert small(charted(benchmark=3)).selected == {"S4"}


def test_a_missing_benchmark_stops():
    with pytest.raises(MissingDataError, match="charts NQGXUS"):
        _ = small(charted()).selection


@pytest.mark.parametrize(
    ("action", "terms"),
    [("split", {"new": 100, "old": 1}), ("special_dividend", {"amount": 99 * np.exp(6)}),
     ("spin_off", {"amount": 99 * np.exp(6)})],
)  # fmt: skip
def test_charts_are_adjusted_for_actions(action, terms):
    def price(days):
        return zigzag(5)(days) / np.where(days >= np.datetime64("2024-03-01"), 100, 1)

    sketch = stock(charted(benchmark=0), "CUT", None, price=price)
    assert small(sketch).selection.choices.at["CUT", "score"] < 1
    assert small(sketch.action("2024-03-01", "CUT", action, **terms)).selection.choices.at["CUT", "score"] == 1


def test_a_payout_of_the_whole_price_restarts_a_chart_and_stops_nothing():
    sketch = stock(charted(benchmark=0), "CUT", None, price=zigzag(5))
    selection = small(sketch.action("2024-03-01", "CUT", "special_dividend", amount=1e9)).selection
    assert selection.choices.at["CUT", "score"] == 0 and "charts start anew" in selection.warnings["CUT"]


def test_charts_are_in_dollars():
    sketch = charted(benchmark=0).fx("JPY", {"2023-11-01": 1, "2024-03-01": 1e-4})
    stock(sketch, "YEN", None, price=zigzag(5), currency="JPY")
    assert small(sketch).selection.choices.at["YEN", "score"] == 0


def test_a_stock_counts_for_the_country_of_its_domicile():
    sketch = stock(world({"GB": 4}), "ISLAND", 0.999, country="JE", hq_country="GB")
    review = Review(SUPPLIED, stock(sketch, "INVERTED", 0.999, country="IE", hq_country="US"), "2024-04")
    assert review.weights["ISLAND"] == approx(0.02) and "outside_us" in review.failed("INVERTED")
