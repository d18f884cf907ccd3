"""Rulebook files, their commands and their schedules. None of this needs a database."""

import itertools
import json
import re
from datetime import date, timedelta
from pathlib import Path

import jsonschema
import pandas as pd
import pytest
import yaml

from index_core.errors import RulebookError
from index_core.rules import catalog
from index_core.rules.catalog import (
    STARTER,
    all_rulebooks,
    find_rulebook,
    json_schema,
    parse_rulebook,
    shipped_rulebooks,
)
from index_core.rules.model.rulebook import Rulebook
from index_core.rules.schedule import review_dates, reviews_between
from tests.conftest import run_indexctl
from tests.rules.reviewing import rulebook
from tests.small_index import RULEBOOK, write_rulebook

ROOT = Path(__file__).resolve().parents[2]
CODES = [book.code for book in shipped_rulebooks()]


def test_schedules_equal_the_eighty_expected_reviews(shared_data):
    expected = pd.read_csv(shared_data / "expected" / "review_dates.csv", dtype=str)
    assert len(expected) == 80
    for code, rows in expected.groupby(expected.columns[0]):
        printed = run_indexctl(
            "schedule", code.lower(), "--from", "2024-01-01", "--to", "2027-12-31", "--format", "csv"
        )
        table = printed.table(dtype=str)
        assert table.fillna("").to_numpy().tolist() == rows[table.columns].fillna("").to_numpy().tolist()


@pytest.mark.parametrize(
    ("code", "review", "name", "expected"),
    [
        ("KSX", "2027-03", "reference", "2027-02-12"),  # the 15th is Presidents' Day
        ("KSX", "2026-06", "implementation", "2026-06-18"),  # the third Friday is Juneteenth
        ("NQIGLO", "2027-06", "effective", "2027-06-21"),
        ("MVAALT", "2024-03", "weighting", "2024-03-06"),  # not the second Wednesday
        ("MVAALT", "2026-06", "implementation", "2026-06-19"),  # Frankfurt is open
        ("INW", "2024-03", "implementation", "2024-03-28"),  # Good Friday
        ("INW", "2027-12", "implementation", "2027-12-31"),  # open, though a federal holiday
        ("DWACSM", "2025-01", "reference", "2024-12-18"),  # across Christmas and the year's end
        ("DWACSM", "2024-04", "implementation", "2024-03-29"),  # Tokyo trades on the old basket
    ],
)
def test_awkward_dates(code, review, name, expected):
    assert str(getattr(review_dates(find_rulebook(code), review), f"{name}_date")) == expected


@pytest.mark.parametrize("code", CODES)
def test_schedules_run_from_the_base_date_to_ten_years_ahead(code):
    book, last = find_rulebook(code), date.today() + timedelta(3653)
    closes = [book.base_date, *(d.implementation_date for d in reviews_between(book, book.base_date, last)), last]
    assert max(later - earlier for earlier, later in itertools.pairwise(closes)).days < 100


def test_monthly_and_annual_schedules_on_other_calendars():
    rules = {"reference": {"day": "first"}, "implementation": {"day": "last"}}
    monthly = rulebook(schedule={"calendar": "XTKS", "months": list(range(1, 13))} | rules)
    assert review_dates(monthly, "2024-12").effective_date == date(2025, 1, 6)
    annual = rulebook(schedule={"calendar": "XLON", "months": [5]} | rules)
    assert [d.review for d in reviews_between(annual, date(2023, 1, 1), date(2024, 12, 31))] == ["2023-05", "2024-05"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("cap: 0.10", "capp: 0.10", r"weighting\.capp.*`cap`"),
        ("cap: 0.10", "cap: 10", r"weighting\.cap"),
        ("rank_by: market_cap", "rank_by: market_cpa", "did you mean `market_cap`"),
        ("calendar: XNYS", "calendar: MOON", "no calendar for 'MOON'"),
        ("one_of: [common]", "one_of: [comon]", "not a security type"),
        ("count: 50", "count: 50\n  count: 60", "appears twice"),
        ("months: [3, 6, 9, 12]", "months: [3, 6", r"line \d+ is not valid YAML"),
    ],
)
def test_errors_name_the_file_the_key_and_the_fix(old, new, said):
    with pytest.raises(RulebookError, match=f"(?s)mine.yaml.*{said}"):
        parse_rulebook(STARTER.read_text().replace(old, new), "mine.yaml")


def test_a_new_rulebook_is_found_and_a_broken_one_leaves_the_others(home):
    path = Path(run_indexctl("rulebook", "new", "mine").stdout.strip())
    assert run_indexctl("rulebook", "new", "mine").code == 1
    assert "count: 50" in run_indexctl("rulebook", "show", "MINE", "--on", "2025-01-01").stdout
    path.with_name("bad.yaml").write_text("code: BAD\n")
    checked = run_indexctl("rulebook", "check")
    assert (checked.code, "MINE is valid" in checked.stdout, "bad.yaml" in checked.stderr) == (1, True, True)
    assert [book.code for book in all_rulebooks()[0]] == sorted([*CODES, "MINE"])


def test_the_schema_is_current_and_accepts_every_rulebook():
    assert (ROOT / "docs" / "rulebook.schema.json").read_text() == json_schema(), "run `indexctl rulebook schema`"
    for path in [*ROOT.glob("index_core/rulebooks/*.yaml"), *ROOT.glob("examples/*.yaml"), STARTER]:
        given = json.loads(json.dumps(yaml.safe_load(path.read_text().replace(" NO,", " 'NO',")), default=str))
        jsonschema.validate(given, json.loads(json_schema()))


def test_the_example_is_short_and_no_python_names_an_index():
    assert len((ROOT / "examples" / "top100.yaml").read_text().splitlines()) < 40
    named = re.compile(rf"\b({'|'.join([*CODES, 'DJIA'])})\b", re.IGNORECASE)
    sources = [path for folder in ("index_core", "dags", "plugins") for path in (ROOT / folder).rglob("*.py")]
    assert [path for path in sources if named.search(path.read_text())] == []


def test_a_rulebook_is_found_without_parsing_the_others(home, monkeypatch):
    for code in ("ONE", "TWO"):
        write_rulebook(home, RULEBOOK, code)
    (home / "rulebooks" / "any name.yml").write_text("extends: ONE\ncode: 'CHILD'  # quoted\nname: A child\n")
    (home / "rulebooks" / "odd.yaml").write_text(RULEBOOK.replace("code: SMALL", '"code":\n  ODD'))
    assert {"ONE", "TWO", "CHILD", "ODD"} < catalog.rulebook_codes() and catalog.find_rulebook("odd").code == "ODD"
    parsed, real = [], catalog._read
    monkeypatch.setattr(catalog, "_read", lambda path, *rest: parsed.append(path.name) or real(path, *rest))
    assert catalog.find_rulebook("child").name == "A child"
    assert sorted(parsed) == ["any name.yml", "odd.yaml", "one.yaml"]

    (home / "rulebooks" / "copy.yaml").write_text(RULEBOOK.replace("code: SMALL", "code: &same TWO"))
    found, failures = catalog.find_rulebooks(["ONE", "TWO"])
    assert list(found) == ["ONE"] and "all have the code TWO" in str(failures["TWO"])


def test_every_key_has_a_description_for_the_manual():
    schema = Rulebook.model_json_schema()
    sections = schema["$defs"] | {"Rulebook": schema}
    keys = {f"{name}.{key}": about for name, each in sections.items() for key, about in each["properties"].items()}
    assert [key for key, about in keys.items() if not about.get("description")] == []
