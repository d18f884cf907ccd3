"""The March 2024 review screens on 29 February, with readings to November and August too, and weights on 6 March."""

import pytest
from pytest import approx

from index_core.errors import InfeasibleError
from index_core.rules.catalog import find_rulebook
from index_core.rules.review import qualifies_between_reviews
from tests.markets import Sketch, day
from tests.rules.reviewing import INCLUSIVE, STRICT, TRIO, Review, around, edited


def year():
    return Sketch("2023-01-03", "2024-06-28").fx("EUR", 1).fx("GBP", 1)


def manager(sketch, name, **changes):
    return sketch.add(name, **{"alternatives_revenue_share": 0.9} | changes)


@pytest.mark.parametrize(
    ("key", "value", "step", "others", "incumbents", "passing"),
    [
        ("alternatives_revenue_share", 0.75, 0.0001, {}, (), INCLUSIVE),
        ("alternatives_revenue_share", 0.50, 0.0001, {}, TRIO, INCLUSIVE),
        ("alternatives_asset_share", 0.75, 0.0001, {"alternatives_revenue_share": 0.1}, (), INCLUSIVE),
        ("free_float", 0.10, 0.01, {}, (), INCLUSIVE),
        ("free_float", 0.095, 0.0001, {}, (), INCLUSIVE),  # the factor is rounded first
        ("free_float", 0.05, 0.01, {}, TRIO, INCLUSIVE),
        ("cap", 150e6, 1, {}, (), STRICT),
        ("cap", 75e6, 1, {}, TRIO, STRICT),
        ("volume", 100_000, 1, {}, (), INCLUSIVE),  # 1m a day
        ("volume", 20_000, 1, {}, TRIO, INCLUSIVE),  # 0.2m a day
        ("volume", 600, 1, {"price": 1000}, TRIO, INCLUSIVE),  # 0.6m a day, with too few shares a month
        ("volume", 100_000, 1, {"first": "2024-01-02"}, (), INCLUSIVE),  # fast track: 1m a day
        ("volume", 250_000 / 22, 1, {"first": "2024-01-02", "price": 1000}, (), INCLUSIVE),
    ],
)
def test_thresholds(key, value, step, others, incumbents, passing):
    sketch = around(year(), lambda s, n, v: manager(s, n, **{key: v} | others), value, step)
    assert Review("MVAALT", sketch, incumbents=incumbents).eligible == passing


@pytest.mark.parametrize(
    ("a_day", "price", "incumbents"),
    [
        (250_000 * 6 / 124, 1000, ()),  # September to February, the window with the fewest sessions, has 124
        (200_000 * 6 / 128, 30, TRIO),  # March to August, with the most, has 128
    ],
)
def test_monthly_share_thresholds(a_day, price, incumbents):
    sketch = around(year(), lambda s, n, v: manager(s, n, volume=v, price=price), a_day, 1)
    assert Review("MVAALT", sketch, incumbents=incumbents).eligible == INCLUSIVE


def test_entrants_need_all_three_readings_and_incumbents_two():
    sketch = year()
    manager(sketch, "TWO", volume={"2023-01-03": 1000, "2023-09-01": 1e6})
    manager(sketch, "ONE", volume={"2023-01-03": 1000, "2023-12-01": 1e6})
    assert Review("MVAALT", sketch).eligible == set()
    assert Review("MVAALT", sketch, incumbents=["ONE", "TWO"]).eligible == {"TWO"}


def test_every_month_can_be_tested_instead_of_the_mean():
    sketch = manager(year(), "A", volume={"2023-01-03": 1e6, "2024-01-01": 100, "2024-02-01": 1e6})
    assert Review("MVAALT", sketch).eligible == {"A"}
    assert Review(edited("MVAALT", "monthly: mean", "monthly: lowest"), sketch).eligible == set()


@pytest.mark.parametrize(
    ("changes", "rules"),
    [
        ({"country": "NL"}, {"domicile"}),
        ({"country": "LU", "hq_country": "GB"}, set()),
        ({"exchange": "XAMS", "currency": "EUR"}, {"listing"}),
        ({"security_type": "bdc"}, {"security_type"}),
        ({"security_type": "limited_partnership"}, {"security_type"}),
        ({"exchange": "XHAM", "currency": "EUR"}, {"venue"}),
        ({"exchange": "XLON", "currency": "GBP", "segment": "AIM"}, {"segment"}),
        ({"exchange": "XLON", "currency": "GBp", "price": 1000, "cap": 150e8}, {"entrant_size"}),  # pence
    ],
)
def test_screens(changes, rules):
    assert Review("MVAALT", manager(year(), "A", **changes)).failed("A") == rules


