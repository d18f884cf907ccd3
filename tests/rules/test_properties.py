"""Seeded properties of every weighting, and of every shipped rulebook on the sample market."""

from datetime import date
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

from index_core.data.datasets import DATASETS
from index_core.data.market import Market
from index_core.errors import InfeasibleError
from index_core.rules.catalog import find_rulebook, shipped_rulebooks
from index_core.rules.eligibility.conditions import ConditionTester
from index_core.rules.schedule import reviews_between
from index_core.rules.weights.solver import apply_caps
from index_core.sample.market import sample_market
from tests.rules.reviewing import Review, edited, rulebook

SLACK = 1e-12


def single(weights, facts):
    return weights.max() <= 0.1 + SLACK


def grouped(weights, facts):
    within = [
        weights.groupby(facts[key]).sum().max() <= cap + SLACK for key, cap in (("issuer_id", 0.15), ("sector", 0.3))
    ]
    return single(weights, facts) and all(within)


def grouped_capacity(facts):
    issuers = (facts.groupby(["sector", "issuer_id"]).size() * 0.1).clip(upper=0.15)
    return issuers.groupby("sector").sum().clip(upper=0.3).sum()


def two_stage(weights, facts):
    return weights.iloc[:5].max() <= 0.08 + SLACK and weights.iloc[5:].max() <= 0.04 + SLACK


def tier_caps(facts):
    rank = (facts["country"] == "US").cumsum().where(facts["country"] == "US")
    return rank.map({1: 0.12, 2: 0.12, 3: 0.1, 4: 0.08, 5: 0.07}).fillna(0.045)


def tiered(weights, facts):
    caps, american = tier_caps(facts), facts["country"] == "US"
    return (weights <= caps + SLACK).all() and weights[american].sum() >= min(0.8, caps[american].sum()) - SLACK


def diversified(weights, facts):
    return weights.max() <= 0.24 + SLACK and weights[weights >= 0.05].sum() <= 0.5 + SLACK


def five_twenty_five(weights, facts):
    return weights[weights > 0.05 + SLACK].sum() <= 0.25 + SLACK


GROUPS = {"issuer_cap": 0.15, "group_cap": {"by": "sector", "cap": 0.3}}
# The rulebook, whether weights meet it, and the most that the names can hold.
SCHEMES = {
    "single": (rulebook(weighting={"method": "market_cap", "cap": 0.1}), single, lambda facts: 0.1 * len(facts)),
    "grouped": (rulebook(weighting={"method": "market_cap", "cap": 0.1} | GROUPS), grouped, grouped_capacity),
    "two_stage": (find_rulebook("KSX"), two_stage, lambda facts: 0.2 + 0.04 * len(facts)),
    "tiered": (find_rulebook("MVAALT"), tiered, lambda facts: tier_caps(facts).sum()),
    "five_fifty": (
        edited("INW", "keep_equal", "prefer_same"),
        diversified,
        lambda facts: 0.48 + 0.045 * (len(facts) - 2),
    ),
    "five_twenty_five": (find_rulebook("DWACSM"), five_twenty_five, lambda facts: 0.25 + 0.05 * (len(facts) - 1)),
}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_weights_sum_to_one_within_every_cap_or_none_can(scheme):
    book, holds, capacity = SCHEMES[scheme]
    random, outcomes = np.random.default_rng(7), set()
    for _ in range(150):
        count = int(random.integers(7, 45))
        sizes = np.sort(np.exp(random.normal(0, random.choice([0, 0.3, 1, 3]), count)).round(1) + 0.1)[::-1]
        issuers, countries = random.integers(count, size=count), random.choice(["US", "US", "DE", "GB"], count)
        facts = pd.DataFrame(
            {"market_cap": sizes, "issuer_id": issuers, "sector": issuers % 5, "country": countries},
            [f"N{number:02}" for number in range(count)],
        ).assign(hq_country=countries)
        try:
            capped = apply_caps(
                book.weighting, facts["market_cap"] / sizes.sum(), facts, ConditionTester(book, date.max)
            )
        except InfeasibleError:
            assert capacity(facts) < 1 - SLACK
            outcomes.add("none")
            continue
        weights = pd.Series(capped.weight, capped.names)[facts.index]
        assert abs(weights.sum() - 1) < SLACK and weights.min() > 0 and holds(weights, facts)
        outcomes.add("met")
    assert outcomes == {"none", "met"}


def test_countries_stay_equal_within_both_limits_or_no_choice_of_large_countries_would_do():
    book, random, outcomes = find_rulebook("INW"), np.random.default_rng(3), set()
    for _ in range(300):
        counts = random.choice([1, 1, 2, 3, 5, 9, 14], random.integers(1, 7))
        country = np.repeat(np.arange(len(counts)), counts)
        raw = (random.choice([1, 1, 2, 5, 20], len(counts)) / counts)[country]
        facts = pd.DataFrame({"market_cap": 1.0, "hq_country": country}, [f"N{n:02}" for n in range(len(raw))])
        try:
            capped = apply_caps(
                book.weighting, pd.Series(raw / raw.sum(), facts.index), facts, ConditionTester(book, date.max)
            )
        except InfeasibleError:
            large = {int(counts @ chosen) for chosen in product((0, 1), repeat=len(counts))}
            assert max(min(0.5, 0.24 * n) + 0.0499 * (len(raw) - n) for n in large) < 1
            outcomes.add("none")
            continue
        weights = pd.Series(capped.weight, capped.names)[facts.index]
        assert abs(weights.sum() - 1) < SLACK and weights.min() > 0
        assert weights.max() <= 0.24 + SLACK and weights[weights >= 0.05].sum() <= 0.5 + SLACK
        assert weights.groupby(country).agg(np.ptp).max() < SLACK
        outcomes.add("met")
    assert outcomes == {"none", "met"}


@cache
def sample():
    return sample_market(date(2025, 6, 30), years=3.3).frames


@pytest.mark.xdist_group("sample")
@pytest.mark.parametrize("book", shipped_rulebooks(), ids=lambda book: book.code)
def test_row_order_and_later_data_change_nothing(book):
    dates = reviews_between(book, date(2025, 3, 1), date(2025, 3, 31))[0]
    members = sample()["decisions"].query("`index` == @book.code")["security_id"]

    def review_on(frames):
        return Review(book, Market.from_frames(**frames), dates.review, members)

    def known_by(day):
        dated = {name: frame[DATASETS[name].date_column] for name, frame in sample().items()}
        dated["corporate_actions"] = sample()["corporate_actions"][["ex_date", "announced_on"]].min(axis=1)
        return {name: frame[dated[name] <= pd.Timestamp(day)] for name, frame in sample().items()}

    shuffled = review_on({name: frame.sample(frac=1, random_state=1) for name, frame in sample().items()})
    at_cut_off = review_on(known_by(dates.cut_off))
    assert shuffled.screening.verdicts.equals(at_cut_off.screening.verdicts)
    assert shuffled.selection.choices.equals(at_cut_off.selection.choices)
    assert shuffled.weighting.basket.equals(review_on(known_by(dates.weighting_date)).weighting.basket)
