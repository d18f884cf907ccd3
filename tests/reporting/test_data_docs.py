"""Gate results as Data Docs."""

import re
from datetime import datetime

import pytest

from index_core.quality.data_docs import validation_html
from index_core.quality.results import Check, FailingRow
from tests.reporting.test_outputs import SCRIPT, pages


@pytest.fixture
def template(finished_template):
    return finished_template


def test_each_gate_of_an_index_has_a_page_that_needs_no_other_site(small, caplog):
    client = pages()
    links = dict(re.findall(r'href="(/SMALL/gates/\d+)">(\w+)<', client.get("/SMALL/gates").text))
    one_of_each = {suite: client.get(link).text for suite, link in {s: link for link, s in links.items()}.items()}
    assert len(one_of_each) == 7 and "Exception" not in caplog.text
    assert "price_jump is met" in one_of_each["weight"] and ">-0.4<" in one_of_each["weight"]
    assert not any("http" in page for page in one_of_each.values())
    link = next(iter(links))
    assert client.get(link.replace("SMALL", "KSX")).status_code == 404
    assert pages(may_see=lambda code: False).get(link).status_code == 403


@pytest.mark.parametrize(
    "expectation", [None, {"type": "expect_column_values_to_be_null", "kwargs": {"column": SCRIPT}, "rows": 4}]
)
def test_findings_are_shown_and_stay_text(expectation):
    check = Check("odd", SCRIPT, SCRIPT, "block", (FailingRow(f"{SCRIPT}@2024-03", "+50.0%"),), expectation)
    page = validation_html("weight", datetime(2024, 3, 1), [check])
    assert "<script" not in page and "&lt;/script&gt;@2024-03 (+50.0%)" in page and "odd blocks" in page


def test_what_blocks_comes_first_and_what_passes_last():
    def check(column, severity, *rows):
        expectation = {"type": "expect_column_values_to_be_null", "kwargs": {"column": column}, "rows": 4}
        return Check(f"on_{column}", "", "", severity, rows, expectation)

    row = FailingRow("A@2024-03", "+50.0%")
    checks = [check("a", "block"), check("b", "warn", row), check("c", "block", row)]
    page = validation_html("weight", datetime(2024, 3, 1), checks)
    assert re.findall(r"on_\w \w+", page) == ["on_c blocks", "on_b warns", "on_a is"]