def test_a_new_listing_has_one_fast_track_chance():
    sketch = year()
    for name, first in (
        ("MISSED", "2023-07-31"),
        ("FIRST", "2023-08-01"),
        ("LAST", "2024-01-31"),
        ("LATE", "2024-02-01"),
    ):
        manager(sketch, name, first=first)
    manager(sketch, "SPAC", spac_merged_on="2024-01-10")
    manager(sketch, "LATE_SPAC", spac_merged_on="2024-02-10")
    assert Review("MVAALT", sketch).eligible == {"FIRST", "LAST", "SPAC"}


def test_a_member_too_young_for_three_readings_takes_the_fast_track_tests():
    sketch = manager(manager(year(), "CHILD", first="2024-02-05"), "THIN", first="2024-02-05", volume=99_999)
    review = Review("MVAALT", sketch, incumbents=["CHILD", "THIN"])
    assert (review.eligible, review.failed("THIN")) == ({"CHILD"}, {"fast_track_traded_value"})


@pytest.mark.parametrize(("cap", "kept"), [(1.25e10 - 10, "HELD"), (1.25e10, "RIVAL"), (1.25e10 + 10, "RIVAL")])
def test_the_class_switches_at_a_quarter_larger(cap, kept):
    sketch = manager(manager(year(), "HELD", issuer_id="X"), "RIVAL", issuer_id="X", cap=cap)
    assert Review("MVAALT", sketch, incumbents=["HELD"]).eligible == {kept}


def test_a_larger_class_must_pass_the_entrant_tests():
    sketch = manager(manager(year(), "HELD", issuer_id="X"), "RIVAL", issuer_id="X", cap=9e10, volume=5e4)
    assert Review("MVAALT", sketch, incumbents=["HELD"]).eligible == {"HELD"}


def test_a_members_other_class_needs_only_the_members_theme_share():
    sketch = year()
    for name, issuer, cap in (("HELD", "X", 1e10), ("RIVAL", "X", 2e10), ("STRANGER", "Y", 2e10)):
        manager(sketch, name, issuer_id=issuer, cap=cap, alternatives_revenue_share=0.6)
    assert Review("MVAALT", sketch.add("UNJUDGED", issuer_id="X"), incumbents=["HELD"]).eligible == {"RIVAL"}


def test_pricing_source_order():
    listings = {
        "US": {},
        "IOB": {"exchange": "XLON", "segment": "IOB", "volume": 2e6},
        "HOME": {"exchange": "XETR", "currency": "EUR", "volume": 3e6},
        "LIQUID": {"exchange": "XPAR", "currency": "EUR", "volume": 9e6},
        "THIN": {"exchange": "XMIL", "currency": "EUR", "volume": 4e6},
    }
    for start, best in enumerate(list(listings)[:4]):
        sketch = year()
        for name in list(listings)[start:]:
            manager(sketch, name, issuer_id="X", country="DE", **listings[name])
        assert Review("MVAALT", sketch).eligible == {best}


def universe(caps, europeans=()):
    """N01 is the largest. Names whose rank is in `europeans` are German."""
    sketch = year()
    for rank, cap in enumerate(caps, 1):
        manager(sketch, f"N{rank:02}", cap=cap * 1e9, country="DE" if rank in europeans else "US")
    return sketch


def first(count):
    return {f"N{rank:02}" for rank in range(1, count + 1)}


def test_coverage_takes_85_keeps_members_to_98_and_tops_up_to_90():
    # Fifty names of 2% each: number 43 straddles 85%, 45 reaches 90%, and 49 starts at 96% and 50 at 98%.
    sketch = universe([2] * 50)
    assert Review("MVAALT", sketch).selected == first(45)
    assert Review("MVAALT", sketch, incumbents=["N49", "N50"]).selected == first(44) | {"N49"}


@pytest.mark.parametrize(("top", "taken"), [(4.2499, True), (4.25, False), (4.2501, False)])
def test_a_name_that_starts_at_85_per_cent_is_outside(top, taken):
    sketch = universe([top] * 20 + [100 - 20 * top - 14] + [0.875] * 16)
    assert ("first 85%" in Review("MVAALT", sketch).selection.choices.at["N21", "reason"]) == taken


def test_north_america_is_topped_up_before_the_count():
    # Ten Europeans and two Americans cover 85%. Ten more Americans, however small, bring the count past 20.
    review = Review("MVAALT", universe([10] * 12 + [0.5] * 10 + [0.2] * 12, europeans=range(3, 23)))
    assert review.selected == first(12) | (first(32) - first(22))
    assert review.selection.choices["reserve_rank"].dropna().idxmin() == "N13"


def test_too_few_names_need_the_owners_additions():
    sketch = manager(universe([5] * 19), "PICK", alternatives_revenue_share=0.6)
    with pytest.raises(InfeasibleError, match=r"needs 20 constituents.*`add` decisions effective on 2024-03-18"):
        _ = Review("MVAALT", sketch).selection
    assert len(Review("MVAALT", sketch.decide("2024-03-18", "MVAALT", "PICK", "add")).selected) == 20


