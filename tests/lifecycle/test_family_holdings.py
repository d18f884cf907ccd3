"""What an index will hold at an open, as its own files and the indexes that read it see that. All data is made up.

The parent holds A to D until its March review, announced on the 8th, swaps D for E after the close of the 15th.
"""

import pytest
from pytest import approx

from index_core.lifecycle.reviews.changes import as_announced
from index_core.lifecycle.workflows import constituents
from tests.five_companies import five, screens, text, top
from tests.in_memory import MemoryFamily
from tests.markets import day

MARCH = "2024-03"
FLAGGED = {"exit_when": {"barred_now": True}}


def market(**particulars):
    return five(**particulars).count("E", 15e6, as_of="2024-02-01")


def family(sketch, parent=None, follower=None, count=4, **parents_sections):
    member, other = screens(parent={"member_of": "P"}), screens(parent={"not_member_of": "P"})
    following = {"follow_exits": "P"} | (follower or {})
    books = {
        "P": text("P", parent, selection=top(count), **parents_sections),
        "F": text("F", following, eligibility=member, weighting={"method": "equal"}),
        "REST": text("REST", eligibility=other),
    }
    return MemoryFamily(books, sketch.market())


def until(indexes, last, *codes):
    for code in codes or indexes:
        indexes[code].run(last)
    return indexes


def announced(indexes, *codes):
    until(indexes, "2024-03-08", *codes)
    for code in codes:
        indexes[code].announce(MARCH)
    return indexes


def files_of(index, on):
    """The names in the announcement, and in that evening's pro-forma."""
    stage = index.ledger.stages(MARCH)["announce"]
    changes = as_announced(index.frame(MARCH, "weight", "changes"), stage)
    return changes["new_weight"].dropna().to_dict(), constituents.pro_forma(index.session(), stage, day(on))[
        "weight"
    ].to_dict()


def test_a_follower_keeps_an_entrant_while_the_parent_is_on_holiday():
    sketch = market(E={"price": {"2023-11-01": 10, "2024-03-20": 11}})
    sketch.row("holidays", exchange="XNYS", date="2024-03-18", is_session=False)
    schedule = {"calendar": "weekdays", "months": [3, 12], "reference": {"month": -1, "day": "last"}}
    schedule |= {"implementation": {"day": "third friday"}}
    indexes = family(sketch, follower={"days": "weekdays"}, schedule=schedule)
    indexes["F"].rulebook = indexes["F"].rulebook.replace("calendar: XNYS", "calendar: weekdays")
    assert until(indexes, "2024-03-20", "P", "F")["F"].levels()["2024-03-20"] == approx(1025)


@pytest.mark.parametrize("change", [lambda p: p.postpone(MARCH, "2024-03-22"), lambda p: p.skip(MARCH)])
def test_an_entrant_has_not_left_a_parent_that_puts_off_its_review(change):
    indexes = announced(family(market()), "P", "F")
    change(indexes["P"])
    assert set(until(indexes, "2024-03-28", "P", "F")["F"].weights("2024-03-28")) == set("ABCE")


def test_an_entrant_that_a_postponed_parent_drops_on_its_way_in_is_followed_out():
    sketch = market()
    indexes = announced(family(sketch), "P", "F")
    indexes["P"].postpone(MARCH, "2024-03-22")
    indexes["P"].load(sketch.decide("2024-03-20", "P", "E", "delete").market())
    follower = until(indexes, "2024-03-28", "P", "F")["F"]
    assert ("E" in follower.weights("2024-03-19"), "E" in follower.weights("2024-03-25")) == (True, False)


def test_an_entrant_that_the_parent_writes_down_on_its_first_day_costs_the_follower_too():
    sketch = market()
    indexes = announced(family(sketch), "P", "F")
    indexes["P"].load(sketch.decide("2024-03-16", "P", "E", "delete", price=5.0).market())
    assert until(indexes, "2024-03-18", "P", "F")["F"].levels()["2024-03-18"] == approx(875)


