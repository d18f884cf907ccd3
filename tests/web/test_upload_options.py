"""The upload page's options, its preview of corrections, and its profiles."""

import re
from dataclasses import fields
from pathlib import Path

import pytest

import index_core
from index_core.ingest.parsing.options import LoadOptions
from index_core.web.load_fields import FIELDS
from tests.web.test_desk import Person


@pytest.fixture
def template(launched_template):
    return launched_template


def test_the_page_has_a_field_for_every_option_that_the_loader_has_or_names(small):
    top = Path(index_core.__file__).parent
    files = [path for name in ("ingest", "pipeline/loading", "store/market") for path in (top / name).rglob("*.py")]
    named = {name for path in files for name in re.findall(r'\boption\(\s*"([a-z-]+)"', path.read_text())}
    assert len(named) > 20 and named - {field.option for field in FIELDS} <= {"reason"}
    on_the_page = set(re.findall(r'<(?:input|select|textarea) [^>]*name="(\w+)"', Person().upload("?").text))
    assert {field.name for field in fields(LoadOptions)} - on_the_page == {"use_profiles"}


def test_options_settle_a_refusal_and_are_saved_for_the_next_file(small, home):
    ana = Person()
    refused = ana.upload("Day,Symbol,Fixing\n2024-01-10,A,11100\n2024-01-10,ZZ,5\n", "eod_1.csv")
    assert "“Columns”" in refused.text and "--" not in refused.text and str(home) not in refused.text
    given = {"dataset": "prices", "columns": "close=Fixing\r\ndate=Day", "scales": "close=0.01", "skip_unknown": "on"}
    assert "“Units” cannot multiply" in ana.submit(refused, "upload", **given | {"scales": "close=x"}).text
    assert "does not match eod_1.csv" in ana.submit(refused, "upload", **given, save_profile="px_*").text
    shown = ana.submit(refused, "upload", **given, save_profile="eod_*.csv")
    assert "close 110 becomes 111." in shown.text and not list(home.glob("load_profiles/*"))
    assert "Saved the options" in ana.submit(shown, "upload/load", reason="A slip", columns=given["columns"]).text
    next_file = ana.upload("Day,Symbol,Fixing\n2024-01-11,A,11200\n", "eod_2.csv")
    assert "close 110 becomes 112." in next_file.text


def test_the_browser_may_keep_a_preview_to_go_back_to_but_no_other_page(small):
    ana = Person()
    assert ana.upload("?").headers["cache-control"] == "private, no-cache"
    assert ana.get("/upload").headers["cache-control"] == "no-store"
