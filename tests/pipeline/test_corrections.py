"""Corrections, restatements and verification, on the index that `small_index.py` describes."""

import pytest
from pytest import approx

from tests.conftest import refused, succeed, table

pytestmark = pytest.mark.usefixtures("small")
CORRECTION = "date,security_id,close\n2024-01-22,A,111.1\n"


@pytest.fixture
def template(finished_template):
    return finished_template


def level_on(day, view="levels"):
    return table("sql", f"SELECT * FROM reporting.{view} WHERE date = '{day}' AND series = 'price'")


def test_a_correction_is_reported_previewed_and_restated(load_text, home, db):
    published = level_on("2024-01-22").at[0, "level"]
    weight = table("constituents", "SMALL", "--date", "2024-01-22").set_index("security_id").at["A", "weight"]
    assert "touches the level published for 2024-01-22" in load_text(CORRECTION, "--reason", "Vendor fix").stderr
    assert db.scalar("SELECT close FROM input.prices_history") == 110
    assert "no differences" in succeed("verify", "SMALL").stderr

    preview = table("restate", "SMALL")
    assert preview["difference_bp"].tolist() == approx([100 * weight] * 3)  # 1% of one name, for one day
    assert level_on("2024-01-22").at[0, "level"] == published
    assert "reason" in refused("restate", "SMALL", "--publish")
    succeed("restate", "SMALL", "--publish", "--reason", "A wrong close")
    assert level_on("2024-01-22").at[0, "level"] == approx(published * (1 + weight / 100))
    assert published in level_on("2024-01-22", "levels_history")["level"].tolist()
    assert "A wrong close" in (home / "published/SMALL/corrections/correction_1.html").read_text()
    assert "no differences" in succeed("verify", "SMALL").stderr
    assert "Nothing to restate" in succeed("restate", "SMALL").stderr


@pytest.mark.parametrize(
    ("rows", "first", "series"),
    [
        ("ex_date,security_id,action,amount\n2024-02-01,B,cash_dividend,1.5\n", "2024-02-01", {"gross", "net"}),
        ("date,currency,usd_per_unit\n2024-03-25,EUR,1.03\n", "2024-03-25", {"price", "gross", "net"}),
    ],
)
def test_corrected_actions_and_rates_reach_the_right_series(load_text, rows, first, series):
    assert f"published for {first}" in load_text(rows).stderr
    preview = table("restate", "SMALL")
    assert (preview["date"].min(), set(preview["series"])) == (first, series)


def test_a_correction_to_an_outsider_touches_nothing(load_text):
    assert "touches" not in load_text("date,security_id,close\n2024-01-22,F,10.1\n").stderr


def test_an_implemented_review_is_amended_then_restated():
    succeed("decide", "SMALL", "exclude", "E", "--date", "2024-03-01", "--reason", "It was never eligible")
    succeed("amend", "SMALL", "2024-03", "--reason", "E was not eligible")
    for command in ("review", "approve", "review"):
        succeed(command, "SMALL", "2024-03")
    succeed("restate", "SMALL", "--publish", "--reason", "The amended review")
    assert set(table("constituents", "SMALL")["security_id"]) == set("ABCD")
    assert "no differences" in succeed("verify", "SMALL").stderr


@pytest.mark.parametrize(
    "tampering",
    [
        "UPDATE core.weights SET weight = weight + 1e-9 WHERE security_id = 'B'",
        "UPDATE core.levels SET level = level + 0.001 WHERE date = '2024-01-22'",
        "DELETE FROM core.holdings WHERE date = '2024-01-22' AND security_id = 'B'",
        "UPDATE input.prices SET close = 111 WHERE date = '2024-01-22' AND security_id = 'A'",
    ],
)
def test_verify_finds_tampering(db, tampering):
    db.execute(tampering)
    assert "difference" in refused("verify", "SMALL")
