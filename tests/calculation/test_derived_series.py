"""Derived series. Each worked example starts at 1000 on a Friday, and the underlying gains 2% by Monday."""

import math

import numpy as np
import pytest

from index_core.data.calendars import sessions
from index_core.errors import GateError, InputError, MissingDataError, NotYetError, RulebookError
from tests.five_companies import text
from tests.in_memory import MemoryIndex
from tests.markets import Sketch, day

FRIDAY, MONDAY = "2023-12-15", "2023-12-18"
EURO = {"kind": "currency", "of": "price", "currency": "EUR"}


def one_name(price=None, last="2023-12-22", euros=None, **others):
    sketch = Sketch(first="2023-11-01", last=last).add("A", price=price or {"2023-11-01": 10, MONDAY: 10.2})
    for name, particulars in others.items():
        sketch.add(name, **particulars)
    for each in sessions("XNYS", day(sketch.first), day(last)):
        sketch.row("interest_rates", date=each, rate_id="CASH", rate=0.036)
    return sketch.fx("EUR", {since: 1 / rate for since, rate in (euros or {"2023-11-01": 0.9, MONDAY: 0.909}).items()})


def with_forwards(sketch, euros):
    for each in map(str, sessions("XNYS", day(sketch.first), day(sketch.last))):
        rate = euros[max(since for since in euros if since <= each)]
        sketch.row("fx_forwards", date=each, currency="EUR", usd_per_unit=1 / rate)
    return sketch


def index(sketch, base_date=FRIDAY, code="T", beside=None, **derived):
    book = text(code, {"derived": derived}, base_date=base_date, schedule=None)
    return MemoryIndex(book, sketch and sketch.market(), beside=beside)


@pytest.mark.parametrize(
    ("rules", "level"),
    [
        (EURO, 1030.2),
        ({"kind": "decrement", "rate": 0.05}, 1019.589),
        ({"kind": "decrement", "points": 50}, 1020 - 150 / 365),
        ({"kind": "leverage", "factor": 2, "interest": "CASH"}, 1039.7),
        ({"kind": "leverage", "factor": -1, "interest": "CASH"}, 980.6),
    ],
)
def test_one_days_growth(rules, level):
    levels = index(one_name(), it={"of": "price"} | rules).run().levels("it")
    assert (levels[FRIDAY], levels[MONDAY]) == pytest.approx((1000, level), abs=5e-4)


def test_a_volatility_target_starts_once_its_windows_are_full_and_follows_the_higher():
    # To 13 December, the last two returns have a volatility of 10% and all four one of 20%. The 14th's comes too late.
    moves = np.array([0.07**0.5, -(0.07**0.5), 0.1, -0.1, 3]) / math.sqrt(252)
    days = ["2023-12-08", "2023-12-11", "2023-12-12", "2023-12-13", "2023-12-14", FRIDAY]
    closes = dict(zip(days, 10 * np.exp([0, *moves.cumsum()]), strict=True))
    rules = {"kind": "volatility_target", "of": "price", "target": 0.1, "sessions": [2, 4], "interest": "CASH"}
    levels = index(one_name(closes | {MONDAY: closes[FRIDAY] * 1.02}), days[0], it=rules).run().levels("it")
    assert list(levels)[:2] == [FRIDAY, MONDAY]
    assert levels[MONDAY] == pytest.approx(1010.15)


def test_a_level_stops_at_zero():
    sketch = one_name({"2023-11-01": 10, MONDAY: 12.6, "2023-12-20": 5})
    short = index(sketch, it={"kind": "leverage", "of": "price", "factor": -4}, euro=EURO | {"of": "it"}).run()
    assert list(short.levels("it").values()) == list(short.levels("euro").values()) == [1000, 0, 0, 0, 0, 0]


