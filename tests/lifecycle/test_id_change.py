"""A change of identifier must change nothing else: each run is compared with one in which the identifiers stay."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from index_core.analysis.findings import Objection, gather, likely_actions
from index_core.data.datasets import DATASETS
from index_core.data.market import Market
from index_core.errors import InputError
from index_core.lifecycle.workflows import constituents
from index_core.quality.results import FailingRow
from index_core.reporting.explanation import explanation_of
from tests.in_memory import MemoryFamily, MemoryIndex
from tests.markets import day

NAMES = "ABCDEFG"
DAYS = pd.bdate_range("2023-12-01", "2024-03-22")
# February's review is cut off on the 2nd, weighted on the 9th, implemented on the 16th and phased in until the 21st.
RULEBOOK = """\
code: TOP
name: Four of Seven
base_date: 2024-01-19
base_value: 1000
schedule:
  calendar: weekdays
  months: [1, 2, 3]
  reference: {day: first friday}
  weighting: {day: second friday}
  announcement: {relative_to: implementation, sessions: -3}
  implementation: {day: third friday}
  phase_sessions: 3
measures:
  traded: {kind: average_volume, days: 30}
eligibility:
  screens:
    liquid: {field: traded, at_least: 900}
    seasoned: {field: months_listed, at_least: 12}
selection: {method: top, count: 4, enter_rank: 2, keep_rank: 6}
weighting: {method: market_cap}
calculation: {series: [price, gross], minimum_count: 4, exit_when: {barred_now: true}}
"""
FOLLOWER = """\
code: SUB
name: Follower
base_date: 2024-01-19
base_value: 1000
schedule:
  calendar: weekdays
  months: [1, 2, 3]
  reference: {day: first friday}
  weighting: {day: second friday}
  announcement: {relative_to: implementation, sessions: -3}
  implementation: {day: third friday}
