"""The ordered list of limits. The expected figures are worked by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from index_core.errors import InfeasibleError, RulebookError
from index_core.rules.eligibility.conditions import ConditionTester
from index_core.rules.weights.solver import apply_caps
from index_core.rules.weights.weighting import concentration_breaches
from tests.markets import Sketch
from tests.rules.reviewing import Review, rulebook

SIZES, ISSUERS = [30, 10, 25, 15, 10, 6, 4], list("AABCDEF")


def limited(sizes, issuers=None, sectors=None, month=3, **weighting):
    """Percentages, in the order of `sizes`."""
    book = rulebook(weighting={"method": "market_cap", **weighting}).in_force(date.max, month)
    names = [f"N{at:02}" for at in range(len(sizes))]
    facts = pd.DataFrame(
        {"market_cap": np.array(sizes, float), "issuer_id": issuers or names, "sector": sectors}, names
    )
    facts["security_type"] = "common"
    raw = facts["market_cap"] / sum(sizes)
    capped = apply_caps(book.weighting, raw, facts, ConditionTester(book, date.max))
    return (pd.Series(capped.weight, capped.names)[names] * 100).tolist()


def test_an_issuer_cap_and_then_a_total_for_the_two_largest():
    cap, total = {"per": "issuer_id", "cap": 0.3}, {"per": "issuer_id", "largest": 2, "total": 0.55}
    assert limited(SIZES, ISSUERS, limits=[cap]) == pytest.approx([22.5, 7.5, 29.167, 17.5, 11.667, 7, 4.667], abs=5e-4)
    both = limited(SIZES, ISSUERS, limits=[cap, total])
    assert both == pytest.approx([20.915, 6.972, 27.113, 19.286, 12.857, 7.714, 5.143], abs=5e-4)


def test_a_cap_inside_a_total_leaves_the_largest_at_the_cap():
    step = {"per": "issuer_id", "largest": 2, "total": 0.55, "cap": 0.3}
    assert limited(SIZES, ISSUERS, limits=[step])[:4] == pytest.approx([22.5, 7.5, 25, 45 * 15 / 35])


def test_the_others_are_held_to_their_cap_and_to_the_smallest_of_the_set():
    sizes = [40, 30, 20, 4, 3, 3]
    assert limited(sizes, limits=[{"largest": 2, "total": 0.49}]) == pytest.approx([28, 21, 21, 12, 9, 9])
    step = {"over": 0.25, "total": 0.49, "others_cap": 0.16}
    assert limited(sizes, limits=[step]) == pytest.approx([28, 21, 16, 14, 10.5, 10.5])


@pytest.mark.parametrize(("largest", "after"), [(24, 24), (25, 20)])
def test_a_step_acts_only_past_its_trigger(largest, after):
    sizes = [largest, *[(100 - largest) / 10] * 10]
    assert limited(sizes, limits=[{"if_above": 0.24, "cap": 0.2}])[0] == pytest.approx(after)


def test_a_step_acts_only_in_its_months():
    steps = [{"months": [12], "cap": 0.4}]
    assert [limited([50, 30, 20], month=month, limits=steps)[0] for month in (9, 12)] == pytest.approx([50, 40])


def test_caps_by_rank_need_no_tier():
    found = limited([50, 25, 15, 6, 4], limits=[{"cap": 0.16, "ranked_caps": [0.3, 0.24]}])
    assert found == pytest.approx([30, 24, 16, 16, 14])
    with pytest.raises(RulebookError, match="`cap` would overrule"):
        limited([50, 50], cap=0.16, limits=[{"ranked_caps": [0.3]}])


def test_each_name_may_have_its_own_cap():
    sketch = Sketch().add("A", cap=8e9).add("B", cap=1e9).add("C", cap=1e9)
    measures = {"most": {"kind": "formula", "is": "min(0.9, 2 * market_cap / sum(market_cap))"}}
    review = Review(rulebook(measures=measures, weighting={"method": "equal", "limits": [{"cap": "most"}]}), sketch)
    assert review.weights.tolist() == pytest.approx([0.6, 0.2, 0.2])
    assert "Held by the cap set by most: 33.3333% to 20.0000%." in review.weighting.basket.at["B", "steps"]


def test_shorthands_give_what_their_steps_do():
    sectors = list("XXXYYZZ")
    short = limited(SIZES, ISSUERS, sectors, cap=0.2, issuer_cap=0.25, group_cap={"by": "sector", "cap": 0.42})
    steps = [{"cap": 0.2}, {"per": "issuer_id", "cap": 0.25}, {"per": "sector", "cap": 0.42}]
    assert short == limited(SIZES, ISSUERS, sectors, limits=steps)
    assert sum(short[:3]) == pytest.approx(42)


def test_beside_an_issuer_cap_the_concentration_limit_counts_issuers():
    sizes, issuers = [9.5, 9, 9, 9, 4.25, 4.25, *[2.5] * 22], [*"ABCDEE", *map(str, range(22))]
    rule = {"threshold": 0.05, "inclusive": False, "limit": 0.4, "cut_to": 0.05}
    found = limited(sizes, issuers, issuer_cap=0.1, concentration=rule)
    assert found[:7] == pytest.approx([9.5, 9, 9, 9, 2.5, 2.5, 58.5 / 22])


def test_limits_that_cannot_hold_name_their_step():
    with pytest.raises(InfeasibleError, match=r"can hold 42.00% of the 50.00% needed \(`weighting.limits\[2]`\)"):
        limited([50, 20, 10, 10, 10], limits=[{"cap": 0.9}, {"largest": 2, "total": 0.5, "others_cap": 0.14}])


def test_a_retest_sees_listed_limits_on_issuers():
    steps = [{"per": "issuer_id", "cap": 0.5}]
    book = rulebook(weighting={"method": "equal", "limits": steps, "retest_at_implementation": True})
    facts = pd.DataFrame({"issuer_id": ["A", "A"], "market_cap": 1.0}, ["A1", "A2"])
    found = concentration_breaches(book, pd.Series({"A1": 0.3, "A2": 0.3, "NEW": 0.4}), facts)
    assert found == ["Over the cap of 50.00% on each issuer: A (60.00%)."]


@pytest.mark.parametrize(
    ("step", "told"),
    [
        ({"largest": 5, "cap": 0.1}, "go with `total`"),
        ({"total": 0.4}, "either `largest` or `over`"),
        ({"cap": 0.2, "if_above": 0.1}, "at least the step's"),
        ({"cap": 20}, "as a fraction"),
        ({"cap": 0.2, "per": "secter"}, "did you mean `sector`"),
        ({"cap": 0.2, "months": [1]}, "would never apply"),
    ],
)
def test_a_wrong_step_is_named(step, told):
    with pytest.raises(RulebookError, match=rf"weighting\.limits\[1].*{told}"):
        rulebook(weighting={"method": "equal", "limits": [step]})


def percent(low, high):
    return st.integers(low, high).map(lambda points: points / 100)


@st.composite
def steps(draw):
    step = {"per": draw(st.sampled_from([None, None, "issuer_id", "sector"]))}
    if draw(st.booleans()):
        step["cap"] = limit = draw(percent(6, 50))
    else:
        step["total"] = limit = draw(percent(25, 80))
        step |= draw(
            st.fixed_dictionaries({"largest": st.integers(1, 5)}) | st.fixed_dictionaries({"over": percent(4, 20)})
        )
        step |= draw(st.fixed_dictionaries({}, optional={"others_cap": percent(4, 20), "cap": percent(10, 50)}))
    return step | draw(st.fixed_dictionaries({}, optional={"if_above": percent(0, 10).map(lambda more: limit + more)}))


SHORTHANDS = {
    "issuer_cap": percent(12, 40),
    "group_cap": st.fixed_dictionaries({"by": st.just("sector"), "cap": percent(25, 60)}),
    "concentration": st.just({"threshold": 0.1, "inclusive": False, "limit": 0.5, "cut_to": 0.1}),
    "largest": st.just({"count": 2, "others_cap": 0.12}),
    "tier": st.just({"name": "X", "when": {"field": "sector", "one_of": ["0"]}, "min_weight": 0.15}),
}


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.lists(steps(), min_size=1, max_size=4), st.fixed_dictionaries({}, optional=SHORTHANDS))
def test_any_list_of_limits_holds_or_stops_with_the_step_named(seed, limits, short):
    random = np.random.default_rng(seed)
    sizes, issuers = random.lognormal(0, 1.2, 30).tolist(), random.integers(0, 24, 30)
    groups = {None: np.arange(30), "issuer_id": issuers, "sector": issuers % 7}
    labels = [list(map(str, groups[per])) for per in ("issuer_id", "sector")]
    try:
        weights = np.array(limited(sizes, *labels, cap=0.3, limits=limits, **short)) / 100
    except InfeasibleError as error:
        assert "`weighting." in str(error)
        return

    def totals(per):
        return np.sort(np.bincount(groups[per], weights))[::-1]

    slack = 1e-11
    assert weights.sum() == pytest.approx(1, abs=slack) and weights.min() > 0 and weights.max() <= 0.3 + slack
    for step in limits:
        held = totals(step["per"])
        if "total" in step:
            chosen = held[: step["largest"]] if "largest" in step else held[held > step["over"] + slack]
            assert chosen.sum() <= step.get("if_above", step["total"]) + slack
            assert held[0] <= step.get("cap", 1) + slack
        else:
            assert held[0] <= step.get("if_above", step["cap"]) + slack
    assert totals("issuer_id")[0] <= short.get("issuer_cap", 1) + slack
    assert totals("sector")[0] <= short.get("group_cap", {"cap": 1})["cap"] + slack
    if "concentration" in short:
        held = totals("issuer_id" if "issuer_cap" in short else None)
        assert held[held > 0.1 + slack].sum() <= 0.5 + slack
    if "largest" in short:
        assert weights[np.argsort(sizes)[:-2]].max() <= 0.12 + slack