def test_a_hedge_is_marked_between_spot_and_forward_and_sold_again_on_the_eves_figures():
    # 29 February to 28 March is 28 days, so 14 March is halfway.
    spots = {"2023-11-01": 0.9, "2024-03-14": 0.909, "2024-03-28": 0.92, "2024-04-30": 0.95}
    sketch = one_name({"2023-11-01": 10, "2024-03-14": 10.2}, "2024-04-30", spots)
    with_forwards(sketch, {"2023-11-01": 0.898, "2024-03-14": 0.907, "2024-03-28": 0.917, "2024-04-30": 0.94})
    levels = index(sketch, "2024-02-29", euro=EURO, it={"kind": "hedged", "of": "euro"}).run().levels("it")
    assert levels["2024-03-14"] == pytest.approx(1019.089, abs=5e-4)
    eve = 1000 * (1.0302 + (0.898 - (0.909 - 0.002 / 28)) / 0.9)
    reset = 1000 * (1.02 * 0.92 / 0.9 + (0.898 - 0.92) / 0.9)
    assert (levels["2024-03-27"], levels["2024-03-28"]) == pytest.approx((eve, reset))
    assert levels["2024-04-30"] == pytest.approx(reset * (0.95 / 0.92 + eve / reset * (0.917 - 0.95) / 0.909))


def two_indexes(closes_of_b, last="2024-01-05"):
    sketch = one_name({"2023-11-01": 10, MONDAY: 10.2, "2024-01-03": 11.22}, last, B={"price": closes_of_b})
    return sketch.decide(FRIDAY, "T", "A", "add").decide(FRIDAY, "OTHER", "B", "add")


def blended(sketch, through=None):
    members = {"selection": {"method": "decisions"}, "schedule": None}
    other = MemoryIndex(text("OTHER", **members), sketch.market()).run(through)
    mix = {"kind": "blend", "of": {"price": 0.6, "OTHER.price": 0.4}}
    return other, MemoryIndex(text("T", {"derived": {"mix": mix}}, **members), None, beside=other)


def test_a_blend_drifts_until_its_reset():
    levels = blended(two_indexes({"2023-11-01": 10, MONDAY: 9.9}))[1].run().levels("mix")
    assert (levels[MONDAY], levels["2024-01-03"]) == pytest.approx((1008, 1008 * 1.06))


def test_a_blend_waits_for_a_live_index_and_is_flagged_when_that_is_restated():
    other, blend = blended(two_indexes({"2023-11-01": 10, MONDAY: 9.9}), "2023-12-20")
    other.ledger.mark_live()
    with pytest.raises(NotYetError, match="T is waiting for OTHER to close 2023-12-21"):
        blend.run("2023-12-22")
    assert max(blend.levels("mix")) == max(blend.levels()) == "2023-12-20"

    other.load(two_indexes({"2023-11-01": 10, MONDAY: 9.9, "2023-12-19": 9}).market())
    assert other.preview().first and blend.ledger.restatement_due() is None
    assert "T rests on these closes" in other.restate().summary
    assert blend.ledger.restatement_due() == day("2023-12-19") and blend.verify() == []
    blend.restate()
    assert blend.levels("mix")["2023-12-19"] == pytest.approx(612 + 360) and blend.verify() == []


def test_day_by_day_equals_one_pass_and_a_corrected_rate_is_restated():
    def market(rate):
        wandering = one_name(lambda days: 10 + np.sin(np.arange(len(days))) / 9, "2024-01-05")
        wandering.rows["interest_rates"][-4]["rate"] = rate
        return with_forwards(wandering, {"2023-11-01": 0.898})

    calm = {"kind": "volatility_target", "of": "hedged", "target": 0.05, "sessions": [3], "interest": "CASH"}
    derived = {"euro": EURO, "hedged": {"kind": "hedged", "of": "euro"}, "calm": calm}
    whole, daily = index(market(0.036), **derived).run(), index(market(0.036), **derived)
    for close in whole.levels():
        daily.run(close)
    assert daily.levels("calm") == whole.levels("calm") and daily.verify() == []
    assert whole.load(market(0.05).market()) == "2024-01-03"
    assert set(whole.restate().differences["series"]) == {"calm"}


