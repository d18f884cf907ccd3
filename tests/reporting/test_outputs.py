"""Views, files and pages of the index that `small_index.py` describes. Two of its names are hostile."""

import shutil
from importlib.resources import files

import numpy as np
import openpyxl
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import sync_playwright
from pytest import approx

from index_core.web.app import Visitor, create_app
from tests.conftest import refused, succeed, table

pytestmark = pytest.mark.usefixtures("small")
SCRIPT = "<script>alert(1)</script>"


@pytest.fixture
def template(finished_template):
    return finished_template


@pytest.fixture
def published(home):
    succeed("publish", "SMALL")
    return home / "published" / "SMALL"


def pages(may_see=lambda code: True):
    return TestClient(create_app(lambda: Visitor(may_see, "/", lambda code, kind: "/dag")))


def price_levels():
    return table("levels", "SMALL").query("series == 'price'").set_index("date")["level"]


def test_a_client_reproduces_each_level_from_the_closing_file_alone(published):
    levels = table("levels", "SMALL").set_index(["date", "series"])["level"]
    files = sorted(published.glob("daily/*/close.csv"))
    assert len(files) >= 10
    for path in files:
        held = pd.read_csv(path)
        for series in ("price", "gross", "net"):
            level = (held["index_shares"] * held["price"] * held["fx"] / held[f"{series}_divisor"]).sum()
            assert level == approx(levels[path.parent.name, series], rel=1e-12)


def test_the_next_open_has_the_new_basket_at_the_same_level(published):
    opening = pd.read_csv(published / "daily/2024-03-15/next_open.csv")
    level = (opening["index_shares"] * opening["price"] * opening["fx"] / opening["price_divisor"]).sum()
    assert (set(opening["security_id"]), level) == (set("ABCE"), approx(price_levels()["2024-03-15"], rel=1e-12))


def test_pro_forma_files_run_from_the_announcement_to_the_implementation(published):
    days = [path.parent.name[-2:] for path in sorted(published.glob("daily/*/pro_forma_2024-03.csv"))]
    assert days == ["08", "11", "12", "13", "14", "15"]


def test_files_are_reproducible_from_the_database(published):
    def contents():
        return {path: path.read_bytes() for path in published.rglob("*") if path.is_file()}

    before = contents()
    shutil.rmtree(published)
    succeed("publish", "SMALL")
    assert contents() == before


def test_contributions_add_up_to_the_return():
    query = """SELECT date, sum(contribution) AS price, sum(contribution + dividend_contribution) AS gross
        FROM reporting.contributions GROUP BY date ORDER BY date"""
    returns = table("levels", "SMALL").pivot(index="date", columns="series", values="level").pct_change().dropna()
    for series in ("price", "gross"):
        assert table("sql", query)[series].tolist() == approx(returns[series].tolist(), abs=1e-13)


def test_performance_and_exposure():
    levels = price_levels()
    row = table("sql", "SELECT * FROM reporting.performance WHERE (series, period) = ('price', 'year to date')").iloc[0]
    year = levels["2023-12-29":]
    expected = [
        year.iloc[-1] / year.iloc[0] - 1,
        year.pct_change().std() * np.sqrt(252),
        (year / year.cummax() - 1).min(),
    ]
    assert row[["total_return", "volatility", "max_drawdown"]].tolist() == approx(expected)
    weights = table("constituents", "SMALL").set_index("security_id")["weight"]
    tech = table("sql", "SELECT weight FROM reporting.sector_exposure WHERE (date, sector) = ('2024-03-28', 'Tech')")
    assert tech.at[0, "weight"] == approx(weights["A"] + weights["B"])


def test_every_reporting_column_has_a_comment(db):
    bare = """SELECT relname, attname FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
        WHERE relnamespace = 'reporting'::regnamespace AND col_description(attrelid, attnum) IS NULL"""
    assert db.rows(bare) == []


def test_explain_gives_values_thresholds_rank_and_the_way_to_the_weight():
    told = {name: succeed("explain", "SMALL", name, "--review", "2024-03").stdout for name in "ADF"}
    assert "Held by the cap of 40.00%: 61.3657% to 40.0000%" in told["A"]  # 66 of 107.552 billion
    assert "leaves SMALL" in told["D"] and "Rank: 5." in told["D"]
    assert "NOT MET: Market capitalisation. Value: 500,000,000. Required: at least 1,000,000,000." in told["F"]
    assert "No security" in refused("explain", "SMALL", "nobody")


def test_hostile_names_stay_text_in_files_and_the_workbook(published):
    assert "'=1+1" in pd.read_csv(published / "reviews/2024-03/announcement.csv")["name"].tolist()
    assert "'=1+1" in pd.read_csv(published / "daily/2024-03-28/close.csv")["name"].tolist()
    book = openpyxl.load_workbook(succeed("report", "SMALL", "--review", "2024-03").stdout.strip())
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {"=1+1", SCRIPT} <= {cell.value for cell in cells if cell.data_type == "s"}
    assert not [cell for cell in cells if cell.data_type == "f"]


@pytest.mark.parametrize("path", ["", "/factsheet", "/reviews/2024-03?security=D", "/reviews/2024-03/announcement"])
def test_hostile_names_stay_text_in_pages(path):
    page = pages().get(f"/SMALL{path}")
    assert page.status_code == 200 and SCRIPT not in page.text and "&lt;script&gt;alert(1)" in page.text


def test_pages_refuse_what_does_not_exist_or_may_not_be_seen():
    assert [pages().get(path).status_code for path in ("/NONE", "/small.yaml", "/SMALL/reviews/soon")] == [404] * 3
    blind = pages(lambda code: False)
    assert blind.get("/SMALL").status_code == 403 and "SMALL" not in blind.get("/").text


def test_the_factsheet_draws_offline_and_marks_the_back_test():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    path, troubles = succeed("report", "SMALL").stdout.strip(), []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(offline=True, viewport={"width": 390, "height": 800})
        for event in ("pageerror", "dialog", "requestfailed"):
            page.on(event, lambda trouble: troubles.append(trouble))
        page.goto(f"file://{path}")
        assert page.evaluate("Object.keys(Chart.instances).length") >= 3
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert "Back-tested" in page.inner_text("body") and troubles == []


def test_live_levels_start_from_the_last_close(monkeypatch):
    monkeypatch.setattr("sys.stdin", ["time,security_id,price", "09:30:01,A,133.1"])
    weight = table("constituents", "SMALL").set_index("security_id").at["A", "weight"]
    assert table("live", "SMALL").at[0, "level"] == approx(price_levels().iloc[-1] * (1 + weight / 10))


def test_a_field_filled_before_the_script_arrives_still_acts(tmp_path):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    (tmp_path / "prices.csv").touch()
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page()
        page.set_content(
            """<input data-filter="t"><table id="t"><tr><td>Quick</td></tr><tr><td>Slow</td></tr></table>
            <form onsubmit="document.title = 'sent'; return false"><input type="file" data-submits></form>"""
        )
        page.fill("[data-filter]", "quick")
        page.set_input_files("[type=file]", tmp_path / "prices.csv")
        page.add_script_tag(content=(files("index_core.web") / "static/desk.js").read_text())
        assert (page.locator("tr:visible").all_inner_texts(), page.title()) == (["Quick"], "sent")
