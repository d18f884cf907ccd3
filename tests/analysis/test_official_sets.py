"""Real indexes beside their official values. The expected gaps are those that each set's README gives."""

import re

import pandas as pd
import pytest
from pytest import approx

import index_core as ic
from tests.conftest import run_indexctl, succeed, table


def launch(folder, code):
    succeed("load", folder / "inputs")
    succeed("run", folder / f"{code.lower()}.yaml")


def gaps(code, folder):
    said = succeed("reconcile", code, folder / "expected.csv").stderr
    found = re.findall(r"(\w+): \d+ closes, ([\d.]+) bp off at worst \S+ ([\d.]+) bp at the median", said)
    return {series: (float(worst), float(median)) for series, worst, median in found}


@pytest.mark.parametrize(
    "name, code, expected, within",
    [
        ("djia_total_return", "DJIA", {"gross": (0.002, 0.001)}, 0.001),
        ("moex_russia", "IMOEX", {"price": (0.21, 0.01), "gross": (0.23, 0.05), "net": (0.22, 0.04)}, 0.006),
        ("sox_capped", "SOX", {"price": (4.85, 1.42)}, 0.006),
    ],
)
def test_gaps_in_levels_are_those_of_a_plain_calculation(db, shared_data, name, code, expected, within):
    launch(shared_data / "official" / name, code)
    found = gaps(code, shared_data / "official" / name)
    for series, figures in expected.items():
        assert found[series] == approx(figures, abs=within)


def test_a_tracking_fund_differs_in_the_one_name_with_a_stale_share_count(db, shared_data):
    folder = shared_data / "official" / "kbw_bank_capped"
    launch(folder, "BKX")
    gap = table("reconcile", "BKX", folder / "expected.csv").set_index("security_id")["gap_points"].abs()
    assert (len(gap), gap.index[0]) == (24, "FHN") and gap.iloc[0] == approx(0.025, abs=5e-4) and gap.iloc[1] < 0.0052


def test_one_round_of_waivers_takes_micex10_to_its_end(db, shared_data, tmp_path):
    folder = shared_data / "official" / "micex10_equal"
    succeed("load", folder / "inputs")
    (tmp_path / "found.csv").write_text(run_indexctl("check", folder / "micex10.yaml", "--format", "csv").stdout)
    succeed("waive", folder / "micex10.yaml", "--file", tmp_path / "found.csv", "--reason", "True, says the source")
    succeed("run", folder / "micex10.yaml")
    assert gaps("MICEX10", folder) == {"price": approx((0.155, 0.047), abs=0.001)}


@pytest.mark.parametrize(
    "spoiled, days, name",
    [
        ("date,security_id,close\n2025-05-14,AMD,127.72\n", ["2025-05-14", "2025-05-15"], "AMD"),
        ("ex_date,security_id,action,new_shares,old_shares\n2024-10-03,LRCX,split,11,1\n", ["2024-10-03"], "LRCX"),
    ],
    ids=["price", "split"],
)
def test_a_spoiled_input_is_pinned_on_its_day_and_name(db, shared_data, load_text, spoiled, days, name):
    folder = shared_data / "official" / "sox_capped"
    succeed("load", folder / "inputs")
    load_text(spoiled, "--reason", "A typing error")
    succeed("run", folder / "sox.yaml")
    found = table("reconcile", "SOX", folder / "expected.csv", "--limit", 10)
    assert found["date"].tolist() == days and found["suspects"].str.startswith(name).all()


def test_ksx_in_python_equals_the_stored_run_to_the_bit(db, shared_data):
    folder = shared_data / "capital_markets"
    tested = ic.back_test("KSX", ic.read_market(folder), start="2021-06-18", end="2026-08-21", base_value=1000)
    succeed("load", folder)
    succeed("run", "KSX", "--from", "2021-06-18", "--to", "2026-08-21", "--base-value", "1000")
    pd.testing.assert_frame_equal(tested.levels, ic.connect().levels("KSX"), check_exact=True)
    assert len(tested.levels) > 1290 and not tested.findings["blocking"].any()


def test_mvaalts_capped_names_are_in_the_proportions_of_the_fund_that_tracks_it(shared_data):
    folder = shared_data / "official" / "mvaalt_capped"
    tested = ic.back_test("MVAALT", ic.read_market(folder / "inputs"), start="2026-03-20", check=False)
    fund = pd.read_csv(folder / "expected.csv", index_col="security_id").query("compared")["fund_shares"]
    ratios = tested.holdings("2026-08-21")["index_shares"][fund.index] / fund
    assert (ratios / ratios.mean()).tolist() == approx([1] * 7, abs=1e-5)
