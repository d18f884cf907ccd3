"""What a stored close carries over from earlier days, and what a correction does to that. All data is made up."""

import pandas as pd
import pytest
from pytest import approx

from index_core.errors import GateError
from index_core.pipeline.oversight import waivers
from index_core.reporting import daily_files
from tests.five_companies import five, text
from tests.in_memory import MemoryIndex
from tests.in_postgres import PostgresIndex
from tests.markets import day


@pytest.fixture
def stored(db, tmp_path):
    return lambda rulebook, sketch: PostgresIndex(rulebook, sketch.market(), db, tmp_path)


def day_by_day(index, first, last):
    index.run(first)
    for each in pd.bdate_range(first, last):
        index.close(str(each.date()))
    return index


def test_a_corrected_month_end_forward_is_restated_from_the_close_that_kept_it(stored):
    def market(forward):
        sketch = five("2024-02-05", A={"currency": "EUR"}).fx("EUR", 1.1)
        for each in pd.bdate_range(sketch.first, sketch.last):
            rate = forward if each == pd.Timestamp("2024-01-31") else 1.1
            sketch.row("fx_forwards", date=each, currency="EUR", usd_per_unit=rate)
        return sketch

    index = stored(text(calculation={"derived": {"hedged": {"kind": "hedged", "of": "price"}}}), market(1.122))
    assert day_by_day(index, "2024-01-26", "2024-02-05").levels("hedged")["2024-02-05"] > 1005
    assert index.load(market(1.1).market()) == "2024-01-31"
    index.restate()
    assert index.levels("hedged")["2024-02-05"] == approx(1000)


def test_a_closure_on_a_months_last_day_makes_the_day_before_it_due(stored):
    """That day should have reset the blend. After a reset, February's one move cancels out."""
    sketch = five("2024-02-15", A={"price": {"2023-11-01": 10, "2024-01-10": 12, "2024-02-12": 14}})
    short = {"kind": "leverage", "of": "price", "factor": -1}
    derived = {"short": short, "mix": {"kind": "blend", "of": {"price": 0.5, "short": 0.5}}}
    index = stored(text(calculation={"derived": derived}), sketch).run("2024-01-30")
    assert (
        index.load(sketch.row("holidays", exchange="XNYS", date="2024-01-31", is_session=False).market())
        == "2024-01-30"
    )
    index.restate()
    assert index.run().levels("mix")["2024-02-15"] == approx(1000)


def test_a_correction_of_the_last_closed_day_is_found():
    index = MemoryIndex(text(), five().market()).run("2024-01-10")
    corrected = five(A={"price": {"2023-11-01": 10, "2024-01-10": 11}})
    assert index.load(corrected.market(), since=day("2024-01-10")) == "2024-01-10"


def test_a_correction_is_not_hidden_by_a_later_day_that_can_no_longer_be_calculated():
    index = MemoryIndex(text(), five().market()).run("2024-01-19")
    corrected = five(A={"price": {"2023-11-01": 10, "2024-01-10": 11, "2024-01-11": 10}})
    assert index.load(corrected.action("2024-01-17", "B", "special_dividend", amount=99).market()) == "2024-01-10"


def test_an_overruled_flag_stays_overruled_however_often_the_vendor_repeats_it(stored):
    """B, 2/7 of the index, leaves on 3 January, is added again at 30%, and rises by a fifth in May."""
    sketch = five("2024-05-31", B={"price": {"2023-11-01": 10, "2024-05-10": 12}})
    for month in range(1, 6):
        sketch.attribute("B", "watched", "TRUE" if month % 2 else "yes", f"2024-0{month}-02")
    sketch.decide("2024-01-10", "T", "B", "add", weight=0.3)
    index = stored(text(calculation={"exit_when": {"watched": True}}, schedule=None), sketch).run("2024-03-28")
    assert index.run().levels()["2024-05-31"] == approx(1060) and index.verify() == []


def test_a_withdrawn_waiver_does_not_block_restating_the_day_that_it_let_through(stored):
    def market(close_of_a=10, close_of_e=20):
        return five(
            "2024-01-19",
            A={"price": {"2023-11-01": 10, "2024-01-05": close_of_a}},
            E={"price": {"2023-11-01": 10, "2024-01-10": close_of_e}},
        )

    index, rows = stored(text(), market()), {"price_jump": ["E@2024-01-10"]}
    with pytest.raises(GateError):
        index.run()
    waivers.waive_all(index.session(), rows, "A true rise")
    index.run()
    waivers.withdraw(index.session(), rows, "Tidying up")
    index.load(market(close_of_a=11).market())
    index.restate()
    assert index.levels()["2024-01-19"] == approx(1000 * (1050 + 40 + 50) / 1050)
    index.load(market(close_of_a=11, close_of_e=30).market())  # nobody has seen this value
    with pytest.raises(GateError, match="E@2024-01-10"):
        index.restate()


def test_the_market_value_in_the_closing_file_is_in_the_index_currency(stored):
    index = stored(text(), five(A={"currency": "EUR"}).fx("EUR", 1.25)).run("2023-12-18")
    rows = dict(daily_files.closing_files(index.session(), day("2023-12-18")))["close.csv"]
    assert rows["market_value"].tolist() == approx([500e6, 300e6, 200e6, 100e6, 50e6])
