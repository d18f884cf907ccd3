"""Each action under each treatment, in all three series. `closing.py` describes the index."""

import pytest
from pytest import approx

from index_core.calculation.adjustments import treatments
from index_core.errors import InputError, MissingDataError
from index_core.rules.catalog import find_rulebook
from tests.calculation.closing import FRIDAY, NO_CLOSE, THURSDAY, TUESDAY, WEDNESDAY, Closed, basket, pair, thrice, week

BY_DIVISOR = {"dividend_method": "divisor"}
RIGHTS, CHILD = {"new": 1, "old": 4, "price": 80}, {"new": 1, "old": 2, "other": "C", "price": 40}


def ratio(*pairs):
    return [1000 * closing / opening for closing, opening in pairs]


# action, its terms, A's close, rules, the three levels, A's index shares afterwards
CASES = {
    "dividend points": ("cash_dividend", {"amount": 2}, 108, {}, [1040, 1050, 1047], 100),
    "dividend by divisor": ("cash_dividend", {"amount": 2}, 108, BY_DIVISOR,
        ratio((208, 200), (208, 198), (208, 198.6)), 100),
    "franked dividend": ("cash_dividend", {"amount": 2, "untaxed_share": 0.5}, 98, {}, [990, 1000, 998.5], 100),
    "dividend with no amount": ("cash_dividend", {}, 98, {}, thrice(990), 100),
    "special": ("special_dividend", {"amount": 10}, 99, {}, ratio((199, 190), (199, 190), (199, 193)), 100),
    "special, taxed in the price series": (
        "special_dividend", {"amount": 10}, 99, BY_DIVISOR | {"special_dividend_tax": "price_and_net_series"},
        ratio((199, 193), (199, 190), (199, 193)), 100),
    "special, weight kept": (
        "special_dividend", {"amount": 10}, 99, {"special_dividend": "keep_weight"},
        [1050, 1050, 1000 * 210 / (100 + 9300 / 90)], 1000 / 9),
    "split": ("split", {"new": 2, "old": 1}, 55, {}, thrice(1050), 200),
    "split, price weighted": ("split", {"new": 2, "old": 1}, 55, {"split": "adjust_divisor"},
        thrice(155_000 / 150), 100),
    "reverse split": ("split", {"new": 1, "old": 4}, 440, {}, thrice(1050), 25),
    "stock dividend": ("stock_dividend", {"new": 1, "old": 4}, 88, {}, thrice(1050), 125),
    "taxable stock dividend": (
        "stock_dividend", {"new": 1, "old": 4, "taxable": True}, 88, {}, [1050, 1050, 210_000 / 206], 125),
    "treasury stock as stock": ("treasury_stock_dividend", {"new": 1, "old": 4}, 88, {}, thrice(1050), 125),
    "treasury stock as cash": (
        "treasury_stock_dividend", {"new": 1, "old": 4, "taxable": True}, 88,
        BY_DIVISOR | {"treasury_stock_dividend": "as_cash_dividend"}, ratio((188, 200), (188, 180), (188, 186)), 100),
    "rights, shares fixed": ("rights", RIGHTS, 105.6, {}, thrice(205_600 / 196), 100),
    "rights, taken up": ("rights", RIGHTS, 105.6, {"rights": "take_up"}, thrice(232_000 / 220), 125),
    "rights, weight kept": ("rights", RIGHTS, 105.6, {"rights": "keep_weight"}, thrice(1050), 10_000 / 96),
    "rights that miss a dividend": ("rights", RIGHTS | {"amount": 5}, 97, {}, thrice(1000), 100),
    "rights at the money": ("rights", RIGHTS | {"price": 100}, 110, {"rights": "take_up"}, thrice(1050), 100),
    "rights out of the money": ("rights", RIGHTS | {"price": 120}, 110, {"rights": "take_up"}, thrice(1050), 100),
    "rights with no price": ("rights", RIGHTS | {"price": None}, 110, {"rights": "take_up"}, thrice(1050), 100),
    "rights that cannot be sold": ("rights", RIGHTS | {"transferable": False}, 96, {}, thrice(980), 100),
    "spin-off, child added": ("spin_off", CHILD, 88, {}, thrice(1050), 100),
    "spin-off, child at zero": ("spin_off", CHILD, 88, {"spin_off": "add_at_zero"}, thrice(1050), 100),
    "spin-off, no when-issued price": ("spin_off", CHILD | {"price": None}, 88, {}, thrice(1050), 100),
    "spin-off, no child": ("spin_off", CHILD, 88, {"spin_off": "adjust_divisor"}, thrice(188_000 / 180), 100),
    "spin-off, weight kept": ("spin_off", CHILD, 88, {"spin_off": "keep_weight"}, thrice(1050), 125),
    "spin-off by value alone": ("spin_off", {"amount": 20}, 88, {}, thrice(188_000 / 180), 100),
    "distribution": ("distribution", CHILD, 88, {}, thrice(188_000 / 180), 100),
    "distribution, added": ("distribution", CHILD, 88, {"distribution": "add_at_zero"}, thrice(1050), 100),
    "distribution, weight kept": ("distribution", CHILD, 88, {"distribution": "keep_weight"}, thrice(1050), 125),
    "cash merger": ("merger", {"amount": 101}, NO_CLOSE, {}, thrice(1000), None),
    "merger with an exit price": ("merger", {"price": 110}, NO_CLOSE, {}, thrice(1050), 100),
    "delisting": ("delisting", {}, NO_CLOSE, {}, thrice(1000), None),
    "bankruptcy": ("bankruptcy", {}, NO_CLOSE, {}, thrice(500), 100),
    "bankruptcy with a last trade": ("bankruptcy", {}, 10, {}, thrice(550), 100),
    "bankruptcy at a token price": ("bankruptcy", {}, NO_CLOSE, {"worthless_price": 1e-8}, thrice(500 + 5e-8), 100),
    "halt": ("halt", {}, NO_CLOSE, {}, thrice(1000), 100),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_action(case):
    action, terms, close, rules, levels, index_shares = CASES[case]
    closed = Closed(
        pair(close).add("C", None, 44, first=TUESDAY, as_of=None).action(TUESDAY, "A", action, **terms), **rules
    )
    assert closed.levels() == approx(levels, rel=1e-13)
    assert closed.shares().get("A") == approx(index_shares)


@pytest.mark.parametrize(
    ("code", "special", "rights"),
    [
        ("INW", 100, 100),
        ("KSX", 100, 125),
        ("MVAALT", 100, 125),
        ("DWACSM", 100, 100),
        ("NQIGLO", 1000 / 9, 10_000 / 96),
    ],
)
def test_each_rulebook_has_its_own_treatments(code, special, rights):
    rules = find_rulebook(code).calculation.model_dump(exclude={"series"})
    assert Closed(pair(90).action(TUESDAY, "A", "special_dividend", amount=10), **rules).shares()["A"] == approx(
        special
    )
    assert Closed(pair(96).action(TUESDAY, "A", "rights", **RIGHTS), **rules).shares()["A"] == approx(rights)


def test_cash_comes_first_on_the_shares_before_a_same_day_split():
    sketch = pair(44).action(TUESDAY, "A", "split", 2, 1).action(TUESDAY, "A", "cash_dividend", amount=2)
    closed = Closed(sketch.action(TUESDAY, "A", "special_dividend", amount=10))
    assert closed.levels() == approx(ratio((188, 190), (190, 190), (189.4, 193)))


def test_a_carried_price_is_adjusted_for_actions():
    sketch = pair(NO_CLOSE, NO_CLOSE, 49).action(TUESDAY, "A", "cash_dividend", amount=2)
    closed = Closed(sketch.action(WEDNESDAY, "A", "split", 2, 1), THURSDAY)
    assert closed.levels(TUESDAY) == approx([990, 1000, 997]) == closed.levels(WEDNESDAY) == closed.levels()


def test_a_worthless_name_leaves_after_its_loss_and_the_divisor_stays():
    closed = Closed(pair(NO_CLOSE).action(TUESDAY, "A", "bankruptcy"), WEDNESDAY)
    assert (closed.levels(), closed.shares(), closed.divisor) == (thrice(500), {"B": 100}, 20)


def test_a_divisor_change_records_its_cause_and_values():
    changes = Closed(pair(90).action(TUESDAY, "A", "special_dividend", amount=10)).result.divisor_changes
    shown = ["cause", "security_id", "market_value_before", "market_value_after", "divisor_before", "divisor_after"]
    assert changes.iloc[0][shown].tolist() == ["special_dividend", "A", 20_000, 19_000, 20, 19]


@pytest.mark.parametrize(("qualifies", "kept"), [(True, {"A", "B", "C"}), (False, {"A", "B"})])
def test_a_child_that_does_not_qualify_leaves_after_its_second_close(qualifies, kept):
    sketch = pair(80).add("C", None, 40, first=WEDNESDAY).action(TUESDAY, "A", "spin_off", **CHILD)
    closed = Closed(sketch, FRIDAY, spin_off="add_at_zero", child_trading_days=2, qualifies=lambda *_: qualifies)
    assert (closed.levels(TUESDAY), closed.levels()) == (approx(thrice(1000)), approx(thrice(1000)))
    assert ("C" in closed.shares(THURSDAY), set(closed.shares()), closed.result.state.unreviewed) == (True, kept, set())


def test_an_unpriced_child_is_folded_into_its_parent_once_it_trades():
    sketch = pair(80).add("C", None, 40, first=TUESDAY).action(TUESDAY, "A", "spin_off", 1, 2, "C")
    closed = Closed(sketch, WEDNESDAY, spin_off="keep_weight")
    assert (closed.levels(), closed.shares()) == (approx(thrice(1000)), approx({"A": 125, "B": 100}))


def test_a_stock_merger_of_members():
    sketch = pair(NO_CLOSE).action(TUESDAY, "A", "merger", 1, 1, "B")
    follows, deletes = Closed(sketch, stock_merger="follow_terms"), Closed(sketch)
    assert (follows.shares(), follows.divisor, deletes.shares(), deletes.divisor) == ({"B": 200}, 20, {"B": 100}, 10)


@pytest.mark.parametrize(("qualifies", "held"), [(True, {"B": 100, "X": 200}), (False, {"B": 100})])
def test_an_outside_acquirer_takes_the_seat_if_it_qualifies(qualifies, held):
    sketch = pair(NO_CLOSE).add("X", 1e6, 50).action(TUESDAY, "A", "merger", 2, 1, "X")
    assert Closed(sketch, stock_merger="follow_terms", qualifies=lambda *_: qualifies).shares() == held


def test_a_member_that_buys_an_outsider_for_stock_issues_shares():
    sketch = pair().add("X", 500, 50).action(TUESDAY, "X", "merger", 1, 2, "A")
    closed = Closed(sketch, stock_merger="follow_terms")
    assert (closed.shares(), closed.levels()) == ({"A": 105, "B": 100}, approx(thrice(1000)))


def test_a_leaver_is_replaced_at_its_weight_only_below_the_minimum():
    sketch = pair(NO_CLOSE).add("R", 1e6, 25).add("S", 1e6, 25).action(TUESDAY, "A", "delisting")
    assert Closed(sketch, reserves=["S", "R"], minimum_count=2).shares() == {"B": 100, "S": 400}
    assert Closed(sketch, reserves=["S", "R"], minimum_count=1).shares() == {"B": 100}


def test_after_a_merger_of_members_the_replacement_has_its_uncapped_weight():
    sketch = pair(NO_CLOSE).add("R", 5000, 25).action(TUESDAY, "A", "merger", 1, 1, "B")
    closed = Closed(sketch, reserves=["R"], minimum_count=2, stock_merger="follow_terms")
    assert closed.shares() == approx({"B": 200, "R": 200})


def test_a_temporary_child_does_not_count_towards_the_minimum():
    sketch = pair(80).add("C", None, 40, first=TUESDAY).add("R", 1e6, 25).action(TUESDAY, "A", "spin_off", **CHILD)
    rules = {"spin_off": "add_at_zero", "child_trading_days": 2, "minimum_count": 2}
    assert "R" in Closed(sketch.action(WEDNESDAY, "B", "delisting"), WEDNESDAY, reserves=["R"], **rules).shares()


@pytest.mark.parametrize(
    ("shares", "known_on", "april", "may"),
    [(109.99, "2024-03-20", 100, 100), (110, "2024-03-20", 100, 100), (110.01, "2024-03-27", 110.01, 110.01),
     (85, "2024-03-20", 85, 85), (120, "2024-03-28", 100, 120)],
)  # fmt: skip
def test_a_share_change_over_ten_per_cent_applies_next_month_with_three_days_notice(shares, known_on, april, may):
    closed = Closed(pair().count("A", shares, as_of=known_on), "2024-05-01", share_changes={})
    assert [closed.shares(on)["A"] for on in ("2024-03-29", "2024-04-01", "2024-05-01")] == approx([100, april, may])
    assert closed.levels() == approx(thrice(1000))


def test_issuance_is_ignored_by_default():
    assert Closed(pair().count("A", 500, as_of=TUESDAY), "2024-05-01").shares()["A"] == 100


def test_decisions_between_reviews():
    sketch = pair().add("X", 1e6, week(110)).decide(TUESDAY, "T", "A", "delete").decide(TUESDAY, "T", "X", "add")
    assert Closed(sketch, addition="replace_leavers").levels() == approx(thrice(1050))
    assert Closed(sketch, addition="one_share").shares() == {"B": 100, "X": 1}
    with pytest.raises(InputError, match="Give it a `weight`"):
        Closed(sketch)
    weighted = pair().add("X", 1e6, week(110)).decide(TUESDAY, "T", "X", "add", weight=0.2)
    assert Closed(weighted).levels() == approx(thrice(1020))


def test_a_deletion_at_zero_is_a_loss_and_an_override_lasts_one_day():
    assert Closed(pair().decide(TUESDAY, "T", "A", "delete", price=0), WEDNESDAY).levels() == thrice(500)
    closed = Closed(pair().decide(TUESDAY, "T", "A", "price", price=90), WEDNESDAY)
    assert (closed.levels(TUESDAY), closed.levels()) == (thrice(950), thrice(1000))


def test_a_flag_forces_an_exit_at_the_close_that_knows_of_it():
    closed = Closed(pair(60, 10).attribute("A", "bankrupt", True, TUESDAY), WEDNESDAY, exit_when={"bankrupt": True})
    assert (closed.levels(), closed.shares()) == (thrice(800), {"B": 100})


def test_impossible_terms_and_missing_inputs_stop_with_the_day():
    with pytest.raises(InputError, match="not below the price of 100") as refusal:
        Closed(pair().action(WEDNESDAY, "A", "cash_dividend", amount=250), FRIDAY)
    assert str(refusal.value.day) == WEDNESDAY
    with pytest.raises(MissingDataError, match="no withholding rate for CH"):
        Closed(pair(country="CH").action(TUESDAY, "A", "cash_dividend", amount=1))
    with pytest.raises(MissingDataError, match="A needs a rate for SEK"):
        Closed(pair(currency="SEK"), held=basket(A=1, B=1))


def test_a_replacement_does_not_dilute_the_loss_of_the_name_it_replaces():
    sketch = pair(NO_CLOSE).add("R", 1e6, 25).action(TUESDAY, "A", "bankruptcy")
    assert Closed(sketch, WEDNESDAY, reserves=["R"], minimum_count=2).levels() == approx(thrice(500))


def test_a_kind_of_action_with_no_treatment_stops_the_close(monkeypatch):
    monkeypatch.delitem(treatments._TREATMENTS, "special_dividend")
    with pytest.raises(InputError, match="special_dividend of A on 2024-03-05 cannot be applied"):
        Closed(pair(90).action(TUESDAY, "A", "special_dividend", amount=10))