@pytest.mark.parametrize("flagged_on", ["2024-03-11", "2024-03-15"], ids=["followed days ago", "leaves tomorrow"])
def test_a_followers_files_leave_out_what_leaves_the_parent(flagged_on):
    indexes = until(family(market().attribute("B", "barred_now", True, flagged_on), FLAGGED), "2024-03-15", "P", "F")
    opening = constituents.next_open(indexes["F"].session(), day("2024-03-15")).holdings["weight"].to_dict()
    assert opening == files_of(indexes["F"], "2024-03-15")[1] == approx(dict.fromkeys("ACE", 1 / 3))
    assert until(indexes, "2024-03-18", "P", "F")["F"].weights("2024-03-18") == approx(opening)


def test_a_follower_opens_with_the_parents_exit_price_between_reviews():
    indexes = until(family(market().decide("2024-01-10", "P", "B", "delete", price=2.0)), "2024-01-09", "P", "F")
    assert constituents.next_open(indexes["F"].session(), day("2024-01-09")).exit_prices == {"B": 2}


def test_a_replacement_is_announced_and_stays_out_of_the_complement():
    """B, 3/7 of the top two, is known on 4 March to be delisted on the 13th. C, the first reserve, takes its weight."""
    sketch = market().action("2024-03-13", "B", "delisting", announced_on="2024-03-04")
    indexes = announced(family(sketch, {"minimum_count": 2}, count=2), "P", "REST")
    assert files_of(indexes["P"], "2024-03-08") == (approx({"A": 4 / 7, "C": 3 / 7}),) * 2
    until(indexes, "2024-03-18", "P", "REST")
    assert [set(indexes[code].weights("2024-03-18")) for code in ("P", "REST")] == [set("AC"), set("DE")]


def test_the_pro_forma_takes_in_a_decision_of_its_own_evening():
    sketch = market()
    index = announced(family(sketch), "P")["P"]
    index.load(sketch.decide("2024-03-12", "P", "A", "delete").market())
    assert files_of(index, "2024-03-08")[1] == approx({"B": 6 / 13, "C": 4 / 13, "E": 3 / 13})


def test_an_entrant_that_has_yet_to_trade_is_a_member_but_has_no_weight():
    sketch = market().add("NEW", 1e6, first="2024-03-12").decide("2024-03-14", "P", "NEW", "add", weight=0.1)
    indexes = announced(family(sketch), "P", "REST")
    assert set(files_of(indexes["P"], "2024-03-08")[1]) == set("ABCE")
    assert "NEW" in indexes["REST"].ledger.stages(MARCH)["snapshot"].details["context"]["other_members"]["P"]


@pytest.mark.parametrize(("weighting", "due"), [("equal", day("2024-01-10")), ("market_cap", None)])
def test_a_fresh_back_test_of_the_parent_reaches_a_blend_of_it(weighting, due):
    blend = {"derived": {"mix": {"kind": "blend", "of": {"price": 0.5, "P.price": 0.5}}}}
    sketch = five(A={"price": {"2023-11-01": 10, "2024-01-10": 12}})
    indexes = until(MemoryFamily({"P": text("P"), "MIX": text("MIX", blend)}, sketch.market()), "2024-02-14")
    indexes["P"].rulebook = text("P", weighting={"method": weighting})
    indexes["P"].run("2024-02-14", restart=True)
    assert indexes["MIX"].ledger.restatement_due() == due


def test_a_followers_pro_forma_foresees_a_parents_deletion_while_that_parents_review_is_put_off_unapproved():
    indexes = announced(family(sketch := market(), FLAGGED), "P", "F")
    indexes["P"].postpone(MARCH, "2024-03-22")
    indexes["P"].amend(MARCH)
    sketch.row("attributes", as_of="2024-03-15", security_id="A", attribute="barred_now", value="true")
    indexes.load(sketch.market())
    for code in ("P", "F"):
        indexes[code].close("2024-03-15")
    assert set(files_of(indexes["F"], "2024-03-15")[1]) == set("BCE")


def test_a_review_that_takes_effect_on_a_holiday_reads_the_parent_at_its_own_first_open():
    sketch = market().row("holidays", exchange="XNYS", date="2024-03-18", is_session=False)
    indexes = family(sketch.decide("2024-03-19", "P", "A", "delete"))
    for index in indexes.values():
        index.rulebook = index.rulebook.replace("calendar: XNYS", "calendar: weekdays")
    assert set(until(indexes, "2024-03-20", "P", "REST")["REST"].weights("2024-03-19")) == set("AD")
