"""The March 2024 review screens and weights on 29 February."""

from collections import Counter

import pytest
from pytest import approx

from index_core.errors import MissingDataError
from index_core.rules.catalog import find_rulebook, parse_rulebook
from tests.markets import Sketch
from tests.rules.reviewing import INCLUSIVE, TRIO, Review, around, edited


def company(sketch, name, score=50, sector="Tech", profit=1, **changes):
    given = {"in_stockpointer": True, "sp_score": score, "economic_profit_usd": profit, "sector": sector}
    return sketch.add(name, **given | {"security_type": "adr" if name.startswith("ADR") else "common"} | changes)


def seating(count, leaders=100):
    source = find_rulebook("NQIGLO").source.replace("count: 50", f"count: {count}")
    return parse_rulebook(source.replace("leaders: 100", f"leaders: {leaders}"), "")


def test_size_threshold_for_entrants_and_incumbents_alike():
    sketch = around(Sketch(), lambda s, n, v: company(s, n, cap=v), 1e9, 1)
    assert Review("NQIGLO", sketch).eligible == Review("NQIGLO", sketch, incumbents=TRIO).eligible == INCLUSIVE


def test_two_years_of_trading():
    sketch = Sketch()
    for name, listed_on in (("UNDER", "2022-03-01"), ("AT", "2022-02-28"), ("OVER", "2022-02-25")):
        company(sketch, name, listed_on=listed_on)
    assert Review("NQIGLO", sketch).eligible == INCLUSIVE


@pytest.mark.parametrize(
    ("changes", "rule"),
    [({"in_stockpointer": None}, "universe"), ({"security_type": "preferred"}, "security_type"),
     ({"exchange": "XTSE"}, "exchange"), ({"pending_deal": True}, "no_pending_deal"),
     ({"bankrupt": True}, "not_bankrupt")],
)  # fmt: skip
def test_screens(changes, rule):
    assert Review("NQIGLO", company(Sketch(), "A", **changes)).failed("A") == {rule}


def test_one_line_an_issuer_by_dollar_volume():
    sketch = company(company(Sketch(), "A", issuer_id="X", price=100, volume=2e5), "B", issuer_id="X", volume=3e5)
    assert Review("NQIGLO", sketch).eligible == {"A"}


def three_sectors():
    """The top 100 are 45, 35 and 20 names, so 22.5, 17.5 and 10 seats. The tie goes to the larger, Tech."""
    sketch = Sketch("2023-11-01")
    for sector, leaders, adr_score in (("Tech", 45, 90), ("Bank", 35, 60), ("Oil", 20, 60)):
        for number in range(leaders):
            company(sketch, f"US_{sector}_{number:02}", 80 - number, sector, profit=100)
        for number in range(15):
            company(sketch, f"ADR_{sector}_{number:02}", adr_score - number, sector)
    return company(sketch, "US_Mine_00", 99, "Mine")


def seats(review):
    return Counter(name.rpartition("_")[0] for name in review.selected)


def test_seats_make_fifty_and_twenty_five_a_side():
    review = Review("NQIGLO", three_sectors())
    assert seats(review) == {"US_Tech": 11, "ADR_Tech": 12, "US_Bank": 9, "ADR_Bank": 8, "US_Oil": 5, "ADR_Oil": 5}
    assert review.weights.tolist() == approx([0.02] * 50)


def test_apportioning_each_sleeve_is_the_alternative():
    # 11.25, 8.75 and 5 seats.
    review = Review(edited("NQIGLO", "apportion: together", "apportion: each"), three_sectors())
    assert seats(review) == {"US_Tech": 11, "ADR_Tech": 11, "US_Bank": 9, "ADR_Bank": 9, "US_Oil": 5, "ADR_Oil": 5}


@pytest.mark.parametrize(
    ("top", "own", "stays"),
    [(72, 68, True), (75, 68, False), (72.99, 68, True), (73, 68, False), (73.01, 68, False), (0.73, 0.68, False),
     (0.72, 0.68, True)],
)  # fmt: skip
def test_the_buffer_is_strictly_under_five_points(top, own, stays):
    sketch = company(company(company(Sketch(), "TOP", top), "HELD", own), "ADR", top * 1.3)
    assert Review(seating(2), sketch, incumbents=["HELD"]).selected == {"HELD" if stays else "TOP", "ADR"}


def test_seats_outrank_the_buffer_and_an_unprotected_member_can_win_on_rank():
    sketch = company(company(company(Sketch(), "A", 90), "B", 89), "C", 88)
    company(company(company(sketch, "ADR1", 90), "ADR2", 50), "ADR3", 40)
    assert Review(seating(4), sketch, incumbents=["A", "B", "C", "ADR2"]).selected == {"A", "B", "ADR1", "ADR2"}


def test_equal_scores_go_to_the_name_that_leads_on_most_variables():
    sketch = company(Sketch(), "BIG", 70, cap=9e10, return_on_capital=0.3, leverage=2, payout=0.9)
    company(company(sketch, "SOUND", 70, return_on_capital=0.1, leverage=1, payout=0.2), "ADR")
    assert Review(seating(2), sketch).selected == {"SOUND", "ADR"}


def test_a_short_sector_passes_its_seat_on_and_a_short_sleeve_is_flagged():
    sketch = company(company(company(Sketch(), "T", profit=9), "OIL1", 60, "Oil"), "OIL2", 40, "Oil")
    review = Review(seating(4, leaders=1), company(sketch, "ADR"))
    assert review.weights.to_dict() == approx(dict.fromkeys(["T", "OIL1", "ADR"], 1 / 3))
    assert "1 seat" in review.selection.warnings["ADR"]


def test_accounts_published_after_the_cut_off_are_not_seen():
    sketch = company(company(company(Sketch(), "A", 60), "B", 50), "ADR").attribute("B", "sp_score", 99, "2024-03-01")
    assert Review(seating(2), sketch).selected == {"A", "ADR"}


def test_a_missing_score_stops():
    with pytest.raises(MissingDataError, match="sp score of B"):
        _ = Review(seating(2), company(company(Sketch(), "A"), "B", None)).selection
