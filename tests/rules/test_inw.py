"""The March 2024 review screens and weights on 29 February."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from index_core.errors import InfeasibleError, MissingDataError
from index_core.rules.catalog import find_rulebook
from index_core.rules.review import concentration_breaches
from index_core.rules.weights.retest import cap_again
from tests.markets import Sketch, day
from tests.rules.reviewing import INCLUSIVE, STRICT, TRIO, Review, around, edited, rulebook

OWNER = {"controller_in_office": True, "controller_wealth_usd": 5e9, "controller_stake_usd": 1e9, "country": "DE"}


def company(sketch, name, **changes):
    return sketch.add(name, **OWNER | changes)


@pytest.mark.parametrize(
    ("key", "value", "step", "incumbents", "passing"),
    [("controller_wealth_usd", 1e9, 1, (), STRICT), ("controller_stake_usd", 1e8, 1, (), INCLUSIVE),
     ("cap", 2e8, 1, (), INCLUSIVE), ("cap", 2e8, 1, TRIO, INCLUSIVE), ("volume", 200_000, 1, (), STRICT),
     ("volume", 100_000, 1, TRIO, INCLUSIVE)],
)  # fmt: skip
def test_thresholds(key, value, step, incumbents, passing):
    sketch = around(Sketch(), lambda s, n, v: company(s, n, **{key: v}), value, step)
    assert Review("INW", sketch, incumbents=incumbents).eligible == passing


def test_two_years_of_listing():
    sketch = Sketch()
    for name, listed_on in (("UNDER", "2022-03-01"), ("AT", "2022-02-28"), ("OVER", "2022-02-25")):
        company(sketch, name, listed_on=listed_on)
    assert Review("INW", sketch).eligible == INCLUSIVE


@pytest.mark.parametrize(
    ("changes", "rule"),
    [({"security_type": "etf"}, "security_type"), ({"country": "US"}, "developed_country"),
     ({"country": "KR"}, "developed_country"), ({"exchange": "OTCM"}, "listed"), ({"bankrupt": True}, "not_bankrupt"),
     ({"controller_in_office": False}, "control"), ({"pending_deal": True}, "no_pending_deal")],
)  # fmt: skip
def test_screens(changes, rule):
    assert Review("INW", company(Sketch(), "A", **changes)).failed("A") == {rule}


def test_a_deal_counts_only_once_it_is_announced():
    sketch = company(company(Sketch(), "KNOWN"), "SECRET")
    sketch.action("2024-05-01", "KNOWN", "merger", announced_on="2024-02-29")
    assert Review("INW", sketch.action("2024-05-01", "SECRET", "merger", announced_on="2024-03-01")).eligible == {
        "SECRET"
    }


def test_wealth_is_read_as_it_was_known():
    sketch = company(Sketch(), "A", controller_wealth_usd=5e8).attribute(
        "A", "controller_wealth_usd", 9e9, "2024-03-01"
    )
    assert Review("INW", sketch).failed("A") == {"wealth"}


def test_a_missing_wealth_stops_only_where_it_would_decide():
    assert Review("INW", company(Sketch(), "A", controller_wealth_usd=None, country="BR")).eligible == set()
    with pytest.raises(MissingDataError, match=r"wealth usd of A .* Load `controller_wealth_usd`"):
        _ = Review("INW", company(Sketch(), "A", controller_wealth_usd=None)).screening


def test_three_sessions_are_trimmed_from_each_tail():
    # December to February has 61 sessions. Of four spikes one is left in: (54 x 1m + 56m) / 55 = 2m.
    def spikes(n):
        return lambda days: np.where(
            (days <= np.datetime64("2024-02-29")) & (days > days[days <= np.datetime64("2024-02-29")][-n - 1]),
            5.6e6,
            1e5,
        )

    facts = Review("INW", company(company(Sketch(), "A", volume=spikes(3)), "B", volume=spikes(4))).facts
    assert facts["traded_value_3m"].tolist() == approx([1e6, 2e6])


def test_zero_volume_counts_holidays_do_not_and_each_day_has_its_own_rate():
    # Tokyo has 21 sessions in December, 19 in January and 19 in February; 2 are trimmed from each tail of the 59.
    sketch = Sketch().fx("JPY", {"2023-09-01": 0.01, "2024-02-01": 0.02})
    volume = {"2023-09-01": 0, "2024-01-01": 1e6}
    company(sketch, "A", exchange="XTKS", currency="JPY", country="JP", price=100, volume=volume)
    assert Review("INW", sketch).facts.at["A", "traded_value_3m"] == approx((19 * 1e6 + 17 * 2e6) / 55)


def test_four_quarters_in_the_warning_band():
    sketch = around(Sketch(), lambda s, n, v: company(s, n, volume=v), 200_000, 1)
    memory, eligible = {}, []
    for _ in range(4):
        review = Review("INW", sketch, incumbents=TRIO, memory=memory)
        memory = review.screening.memory
        eligible.append(review.eligible)
    assert eligible == [TRIO, TRIO, TRIO, INCLUSIVE]


def test_the_counter_resets_on_recovery_and_on_leaving():
    memory = {"failures_in_a_row": {"lasting_liquidity": {"A": 3, "GONE": 3}}}
    review = Review("INW", company(company(Sketch(), "A"), "GONE", volume=150_000), incumbents=["A"], memory=memory)
    assert review.screening.memory == {"failures_in_a_row": {"lasting_liquidity": {}}}


def test_the_class_is_chosen_on_six_months_among_those_that_pass():
    sketch = company(Sketch(), "STEADY", issuer_id="X", volume=300_000)
    company(sketch, "FADED", issuer_id="X", volume={"2023-09-01": 9e6, "2023-12-01": 1e5})
    company(sketch, "RISING", issuer_id="X", volume={"2023-09-01": 1e4, "2023-12-01": 4e5})
    review = Review("INW", sketch)
    assert review.eligible == {"STEADY"}
    assert (review.failed("RISING"), review.failed("FADED")) == ({"one_per_issuer"}, {"entrant_liquidity"})


@pytest.mark.parametrize("listed_on", ["2010-01-04", None])
def test_a_suspension_counts_as_sessions_without_trades(listed_on):
    # It trades 5m on the last 10 of 61 sessions, of which 3 are trimmed.
    sketch = company(Sketch("2023-01-03"), "OTHER").action("2023-06-01", "A", "halt")
    company(sketch, "A", price={"2023-01-03": 5, "2023-06-01": np.nan, "2024-02-15": 5}, listed_on=listed_on)
    assert Review("INW", sketch).facts.at["A", "traded_value_3m"] == approx(7 * 5e6 / 55)
    assert Review(find_rulebook("INW").at_revision(1), sketch).facts.at["A", "traded_value_3m"] == approx(5e6)


def test_a_blank_volume_is_no_trade_but_no_volume_at_all_stops():
    sketch = company(Sketch(), "A", volume={"2023-09-01": np.nan, "2024-02-15": 5e5})
    assert Review("INW", sketch).facts.at["A", "traded_value_3m"] == approx(7 * 5e6 / 55)
    with pytest.raises(MissingDataError, match="closes and volumes"):
        _ = Review("INW", company(Sketch(), "A", volume=np.nan)).screening


@pytest.mark.parametrize(
    ("action", "ex_date", "passes"),
    [("spin_off", "2023-10-02", True), ("distribution", "2023-10-16", True), ("merger", "2023-10-02", True),
     ("spin_off", "2024-02-01", False), ("merger", "2023-11-01", False)],
)  # fmt: skip
def test_only_an_offering_needs_two_years(action, ex_date, passes):
    # Months after it listed, a hand-out is the rest of a carve-out, and a deal is a purchase.
    sketch = (
        company(Sketch(), "NEW", first="2023-10-02").add("OUTSIDER").action(ex_date, "OUTSIDER", action, 1, 2, "NEW")
    )
    assert Review("INW", sketch).failed("NEW") == (set() if passes else {"seasoning"})


def test_capitalisation_is_the_whole_companys():
    sketch = company(company(Sketch(), "A", issuer_id="X", cap=1.5e8, volume=2e6), "B", issuer_id="X", cap=1e8)
    assert Review("INW", sketch).eligible == {"A"}


def test_a_spun_off_member_is_screened_as_an_entrant():
    sketch = company(Sketch(), "CHILD", volume=150_000)
    assert Review("INW", sketch, incumbents=["CHILD"], unreviewed=["CHILD"]).failed("CHILD") == {"entrant_liquidity"}


def weights_of(index="INW", **countries):
    sketch = Sketch().country_sizes(SG=999, **{country: size for country, (size, _) in countries.items()})
    for country, (_, count) in countries.items():
        for number in range(count):
            company(sketch, f"{country}{number:02}", country=country)
    return Review(index, sketch).weights


def test_country_weights_are_split_equally_over_countries_that_have_a_name():
    weights = weights_of(DE=(60, 20), FR=(40, 10))
    assert (weights["DE00"], weights["FR09"]) == approx((0.03, 0.04))


def test_members_capitalisation_is_the_labelled_fallback():
    book = edited("INW", "weight: country_attribute,", "weight: members_market_cap,")
    assert weights_of(book, DE=(60, 20), FR=(40, 10)).tolist() == approx([1 / 30] * 30)


def test_a_lone_name_of_a_large_country_is_capped():
    weights = weights_of(JP=(50, 1), DE=(50, 25))
    assert (weights["JP00"], weights["DE00"]) == approx((0.24, 0.76 / 25))


def test_the_smallest_large_names_are_cut_together_to_four_and_a_half():
    # 20 + 18 + 2 x 7 = 52%. The two at 7% give 5 points to the 24 names at 2%.
    weights = weights_of(JP=(20, 1), GB=(18, 1), FR=(14, 2), DE=(48, 24))
    assert weights[["JP00", "GB00", "FR00", "FR01", "DE00"]].tolist() == approx([0.2, 0.18, 0.045, 0.045, 0.53 / 24])


def test_a_name_at_exactly_five_per_cent_is_large_and_fifty_is_allowed():
    assert weights_of(JP=(23, 1), GB=(22, 1), FR=(5, 1), DE=(50, 25))["FR00"] == approx(0.05)
    assert weights_of(JP=(23, 1), GB=(22.01, 1), FR=(5, 1), DE=(49.99, 25))["FR00"] == approx(0.045)
    assert weights_of(JP=(24, 1), GB=(24, 1), FR=(4.99, 1), DE=(47.01, 25))["FR00"] == approx(0.0499)


def test_a_country_is_cut_whole_and_the_large_names_take_what_the_small_cannot():
    # GB gives up 4 x 2.5 points. FR has room for 5 of them, and JP takes the other 5.
    weights = weights_of(JP=(32, 4), GB=(28, 4), FR=(40, 10))
    assert weights.tolist() == approx([0.045] * 14 + [0.0925] * 4)


def test_thirteen_names_can_be_enough_with_the_small_ones_just_under_five():
    assert weights_of(JP=(30, 2), DE=(70, 11)).tolist() == approx([0.52 / 11] * 11 + [0.24] * 2)


def test_a_smaller_country_stays_large_if_the_largest_has_too_many_names():
    assert weights_of(JP=(94, 16), GB=(6, 2)).tolist() == approx([0.14] * 2 + [0.045] * 16)


def test_limits_that_equal_names_cannot_meet_stop_the_review():
    assert weights_of(DE=(1, 21)).tolist() == approx([1 / 21] * 21)
    with pytest.raises(InfeasibleError, match="20 constituents stay equal within each country"):
        weights_of(DE=(1, 20))


def test_without_that_rule_compatriots_take_the_cut_weight_first():
    # Within 40% for large names, A2 drops from 8% to 4.5%. Its 3.5 points lift A3 and A4 from 2% to 3.75%.
    limit = {"threshold": 0.05, "limit": 0.4, "cut_to": 0.045, "prefer_same": "country"}
    sketch = Sketch()
    for name, cap in ({"A1": 36, "A2": 8, "A3": 2, "A4": 2} | {f"B{number:02}": 2 for number in range(26)}).items():
        sketch.add(name, cap * 1e9, country="JP" if name < "B" else "DE")
    weights = Review(rulebook(weighting={"method": "market_cap", "concentration": limit}), sketch).weights
    assert weights.tolist() == approx([0.36, 0.045, 0.0375, 0.0375] + [0.02] * 26)


def test_a_missing_country_capitalisation_stops():
    with pytest.raises(MissingDataError, match=r"no number for DE.*country_attributes"):
        _ = Review("INW", company(Sketch(), "A")).weights


def test_drift_past_the_limits_is_found():
    drifted = pd.Series({"A": 0.25, "B": 0.21, "C": 0.05} | dict.fromkeys("DEFGHIJKLMNOPQ", 0.035))
    first, second = concentration_breaches(find_rulebook("INW"), drifted)
    assert "A (25.00%)" in first and "51.00%" in second


def test_capping_again_restores_the_limits_and_equal_countries():
    # GB gives up 4 points, so the rest grow by 76 / 72. JP's names share 70 points, and its child keeps its own 2.
    weight = pd.Series({"GB": 0.28, "CHILD": 0.02, "JP": 0.046} | {f"JP{n}": 0.654 / 19 for n in range(19)})
    basket = pd.DataFrame({"weight": weight, "index_shares": 100 * weight, "cap_factor": 1.0, "unreviewed": False})
    basket.loc["CHILD", "unreviewed"] = True
    facts = pd.DataFrame(
        {"hq_country": ["GB"] + ["JP"] * 21, "market_cap": 1.0, "issuer_id": weight.index}, weight.index
    )
    capped = cap_again(find_rulebook("INW"), basket, facts, day("2024-03-28"))
    assert capped["index_shares"].tolist() == approx([24, 2 * 76 / 72] + [3.5 * 76 / 72] * 20)


def test_a_company_counts_for_the_country_of_its_domicile():
    sketch = company(company(Sketch(), "ISLAND", country="KY", hq_country="HK"), "INVERTED", hq_country="US")
    assert Review("INW", sketch).eligible == {"ISLAND"}
