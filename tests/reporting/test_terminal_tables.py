"""Tables on a terminal are rounded and name the companies. CSV and JSON are for programs, and do neither."""

import json
import re

import pandas as pd
import pytest

from index_core.cli.output import print_table
from tests.conftest import succeed, table


@pytest.fixture
def template(finished_template):
    return finished_template


def cells(printed):
    return [re.split(r"  +", line.strip()) for line in printed.splitlines() if not line.startswith("-")]


@pytest.mark.parametrize(
    ("column", "numbers", "shown"),
    [
        ("level", [1234.56789, 1000.0], ["1,234.57", "1,000.00"]),
        ("weight", [0.123456789, 0.0000123], ["12.3457%", "0.0012%"]),
        ("weight", [40.5], ["40.5"]),
        ("price", [121.0, 24.5], ["121.00", "24.50"]),
        ("price", [0.00012345678], ["0.0001235"]),
        ("index_shares", [391234567.891], ["391,234,568"]),
        ("index_shares", [0.0123456789], ["0.0123457"]),
        ("gap_bp", [-1e-12], ["0.00"]),
        ("audit_id", [12345], ["12345"]),
        ("ratio", [float("inf"), 0.0], ["inf", "0.0"]),
    ],
)
def test_numbers_are_rounded(capsys, column, numbers, shown):
    print_table(pd.DataFrame({column: numbers}))
    assert capsys.readouterr().out.split()[2:] == shown


def test_an_empty_table_has_its_headings(capsys):
    print_table(pd.DataFrame(columns=["date", "level"]))
    assert capsys.readouterr().out == "date  level\n----  -----\n"


def test_constituents_are_named_only_on_a_terminal(small):
    header, first, *_ = cells(succeed("constituents", "SMALL").stdout)
    exact = json.loads(succeed("constituents", "SMALL", "--format", "json").stdout)[0]
    assert (
        list(exact) == list(table("constituents", "SMALL")) == ["security_id", "weight", "index_shares", "price", "fx"]
    )
    assert header == ["security_id", "name", *list(exact)[1:]]
    assert first[:3] == ["A", "Company A", f"{exact['weight']:.4%}"] and exact["weight"] != round(exact["weight"], 10)


def test_a_reconciliation_names_the_companies(small, tmp_path):
    (tmp_path / "fund.csv").write_text("security_id,weight\nA,0.5\nB,0.3\nUNKNOWN,0.2\n")
    assert "Company B" in succeed("reconcile", "SMALL", tmp_path / "fund.csv").stdout
    levels = table("levels", "SMALL").query("series == 'price'")[["date", "level"]]
    levels.loc[levels["date"] >= "2024-03-20", "level"] *= 0.96
    levels.to_csv(tmp_path / "official.csv", index=False)
    assert "A (Company A) moved" in succeed("reconcile", "SMALL", tmp_path / "official.csv").stdout


def test_a_comparison_is_labelled(small):
    rows = {label: values for label, *values in cells(succeed("compare", "SMALL").stdout)}
    assert rows["Number of constituents"] == ["4"] and re.fullmatch(r"\+\d+\.\d\d%", rows["Total return"][0])


def test_a_check_with_no_findings_prints_its_headings(small):
    assert cells(succeed("check", "SMALL").stdout)[0][:3] == ["check", "security_id", "name"]
