"""Named tables of withholding rates, and named fixings."""

import pandas as pd
import pytest

from index_core import market_from_frames
from index_core.errors import MissingDataError
from tests.in_memory import MemoryIndex

DAYS = pd.bdate_range("2024-01-02", "2024-01-23")
RULEBOOK = """\
code: TWO
name: Two
base_date: 2024-01-19
base_value: 1000
selection: {method: top, count: 1}
weighting: {method: market_cap}
calculation: {series: [price, net], %s}
"""


def frames():
    """A at 100 dollars is larger than B at 100 euros, except at the fixing WMR. B pays 10 on the 22nd."""
    listings = {"security_id": ["A", "B"], "name": ["A", "B"], "currency": ["USD", "EUR"], "country": ["US", "DE"]}
    rates = {None: (0.9, 0.9), "WMR": (1.2, 1.32), "OLD": (1.5, None)}
    rows = {
        "securities": listings | {"exchange": "XNYS", "security_type": "common"},
        "prices": [{"date": day, "security_id": name, "close": 100} for day in DAYS for name in "AB"],
        "shares": {"as_of": DAYS[0], "security_id": ["A", "B"], "shares": 1e6},
        "corporate_actions": [{"ex_date": DAYS[-2], "security_id": "B", "action": "cash_dividend", "amount": 10}],
        "fx": [
            {"date": day, "currency": "EUR", "usd_per_unit": rate, "fixing": name}
            for name, pair in rates.items()
            for day in DAYS
            if (rate := pair[day > DAYS[2] if name == "OLD" else day == DAYS[-1]])
        ],
        "withholding_tax": {
            "as_of": DAYS[0],
            "country": ["DE", "DE", "US"],
            "rate": [0.25, 0.1, 0.3],
            "table": [None, "treaty", "domestic"],
        },
    }
    return {name: pd.DataFrame(own) for name, own in rows.items()}


def run(keys):
    return MemoryIndex(RULEBOOK % keys, market_from_frames(**frames())).run()


def test_a_rulebook_that_names_no_fixing_reads_the_rows_with_no_name():
    assert run("").weights("2024-01-23") == {"A": 1}


@pytest.mark.parametrize(("table", "kept"), [("", 7.5), ("withholding_table: treaty", 9)])
def test_reviews_and_closes_use_the_named_rates(table, kept):
    index = run(f"fx_fixing: WMR, {table}")
    assert index.levels()["2024-01-23"] == pytest.approx(1100)
    assert index.levels("net")["2024-01-23"] == pytest.approx(1100 * (1 + kept / 100))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("fx_fixing: wmr", "The names loaded are OLD, WMR"),
        ("withholding_table: nasdaq", "The names loaded are domestic, treaty"),
        ("fx_fixing: WMR, withholding_table: domestic", "`withholding_tax` with the `table` domestic"),
        ("fx_fixing: OLD", "EUR|rate"),
    ],
)
def test_no_other_set_stands_in_for_the_named_one(keys, message):
    with pytest.raises(MissingDataError, match=message):
        run(keys)
