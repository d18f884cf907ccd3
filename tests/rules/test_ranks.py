"""Ranks by issuer, bands, counts by group, and rules by month."""

import pytest

from index_core.errors import RulebookError
from index_core.rules.schedule import review_dates
from tests.markets import Sketch, day
from tests.rules.reviewing import Review, rulebook


def five_issuers():
    sketch = Sketch().add("A1", cap=18e9, issuer_id="A", sector="X").add("A2", cap=12e9, issuer_id="A", sector="X")
    for name, size, sector in (("B", 25, "X"), ("C", 20, "Y"), ("D", 13, "Y"), ("E", 12, "Y")):
        sketch.add(name, cap=size * 1e9, sector=sector)
    return sketch


def top(count, **selection):
    return {"method": "top", "count": count} | selection


def ladder(count):
    sketch = Sketch(first="2024-02-01", last="2024-09-30")
    for rank in range(1, count + 1):
        sketch.add(f"N{rank:02}", cap=1e9 * (100 - rank))
    return sketch.market()


def named(*ranks):
    return {f"N{rank:02}" for rank in ranks}


def test_companies_are_ranked_and_weighted_as_one():
    by_company = {"method": "groups", "groups": {"by": "issuer_id", "within": "float_market_cap"}}
    review = Review(rulebook(selection=top(2, per="issuer_id"), weighting=by_company), five_issuers())
    assert review.weights.to_dict() == pytest.approx({"A1": 0.3, "A2": 0.2, "B": 0.5})
    assert review.selection.choices["rank"].tolist() == [1, 1, 2, 3, 4, 5]
    assert Review(rulebook(selection=top(2)), five_issuers()).selected == {"B", "C"}


def test_a_name_whose_group_is_full_is_passed_over():
    review = Review(rulebook(selection=top(2, per="issuer_id", max_per={"sector": 1})), five_issuers())
    assert review.selected == {"A1", "A2", "C"}
    assert "X already has its 1" in review.selection.choices.at["B", "reason"]


def test_within_the_band_each_name_keeps_its_side():
    book = rulebook(selection=top(3, per="issuer_id", band=0.15))
    last_time = {"incumbents": ["A1", "A2", "B", "D"], "memory": {"standings": {"below": ["C", "E"]}}}
    review = Review(book, five_issuers(), **last_time)
    assert review.selected == {"A1", "A2", "B", "D"}
    assert "cover 88.00%" in review.selection.choices.at["D", "reason"]
    assert review.memory["standings"] == {"above": [], "below": ["C", "E"]}
    # A name that was not ranked before goes by its rank, and so does a member beyond the band.
    assert Review(book, five_issuers(), incumbents=["B", "E"]).selected == {"A1", "A2", "B", "C"}


def test_an_index_may_start_below_the_top_and_band_both_its_ends():
    assert Review(rulebook(selection=top(2, per="issuer_id", from_rank=2)), five_issuers()).selected == {"B", "C"}
    book = rulebook(selection=top(2, per="issuer_id", from_rank=3, band=0.2))
    standings = {"above": ["A", "C"], "below": ["E"]}
    assert Review(book, five_issuers(), incumbents=["B", "D"], memory={"standings": standings}).selected == {"B", "D"}


def test_the_buffer_may_spare_a_member_only_once():
    book, market = rulebook(selection=top(3, enter_rank=1, keep_rank=5, keep_once=True)), ladder(6)
    first = Review(book, market, incumbents=named(1, 2, 5))
    assert first.selected == named(1, 2, 5)
    assert Review(book, market, "2024-06", first.selected, memory=first.memory).selected == named(1, 2, 3)


def test_coverage_takes_each_groups_leaders_nearest_to_the_target():
    # X runs 45%, 78%, 100% and Y 44%, 73%, 100%.
    screens = {"leaders": {"field": "market_cap", "coverage": 0.6, "within": "sector"}}
    assert Review(rulebook(eligibility={"screens": screens}), five_issuers()).eligible == {"B", "C", "D"}


def test_topping_up_goes_on_until_the_count_and_the_share_of_each_group_are_met():
    sketch = Sketch()
    for name, years, payout in [
        ("X1", 30, 1),
        ("X2", 26, 1),
        ("X3", 22, 5),
        ("X4", 21, 4),
        ("Y1", 21, 1),
        ("Z1", 3, 9),
    ]:
        sketch.add(name, sector=name[0], years=years, payout=payout)
    sketch.add("Z2", sector="Z", years=2, payout=8).add("W1", sector="W", years=0, payout=7)

    def taken(**limits):
        conditions = [{"field": "years", "above": 20}, {"field": "years", "above": 0}]
        top_up = {"take_from": conditions, "rank_by": "payout"} | limits
        selection = {"method": "all", "when": {"field": "years", "at_least": 25}, "top_up": top_up}
        return Review(rulebook(attributes={"years": "number", "payout": "number"}, selection=selection), sketch)

    assert taken(min_count=3).selected == {"X1", "X2", "X3"}
    assert taken(min_count=3, max_share={"sector": 0.6}).selected == {"X1", "X2", "X3", "Y1", "Z1"}
    assert "X" in taken(min_count=3, max_share={"sector": 0.3}).selection.warnings


def test_a_months_own_rules_swap_a_member_that_other_reviews_keep():
    by_month = [{"months": [3, 9], "selection": {"keep_rank": 47}}]
    book, market = rulebook(selection=top(40, enter_rank=33, keep_rank=60), by_month=by_month), ladder(52)
    members = named(*range(1, 40), 50)
    assert Review(book, market, "2024-06", members).selected == members
    assert Review(book, market, "2024-09", members).selected == named(*range(1, 41))


def test_a_month_merges_with_the_version_in_force_and_may_have_its_own_dates():
    by_month = [{"months": [6], "weighting": {"cap": 0.2}, "schedule": {"implementation": {"day": "fourth friday"}}}]
    book = rulebook(by_month=by_month, versions=[{"effective_from": "2024-01-01", "selection": top(9)}])
    june, september = (review_dates(book, review) for review in ("2024-06", "2024-09"))
    assert (june.effective_date, september.effective_date) == (day("2024-07-01"), day("2024-09-23"))
    assert [(rules.selection.count, rules.weighting.cap) for rules in map(book.for_review, (june, september))] == [
        (9, 0.2),
        (9, None),
    ]


def test_every_pair_of_version_and_month_is_checked():
    sections = {"selection": top(40, keep_rank=60), "by_month": [{"months": [3], "selection": {"keep_rank": 47}}]}
    with pytest.raises(RulebookError, match=r"versions\[1].by_month\[1].selection: .*`keep_rank` at least `count`"):
        rulebook(**sections, versions=[{"effective_from": "2024-01-01", "selection": {"count": 50}}])
    with pytest.raises(RulebookError, match=r"by_month\[1].months: 4 is not in `schedule.months`"):
        rulebook(by_month=[{"months": [4], "weighting": {"cap": 0.5}}])