def test_june_only_reweights_and_keeps_the_selection_list():
    sketch = manager(universe([5] * 22), "FAILING", alternatives_revenue_share=0.1)
    held = first(19) | {"FAILING"}
    review = Review("MVAALT", sketch, "2024-06", held, memory={"reserves": ["N22", "N21"]})
    assert review.selected == held
    assert review.memory["reserves"] == ["N22", "N21"]


def test_a_name_that_vanishes_before_weighting_is_replaced_to_keep_twenty():
    sketch = universe([100] * 3 + [1 - rank / 100 for rank in range(20)]).action("2024-03-04", "N05", "delisting")
    assert set(Review("MVAALT", sketch).weights.index) == first(21) - {"N05"}


def basket_of(caps, europeans):
    return Review("MVAALT", universe(caps, europeans), "2024-06", first(len(caps))).weighting.basket


def test_with_twelve_americans_the_others_carry_the_rest_however_small():
    weights = basket_of([100 - rank for rank in range(12)] + [0.1] * 8, range(13, 21))["weight"]
    assert weights.tolist() == approx([0.12, 0.12, 0.10, 0.08, 0.07] + [0.045] * 7 + [0.195 / 8] * 8)


def test_name_caps_outrank_the_tier_bound():
    weights = basket_of([100 - rank for rank in range(11)] + [50] * 9, range(12, 21))["weight"]
    assert (weights.iloc[:11].sum(), weights.iloc[-1]) == approx((0.76, 0.24 / 9))


def test_four_europeans_hold_eighteen_per_cent_at_most_and_caps_rank_within_america():
    weights = basket_of([100] * 4 + [90] + [1] * 20, range(1, 5))["weight"]
    assert weights.tolist() == approx([0.045] * 4 + [0.12] + [0.035] * 20)


def test_excess_from_large_americans_is_retested_against_the_tier_bound():
    # Europe starts at 16%. The excess of the largest name would lift it to 35%.
    weights = basket_of([60] + [1.2] * 20 + [1.6] * 10, range(22, 32))["weight"]
    assert weights.tolist() == approx([0.12] + [0.034] * 20 + [0.02] * 10)


def test_tiers_are_scaled_before_names_are_capped():
    # Europe's 50% becomes 20%: 18% and 2%. The 13.5 points over the cap then lift all the others by 95.5 / 82.
    weights = basket_of([45, 5] + [2] * 25, (1, 2))["weight"]
    assert weights.tolist() == approx([0.045, 0.02 * 95.5 / 82] + [0.032 * 95.5 / 82] * 25)


def test_cap_factors_are_scaled_to_one_and_shares_are_real():
    basket = basket_of([60] + [1] * 40, ())
    assert basket["cap_factor"].tolist() == approx([(0.12 / 0.6) / (0.88 / 0.4)] + [1] * 40, rel=1e-14)
    assert basket.at["N02", "index_shares"] == 1e8


def test_a_spun_off_child_qualifies_on_the_fast_track_tests():
    sketch = manager(manager(year(), "GOOD", first="2024-04-01"), "THIN", first="2024-04-01", volume=10)
    market, book = sketch.add("OTHER", first="2024-04-01").market(), find_rulebook("MVAALT")
    verdicts = [qualifies_between_reviews(book, market, n, day("2024-04-02")) for n in ("GOOD", "THIN", "OTHER")]
    assert verdicts == [True, False, False]


def counted(sketch, name):
    return Review("MVAALT", sketch, "2024-06", [name]).facts.loc[name, ["shares", "free_float"]].tolist()


def test_a_stale_count_gets_the_shares_issued_in_a_chain_of_deals():
    # C's 1bn shares become 2bn of B, and B's 3bn become 1.5bn of A. Then A splits. Half of C's did not float.
    sketch = manager(manager(manager(year(), "A"), "B"), "C", free_float=0.5).action("2024-05-01", "A", "split", 2, 1)
    sketch.action("2024-04-15", "B", "merger", 1, 2, "A").action("2024-04-15", "C", "merger", 2, 1, "B")
    assert counted(sketch, "A") == approx([5e9, 0.8])
    assert counted(sketch.count("A", 2.4e9, 0.9, "2024-04-15"), "A") == approx([4.8e9, 0.9])


@pytest.mark.parametrize(("price", "shares"), [(8, 1.25e9), (10, 1e9), (None, 1e9)])
def test_a_stale_count_gets_the_rights_that_were_taken_up(price, shares):
    assert counted(manager(year(), "A").action("2024-04-15", "A", "rights", 1, 4, price=price), "A") == [shares, 1]


def test_a_child_with_no_count_has_the_one_that_the_terms_give():
    sketch = manager(manager(year(), "A", free_float=0.7), "CHILD", cap=None, first="2024-04-15")
    assert counted(sketch.action("2024-04-15", "A", "spin_off", 1, 4, "CHILD"), "CHILD") == [2.5e8, 0.7]