def test_rounding_never_feeds_a_derived_series():
    book = text("T", {"derived": {"it": {"kind": "leverage", "of": "price", "factor": 10}}, "rounding": {"level": 0}})
    rounded = MemoryIndex(book, one_name({"2023-11-01": 10, MONDAY: 10.004}).market()).run()
    assert (rounded.levels()[MONDAY], rounded.levels("it")[MONDAY]) == (1000, 1004)


def test_a_close_waits_for_the_days_rate_and_stops_without_interest_or_on_a_wrong_forward():
    late = one_name()
    late.rows["fx"].pop()
    waiting = index(late, euro=EURO)
    with pytest.raises(NotYetError, match="waiting for EUR on 2023-12-22"):
        waiting.run("2023-12-22")
    assert max(waiting.levels("euro")) == "2023-12-21"
    with pytest.raises(MissingDataError, match=r"need SOFR on 2023-12-15.*`interest_rates`"):
        index(one_name(), it={"kind": "leverage", "of": "price", "factor": 2, "interest": "SOFR"}).run()
    with pytest.raises(InputError, match="far from its spot rate"):
        index(with_forwards(one_name(), {"2023-11-01": 1.11}), euro=EURO, it={"kind": "hedged", "of": "euro"}).run()


def test_a_launched_index_takes_a_new_series_only_from_a_later_base():
    launched = index(one_name()).run(MONDAY)
    launched.rulebook = index(None, euro=EURO).rulebook
    with pytest.raises(RulebookError, match=r"`calculation.derived.euro` is new"):
        launched.run()
    later = EURO | {"base_date": "2023-12-20", "base_value": 100}
    launched.rulebook = index(None, euro=later).rulebook
    assert launched.run("2023-12-21").levels("euro") == {"2023-12-20": 100, "2023-12-21": 100}
    launched.rulebook = index(None, euro=later | {"currency": "JPY"}).rulebook
    with pytest.raises(RulebookError, match="cannot become another series"):
        launched.run()


@pytest.mark.parametrize(
    ("derived", "told"),
    [
        ({"it": EURO | {"of": "net"}}, "names `net`; use one of price"),
        ({"a": EURO | {"of": "b"}, "b": EURO | {"of": "a"}}, "break the circle"),
        ({"it": {"kind": "blend", "of": {"price": 0.6, "X.price": 0.6}}}, "total 1.2"),
        ({"it": {"kind": "decrement", "of": "price", "rate": 5}}, r"derived\.it\.rate.*as a fraction"),
        ({"it": {"kind": "levered", "of": "price"}}, "`kind` should be one of"),
    ],
)
def test_a_wrong_series_is_named(derived, told):
    with pytest.raises(RulebookError, match=told):
        index(None, **derived).session()


@pytest.mark.parametrize(("fixing", "dollars"), [("previous_close", 1 / 0.9), ("ex_date", 1 / 0.909)])
def test_a_dividend_may_convert_at_its_ex_dates_rate(fixing, dollars):
    for listing, paid in (("EUR", None), ("USD", "EUR")):
        sketch = Sketch(first="2023-11-01", last=MONDAY).add("A", currency=listing)
        sketch.fx("EUR", {"2023-11-01": 1 / 0.9, MONDAY: 1 / 0.909})
        sketch.action(MONDAY, "A", "cash_dividend", amount=1, currency=paid)
        run = MemoryIndex(text("T", {"series": ["price", "gross"], "dividend_fx": fixing}), sketch.market()).run()
        price_at_launch = 10 / 0.9 if listing == "EUR" else 10
        assert run.levels("gross")[MONDAY] - run.levels()[MONDAY] == pytest.approx(1000 * dollars / price_at_launch)


def test_the_gate_sees_a_wrong_rate_that_only_a_derived_series_reads():
    sketch = one_name(euros={"2023-11-01": 0.9, MONDAY: 0.909, "2023-12-20": 1.4})
    geared = {"kind": "leverage", "of": "price", "factor": 15}
    book = text("T", {"derived": {"euro": EURO, "geared": geared}}, schedule=None)
    with pytest.raises(GateError, match=r"close of 2023-12-20(.|\n)*level_move euro@2023-12-20"):
        MemoryIndex(book, sketch.market(), gated=True).run()