eligibility: {screens: {parent: {member_of: TOP}}}
selection: {method: top, count: 3}
weighting: {method: equal}
calculation: {follow_exits: TOP}
"""
SUPPLIED = """\
code: TOP
name: Given
base_date: 2024-01-19
base_value: 1000
selection: {method: supplied}
weighting: {method: supplied, column: index_shares}
"""


def frames():
    """E and F overtake D, which its buffer keeps. F replaces C when that is flagged. G is barred, and largest."""
    closes = 100 * np.exp(np.random.default_rng(1).normal(0, 0.002, (len(DAYS), len(NAMES))).cumsum(axis=0))
    closes = pd.DataFrame(closes, DAYS.rename("date"), pd.Index(list(NAMES), name="security_id"))
    closes.loc["2024-02-12":, "A"] /= 2
    listing = {"exchange": "XXXX", "currency": "USD", "security_type": "common", "country": "US"}
    counts = [("2023-12-01", name, 1e6 * (9 - at)) for at, name in enumerate(NAMES)]
    rows = {
        "securities": [{"security_id": name, "name": name, "listed_on": "2020-01-02", **listing} for name in NAMES],
        "prices": closes.stack().rename("close").reset_index().assign(volume=1000),
        "shares": pd.DataFrame(
            [*counts, ("2024-01-22", "E", 6.6e6), ("2024-01-22", "F", 6.3e6), ("2024-01-22", "G", 2e7)],
            columns=["as_of", "security_id", "shares"],
        ),
        "attributes": [{"as_of": "2024-02-26", "security_id": "C", "attribute": "barred_now", "value": "true"}],
        "corporate_actions": [
            {"ex_date": "2024-02-12", "security_id": "A", "action": "split", "new_shares": 2, "old_shares": 1},
            {"ex_date": "2024-02-12", "security_id": "B", "action": "cash_dividend", "amount": 1},
            {"ex_date": "2024-01-24", "security_id": "D", "action": "cash_dividend", "amount": 1}
            | {"final_amount": 2, "final_on": "2024-02-23"},
        ],
        "decisions": [
            {"effective_date": on, "index": "TOP", "security_id": name, "decision": word, "reason": "Made up"}
            for on, name, word in [("2024-01-22", "G", "exclude"), ("2024-02-19", "B", "delete")]
        ],
        "baskets": [
            {"effective_date": on, "index": "TOP", "security_id": name, "index_shares": 100}
            for on, names in [("2024-01-19", "AB"), ("2024-02-12", "AD")]
            for name in names
        ],
    }
    return {name: DATASETS[name].conform(pd.DataFrame(own)) for name, own in rows.items()}


def market(*changes, **more):
    """Each change is a day and the prefix that all identifiers have from it. A new listing's date is the change's."""
    given = frames()
    before = ""
    first = given["securities"]
    for on, prefix in changes:
        for name, rows in given.items():
            later = rows[DATASETS[name].date_column] >= on
            rows.loc[later, "security_id"] = prefix + rows.loc[later, "security_id"].str[-1]
        old, new = ([each + name for name in NAMES] for each in (before, prefix))
        actions = {"ex_date": pd.Timestamp(on), "security_id": old, "action": "id_change", "other_security_id": new}
        given["corporate_actions"] = pd.concat([given["corporate_actions"], pd.DataFrame(actions)], ignore_index=True)
        if prefix:
            given["securities"] = pd.concat(
                [given["securities"], first.assign(security_id=new, listed_on=pd.Timestamp(on))], ignore_index=True
            )
        before = prefix
    for name, rows in more.items():
        given[name] = pd.concat([given[name], DATASETS[name].conform(pd.DataFrame(rows))], ignore_index=True)
    return Market.from_frames(**given)


@cache
def unchanged(rulebook=RULEBOOK):
    return MemoryIndex(rulebook, market()).run()


def assert_same(index, expected, changes):
    assert_frame_equal(index.ledger.closed("levels"), expected.ledger.closed("levels"), rtol=1e-12)
    held = expected.ledger.closed("holdings").copy()
    for on, prefix in changes:
        held.loc[held["date"] >= on, "security_id"] = prefix + held["security_id"].str[-1]
    assert_frame_equal(index.ledger.closed("holdings"), held, rtol=1e-12)


def turnover(index):
    return [index.ledger.stages(review)["weight"].details["turnover"] for review in ("2024-02", "2024-03")]


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param([("2024-02-06", "X")], id="between cut-off and weighting", marks=pytest.mark.long),
        pytest.param([("2024-02-02", "X"), ("2024-02-12", "Y"), ("2024-02-20", "")], id="a chain, and back"),
        pytest.param([("2024-02-19", "X")], id="on the effective date", marks=pytest.mark.long),
        pytest.param(
            [("2024-01-10", "X"), ("2024-02-24", "Y")],
            id="before the launch, and on a Saturday",
            marks=pytest.mark.long,
        ),
    ],
)
def test_nothing_changes_but_the_identifiers(changes):
    index = MemoryIndex(RULEBOOK, market(*changes)).run()
    assert_same(index, unchanged(), changes)
    assert turnover(index) == pytest.approx(turnover(unchanged()))
    assert {key.lstrip("XY"): fate for key, fate in index.fates().items()} == unchanged().fates()
    assert index.verify() == []
    assert sorted(name[-1] for name in index.weights("2024-02-23")) == ["A", "C", "D", "E"]
    assert index.ledger.stages("2024-03")["snapshot"].context.memory["reserves"] == [changes[-1][1] + "F"]
    steps = index.ledger.closed("divisor_changes").query("cause == 'id_change'")
    assert len(steps) and steps["divisor_before"].equals(steps["divisor_after"])


@pytest.mark.long
@pytest.mark.parametrize("on", [str(each.date()) for each in pd.date_range("2024-01-31", "2024-02-27")])
def test_a_family_is_unchanged_by_a_change_on_any_day(on):
    plain = family()
    for code, index in family((on, "X")).items():
        assert_same(index, plain[code], [(on, "X")])
        assert index.verify() == []


@cache
def family(*changes):
    indexes = MemoryFamily({"TOP": RULEBOOK, "SUB": FOLLOWER}, market(*changes))
    return {code: index.run() for code, index in indexes.items()}


def test_a_follower_takes_no_change_of_identifier_for_a_deletion():
    changes = ("2024-01-25", "X"), ("2024-02-19", "Y"), ("2024-02-27", "Z")
    assert_same(family(*changes)["SUB"], family()["SUB"], changes)


def test_a_supplied_basket_may_use_either_identifier():
    changes = [("2024-02-12", "X")]
    given = market(*changes)
    assert_same(MemoryIndex(SUPPLIED, given).run(), unchanged(SUPPLIED), changes)
    given.baskets["security_id"] = given.baskets["security_id"].str[-1]
    assert_same(MemoryIndex(SUPPLIED, Market(**vars_of(given))).run(), unchanged(SUPPLIED), changes)


def vars_of(given):
    return {name: getattr(given, name) for name in DATASETS}


def test_a_change_that_is_loaded_late_is_restated():
    changes = [("2024-01-24", "X")]
    right = market(*changes)
    actions = right.corporate_actions
    index = MemoryIndex(
        RULEBOOK, Market(**vars_of(right) | {"corporate_actions": actions[actions["action"] != "id_change"]})
    )
    index.run("2024-01-30")
    assert index.load(right) == "2024-01-24"
    index.restate()
    assert_same(index.run(), unchanged(), changes)


def test_the_order_of_holdings_follows_the_new_identifier_however_the_days_are_batched():
    prices = frames()["prices"].query("security_id == 'A' and date >= '2024-01-25'").assign(security_id="Z")
    given = market(prices=prices, securities=frames()["securities"][:1].assign(security_id="Z"), **change("A", "Z"))
    whole = MemoryIndex(RULEBOOK, given).run("2024-01-31")
    daily = MemoryIndex(RULEBOOK, given).run("2024-01-19")
    for on in pd.bdate_range("2024-01-22", "2024-01-31"):
        daily.run(str(on.date()))
    assert daily.levels() == whole.levels() == pytest.approx({on: unchanged().levels()[on] for on in whole.levels()})
    assert list(whole.weights("2024-01-24")) == ["A", "B", "C", "D"]
    assert list(constituents.next_open(whole.session(), day("2024-01-24")).holdings.index) == ["B", "C", "D", "Z"]


def test_trades_and_explanations_join_the_two_identifiers():
    def trades(index):
        session = index.session()
        inputs = constituents.announced(session, index.ledger.stages("2024-02")["announce"], 1)
        return constituents.trades(inputs, constituents.pro_forma_on(inputs, day("2024-02-15")), day("2024-02-15"))

    index = MemoryIndex(RULEBOOK, market(("2024-02-14", "X"))).run("2024-02-19")
    assert_frame_equal(trades(index), trades(unchanged()).rename("X{}".format))
    text = explanation_of(index.session(), "2024-02", "XA", "A").as_text()
    assert "stays in TOP" in text and "Its identifier changes from A to XA on 2024-02-14." in text


def test_a_row_under_both_identifiers_counts_once_and_a_repeated_old_close_is_ignored():
    changes = [("2024-02-12", "X")]
    paid = {"ex_date": "2024-02-12", "security_id": "B", "action": "cash_dividend", "amount": 3}
    last = frames()["prices"].query("security_id == 'B' and date == '2024-02-09'")
    given = market(*changes, corporate_actions=[paid], prices=last.assign(date=pd.Timestamp("2024-02-13")))
    levels = MemoryIndex(RULEBOOK, given).run("2024-02-13").levels("gross")
    assert levels["2024-02-13"] == pytest.approx(unchanged().levels("gross")["2024-02-13"])


def change(old, new, on="2024-01-25", *others):
    row = {"ex_date": on, "security_id": old, "action": "id_change", "other_security_id": new}
    return {"corporate_actions": [row, *(row | other for other in others)]}


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (change("A", None), "needs the new identifier"),
        (change("A", "A"), "needs the new identifier"),
        (change("A", "F"), "makes A and F one security, but on .* they close at"),
        (change("A", "Y", "2024-01-25", {"other_security_id": "Z"}), "conflicts with the change to Y"),
        (change("A", "Z", "2024-01-25", {"security_id": "B"}), "another security, also known as A"),
        (change("A", "Z", "2024-01-25", {"action": "delisting", "other_security_id": None}), "A has a delisting"),
    ],
)
def test_a_change_that_cannot_be_right_is_refused(wrong, message):
    with pytest.raises(InputError, match=message):
        MemoryIndex(RULEBOOK, market(**wrong)).run()


@pytest.mark.parametrize(
    ("described", "action"),
    [({"name": "The A Corp."}, "id_change"), ({"isin": "US1"}, "id_change"), ({}, "delisting")],
)
def test_prices_that_pass_to_a_like_security_suggest_a_change_of_identifier(described, action):
    given = frames()
    prices = given["prices"]
    prices.loc[(prices["security_id"] == "A") & (prices["date"] >= "2024-01-25"), "security_id"] = "Z"
    first = given["securities"].assign(isin=["US1", *[None] * 6])
    given["securities"] = pd.concat(
        [first, first[:1].assign(**{"security_id": "Z", "name": "Z", "isin": None} | described)]
    )
    check = type("Check", (), {"name": "missing_price", "severity": "block", "description": "", "remedy": ""})
    seen = Objection(check, FailingRow("A@2024-01-25", "1"), date(2024, 1, 25))
    (row,) = likely_actions(gather([seen], Market.from_frames(**given))).to_dict("records")
    assert (row["action"], row.get("other_security_id")) == (action, "Z" if described else None)
