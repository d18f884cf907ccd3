"""A team's own suites: how they are found, what they find, and what a wrong one is told."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from index_core.errors import InputError
from index_core.quality.gate import run_own_checks
from index_core.quality.own_suites import checks_of_index
from index_core.rules.model.operations import QualityLimits
from tests.conftest import refused, succeed, table
from tests.small_index import load_small

TABLE = pd.DataFrame(
    {"weight": [0.7, 0.3, 0.5, 0.4], "cap": 0.6, "sector": ["Oil", None, "Oil", "Tech"]},
    pd.MultiIndex.from_arrays([list("ABAB"), ["2024-03", "2024-03", "2024-06", "2024-06"]]),
)


def expect(kind, severity="critical", meta=None, **kwargs):
    return {"type": f"expect_{kind}", "severity": severity, "kwargs": kwargs, "meta": meta or {}}


@pytest.fixture
def suite(home):
    def write(name, *expectations):
        (home / "expectations" / name).parent.mkdir(parents=True, exist_ok=True)
        (home / "expectations" / name).write_text(json.dumps({"name": "ours", "expectations": expectations}))

    return write


def found(waivers=()):
    return run_own_checks(checks_of_index("SMALL"), TABLE, QualityLimits(), waivers)


@pytest.mark.parametrize(
    ("expectation", "rows"),
    [
        (expect("column_values_to_be_between", column="weight", max_value=0.6), ["A@2024-03 (0.7)"]),
        (expect("column_values_to_not_be_null", column="sector"), ["B@2024-03 (blank)"]),
        (expect("column_values_to_be_in_set", column="sector", value_set=["Oil"]), ["B@2024-06 (Tech)"]),
        (expect("column_pair_values_a_to_be_greater_than_b", column_A="cap", column_B="weight"),
         ["A@2024-03 (0.6 / 0.7)"]),
        (expect("column_values_to_be_between", column="weight", max_value={"$PARAMETER": "max_move"}),
         ["A@2024-03 (0.7)", "A@2024-06 (0.5)"]),
        # Each review is judged by itself.
        (expect("column_sum_to_be_between", column="weight", min_value=0.99), ["index@2024-06 (0.9)"]),
        (expect("table_row_count_to_equal", value=2), []),
        (expect("column_values_to_be_unique", column="sector"), []),
        (expect("column_sum_to_be_between", column="weight", max_value=0.6, condition_parser="pandas",
                row_condition='sector == "Oil"'), ["index@2024-03 (0.7)"]),
    ],
)  # fmt: skip
def test_what_a_check_finds(suite, expectation, rows):
    suite("weight.json", expectation)
    assert [str(offender) for offender in found()[0].offenders] == rows


def test_severity_and_waivers(suite):
    too_big = {"column": "weight", "max_value": 0.6}
    suite(
        "weight.json",
        expect("column_values_to_be_between", meta={"check": "big"}, **too_big),
        expect("column_values_to_be_between", meta={"check": "firm", "waivable": False}, **too_big),
        expect("column_values_to_be_between", "warning", **too_big),
    )
    assert [check.outcome for check in found()] == ["failed", "failed", "warned"]
    assert [check.outcome for check in found({("big", "A@2024-03"), ("firm", "A@2024-03")})][:2] == ["waived", "failed"]


def test_a_folder_is_for_its_index_alone(suite):
    for name in ("close.json", "small/weight.risk.json", "OTHER/weight.json", "prices.json"):
        suite(name, expect("table_row_count_to_equal", value=2))
    assert [check.file for check in checks_of_index("SMALL")] == [
        "expectations/close.json",
        "expectations/small/weight.risk.json",
    ]


@pytest.mark.parametrize(
    ("name", "expectation", "said"),
    [
        ("wieght.json", expect("table_row_count_to_equal", value=2), "would never run"),
        ("SMALL/prices.json", expect("table_row_count_to_equal", value=2), "would never run"),
        ("weight.json", expect("column_values_to_be_null", column="wieght"), "are weight, cap, sector"),
        ("weight.json", expect("column_values_to_be_lovely", column="weight"), "is not valid"),
        ("weight.json", expect("column_values_to_be_between", column="weight", maximum=1), "is not valid"),
        ("weight.json", expect("column_values_to_be_between", column="sector", max_value=1), "could not run"),
        ("weight.json", expect("column_values_to_be_null", "fatal", column="weight"), "severity"),
        ("weight.json", expect("column_values_to_be_null", meta={"check": "over_cap"}, column="cap"), "already called"),
        ("weight.json", {"type": "expect_column_values_to_be_null", "column": "cap"}, 'go in "kwargs"'),
    ],
)
def test_a_check_that_cannot_run_never_passes(suite, name, expectation, said):
    suite(name, expectation)
    with pytest.raises(InputError, match=said):
        found()


def test_a_load_is_refused_whole_or_warned_of(db, suite, load_text, tmp_path):
    load_small(db, "2023-10-04")
    suite(
        "prices.json",
        expect("column_values_to_be_between", column="close", max_value=90),
        expect("column_values_to_be_between", "warning", column="close", min_value=5),
    )
    (tmp_path / "dear.csv").write_text("date,security_id,close\n2023-10-05,A,101\n2023-10-05,B,50\n")
    assert "Rows: A@2023-10-05 (101)." in refused("load", tmp_path / "dear.csv")
    assert table("export", "prices")["date"].max() == "2023-10-04"
    assert "F@2023-10-05 (4)" in load_text("date,security_id,close\n2023-10-05,F,4\n").stderr
    assert table("export", "prices")["date"].max() == "2023-10-05"


def test_a_load_that_is_about_no_security_names_its_rows_too(db, suite, load_text):
    suite("interest_rates.json", expect("column_values_to_be_between", "warning", column="rate", max_value=0.04))
    assert "SOFR@2024-01-02" in load_text("date,rate_id,rate\n2024-01-02,SOFR,0.05\n").stderr


@pytest.fixture
def manual():
    return (Path(__file__).parents[2] / "docs/how-to/own-checks.md").read_text()


def test_the_manuals_example_stops_a_review_until_it_is_waived(small, suite, manual):
    load_small(small)
    suite("SMALL/weight.json", *json.loads(re.search("(?s)```json(.*?)```", manual)[1])["expectations"])
    assert "mandate_limit blocks at weight" in succeed("rulebook", "check", "SMALL").stdout
    said = refused("run", "SMALL", "--to", "2023-12-15")
    assert "A@2023-12 (40.00%)" in said and "indexctl waive SMALL mandate_limit A@2023-12" in said
    succeed("waive", "SMALL", "mandate_limit", "A@2023-12", "--reason", "Agreed")
    succeed("run", "SMALL", "--to", "2023-12-15")


def test_each_stage_has_the_columns_that_the_manual_lists_and_a_close_stops_on_its_day(small, suite, manual):
    load_small(small)
    rows = re.findall(
        r"(?m)^\| (`.*`) \| [^|]+ \| (.*) \|$", manual.partition("| Stage | A row")[2].partition("\n\n")[0]
    )
    for stages, columns in rows:
        for stage in re.findall(r"\w+", stages):
            listed = re.findall(r"`(\w+)`", columns)
            suite(f"{stage}.json", expect("table_columns_to_match_set", column_set=listed, exact_match=False))
    suite("close.dear.json", expect("column_values_to_be_between", column="price", max_value=105))
    assert "A@2024-01-10 (110)" in refused("run", "SMALL", "--to", "2024-01-12")
    assert table("levels", "SMALL")["date"].max() == "2024-01-09"
    query = "SELECT DISTINCT stage, outcome FROM reporting.quality_results WHERE check_name LIKE 'table%'"
    assert table("sql", query)["outcome"].tolist() == ["passed"] * 7
