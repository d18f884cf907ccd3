import pytest
from pytest import approx

from index_core.calculation import engine
from index_core.calculation.live import indicative_levels
from index_core.errors import InputError
from tests.calculation.closing import TUESDAY, Closed, basket, pair


def ticks(sketch, stream, series="price", warn=pytest.fail, **rules):
    closed = Closed(sketch, **rules)
    opening = engine.open_next(closed.spec, closed.market, closed.launch.state)
    levels = indicative_levels(closed.spec, opening, stream.split(), warn)
    return {tick["time"][11:19]: tick["level"] for tick in levels if tick["series"] == series}


def test_a_level_each_second_from_the_trades_up_to_it():
    stream = "time,security_id,price 09:30:00.2,A,102 09:30:01,B,104 09:30:01.5,OTHER,1 09:30:03.1,A,90"
    assert ticks(pair(), stream) == {"09:30:01": 1030, "09:30:02": 1030, "09:30:03": 1030, "09:30:04": 970}


def test_mid_quotes_every_fifteen_seconds():
    stream = "time,security_id,price,bid,ask 10:00:01,A,,101,103 10:00:16,A,500,, 10:00:29,B,,109,111"
    assert ticks(pair(), stream, live={"interval_seconds": 15, "prices": "mid"}) == {"10:00:15": 1010, "10:00:30": 1060}


def test_rates_move_pence_and_json_lines_are_read():
    stream = '{"time":"2024-03-05T10:00:00Z","currency":"GBP","usd_per_unit":1.1}'
    assert ticks(pair(currency="GBp").fx("GBP", 1), stream, held=basket(A=10_000, B=100)) == approx({"10:00:00": 1050})


@pytest.mark.parametrize("method", ["dividend_points", "divisor"])
def test_the_last_tick_meets_the_close_on_a_day_of_actions(method):
    sketch = pair(54).action(TUESDAY, "A", "split", 2, 1).action(TUESDAY, "A", "cash_dividend", amount=2)
    stream = "time,security_id,price 16:00:00,A,54"
    live = [ticks(sketch, stream, series, dividend_method=method)["16:00:00"] for series in ("price", "gross", "net")]
    assert live == approx(Closed(sketch, dividend_method=method).levels())


def test_bad_and_stale_rows_do_not_move_the_level():
    warnings = []
    stream = "time,security_id,price 09:30:05,A,110 09:30:04,A,1 09:30:05,B,-3 noon,B,1 09:30:05,B,"
    assert ticks(pair(), stream, warn=warnings.append) == {"09:30:05": 1050}
    assert [warning[:6] for warning in warnings] == ["Line 4", "Line 5", "Line 6"]
    with pytest.raises(InputError, match="needs a header"):
        ticks(pair(), "09:30:05,A,110")


@pytest.mark.parametrize(
    ("exchange", "named", "count"),
    [("XNYS", ["XNYS"], 0), ("XTKS", ["XNYS"], 1), ("XNYS", ["XTKS"], 1), ("XNYS", None, 1)],
)
def test_no_levels_go_out_when_every_market_is_shut(exchange, named, count):
    closed = Closed(pair(exchange=exchange), "2024-03-28", series=["price"], live={"only_when_open": named})
    good_friday, warnings = engine.open_next(closed.spec, closed.market, closed.result.state), []
    levels = list(
        indicative_levels(closed.spec, good_friday, ["time,security_id,price", "09:30:00,A,1"], warnings.append)
    )
    assert (len(levels), len(warnings)) == (count, 1 - count)
